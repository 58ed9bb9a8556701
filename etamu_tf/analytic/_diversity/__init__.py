"""The statistics at the output of a diversity combiner."""
