"""The check that a signal has not lost its imaginary part on the way."""

from typing import Any

import numpy as np
import tensorflow as tf


def require_complex(name: str, tensor: Any) -> None:
    """Raise a TypeError that names the likely causes unless `tensor` is complex."""
    dtype = tf.as_dtype(tensor.dtype if hasattr(tensor, "dtype") else np.asarray(tensor).dtype)
    if not dtype.is_complex:
        raise TypeError(
            f"{name} must be complex; got dtype {dtype.name}. Keras drops the imaginary part at "
            "a keras.Input without dtype='complex64', and in a Sequential model that has no "
            f"Input. If the signal is meant to be real, pass tf.cast({name}, tf.complex64)."
        )
