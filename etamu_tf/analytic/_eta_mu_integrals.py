"""The integrals behind η-μ, whose power is R² = a·G₁ + b·G₂, with G ~ Gamma(μ) and a ≤ b.

A level r enters as x = r²/b and z = r²/a − r²/b. There are two rules: one over the weaker
component's share of the power, and one along a contour for the tails. Each also has a table, which
is quicker where many levels share η and μ. At z = 0 the contour gives the tails of a single gamma
variable, which α-μ needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from numpy.polynomial import chebyshev

from etamu_tf._family import Family
from etamu_tf._tensors import power_shares, static_shape
from etamu_tf.analytic._numerics import choose


class Scales(NamedTuple):
    mu: tf.Tensor
    ratio: tf.Tensor  # a/b
    log_b: tf.Tensor
    inverse_root_b: tf.Tensor

    @property
    def log_norm(self) -> tf.Tensor:
        """ln (ab)^−μ."""
        return -self.mu * (tf.math.log(self.ratio) + 2 * self.log_b)

    def gap(self, x: tf.Tensor) -> tf.Tensor:
        """z = r²/a − r²/b, from x = r²/b.

        The cap keeps z² finite. Past it, z changes a logarithm of about −x by less than rounding.
        """
        return tf.minimum(x, 1e100) * (1 / self.ratio - 1)


class Level(NamedTuple):
    r: tf.Tensor  # 1 where the level is infinite
    x: tf.Tensor  # r²/b
    infinite: tf.Tensor


def scales_of(family: Family) -> Scales:
    mu, omega = family.mu, family.omega
    in_phase, quadrature = power_shares(family.eta, family.format)
    # Either branch continues smoothly through a = b, so derivatives of every order are right
    # there. With minimum and maximum, or abs, they would not be.
    ordered = in_phase <= quadrature
    weak, strong = choose(ordered, in_phase, quadrature), choose(ordered, quadrature, in_phase)
    log_b = tf.math.log(omega) + tf.math.log(strong / mu)
    return Scales(mu, weak / strong, log_b, tf.sqrt(mu / strong) / tf.sqrt(omega))


def level_of(r: tf.Tensor, model: Scales) -> Level:
    infinite = r * model.inverse_root_b > 1e150
    x = tf.square(choose(infinite, 0.0, r) * model.inverse_root_b)
    return Level(choose(infinite, 1.0, r), x, infinite)


# --------------------------------------------------------------------------------------------------
# Integrals ∫₀¹ (v(1−v))^(μ−1)·g(v) dv, where v is the weaker component's share of the power.
#
# Both rules are trapezoid sums in t = logit v, where the integrand is smooth. Far from its peak it
# is a pure exponential e^(−μ|t|), so the end nodes stand for geometric series, and a small μ costs
# no more nodes. Nodes are constants to the gradient: derivatives are sums by the same rule.


TILTED_NODES = 192
SEARCHED_NODES = 512


def log_tilted_beta(z: tf.Tensor, mu: tf.Tensor, ratio: tf.Tensor | None) -> tf.Tensor:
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


def log_beta_integral(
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


# --------------------------------------------------------------------------------------------------
# Either tail, by inverting the Laplace transform of R² on a parabola.
#
# With x = r²/b and z = r²/a − r²/b, a tail is r^(4μ)·(ab)^−μ times
#
#     ±(1/2πi) ∫ eˢ (s + x)^−μ (s + x + z)^−μ ds/s.
#
# A path to the right of the pole at 0 gives the CDF, and one to its left the survival function. The
# parabola follows the path of steepest descent, so the terms hardly cancel and the tail keeps its
# relative accuracy however small it is. Only elementary functions appear, so derivatives of every
# order exist, in μ too; the incomplete gamma function has no second derivative in TensorFlow.


CONTOUR_NODES = 48
_HEIGHTS = (np.arange(CONTOUR_NODES) + 0.5) * 10.5 / CONTOUR_NODES
# The best vertex lies this far past the saddle, and the upper tail starts this far past that.
_PAST_SADDLE, _PAST_BEST = 3.0, 2.5


class ContourTail(NamedTuple):
    upper: tf.Tensor  # True where this is the survival function
    log_integral: tf.Tensor
    slope: tf.Tensor  # d ln(tail) / d ln(r²)


def contour_tail(x: tf.Tensor, z: tf.Tensor, mu: tf.Tensor) -> ContourTail:
    """The upper tail for a level well above the mean, and the lower one for the rest."""
    upper, near, width = _parabola(tf.stop_gradient(x), tf.stop_gradient(z), tf.stop_gradient(mu))
    far, vertex = near + z, near - x

    # s = vertex + real + i·imag
    real, imag = -(_HEIGHTS**2) / 3, width[..., None] * _HEIGHTS

    def relative(distance: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        inverse = 1 / distance[..., None]
        return 1 + real * inverse, imag * inverse

    (near_re, near_im), (far_re, far_im) = relative(near), relative(far)
    both_re, both_im = near_re * far_re - near_im * far_im, near_re * far_im + near_im * far_re
    rotation = tf.atan2(both_im, both_re) + choose(both_im < 0, 2 * math.pi, 0.0)
    magnitude = tf.exp(
        real - mu[..., None] / 2 * tf.math.log(tf.square(both_re) + tf.square(both_im))
    )
    angle = imag - mu[..., None] * rotation
    cos, sin = tf.cos(angle), tf.sin(angle)

    # ds/(i·d imag) = 1 + i·lean
    lean = 2 / 3 * _HEIGHTS / width[..., None]
    term_re, term_im = magnitude * (cos - lean * sin), magnitude * (sin + lean * cos)
    pole_re, pole_im = relative(vertex)
    over_pole = (term_re * pole_re + term_im * pole_im) / (tf.square(pole_re) + tf.square(pole_im))
    total = tf.reduce_sum(over_pole, -1)

    log_integral = vertex - mu * (tf.math.log(near) + tf.math.log(far))
    log_integral += tf.math.log(total * width * (2 * _HEIGHTS[0] / math.pi))
    log_integral -= tf.math.log(tf.abs(vertex))
    return ContourTail(upper, log_integral, vertex * tf.reduce_sum(term_re, -1) / total)


def _change_of_tail(ratio: tf.Tensor, mu: tf.Tensor) -> tf.Tensor:
    """The x above which `contour_tail` gives the upper one, for a/b = `ratio`."""
    margin = _PAST_SADDLE + _PAST_BEST
    linear, constant = mu * (1 + ratio) - margin * (1 - ratio), margin * mu * (1 - ratio)
    return (linear + tf.sqrt(linear**2 + 4 * constant)) / 2 + margin


def _parabola(x: tf.Tensor, z: tf.Tensor, mu: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The side of the pole, the vertex's distance from the branch point at −x, and the width."""
    saddle = mu + 2 * mu**2 / (z + tf.sqrt(z**2 + 4 * mu**2))
    # The trapezoid rule needs room between the path and both the branch point and the pole.
    best = saddle + _PAST_SADDLE
    width = tf.sqrt(best)
    room = 1.7 * width
    upper = x > best + _PAST_BEST
    return upper, choose(upper, tf.minimum(best, x - room), tf.maximum(best, x + room)), width


