"""The link simulation, whose public names are in `etamu_tf.sionna`.

`simulate` checks the `settings` and hands them to `run`. That draws each `batch`, puts `theory`
beside the counts, and writes the `results` and their `report`. Only `run`, `batch` and `theory`
load TensorFlow when they are imported.
"""
