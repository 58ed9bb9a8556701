"""Checks of received signals and gains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks


def refuse_list(name: str, value: Any, call: str) -> None:
    """Sionna 0 and Keras 2 took the inputs of a block as one list."""
    if isinstance(value, (list, tuple)) and any(len(getattr(x, "shape", ())) > 1 for x in value):
        raise TypeError(
            f"{name} must be one tensor; got a {type(value).__name__} of {len(value)}. Pass each "
            f"input on its own, as in {call}"
        )


def require_complex(name: str, tensor: Any) -> None:
    """Raise a TypeError that names the likely causes unless `tensor` is complex."""
    dtype = tf.as_dtype(tensor.dtype if hasattr(tensor, "dtype") else np.asarray(tensor).dtype)
    if not dtype.is_complex:
        raise TypeError(
            f"{name} must be complex; got dtype {dtype.name}. Keras drops the imaginary part at "
            "a keras.Input without dtype='complex64', and in a Sequential model that has no "
            f"Input. If the signal is meant to be real, pass tf.cast({name}, tf.complex64)."
        )


def combined_shape(
    y: Sequence[int | None], h: Sequence[int | None], axis: int
) -> tuple[int | None, ...]:
    """The shape of a combiner's outputs for inputs of these shapes, or a ValueError."""
    got = f"got y {list(y)} and h {list(h)}"
    if len(y) != len(h) or not y:
        raise ValueError(
            f"y and h must have the same rank, at least 1; {got}. Sionna's h has axes for the "
            "transmitter and its antennas: pick one stream, as in h[:, :, :, 0, 0]"
        )
    checks.check_count("axis", axis, -len(y), len(y) - 1)
    checks.check_broadcast({"y": y, "h": h})
    if y[axis] == 0 or (y[axis] == 1 and h[axis] not in (1, None)):
        raise ValueError(f"y must hold every branch, and at least one, on axis {axis}; {got}")
    sizes = [b if a == 1 or (a is None and b != 1) else a for a, b in zip(y, h, strict=True)]
    del sizes[axis]
    return tuple(sizes)
