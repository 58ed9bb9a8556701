"""Correlated antennas: the choice of `mixing`, the matrices that it needs, and their use."""
