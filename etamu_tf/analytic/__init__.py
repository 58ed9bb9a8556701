"""The statistics of η-μ fading, as differentiable TensorFlow ops."""
