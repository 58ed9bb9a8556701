"""The uniform phase, and its lock between correlated antennas."""
