"""Integrals of a positive function with one or two peaks, which may be narrow and far apart.

The caller gives the logarithm of the integrand, and its edges: the points near which it may change
quickly, each with the distance over which it does. The rule is built in three steps.

1. A coarse scan brackets the first and the last peak. Each bracket shrinks until it fits its peak.
2. The range is cut at the peaks, at the edges, and halfway between neighbours. Each segment thus
   starts at a peak or an edge, and is mapped as x = start ± width·sinh(t), so that its nodes spread
   out from there. A second scan drops the far end of a segment if nothing is left there.
3. Each segment gets a Gauss-Legendre rule in t.

The nodes are constants to the gradient, so derivatives are sums by the same rule.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._tensors import as_real
from etamu_tf.analytic._numerics._powers import choose

LogIntegrand = Callable[[tf.Tensor], tf.Tensor]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# For two peaks and two edges, with a segment on either side of each.
NODES = 8 * _POINTS.size
_SCAN = np.linspace(0, 1, 7)
# The integrand counts where it is within e⁻⁴⁰ of its peak.
_DEPTH = 40.0
# A bracket fits its peak when the logarithm varies by less than this inside it.
_FITS = 8.0
_MOST_STEPS = 40


class Edge(NamedTuple):
    position: tf.Tensor | float
    width: tf.Tensor | float


class Span(NamedTuple):
    low: tf.Tensor
    high: tf.Tensor
    edges: Sequence[Edge]
    guesses: Sequence[Edge] = ()  # further points near which to look closely for a peak


def nodes_for(log_f: LogIntegrand, span: Span) -> tuple[tf.Tensor, tf.Tensor]:
    """The nodes and the logarithms of their weights, on a new last axis, as `log_f` takes them."""
    span = tf.nest.map_structure(lambda x: tf.stop_gradient(as_real("span", x)), span)

    def sampled(x: tf.Tensor) -> tf.Tensor:
        """`log_f` at points [..., segments, n]."""
        values = tf.maximum(tf.stop_gradient(log_f(_joined(x))), -1e300)
        return tf.reshape(values, tf.concat([tf.shape(values)[:-1], tf.shape(x)[-2:]], 0))

    start, scale, end = _segments(span._replace(edges=[*span.edges, *span.guesses]))
    # Every other segment runs backwards. Reversing those puts all the points in ascending order.
    x = start + scale * tf.sinh(end * choose(scale < 0, 1 - _SCAN, _SCAN))
    peaks = _peaks(sampled, _joined(x), _joined(sampled(x)))

    start, scale, end = _segments(span._replace(edges=[*span.edges, *peaks]))
    values = sampled(start + scale * tf.sinh(end * _SCAN))
    counts = values >= tf.reduce_max(values, [-2, -1], keepdims=True) - _DEPTH
    end *= tf.minimum(tf.reduce_max(choose(counts, _SCAN, 0.0), -1, keepdims=True) + _SCAN[1], 1)

    t = end * ((_POINTS + 1) / 2)
    weights = tf.abs(scale) * tf.cosh(t) * end * (_WEIGHTS / 2)
    return _joined(start + scale * tf.sinh(t)), tf.math.log(_joined(weights))


def log_integral(log_f: LogIntegrand, span: Span) -> tf.Tensor:
    x, log_weights = nodes_for(log_f, span)
    return tf.reduce_logsumexp(log_f(x) + log_weights, -1)


def _segments(span: Span) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Each segment [..., segments, 1] as x = start + scale·sinh(t), for t from 0 to `end`."""
    zeros = sum(map(tf.zeros_like, tf.nest.flatten(span)))
    cuts = [tf.minimum(tf.maximum(x, span.low), span.high) + zeros for x, _ in span.edges]
    for i, j in itertools.combinations(range(len(cuts)), 2):
        cuts[i], cuts[j] = tf.minimum(cuts[i], cuts[j]), tf.maximum(cuts[i], cuts[j])
    ends = [
        span.low + zeros,
        *((a + b) / 2 for a, b in itertools.pairwise(cuts)),
        span.high + zeros,
    ]
    start = tf.stack([cut for cut in cuts for _ in range(2)], -1)
    length = tf.abs(
        tf.stack([end for pair in itertools.pairwise(ends) for end in pair], -1) - start
    )
    # A narrow edge close by also sets the width at the start of a segment.
    widths = (
        tf.expand_dims(width, -1) + tf.abs(start - tf.expand_dims(x, -1)) for x, width in span.edges
    )
    width = functools.reduce(tf.minimum, widths)
    scale = width * np.tile([-1.0, 1.0], len(cuts))
    return start[..., None], scale[..., None], tf.asinh(length / width)[..., None]


def _peaks(sampled: LogIntegrand, x: tf.Tensor, values: tf.Tensor) -> list[Edge]:
    """The first and the last peak, from a scan. The last is the first of the mirror image."""
    mirror = np.array([[1.0], [-1.0]])
    x, values = (tf.stack([y, y[..., ::-1]], -2) for y in (x, values))
    low, high = _first_peak(mirror * x, values)

    def shrink(low: tf.Tensor, high: tf.Tensor, *_: tf.Tensor) -> tuple[tf.Tensor, ...]:
        x = low + (high - low) * _SCAN
        values = sampled(mirror * x)
        top = tf.reduce_max(values, -1, keepdims=True)
        drop = top - tf.reduce_min(values, -1, keepdims=True)
        wide = drop > _FITS + 1e-11 * tf.abs(top)
        new_low, new_high = _first_peak(x, values)
        return choose(wide, new_low, low), choose(wide, new_high, high), drop, wide

    found = tf.while_loop(
        lambda *state: tf.reduce_any(state[-1]),
        shrink,
        (low, high, tf.zeros_like(low), tf.ones_like(low, tf.bool)),
        shape_invariants=(tf.TensorShape(None),) * 4,
        maximum_iterations=_MOST_STEPS,
    )
    low, high, drop = (tf.stop_gradient(tf.ensure_shape(y, low.shape)) for y in found[:3])
    # The width is that of a parabola with this drop, since a bracket may be far narrower.
    middle, width = mirror * (low + high) / 2, (high - low + 1e-12) * tf.math.rsqrt(drop + 1e-12)
    return [Edge(middle[..., i, 0], width[..., i, 0]) for i in range(2)]


def _first_peak(x: tf.Tensor, values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The bracket from the last rise before the first fall to that fall, for ascending x."""
    left, right, change = x[..., :-1], x[..., 1:], values[..., 1:] - values[..., :-1]
    rounding = 1e-6 + 1e-13 * tf.abs(tf.maximum(values[..., 1:], values[..., :-1]))
    high = tf.reduce_min(choose(change < -rounding, right, x[..., -1:]), -1, keepdims=True)
    rises = (change > rounding) & (left < high)
    return tf.reduce_max(choose(rises, left, x[..., :1]), -1, keepdims=True), high


def _joined(x: tf.Tensor) -> tf.Tensor:
    """With the last two axes as one."""
    shape = tf.shape(x)
    return tf.reshape(x, tf.concat([shape[:-2], [shape[-2] * shape[-1]]], 0))
