"""Keras layers and metrics for η-μ fading."""
