"""Maximal-ratio combining, where the output power is a sum of independent gamma variables.

Every argument is [rows, terms]: the `fields` of those `Gammas`, and the `doppler` of each.
"""

import math

import tensorflow as tf

from etamu_tf.analytic._numerics import _grids, _inversion
from etamu_tf.analytic._numerics._gammas import Gammas


def log_cdf(*fields: tf.Tensor) -> tf.Tensor:
    """ln P(output < 1)."""
    powers = Gammas(*fields)
    line = _line(powers, cumulative=True)
    log_size = tf.reduce_sum(powers.log_transform(line.shift), -1)
    tilted = powers.tilted(line.shift).mapped(lambda x: x[:, None])
    transform = _characteristic(tilted, line.frequencies[..., None])
    return log_size + _inversion.log_inverse(line, transform, cumulative=True)


def log_lcr(doppler: tf.Tensor, *fields: tf.Tensor) -> tf.Tensor:
    """ln of the crossing rate at 1, which is √(2π)·E[√W·δ(power − 1)].

    W = Σ doppler²·slope·P over the gamma variables P.
    """
    powers = Gammas(*fields)
    line = _line(powers, cumulative=False)
    speed = doppler**2 * powers.slope
    typical = tf.reduce_sum(speed * powers.tilted(line.saddle).mean, -1, keepdims=True)
    typical = tf.stop_gradient(typical)
    log_size = tf.math.log(2 * math.pi * typical[:, 0]) / 2
    log_size += tf.reduce_sum(powers.log_transform(line.shift), -1)

    # √W is a sum of W·exp(−rate·W) over some rates, and that weight tilts each P once more.
    # The axes are now [rows, harmonics, rates, terms].
    speed = (speed / typical)[:, None, None]
    tilted = powers.tilted(line.shift).mapped(lambda x: x[:, None, None])
    rates, omega = _grids.ROOT_RATES[:, None] * speed, line.frequencies[..., None, None]
    weights = _grids.ROOT_WEIGHTS * tf.exp(tf.reduce_sum(tilted.log_transform(rates), -1))
    tilted = tilted.tilted(rates)
    mean = tf.complex(*(tf.reduce_sum(speed * x, -1) * weights for x in tilted.mean_along(omega)))
    transform = tf.reduce_sum(_characteristic(tilted, omega) * mean, -1)
    return log_size + _inversion.log_inverse(line, transform, cumulative=False)


def _line(powers: Gammas, *, cumulative: bool) -> _inversion.Line:
    powers = powers.mapped(lambda x: tf.stop_gradient(x)[:, None])

    def cumulants(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return powers.log_transform(s[..., None]), powers.tilted(s[..., None]).mean

    lowest = -1 / tf.reduce_max(powers.widest, -1)
    return _inversion.find_line(cumulants, lowest, cumulative=cumulative)


def _characteristic(powers: Gammas, omega: tf.Tensor) -> tf.Tensor:
    """E[exp(−iω·ΣP)], with the sum over the last axis."""
    size, angle = (tf.reduce_sum(x, -1) for x in powers.log_characteristic(omega))
    return tf.complex(tf.exp(size) * tf.cos(angle), tf.exp(size) * tf.sin(angle))
