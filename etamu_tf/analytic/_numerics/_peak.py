"""Integrals over the real line of a function with one peak, such as a log-concave one.

Two coarse passes find where the integrand lives. The trapezoid rule then takes nodes that are
closest at a given centre, where the integrand may have a steep edge, and that spread out from
there. The nodes are constants to the gradient, so derivatives are sums by the same rule.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf.analytic._numerics._powers import choose

_COARSE, _FINE = 40, 304
NODES = 2 * _COARSE + _FINE
# The integrand counts where it is within e⁻⁴⁰ of its peak.
_DEPTH = 40.0


class Span(NamedTuple):
    low: tf.Tensor
    centre: tf.Tensor
    high: tf.Tensor
    width: tf.Tensor | float  # within this distance of the centre, the nodes are even


def nodes_for(log_f: Callable[[tf.Tensor], tf.Tensor], span: Span) -> tuple[tf.Tensor, tf.Tensor]:
    """The nodes and the logarithms of their weights, on a new last axis, as `log_f` takes them."""
    low, centre, high, width = (
        tf.stop_gradient(tf.convert_to_tensor(x, tf.float64))[..., None] for x in span
    )

    def between(low: tf.Tensor, high: tf.Tensor, count: int) -> tuple[tf.Tensor, tf.Tensor]:
        middle = tf.minimum(tf.maximum(centre, low), high)
        even = width + tf.abs(centre - middle)
        first, last = (tf.asinh((end - middle) / even) for end in (low, high))
        t = first + (last - first) * np.linspace(0, 1, count)
        return middle + even * tf.sinh(t), even * tf.cosh(t) * (last - first) / (count - 1)

    for _ in range(2):
        x, steps = between(low, high, _COARSE)
        values = tf.stop_gradient(log_f(x))
        alive = values >= tf.reduce_max(values, -1, keepdims=True) - _DEPTH
        first = tf.reduce_min(choose(alive, x - 1.5 * steps, math.inf), -1, keepdims=True)
        last = tf.reduce_max(choose(alive, x + 1.5 * steps, -math.inf), -1, keepdims=True)
        low, high = tf.maximum(first, low), tf.minimum(last, high)
    x, steps = between(low, high, _FINE)
    return x, tf.math.log(steps)


def log_integral(log_f: Callable[[tf.Tensor], tf.Tensor], span: Span) -> tf.Tensor:
    x, log_weights = nodes_for(log_f, span)
    return tf.reduce_logsumexp(log_f(x) + log_weights, -1)
