"""The statistics of one branch."""
