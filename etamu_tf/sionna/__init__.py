"""Channel models for Sionna, and the link simulation."""
