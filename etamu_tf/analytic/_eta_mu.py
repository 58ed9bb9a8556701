"""η-μ, as two gamma variables: R² = a·G₁ + b·G₂, with G ~ Gamma(μ) and a ≤ b.

The density, the LCR and the moments are means over the weaker component's share of the power,
and the tails are contour integrals. `_eta_mu_integrals` has the rules for both. The second half
of this module is the rule for EGC over η-μ branches.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf._tensors import nan_unless, power_shares
from etamu_tf.analytic._eta_mu_integrals import (
    CONTOUR_NODES,
    SEARCHED_NODES,
    TILTED_NODES,
    Level,
    Scales,
    beta_table_pays,
    contour_tail,
    level_of,
    log_beta_integral,
    log_tilted_beta,
    scales_of,
    tabulated_tail,
    tabulated_tilted_beta,
    tail_table_pays,
)
from etamu_tf.analytic._family_base import Envelope, Tail, Term
from etamu_tf.analytic._laplace import (
    Gammas,
    Line,
    discrete_transform,
    envelope_grid,
    find_line,
    fold_branches,
    log_inverse,
    with_sqrt_weight,
)
from etamu_tf.analytic._numerics import (
    SQRT_RATES,
    Bracket,
    Edge,
    Power,
    choose,
    find_root,
    stretched_grid,
)


class EtaMuEnvelope(Envelope):
    HAS_GAMMA_COMPONENTS = True
    NODES = {
        "density": TILTED_NODES,
        "crossing_rate": TILTED_NODES,
        "fade_duration": TILTED_NODES,
        "tail": CONTOUR_NODES,
        "quantile": CONTOUR_NODES,
        "log_moment": SEARCHED_NODES,
    }

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.mu, self.scales = family.mu, scales_of(family)
        self.order = 4 * family.mu

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        """The quadrature rules are sized, and tested, for these."""
        format = family.format
        if combined:
            eta = (1e-6, 1e6, "") if format == 1 else (-0.999998, 0.999998, ", format 2")
            return {"eta": checks.for_branches(*eta), "mu": checks.for_branches(0.05, 100)}
        mu = {"mu": checks.for_analytic(1e-3, 1e5)}
        return {"eta": checks.for_analytic(1e-30, 1e30), **mu} if format == 1 else mu

    @staticmethod
    def tables_pay(method: str, family: Family, r: tf.Tensor) -> bool | tf.Tensor:
        if method in ("density", "crossing_rate"):
            return beta_table_pays(family.eta, family.mu, r, family.omega)
        if method in ("tail", "fade_duration"):
            return tail_table_pays(family.eta, family.mu, r, family.omega)
        return False

    def density(self, r: tf.Tensor) -> Term:
        return self._weighted_density(r, None)

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        """Rice's formula: given the share v, the slope's variance is (π·f_m)²·(av + b(1 − v))."""
        ratio = self.scales.ratio
        if motion is not None:
            added = motion * level_of(r, self.scales).x / math.pi**2 + 1e-300
            ratio = ratio + (1 - ratio) * tf.math.sigmoid(
                tf.math.log(added) - tf.math.log(doppler**2 + 1e-300)
            )
            doppler = tf.sqrt(doppler**2 + added)
        log_smooth, power = self._weighted_density(r, ratio)
        return Term(log_smooth + (math.log(math.pi / 2) + self.scales.log_b) / 2, power), doppler

    def tail(self, r: tf.Tensor) -> Tail:
        at, model = level_of(r, self.scales), self.scales
        if self.tabulate:
            upper, log_integral = tabulated_tail(at.x, model)
        else:
            upper, log_integral, _ = contour_tail(at.x, model.gap(at.x), self.mu)
        log_smooth = choose(at.infinite, -math.inf, model.log_norm + log_integral)
        return Tail(upper | at.infinite, log_smooth, Power(at.r, 4 * self.mu))

    def edges(self) -> list[Edge]:
        """Those of the whole power, and of the weaker component alone."""
        mu, ratio, width = self.mu, self.scales.ratio, tf.math.rsqrt(1 + self.mu) / 2
        return [
            Edge((self.scales.log_b + tf.math.log(x)) / 2, width)
            for x in (1 + mu * (1 + ratio), ratio * (1 + mu))
        ]

    def quantile(self, p: tf.Tensor) -> tf.Tensor:
        """The search is in ln x, where x = r²/b."""
        fixed, fixed_p = Scales(*map(tf.stop_gradient, self.scales)), tf.stop_gradient(p)
        mu = fixed.mu
        # The CDF is at most x^μ/Γ(μ+1), and the survival function at most 4^μ·e^(−x/2).
        low = (tf.math.log(fixed_p) + tf.math.lgamma(mu + 1)) / mu - 1
        high = tf.math.log(2 * (mu * math.log(4) - tf.math.log1p(-fixed_p)) + 1)
        bracket = Bracket(low, tf.math.log(mu * (1 + fixed.ratio)), high, tf.sqrt(1 + mu))
        log_x = find_root(
            lambda x: _newton_step(x, fixed_p, fixed),
            lambda x: _newton_step(x, p, self.scales),
            bracket,
        )
        return tf.exp((log_x + self.scales.log_b) / 2)

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        mu, model = self.mu, self.scales
        diverges = k <= -4 * mu
        half = choose(diverges, 0.0, k / 2)
        log_mean = log_beta_integral(
            lambda _, spread: half[..., None] * tf.math.log(spread), mu, model.ratio, tf.abs(half)
        )
        log_scale = tf.math.lgamma(2 * mu + half) - 2 * tf.math.lgamma(mu) + half * model.log_b
        return choose(diverges, math.inf, log_scale + log_mean)

    def log_mgf(self, s: tf.Tensor) -> tf.Tensor:
        in_phase, quadrature = (s * scale for scale in self.component_scales)
        diverges = tf.minimum(in_phase, quadrature) <= -1
        log = sum(tf.math.log1p(choose(diverges, 0.0, x)) for x in (in_phase, quadrature))
        return choose(diverges, math.inf, -self.mu * log)

    def gammas(self) -> Gammas:
        scale = tf.concat(self.component_scales, -1)
        return Gammas(scale, tf.concat([self.mu, self.mu], -1), slope=scale)

    @property
    def component_scales(self) -> tuple[tf.Tensor, tf.Tensor]:
        """The scales of the gamma variables X² and Y², in that order."""
        in_phase, quadrature = power_shares(self.family.eta, self.family.format)
        return in_phase * self.family.omega / self.mu, quadrature * self.family.omega / self.mu

    def log_density_factor(self, at: Level) -> tf.Tensor:
        """ln of what multiplies r^(4μ−1) and the beta integral in the density."""
        constant = math.log(2) + self.scales.log_norm - 2 * tf.math.lgamma(self.mu)
        return choose(at.infinite, -math.inf, constant - at.x)

    def _weighted_density(self, r: tf.Tensor, ratio: tf.Tensor | None) -> Term:
        at = level_of(r, self.scales)
        log_tilted = tabulated_tilted_beta if self.tabulate else log_tilted_beta
        log_integral = log_tilted(self.scales.gap(at.x), self.mu, ratio)
        return Term(self.log_density_factor(at) + log_integral, Power(at.r, 4 * self.mu - 1))


def _newton_step(log_x: tf.Tensor, p: tf.Tensor, model: Scales) -> tf.Tensor:
    """The step towards the root of ln(tail/target), in whichever tail `p` lies."""
    x = tf.exp(log_x)
    upper, log_integral, slope = contour_tail(x, model.gap(x), model.mu)
    log_tail = model.mu * (2 * log_x - tf.math.log(model.ratio)) + log_integral
    log_target = choose(upper, tf.math.log1p(-p), tf.math.log(p))
    return (log_tail - log_target) / slope


# --------------------------------------------------------------------------------------------------
# Equal-gain combining of η-μ branches: the output is a sum S of independent envelopes.
#
# An envelope has no elementary Laplace transform, so each branch becomes a discrete measure over
# its envelope y and its in-phase share u = X²/y², placed where the tilted density has its mass.
#
# Every argument is [rows, branches]: `a` and `b` are the scales of the gamma variables X² and Y².


# These sizes are empirical, as are those of `envelope_grid`. The tests bound their error.
_SHARE_NODES, _SHARE_WEIGHTS = stretched_grid(88, 24, 24)
# Outside its window a tilted envelope has probability exp(−38) = 3e-17, below float64's rounding.
_WINDOW = 38.0


class _Measure(NamedTuple):
    """The branches weighted by exp(−shift·y), each scaled to a total of 1."""

    envelope: tf.Tensor  # [rows, branches, y]
    logit: tf.Tensor  # [rows, branches, u]
    mass: tf.Tensor  # [rows, branches, y, u]
    log_scale: tf.Tensor  # [rows]: ln of the product of the totals before scaling


def egc_log_cdf(a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, *, noisy: bool = False) -> tf.Tensor:
    """ln P(S < 1), or if `noisy` ln E[Q(S)]."""
    line, measure = _discretise(a, b, mu, cumulative=True, noisy=noisy)
    factors = discrete_transform(
        line, measure.envelope, tf.reduce_sum(measure.mass, -1, keepdims=True)
    )
    transform = fold_branches(tf.multiply, factors[..., 0])
    return measure.log_scale + log_inverse(line, transform, cumulative=True, noisy=noisy)


def egc_log_lcr(a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, doppler: tf.Tensor) -> tf.Tensor:
    """ln of the crossing rate of S at 1, which is √(π/2)·E[√V·δ(S − 1)].

    V = Σ doppler²·(a·u + b·(1−u)) over the branches.
    """
    line, measure = _discretise(a, b, mu, cumulative=False)
    largest = tf.stop_gradient(tf.reduce_sum(doppler**2 * tf.maximum(a, b), -1, keepdims=True))
    variance = a[..., None] * tf.sigmoid(measure.logit) + b[..., None] * tf.sigmoid(-measure.logit)
    variance = (variance * (doppler**2 / largest)[..., None])[..., None]
    damping = tf.exp(-variance * SQRT_RATES)
    both = discrete_transform(
        line, measure.envelope, measure.mass @ tf.concat([damping, damping * variance], -1)
    )
    log_scale = measure.log_scale + tf.math.log(math.pi / 2 * largest[:, 0]) / 2
    return log_scale + log_inverse(line, with_sqrt_weight(both), cumulative=False)


def _discretise(
    a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, *, cumulative: bool, noisy: bool = False
) -> tuple[Line, _Measure]:
    fixed = [tf.stop_gradient(x) for x in (a, b, mu)]
    line = find_line(
        lambda s: _rough_cumulants(s[..., None], *(x[:, None] for x in fixed)),
        -2 / tf.reduce_sum(tf.maximum(*fixed[:2]), -1, keepdims=True),
        cumulative=cumulative,
        noisy=noisy,
    )
    low, high = _window(line, *fixed)
    log_y, log_dy, resolved = envelope_grid(line, low, high, fixed[2])
    logit, log_du = _share_grid(low, high, *fixed)

    a, b, mu = a[..., None], b[..., None], mu[..., None]
    y = tf.exp(log_y)
    of_y = 4 * mu * log_y - line.shift[..., None] * y + log_dy
    of_u = log_du - mu * (tf.math.softplus(logit) + tf.math.softplus(-logit))
    rate = tf.sigmoid(logit) / a + tf.sigmoid(-logit) / b
    log_mass = of_y[..., None] + of_u[:, :, None] - (y * y)[..., None] * rate[:, :, None]
    peak = tf.stop_gradient(tf.reduce_max(log_mass, [2, 3], keepdims=True))
    mass = tf.exp(log_mass - peak)
    total = tf.stop_gradient(tf.reduce_sum(mass, [2, 3], keepdims=True))

    constant = math.log(2) - 2 * tf.math.lgamma(mu) - mu * (tf.math.log(a) + tf.math.log(b))
    log_scale = tf.reduce_sum(constant + (peak + tf.math.log(total))[..., 0], [1, 2])
    return line, _Measure(y, logit, mass / total, nan_unless(resolved, log_scale))


def _rough_cumulants(
    s: tf.Tensor, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """ln E[exp(−sR)] and the tilted mean of R, from the peak of the integrand in (ln X, ln Y).

    There R = μa/(R + as/2) + μb/(R + bs/2). Newton's method starts from the root for the stronger
    component alone, and carries R and that denominator separately, since either may be tiny.
    """
    weak, strong = tf.minimum(a, b), tf.maximum(a, b)
    half = strong * s / 2
    larger = (tf.abs(half) + tf.sqrt(4 * mu + strong * s * s / 4) * tf.sqrt(strong)) / 2
    smaller = mu * strong / larger
    r, gap = tf.where(s > 0, smaller, larger), tf.where(s > 0, larger, smaller)
    ratio = weak / strong

    def newton(r: tf.Tensor, gap: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        weak_gap = ratio * gap + (1 - ratio) * r
        x, y = mu * weak / weak_gap, mu * strong / gap
        step = (x + y - r) / (1 + x / weak_gap + y / gap)
        return r + step, gap + step

    # A loop compiles much faster than its unrolled form.
    r, gap = tf.while_loop(lambda *_: True, newton, (r, gap), maximum_iterations=4)
    weak_gap = ratio * gap + (1 - ratio) * r
    return mu * (tf.math.log(r / gap) + tf.math.log(r / weak_gap)) - s * r / 2, r


def _window(line: Line, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The envelopes between which each branch needs even steps, from Chernoff bounds."""
    centre, mean = _rough_cumulants(line.shift, a, b, mu)
    powers = 2.0 ** np.arange(-6, 18, 0.5)
    offsets = np.array([1.0, -1.0])[:, None, None, None] * powers[:, None, None] / mean
    values, _ = _rough_cumulants(line.shift + offsets, a, b, mu)
    left, right = tf.unstack((centre - values - _WINDOW) / offsets)
    # Far below every scale of the problem the density is a power of y, which long steps resolve.
    finest = tf.abs(line.shift) + line.frequencies[:, -1:] + tf.math.rsqrt(tf.minimum(a, b))
    low = tf.maximum(tf.reduce_max(left, 0), 0.1 / finest)
    return low, tf.minimum(tf.reduce_min(right, 0), low + line.period)


def _share_grid(
    low: tf.Tensor, high: tf.Tensor, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """logit(u) and the ln of its weights, around the peaks for y from `low` to `high`."""
    near, far = (tf.asinh(y * y * (1 / b - 1 / a) / (2 * mu)) for y in (low, high))
    # V changes most where a·u = b·(1−u), on the other side, which only a small μ reaches.
    reach = 4 / (mu + 0.5)
    near += tf.clip_by_value(tf.math.log(b / a), -reach, reach)
    margin = tf.minimum(16 * tf.math.rsqrt(mu), 3.0)
    span = (tf.abs(far - near) + 2 * margin)[..., None]
    first = (tf.minimum(near, far) - margin)[..., None]
    return first + span * _SHARE_NODES, tf.math.log(span * _SHARE_WEIGHTS)
