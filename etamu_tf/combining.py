"""Diversity combining, as differentiable TensorFlow ops that compile with XLA."""

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._tensors import TensorLike, combined_shape, require_complex

__all__ = ["combine"]


def combine(
    y: TensorLike, h: TensorLike, method: str = "mrc", *, axis: int = 1
) -> tuple[tf.Tensor, tf.Tensor]:
    """Combine the branches of y = h·x + noise into z = gain·x + noise.

    The weights have unit norm, also where gains are zero, so noise that is independent between
    branches keeps its variance. Weights and `gain` follow from `h` alone: if `h` is an estimate,
    its error adds to the noise.

    Args:
        y: Complex received samples, such as [batch, branch, time].
        h: Complex gains of the same rank. An axis of size 1 broadcasts.
        method: "mrc" (maximal ratio) for the gain √Σ|hᵢ|², "egc" (equal gain) for Σ|hᵢ|/√M over M
            branches, or "selection" for max |hᵢ|, chosen anew at every sample.
        axis: The branch axis. It is 2 in Sionna's [batch, rx, antenna, symbol, subcarrier].

    Returns:
        Complex `z` and real `gain`, both of the broadcast shape without `axis`, in the higher
        precision of `y` and `h`.

    Raises:
        TypeError: If `y` or `h` is not complex.
        ValueError: If the method is unknown, the shapes do not broadcast, or there is no such axis.

    >>> h = tf.constant([[3j, 4]])
    >>> z, gain = combine(h * 2, h, "mrc")
    >>> round(float(abs(z[0])), 6), round(float(gain[0]), 6)
    (10.0, 5.0)
    """
    checks.check_choice("method", method, checks.COMBINERS)
    y, h = _as_complex("y", y), _as_complex("h", h)
    combined_shape(y.shape.as_list(), h.shape.as_list(), axis)
    dtype = max(y.dtype, h.dtype, key=lambda d: d.size)
    y, h = tf.cast(y, dtype), tf.cast(h, dtype)
    if h.shape[axis] is None or h.shape[axis] != y.shape[axis]:
        h = tf.broadcast_to(
            h,
            tf.tensor_scatter_nd_update(tf.shape(h), [[axis % h.shape.rank]], [tf.shape(y)[axis]]),
        )

    real, imag, size = _polar(h, axis if method == "mrc" else None)
    if method == "mrc":
        share = tf.ones([], size.dtype)
    elif method == "egc":
        share = tf.math.rsqrt(tf.cast(tf.shape(h)[axis], size.dtype))
    else:
        best = tf.argmax(size, axis, output_type=tf.int32)
        share = tf.one_hot(best, tf.shape(h)[axis], axis=axis % h.shape.rank, dtype=size.dtype)
    z = tf.reduce_sum(tf.complex(share * real, -share * imag) * y, axis)
    gain = tf.reduce_sum(share * size, axis)
    return z, tf.ensure_shape(tf.broadcast_to(gain, tf.shape(z)), z.shape)


def _polar(h: tf.Tensor, axis: int | None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The two parts of h/‖h‖, and ‖h‖. The norm runs over `axis`, or is each element's own."""

    def total(x: tf.Tensor) -> tf.Tensor:
        return x if axis is None else tf.reduce_sum(x, axis, keepdims=True)

    real, imag = tf.math.real(h), tf.math.imag(h)
    # Scaling first keeps the squares of tiny gains from underflowing.
    scale = tf.stop_gradient(total(tf.abs(real) + tf.abs(imag)))
    zero = scale < np.finfo(real.dtype.as_numpy_dtype).tiny
    one = tf.ones([], real.dtype)
    divisor = tf.where(zero, one, scale)
    # Zero has no direction, so any unit vector will do.
    real, imag = tf.where(zero, one, real / divisor), tf.where(zero, 0 * one, imag / divisor)
    norm = tf.sqrt(total(real * real + imag * imag))
    return real / norm, imag / norm, scale * norm


def _as_complex(name: str, value: TensorLike) -> tf.Tensor:
    require_complex(name, value)
    return tf.convert_to_tensor(value)
