"""Gradients of the samples in n and in the step, attached after they are drawn."""

from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf.fading._products import settle

_ONCE = "samples have only first derivatives in mu and max_doppler"
_SERIES_END = 1.5
_SERIES_TERMS = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The integral is cut off where its integrand has fallen by this exponent.
_REACH = 13.0


def with_gradients(
    level: tf.Tensor, slope: tf.Tensor, freedom: tf.Tensor, step: tf.Tensor, clocked: bool
) -> tf.Tensor:
    """`level`, differentiable once in `freedom` and `step`, both [group, antenna, 1].

    A change of step moves each sample along its path. A change of n keeps each sample's rank in
    the χ law, which is unbiased for any function of single samples, at whole n too. That alone
    would also steepen the path, whereas the slope's variance does not depend on n; in a block of
    up to one period a matching change of pace undoes it. Over longer blocks the term's variance
    would swamp the gradient.
    """

    @tf.custom_gradient
    def identity(n: tf.Tensor, step: tf.Tensor, level: tf.Tensor, slope: tf.Tensor) -> Any:
        def backward(upstream: tf.Tensor) -> Any:
            def total(x: tf.Tensor) -> tf.Tensor:
                return tf.cast(tf.reduce_sum(upstream * x, [2, 3]), tf.float64)[..., None]

            steps = tf.shape(level)[-1]
            by_step = total(slope * tf.cast(tf.range(steps), level.dtype))
            by_n = total(rank_velocity(level, n[..., None]))
            if clocked:
                steepening = 0.5 - (n - 1) * _trigamma(n / 2) / 4
                short = step * tf.cast(steps - 1, tf.float64) <= 1
                by_n -= tf.cast(short, tf.float64) * steepening * step * by_step
            once = [tf.raw_ops.PreventGradient(input=g, message=_ONCE) for g in (by_n, by_step)]
            return *once, None, None

        return tf.identity(level), backward

    return identity(freedom, step, level, slope)


def _trigamma(x: tf.Tensor) -> tf.Tensor:
    """To 1e-6, by three steps of its recurrence and the asymptotic series."""
    y = 1 / (x + 3)
    series = y * (1 + y * (1 / 2 + y * (1 / 6 + y * y * (-1 / 30 + y * y / 42))))
    return series + tf.add_n([(x + k) ** -2 for k in range(3)])


def rank_velocity(level: tf.Tensor, n: tf.Tensor) -> tf.Tensor:
    """∂level/∂n at a fixed quantile, to about 1e-4.

    With x = level²/2 and a = n/2, ∂ln x/∂a is −(∂P/∂a)/(x·density). Small x takes the series of
    P, and the rest a Gauss rule over the nearer tail. TensorFlow's own op for this iterates to
    convergence, at many times the cost of the forward pass.
    """
    dtype = level.dtype
    a, digamma = settle(tf.cast(n / 2, dtype), tf.cast(tf.math.digamma(n / 2 + 1), dtype))
    x = level * level / 2
    (gap,) = settle(2 * tf.math.log(tf.maximum(tf.abs(level), 1e-36)) - np.log(2) - digamma)

    small, term, harmonic = tf.minimum(x, _SERIES_END), 1 / a, 0.0
    series = -gap * term
    for k in range(1, _SERIES_TERMS):
        term, harmonic = term * small / (a + k), harmonic + 1 / (a + k)
        series += (harmonic - gap) * term

    large = tf.maximum(x, _SERIES_END)
    excess, lower = large - a, _REACH + 2 * (large - a)
    up = 2 * _REACH / (tf.abs(excess) + tf.sqrt(excess**2 + 2 * _REACH * large))
    down = 4 * _REACH / (lower - tf.sqrt(lower**2 + 8 * _REACH * a))
    (reach,) = settle(tf.where(excess > 0, tf.math.log1p(up + _REACH / large), down))
    v = reach[..., None] * ((_NODES + 1) / 2)
    height = tf.exp(a[..., None] * v - large[..., None] * tf.math.expm1(v))
    tail = reach * tf.reduce_sum(((gap + 1 / a)[..., None] + v) * height * (_WEIGHTS / 2), -1)
    return level / 4 * tf.where(x < _SERIES_END, series, tail)
