"""The settings of the commands. Each is both a keyword and a flag, and none loads TensorFlow."""
