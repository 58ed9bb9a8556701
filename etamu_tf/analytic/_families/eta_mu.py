"""η-μ, as two gamma variables: R² = a·G₁ + b·G₂, with G ~ Gamma(μ) and a ≤ b.

The density, the LCR and the moments are means over the weaker component's share of the power,
which `_beta` takes. `_contour` gives the tails.
"""

import math

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf._tensors import power_shares
from etamu_tf.analytic._families._envelope import Envelope, Tail, Term
from etamu_tf.analytic._numerics import _contour, _peak, _roots
from etamu_tf.analytic._numerics._eta_mu import _beta, _table, _tail_table
from etamu_tf.analytic._numerics._eta_mu._scales import Level, Scales, level, scales
from etamu_tf.analytic._numerics._gammas import Gammas
from etamu_tf.analytic._numerics._powers import Power, choose


class Formulas(Envelope):
    NODES = {
        "density": _beta.TILTED_NODES,
        "crossing_rate": _beta.TILTED_NODES,
        "fade_duration": _beta.TILTED_NODES,
        "tail": _contour.NODES,
        "quantile": _contour.NODES,
        "log_moment": _beta.SEARCHED_NODES,
    }

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.mu, self.scales = family.mu, scales(family)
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
            return _table.pays(family.eta, family.mu, r, family.omega)
        if method in ("tail", "fade_duration"):
            return _tail_table.pays(family.eta, family.mu, r, family.omega)
        return False

    def density(self, r: tf.Tensor) -> Term:
        return self._weighted_density(r, None)

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        """Rice's formula: given the share v, the slope's variance is (π·f_m)²·(av + b(1 − v))."""
        ratio = self.scales.ratio
        if motion is not None:
            added = motion * level(r, self.scales).x / math.pi**2 + 1e-300
            ratio = ratio + (1 - ratio) * tf.math.sigmoid(
                tf.math.log(added) - tf.math.log(doppler**2 + 1e-300)
            )
            doppler = tf.sqrt(doppler**2 + added)
        log_smooth, power = self._weighted_density(r, ratio)
        return Term(log_smooth + (math.log(math.pi / 2) + self.scales.log_b) / 2, power), doppler

    def tail(self, r: tf.Tensor) -> Tail:
        at, model = level(r, self.scales), self.scales
        if self.tabulate:
            upper, log_integral = _tail_table.tail(at.x, model)
        else:
            upper, log_integral, _ = _contour.tail(at.x, model.gap(at.x), self.mu)
        log_smooth = choose(at.infinite, -math.inf, model.log_norm + log_integral)
        return Tail(upper | at.infinite, log_smooth, Power(at.r, 4 * self.mu))

    def edges(self) -> list[_peak.Edge]:
        """Those of the whole power, and of the weaker component alone."""
        mu, ratio, width = self.mu, self.scales.ratio, tf.math.rsqrt(1 + self.mu) / 2
        return [
            _peak.Edge((self.scales.log_b + tf.math.log(x)) / 2, width)
            for x in (1 + mu * (1 + ratio), ratio * (1 + mu))
        ]

    def quantile(self, p: tf.Tensor) -> tf.Tensor:
        """The search is in ln x, where x = r²/b."""
        fixed, fixed_p = Scales(*map(tf.stop_gradient, self.scales)), tf.stop_gradient(p)
        mu = fixed.mu
        # The CDF is at most x^μ/Γ(μ+1), and the survival function at most 4^μ·e^(−x/2).
        low = (tf.math.log(fixed_p) + tf.math.lgamma(mu + 1)) / mu - 1
        high = tf.math.log(2 * (mu * math.log(4) - tf.math.log1p(-fixed_p)) + 1)
        bracket = _roots.Bracket(low, tf.math.log(mu * (1 + fixed.ratio)), high, tf.sqrt(1 + mu))
        log_x = _roots.solve(lambda x: _newton_step(x, fixed_p, fixed), bracket)
        log_x = _roots.with_derivatives(lambda x: _newton_step(x, p, self.scales), log_x)
        return tf.exp((log_x + self.scales.log_b) / 2)

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        mu, model = self.mu, self.scales
        diverges = k <= -4 * mu
        half = choose(diverges, 0.0, k / 2)
        log_mean = _beta.log_searched(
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
        at = level(r, self.scales)
        log_tilted = _table.log_tilted if self.tabulate else _beta.log_tilted
        log_integral = log_tilted(self.scales.gap(at.x), self.mu, ratio)
        return Term(self.log_density_factor(at) + log_integral, Power(at.r, 4 * self.mu - 1))


def _newton_step(log_x: tf.Tensor, p: tf.Tensor, model: Scales) -> tf.Tensor:
    """The step towards the root of ln(tail/target), in whichever tail `p` lies."""
    x = tf.exp(log_x)
    upper, log_integral, slope = _contour.tail(x, model.gap(x), model.mu)
    log_tail = model.mu * (2 * log_x - tf.math.log(model.ratio)) + log_integral
    log_target = choose(upper, tf.math.log1p(-p), tf.math.log(p))
    return (log_tail - log_target) / slope
