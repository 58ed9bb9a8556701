"""Maximal-ratio combining: the output power is a sum of independent gamma variables.

Every argument is [rows, terms]: the `scale` and `shape` of each gamma variable, and the
`doppler` of its branch.
"""

import math

import numpy as np
import tensorflow as tf

from etamu_tf.analytic._numerics import _grids, _inversion, _qam


def log_cdf(scale: tf.Tensor, shape: tf.Tensor) -> tf.Tensor:
    """ln P(output < 1)."""
    line = _line(scale, shape, cumulative=True)
    real = 1 + scale * line.shift
    transform, _ = _along_line(line, (scale / real)[:, None], shape)
    log_size = -tf.reduce_sum(shape * tf.math.log(real), -1)
    return log_size + _inversion.log_inverse(line, transform[..., 0], cumulative=True)


def log_lcr(scale: tf.Tensor, shape: tf.Tensor, doppler: tf.Tensor) -> tf.Tensor:
    """ln of the crossing rate at 1, which is √(2π)·E[√W·δ(power − 1)].

    W = Σ doppler²·scale·G over the gamma variables G.
    """
    line = _line(scale, shape, cumulative=False)
    speed = doppler**2 * scale
    typical = tf.reduce_sum(speed * shape * (scale / (1 + scale * line.saddle)), -1, keepdims=True)
    typical = tf.stop_gradient(typical)
    speed = (speed / typical)[:, None]

    # The weight exp(−rate·W) leaves each G a gamma variable, with a smaller scale.
    real = 1 + scale * line.shift
    tilted = (scale / real)[:, None]
    damping = 1 + _grids.ROOT_RATES[:, None] * speed * tilted
    weights = _grids.ROOT_WEIGHTS * tf.exp(
        -tf.reduce_sum(shape[:, None] * tf.math.log(damping), -1)
    )
    tilted /= damping
    transform, slope = _along_line(line, tilted, shape)
    share = (shape[:, None] * speed * tilted)[:, None] / (1 + slope**2)
    mean = tf.complex(tf.reduce_sum(share, -1), -tf.reduce_sum(share * slope, -1))
    transform = tf.reduce_sum(transform * mean * _inversion.as_complex(weights)[:, None], -1)

    log_size = tf.math.log(2 * math.pi * typical[:, 0]) / 2
    log_size -= tf.reduce_sum(shape * tf.math.log(real), -1)
    return log_size + _inversion.log_inverse(line, transform, cumulative=False)


def ber(scale: tf.Tensor, shape: tf.Tensor, *, bits: int) -> tf.Tensor:
    """The bit error rate, if the output power is Eb/N0."""
    rates, weights = _qam.craig_rule(bits)
    return tf.reduce_sum(weights * tf.exp(log_transform(rates, scale, shape)), -1)


def log_transform(s: np.ndarray, scale: tf.Tensor, shape: tf.Tensor) -> tf.Tensor:
    """ln E[exp(−s·power)], as [..., len(s)]."""
    return -tf.reduce_sum(shape[..., None] * tf.math.log1p(scale[..., None] * s), -2)


def _line(scale: tf.Tensor, shape: tf.Tensor, *, cumulative: bool) -> _inversion.Line:
    scale, shape = tf.stop_gradient(scale)[:, None], tf.stop_gradient(shape)[:, None]

    def cumulants(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        base = 1 + scale * s[..., None]
        return -shape * tf.math.log(base), shape * scale / base

    return _inversion.find_line(cumulants, -1 / tf.reduce_max(scale, -1), cumulative=cumulative)


def _along_line(
    line: _inversion.Line, tilted: tf.Tensor, shape: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Π(1 + iω·tilted)^−shape as [rows, harmonics, n], and ω·tilted, for [rows, n, terms]."""
    slope = line.frequencies[..., None, None] * tilted[:, None]
    shape = shape[:, None, None]
    size = tf.exp(-tf.reduce_sum(shape * tf.math.log(1 + slope**2), -1) / 2)
    angle = tf.reduce_sum(shape * tf.atan(slope), -1)
    return tf.complex(size * tf.cos(angle), -size * tf.sin(angle)), slope
