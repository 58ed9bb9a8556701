"""The link simulation."""
