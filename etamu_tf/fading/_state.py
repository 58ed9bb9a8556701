"""The state of a stream."""

from typing import NamedTuple

import tensorflow as tf


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops.

    Their layout is private and may change between releases.

    Attributes:
        seed: The stream's seed.
        cursor: Each row's time.
        offset: What each row remembers of its past.
        reserve: Noise that is filtered ahead of time.

    >>> from etamu_tf import fading
    >>> isinstance(fading.initial_state(1, [8]), State)
    True
    """

    seed: tf.Tensor
    cursor: tf.Tensor
    offset: tf.Tensor
    reserve: tf.Tensor | None = None
