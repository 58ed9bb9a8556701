"""α-μ: X = μ·(R/r̂)^α is a gamma variable of the shape μ, where r̂² = Ω·μ^(2/α)·Γ(μ)/Γ(μ + 2/α).

R is an increasing function of a Nakagami envelope, so it has that envelope's CDF and LCR at the
mapped level.
"""

import math
from typing import Any

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf.analytic._eta_mu_integrals import CONTOUR_NODES, contour_tail
from etamu_tf.analytic._family_base import Envelope, Tail, Term
from etamu_tf.analytic._numerics import PEAK_NODES, Edge, Power, choose


class AlphaMuEnvelope(Envelope):
    NODES = dict.fromkeys(("tail", "fade_duration", "quantile"), CONTOUR_NODES)
    NODES |= {"log_mgf": PEAK_NODES}
    REACH = 1e6
    MGF_DOMAIN = checks.Domain("a finite number >= 0 for the family alpha_mu", 0.0, with_low=True)

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.alpha, self.mu = family.alpha, family.mu
        self.order, self.fade_order = self.alpha * self.mu, self.alpha / 2
        # ln of X over R^α
        log_ratio = tf.math.lgamma(self.mu + 2 / self.alpha) - tf.math.lgamma(self.mu)
        self.log_rate = self.alpha / 2 * (log_ratio - tf.math.log(family.omega))

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        """The quadrature rules are sized, and tested, for these."""
        within = checks.for_branches if combined else checks.for_analytic
        return {
            "alpha": within(0.5, 10) if combined else within(0.25, 20),
            "mu": within(0.1, 100) if combined else within(0.01, 1e3),
        }

    def density(self, r: tf.Tensor) -> Term:
        r, x = self._level(r)
        log = tf.math.log(self.alpha) + self.mu * self.log_rate - x - tf.math.lgamma(self.mu)
        return Term(log, Power(r, self.order - 1))

    def tail(self, r: tf.Tensor) -> Tail:
        r, x = self._level(r)
        infinite = tf.math.is_inf(x)
        upper, log, _ = contour_tail(choose(infinite, 0.0, x), tf.zeros_like(x), self.mu / 2)
        log = choose(infinite, -math.inf, log + self.mu * self.log_rate)
        return Tail(upper | infinite, log, Power(r, self.order))

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        """√(2π)·f_m·x^(μ−½)·e^(−x)/Γ(μ). The slope of R has the deviation 2π·f_m·r/(α·√x)."""
        r, x = self._level(r)
        if motion is not None:
            added = motion * choose(tf.math.is_inf(x), 0.0, x) * (self.alpha / (2 * math.pi)) ** 2
            doppler = tf.sqrt(doppler**2 + added + 1e-300)
        log = math.log(2 * math.pi) / 2 + (self.mu - 0.5) * self.log_rate - tf.math.lgamma(self.mu)
        return Term(log - x, Power(r, self.order - self.fade_order)), doppler

    def edges(self) -> list[Edge]:
        position = (tf.math.log1p(self.mu) - self.log_rate) / self.alpha
        return [Edge(position, tf.math.rsqrt(1 + self.mu) / self.alpha)]

    def crossings_covered(self, doppler: tf.Tensor, combined: bool = False) -> Any:
        """Above α = 2 the slope grows without bound in a fade, and a sum's LCR may be infinite."""
        return not combined or checks.covered(
            (self.alpha <= 2) | (self.mu >= 0.5),
            "after MRC and EGC, the LCR and the AFD of alpha_mu cover an alpha above 2 only if mu "
            "is at least 0.5; got a smaller mu",
        )

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        diverges = k <= -self.order
        power = choose(diverges, 0.0, k / self.alpha)
        log = tf.math.lgamma(self.mu + power) - tf.math.lgamma(self.mu) - power * self.log_rate
        return choose(diverges, math.inf, log)

    def _level(self, r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The level or 1 if it is as good as infinite, and x, which is then infinite."""
        zero, unbounded = tf.equal(r, 0), tf.math.is_inf(r)
        log_x = self.log_rate + self.alpha * tf.math.log(choose(zero | unbounded, 1.0, r))
        infinite = ~zero & (unbounded | (log_x > 600))
        x = choose(zero, 0.0, tf.exp(choose(zero | infinite, 0.0, log_x)))
        return choose(infinite, 1.0, r), choose(infinite, math.inf, x)
