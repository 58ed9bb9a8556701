"""Integrals ∫₀¹ (v(1−v))^(μ−1)·g(v) dv, where v is the weaker component's share of the power.

Both rules are trapezoid sums in t = logit v, where the integrand is smooth. Far from its peak it
is a pure exponential e^(−μ|t|), so the end nodes stand for geometric series, and a small μ costs
no more nodes. Nodes are constants to the gradient: derivatives are sums by the same rule.
"""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from etamu_tf.analytic._numerics._powers import choose

TILTED_NODES = 192
SEARCHED_NODES = 512


def log_tilted(z: tf.Tensor, mu: tf.Tensor, ratio: tf.Tensor | None) -> tf.Tensor:
    """ln of the integral for g = e^(−zv), times √(1 − v + ratio·v) if there is a ratio."""
    z, mu = z[..., None], mu[..., None]
    fixed_z, fixed_mu = tf.stop_gradient(z), tf.stop_gradient(mu)
    half = fixed_z / (2 * fixed_mu)
    peak = -tf.math.log(half + tf.sqrt(1 + half**2))
    # What the geometric series misses falls off faster than the integrand: by e^−|t|, or by
    # e^(−t/2) on the side where the root can vanish.
    left, right = _reach(fixed_mu + 1), _reach(fixed_mu + 0.5)
    step = (left + right) / (TILTED_NODES - 1)

    v, rest, log_both = _shares(peak + (step * np.arange(TILTED_NODES, dtype=float) - left))
    peak_v, _, peak_log_both = _shares(peak)
    top = fixed_mu * peak_log_both - fixed_z * peak_v
    terms = tf.exp(mu * log_both - z * v - top) * _weights(step, mu, TILTED_NODES)
    if ratio is not None:
        terms *= tf.sqrt(rest + ratio[..., None] * v)
    return top[..., 0] + tf.math.log(tf.reduce_sum(terms, -1))


def log_searched(
    log_g: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    mu: tf.Tensor,
    ratio: tf.Tensor,
    steepness: tf.Tensor,
) -> tf.Tensor:
    """ln of the integral for `log_g(v, 1 − v + ratio·v)`, whose last axis runs over the nodes.

    `steepness` bounds the slope of ln g at v = 0. A first pass finds where the integrand lives.
    """
    mu, ratio = mu[..., None], ratio[..., None]
    index = np.arange(SEARCHED_NODES, dtype=float)

    def log_terms(t: tf.Tensor) -> tf.Tensor:
        v, rest, log_both = _shares(tf.stop_gradient(t))
        return mu * log_both + log_g(v, rest + ratio * v)

    margin = 32 + tf.math.log(1 + mu + tf.minimum(steepness[..., None], 1e130))
    step = (2 * margin - tf.math.log(ratio)) / index[-1]
    t = step * index - margin
    first = log_terms(t)
    alive = first >= tf.reduce_max(first, -1, keepdims=True) - 45
    low = tf.reduce_min(choose(alive, t, math.inf), -1, keepdims=True) - step
    high = tf.reduce_max(choose(alive, t, -math.inf), -1, keepdims=True) + step

    step = tf.stop_gradient((high - low) / index[-1])
    second = log_terms(low + step * index)
    top = tf.stop_gradient(tf.reduce_max(second, -1, keepdims=True))
    terms = tf.exp(second - top) * _weights(step, mu, SEARCHED_NODES)
    return top[..., 0] + tf.math.log(tf.reduce_sum(terms, -1))


def _reach(shape: tf.Tensor) -> tf.Tensor:
    """The t at which (4v(1−v))^shape is e⁻²⁹. A tilt only makes the peak narrower."""
    return 2 * tf.acosh(tf.exp(14.5 / shape))


def _shares(t: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """v, 1 − v and ln v(1−v), each without cancellation."""
    odds = tf.exp(-t)
    v = 1 / (1 + odds)
    rest = odds * v
    return v, rest, tf.math.log(v * rest)


def _weights(step: tf.Tensor, mu: tf.Tensor, count: int) -> tf.Tensor:
    ends = np.zeros(count)
    ends[[0, -1]] = 1
    decay = tf.exp(-mu * step)
    return step * (1 - decay / tf.math.expm1(-mu * step) * ends)
