"""Quantile mapping between χ laws: the exact marginal with no change of clock.

Correlated antennas need it at real n, because separate clocks would pull them apart.
"""

import tensorflow as tf

from etamu_tf.fading._products import hermite

_NODES = 128
# Below this ln x, P(a, x) = xᵃ/Γ(a + 1) to double precision.
_POWER_LAW = -37.0


def map_quantiles(
    level: tf.Tensor, slope: tf.Tensor, source: tf.Tensor, target: tf.Tensor, entry: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Move signed χ levels from `source` to `target` degrees of freedom, both [entries].

    `entry` gives each series' index into them. One table per entry holds ln(x²/2) against
    ln(c²/2); its ends are straight, as the true map is towards zero.
    """
    a, b = source[:, None] / 2, target[:, None] / 2
    low = tf.math.log(a) - 20 / a - 6 * tf.math.rsqrt(a)
    spacing = (tf.math.log(a + 9 * tf.sqrt(a) + 25) - low) / (_NODES - 1)
    nodes = low + spacing * tf.range(_NODES, dtype=tf.float64)
    table = _invert(a, b, nodes)
    rise = spacing * tf.exp(_log_density(a, nodes) - _log_density(b, table))

    def pick(values: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
        return tf.gather(tf.reshape(tf.cast(values, level.dtype), [-1]), index)

    size = tf.maximum(tf.abs(level), 1e-18)
    place = (tf.math.log(size * size / 2) - pick(low, entry)) / pick(spacing, entry)
    inside = tf.clip_by_value(place, 0, _NODES - 1)
    cell = tf.clip_by_value(tf.cast(inside, tf.int32), 0, _NODES - 2)
    at = entry * _NODES + cell
    ends = pick(table, at), pick(table, at + 1), pick(rise, at), pick(rise, at + 1)
    value, value_slope = hermite(inside - tf.cast(cell, level.dtype), *ends)
    factor = 2**0.5 * tf.exp((value + value_slope * (place - inside)) / 2) / size
    return level * factor, slope * factor * value_slope / pick(spacing, entry)


def _log_density(a: tf.Tensor, v: tf.Tensor) -> tf.Tensor:
    """Of v = ln x, for x ~ Gamma(a)."""
    return a * v - tf.exp(v) - tf.math.lgamma(a)


def _invert(a: tf.Tensor, b: tf.Tensor, nodes: tf.Tensor) -> tf.Tensor:
    """Newton's method on the logarithm of the nearer tail, which is concave in ln x."""
    upper = nodes > tf.math.log(a)

    def log_tail(shape: tf.Tensor, v: tf.Tensor) -> tf.Tensor:
        x = tf.exp(tf.maximum(v, _POWER_LAW))
        shape += tf.zeros_like(x)
        lower = tf.math.log(tf.math.igamma(shape, x)) + shape * tf.minimum(v - _POWER_LAW, 0)
        above = tf.where(v < _POWER_LAW, -tf.math.expm1(lower), tf.math.igammac(shape, x))
        return tf.where(upper, tf.math.log(above), lower)

    wanted = log_tail(a, nodes)
    most = 2 / tf.sqrt(tf.maximum(b, 1))

    def newton(v: tf.Tensor, _: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        tail = log_tail(b, v)
        change = tf.where(upper, tail - wanted, wanted - tail) * tf.exp(tail - _log_density(b, v))
        change = tf.minimum(change, most + tf.maximum(-v, 0))
        return v + change, tf.reduce_max(tf.abs(change) / (1 + tf.abs(v)))

    start = (tf.math.log(b) + tf.zeros_like(nodes), tf.ones([], tf.float64))
    return tf.while_loop(lambda _, change: change > 1e-9, newton, start, maximum_iterations=100)[0]
