"""Correlated antennas: what is worked out from their matrix, and its use on the rows."""
