"""Either tail for many levels at once, from piecewise polynomials through `_contour`'s values.

There is one table on each side of the level x* at which `_contour` changes tails. Both are in

    v = d + ln(1 + d/δ),    d = |ln((x + k)/(x* + k))|,    k = (1 + μ)·a/b,    δ = 1/√(1 + μ).

d is linear in x below the weaker component's scale k and logarithmic above it, and the tail's
logarithm is smooth in it. The second term narrows the panels to δ near the mean, where a large μ
makes the distribution steep. The mapping is held constant, so the values alone carry the gradients.
"""

import math

import tensorflow as tf

from etamu_tf._tensors import static_shape
from etamu_tf.analytic._numerics import _contour
from etamu_tf.analytic._numerics._eta_mu._panels import Panels, numbered
from etamu_tf.analytic._numerics._eta_mu._scales import Scales
from etamu_tf.analytic._numerics._powers import choose

# Enough for rounding to dominate at η = 1e-30, where v reaches 76.
_PANELS = Panels(96, 13)
# Past this d, all but the asymptote of the logarithm is below its rounding.
_FARTHEST = 36.0
_NEWTON_STEPS = 7
# A table costs as much as 2,500 levels do without one. Its memory limits their number.
_LEVELS_PER_TABLE, _MOST_TABLES = 4096, 16


def pays(eta: tf.Tensor, mu: tf.Tensor, *others: tf.Tensor) -> bool | tf.Tensor:
    """Whether enough levels share each (η, μ); a tensor if their number is not known yet."""
    shared, whole = static_shape(eta, mu), static_shape(eta, mu, *others)
    if shared is None or not 0 < (tables := math.prod(shared)) <= _MOST_TABLES:
        return False
    if whole is None:
        return tf.reduce_max([tf.size(x) for x in others]) >= _LEVELS_PER_TABLE * tables
    return math.prod(whole) >= _LEVELS_PER_TABLE * tables


def tail(x: tf.Tensor, model: Scales) -> tuple[tf.Tensor, tf.Tensor]:
    """`upper` and `log_integral` of `_contour.tail`, to within rounding."""
    mu, ratio = model.mu + tf.zeros_like(model.ratio), model.ratio + tf.zeros_like(model.mu)
    fixed_mu, fixed_ratio = tf.stop_gradient(mu), tf.stop_gradient(ratio)
    knee, width = (1 + fixed_mu) * fixed_ratio, tf.math.rsqrt(1 + fixed_mu)
    middle = _contour.change_of_tail(fixed_ratio, fixed_mu) + knee
    ends = [_stretched(d, width) for d in (tf.math.log(middle / knee), _FARTHEST)]

    def flat(value: tf.Tensor) -> tf.Tensor:
        """[table, side, panel, point]."""
        return tf.reshape(value, [-1, 1, 1, 1])

    d = _unstretched(tf.concat([flat(end) for end in ends], 1) * _PANELS.nodes, flat(width))
    above = tf.constant([False, True])[:, None, None]
    nodes = flat(middle) * tf.exp(choose(above, d, -d)) - flat(knee)
    on_nodes = model._replace(mu=flat(mu), ratio=flat(ratio))
    values = _contour.tail(nodes, on_nodes.gap(nodes), on_nodes.mu).log_integral
    values -= _asymptote(nodes, above, on_nodes)

    signed = tf.math.log((x + knee) / middle)
    upper = signed > 0
    d = choose(upper, tf.minimum(signed, _FARTHEST), -signed)
    y = _stretched(d, width) / choose(upper, ends[1], ends[0])
    table = 2 * numbered(mu) + tf.cast(upper, tf.int32)
    return upper, _PANELS.interpolate(values, table, y) + _asymptote(x, upper, model)


def _asymptote(x: tf.Tensor, upper: tf.Tensor, model: Scales) -> tf.Tensor:
    """What grows without bound in the upper tail's logarithm."""
    return choose(upper, -x - model.mu * tf.math.log(1 + model.gap(x) / (2 * model.mu + 1)), 0.0)


def _stretched(d: tf.Tensor | float, width: tf.Tensor) -> tf.Tensor:
    return d + tf.math.log(1 + d / width)


def _unstretched(v: tf.Tensor, width: tf.Tensor) -> tf.Tensor:
    """By Newton's method in t = ln(1 + d/δ), from above."""
    t = tf.minimum(v, tf.math.log1p(v / width))
    for _ in range(_NEWTON_STEPS):
        d = width * tf.math.expm1(t)
        t -= (t + d - v) / (1 + width + d)
    return v - t
