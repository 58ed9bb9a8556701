"""TensorFlow functions as PyTorch ops, for `etamu_tf.torch` and the models of Sionna 2."""
