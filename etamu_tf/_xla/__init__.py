"""Arithmetic, loops and tiling in the forms that XLA compiles well.

Nothing here knows about fading, and nothing changes a result by more than rounding. A reader of
`etamu_tf.fading` can take `once(x)` for x, and every other function for what its name says.
"""
