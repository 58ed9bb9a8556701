"""The frequency response of taps, H(t, f) = Σₗ aₗ(t)·exp(−j2πfτₗ), as real matrix products."""

import math
from typing import Any

import tensorflow as tf

from etamu_tf._compat.tf_internals import dot
from etamu_tf._tensors import shape_of
from etamu_tf.fading._tiles import differentiable
from etamu_tf.fading._xla import Complex, fraction_of, rotation


def frequency_response(taps: tf.Tensor, delays: tf.Tensor, frequencies: Any) -> tf.Tensor:
    """H [*rows, time, subcarrier] of complex taps [*rows, path, time].

    The `delays` have the axes [*rows, path], and the size 1 where rows share them.
    """
    return differentiable(_response)(taps, tf.cast(delays, tf.float64), frequencies)


def _response(taps: tf.Tensor, delays: tf.Tensor, frequencies: tf.Tensor) -> tf.Tensor:
    return tf.complex(*summed(taps, waves_of(delays, frequencies, taps.dtype.real_dtype)).parts)


def waves_of(delays: tf.Tensor, frequencies: tf.Tensor, dtype: tf.DType, gains: Any = 1.0) -> Any:
    """[*rows, 2·path, subcarrier]: each path's cos 2πfτ, and then its sin 2πfτ, times `gains`."""
    wave = rotation(fraction_of(delays[..., None] * frequencies, dtype)) * gains
    return tf.concat(wave.parts, -2)


def summed(taps: tf.Tensor, waves: tf.Tensor) -> Complex:
    """The components of H. This needs XLA."""
    (*rows, paths, steps), subcarriers = shape_of(taps), waves.shape[-1]
    # The rows along the later axes share one matrix, and so are one product.
    own = max((axis + 1 for axis, size in enumerate(waves.shape[:-2]) if size != 1), default=0)
    matrices = tf.broadcast_to(waves, [*rows[:own], *waves.shape[own:]])
    matrices = tf.reshape(matrices, [math.prod(rows[:own]), 2 * paths, subcarriers])

    def component(of_cosines: tf.Tensor, of_sines: tf.Tensor) -> tf.Tensor:
        both = _transposed(tf.concat([of_cosines, of_sines], -2))
        both = tf.reshape(both, [math.prod(rows[:own]), math.prod(rows[own:]) * steps, 2 * paths])
        return tf.reshape(_product(both, matrices), [*rows, steps, subcarriers])

    re, im = tf.math.real(taps), tf.math.imag(taps)
    return Complex(component(re, im), component(im, -re))


@tf.custom_gradient
def _transposed(x: tf.Tensor) -> Any:
    """As `_xla.transposed`, for the last two axes."""
    return tf.linalg.matrix_transpose(x), _transposed


@tf.custom_gradient
def _product(a: tf.Tensor, b: tf.Tensor) -> Any:
    """Of matrices [group, ·, ·], at full precision on a GPU too. XLA's own op has no gradient."""

    def backward(upstream: tf.Tensor) -> Any:
        return _product(upstream, _transposed(b)), _product(_transposed(a), upstream)

    product = dot(a, b, [(2, 1)], [(0, 0)])
    return tf.ensure_shape(product, [a.shape[0], a.shape[1], b.shape[2]]), backward