# --------------------------------------------------------------------------------------------------
# Piecewise polynomials on [0, 1], through Chebyshev points on equal panels.


@dataclass(frozen=True)
class _Panels:
    count: int
    points: int  # per panel, an odd number

    @property
    def nodes(self) -> np.ndarray:
        """[panel, point]."""
        return (np.arange(self.count)[:, None] + (1 + self._within) / 2) / self.count

    @property
    def _within(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(self.points) - self.points // 2) / self.points)

    def interpolate(self, values: tf.Tensor, table: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        """At `y`, the function number `table` among those with `values` [..., panel, point]."""
        values = tf.reshape(values, [-1, self.points])
        # Without the middle value, the fit rounds only the small change across a panel. It goes by
        # way of Chebyshev's polynomials, since a direct fit of the powers is ill conditioned.
        middle, eye = values[:, self.points // 2, None], np.eye(self.points)
        to_series = np.linalg.inv(chebyshev.chebvander(self._within, self.points - 1)).T
        to_powers = [np.resize(np.append(chebyshev.cheb2poly(x), 0 * x), self.points) for x in eye]
        series = tf.matmul(values - middle, to_series)
        powers = tf.matmul(series, np.array(to_powers)) + middle * eye[0]

        # The clip also keeps the index of an invalid level in range.
        panel = tf.clip_by_value(tf.cast(y * self.count, tf.int32), 0, self.count - 1)
        within = 2 * self.count * y - tf.cast(2 * panel + 1, tf.float64)
        row = self.count * table + panel
        # Under XLA, a gather from each column is faster than one gather of whole rows.
        *coefficients, total = (tf.gather(x, row) for x in tf.unstack(powers, self.points, 1))
        for coefficient in reversed(coefficients):
            total = total * within + coefficient
        return total


def _table_numbers(like: tf.Tensor) -> tf.Tensor:
    """The number of each element's table."""
    return tf.reshape(tf.range(tf.size(like)), tf.shape(like))


# --------------------------------------------------------------------------------------------------
# The tilted beta integral for many levels at once, from a piecewise polynomial.
#
# In y = c/(c + z) the logarithm of the integral, less its asymptote μ·ln y, is smooth on all of
# [0, 1]. A table built from the quadrature rule therefore serves every level, whatever the others
# are, and carries the gradients in μ and the ratio.


_BETA_PANELS = _Panels(32, 9)
_MAX_BETA_TABLES = 64
_LEVELS_PER_BETA_TABLE = 1024


def beta_table_pays(eta: tf.Tensor, mu: tf.Tensor, *others: tf.Tensor) -> bool:
    """Whether enough levels share each (η, μ) for a table to be the cheaper way."""
    shared, whole = static_shape(eta, mu), static_shape(eta, mu, *others)
    if shared is None:
        return False
    tables = math.prod(shared)
    if whole is None:
        return tables == 1
    return 0 < tables <= _MAX_BETA_TABLES and math.prod(whole) >= _LEVELS_PER_BETA_TABLE * tables


def tabulated_tilted_beta(z: tf.Tensor, mu: tf.Tensor, ratio: tf.Tensor | None) -> tf.Tensor:
    """`log_tilted_beta`, to within rounding."""
    if ratio is not None:
        mu += tf.zeros_like(ratio)
        ratio = tf.reshape(ratio + tf.zeros_like(mu), [-1, 1, 1])
    flat_mu = tf.reshape(mu, [-1, 1, 1])
    nodes = _BETA_PANELS.nodes
    values = log_tilted_beta(_knee(flat_mu) * (1 / nodes - 1), flat_mu, ratio)
    y = 1 / (1 + z / _knee(mu))
    smooth = _BETA_PANELS.interpolate(values - flat_mu * np.log(nodes), _table_numbers(mu), y)
    return smooth + mu * tf.math.log(y)


def _knee(mu: tf.Tensor) -> tf.Tensor:
    return tf.stop_gradient(2 * mu + 8)


# --------------------------------------------------------------------------------------------------
# Either tail for many levels at once, from piecewise polynomials through `contour_tail`.
#
# There is one table on each side of the level x* at which that changes tails. Both are in
#
#     v = d + ln(1 + d/δ),    d = |ln((x + k)/(x* + k))|,    k = (1 + μ)·a/b,    δ = 1/√(1 + μ).
#
# d is linear in x below the weaker component's scale k and logarithmic above it, and the tail's
# logarithm is smooth in it. The second term narrows the panels to δ near the mean, where a large μ
# makes the distribution steep. The mapping is held constant, so the values alone carry the
# gradients.


# Enough for rounding to dominate at η = 1e-30, where v reaches 76.
_TAIL_PANELS = _Panels(96, 13)
# Past this d, all but the asymptote of the logarithm is below its rounding.
_FARTHEST = 36.0
_NEWTON_STEPS = 7
# A table costs as much as 2,500 levels do without one. Its memory limits their number.
_LEVELS_PER_TAIL_TABLE, _MAX_TAIL_TABLES = 4096, 16


def tail_table_pays(eta: tf.Tensor, mu: tf.Tensor, *others: tf.Tensor) -> bool | tf.Tensor:
    """Whether enough levels share each (η, μ); a tensor if their number is not known yet."""
    shared, whole = static_shape(eta, mu), static_shape(eta, mu, *others)
    if shared is None or not 0 < (tables := math.prod(shared)) <= _MAX_TAIL_TABLES:
        return False
    if whole is None:
        return tf.reduce_max([tf.size(x) for x in others]) >= _LEVELS_PER_TAIL_TABLE * tables
    return math.prod(whole) >= _LEVELS_PER_TAIL_TABLE * tables


def tabulated_tail(x: tf.Tensor, model: Scales) -> tuple[tf.Tensor, tf.Tensor]:
    """`upper` and `log_integral` of `contour_tail`, to within rounding."""
    mu, ratio = model.mu + tf.zeros_like(model.ratio), model.ratio + tf.zeros_like(model.mu)
    fixed_mu, fixed_ratio = tf.stop_gradient(mu), tf.stop_gradient(ratio)
    knee, width = (1 + fixed_mu) * fixed_ratio, tf.math.rsqrt(1 + fixed_mu)
    middle = _change_of_tail(fixed_ratio, fixed_mu) + knee
    ends = [_stretched(d, width) for d in (tf.math.log(middle / knee), _FARTHEST)]

    def flat(value: tf.Tensor) -> tf.Tensor:
        """[table, side, panel, point]."""
        return tf.reshape(value, [-1, 1, 1, 1])

    d = _unstretched(tf.concat([flat(end) for end in ends], 1) * _TAIL_PANELS.nodes, flat(width))
    above = tf.constant([False, True])[:, None, None]
    nodes = flat(middle) * tf.exp(choose(above, d, -d)) - flat(knee)
    on_nodes = model._replace(mu=flat(mu), ratio=flat(ratio))
    values = contour_tail(nodes, on_nodes.gap(nodes), on_nodes.mu).log_integral
    values -= _asymptote(nodes, above, on_nodes)

    signed = tf.math.log((x + knee) / middle)
    upper = signed > 0
    d = choose(upper, tf.minimum(signed, _FARTHEST), -signed)
    y = _stretched(d, width) / choose(upper, ends[1], ends[0])
    table = 2 * _table_numbers(mu) + tf.cast(upper, tf.int32)
    return upper, _TAIL_PANELS.interpolate(values, table, y) + _asymptote(x, upper, model)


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
