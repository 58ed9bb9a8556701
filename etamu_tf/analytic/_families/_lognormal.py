"""Any family under lognormal shadowing: the envelope is multiplied by exp(σG − σ²).

G is a standard normal variate, and σ = sigma_db·ln(10)/20. Every statistic is a mean over G of the
family's own. If G moves, with the autocorrelation exp(−(τ/T)²), it adds 2σ²r²/T² to the variance of
the envelope's slope.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.records.family import Family, unshadowed
from etamu_tf.analytic._families._envelope import Envelope, Tail, Term, log_mgf_from
from etamu_tf.analytic._numerics import _peak
from etamu_tf.analytic._numerics._powers import Power, choose, log_product

# In rms values. Below the first, every statistic is a pure power of the level.
_LOWEST, _HIGHEST = 1e-100, 1e100
# G beyond this has a probability of e⁻⁴⁵⁰⁰⁰.
_FARTHEST = 300.0


@functools.cache
def over(formulas: type[Envelope]) -> type[Envelope]:
    return type("Formulas", (_Shadowed,), {"BASE": formulas})


class _Shadowed(Envelope):
    BASE: type[Envelope]
    REACH = 1e12
    MGF_DOMAIN = checks.Domain("a finite number >= 0 under lognormal shadowing", 0.0, with_low=True)

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.base = self.BASE(unshadowed(family))
        self.order, self.fade_order = self.base.order, self.base.fade_order
        self.sigma, self.rms = family.sigma_db * (math.log(10) / 20), tf.sqrt(family.omega)
        # The same with an axis for the values of G.
        self.given = self.base.mapped(lambda x: x[..., None])

    @classmethod
    def nodes(cls, method: str, family: Family) -> int:
        own = max(cls.BASE.nodes(method, family), 1)
        return own if method == "log_moment" else own * _peak.NODES

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        within = checks.for_branches if combined else checks.for_analytic
        return cls.BASE.ranges(family, combined) | {"sigma_db": within(0, 20)}

    def density(self, r: tf.Tensor) -> Term:
        def log_given(level: tf.Tensor, log_factor: tf.Tensor) -> tf.Tensor:
            return log_product(*self.given.density(level)) - log_factor

        return self._mean(log_given, r, self.order - 1)[0]

    def tail(self, r: tf.Tensor) -> Tail:
        upper = r > self.rms

        def log_given(level: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
            return self.given.tail(level).side(upper[..., None], log=True)

        term = self._mean(log_given, r, self.order)[0]
        return Tail(upper | tf.zeros_like(term.log_smooth, tf.bool), *term)

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        if self.family.shadowing_time is not None:
            motion = (2 * (self.sigma / self.family.shadowing_time) ** 2)[..., None]
        frequencies = []

        def log_given(level: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
            term, frequency = self.given.crossing_rate(level, doppler[..., None], motion)
            frequencies.append(frequency)
            return log_product(*term)

        term, shares = self._mean(log_given, r, self.order - self.fade_order)
        return term, tf.reduce_sum(shares * frequencies[-1], -1)

    def crossings_covered(self, doppler: tf.Tensor, combined: bool = False) -> Any:
        if combined:
            raise checks.NotCovered(
                "under lognormal shadowing, the LCR and the AFD cover one branch and selection; "
                "got a sum of branches"
            )
        return self.base.crossings_covered(doppler)

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        return self.base.log_moment(k) + k * (k / 2 - 1) * self.sigma**2

    def log_mgf(self, s: tf.Tensor) -> tf.Tensor:
        def log_mean(log_g: Callable[[tf.Tensor], tf.Tensor], s: tf.Tensor) -> tf.Tensor:
            def log_f(g: tf.Tensor) -> tf.Tensor:
                scaled = s[..., None] * tf.exp(tf.clip_by_value(2 * self._log_factor(g), -99, 99))
                return log_g(self.given.log_mgf(scaled)) + _log_normal(g)

            # Above a small s, the mean of 1 − M follows the mean power, which peaks at G = 2σ.
            span = self._span(tf.math.rsqrt(s))
            return _peak.log_integral(log_f, span._replace(high=tf.minimum(span.high, 20.0)))

        return log_mgf_from(log_mean, s, self.family.omega)

    def _log_factor(self, g: tf.Tensor) -> tf.Tensor:
        return self.sigma[..., None] * (g - self.sigma[..., None])

    def _span(self, r: tf.Tensor) -> _peak.Span:
        """Its centre is the G that brings the rms to the level r."""
        centre = (tf.math.log(r / self.rms) + self.sigma**2) / tf.maximum(self.sigma, 1e-9)
        centre = tf.clip_by_value(centre, -_FARTHEST, _FARTHEST)
        # In a deep fade the integrand peaks at G = −σ·order, unless the level is reached before.
        low = tf.maximum(-self.sigma * self.order, tf.minimum(centre, 0.0) - 6) - 10
        return _peak.Span(low, centre, tf.maximum(centre, 0.0) + 12, 0.05)

    def _mean(
        self, log_given: Callable[..., tf.Tensor], r: tf.Tensor, exponent: tf.Tensor
    ) -> tuple[Term, tf.Tensor]:
        """The mean over G of a statistic at r over the factor, and each node's share of it."""
        infinite, rms = r > _HIGHEST * self.rms, tf.stop_gradient(self.rms)
        inside = choose(infinite, rms, tf.maximum(r, _LOWEST * rms))

        def log_f(g: tf.Tensor) -> tf.Tensor:
            log_factor = self._log_factor(g)
            return log_given(inside[..., None] * tf.exp(-log_factor), log_factor) + _log_normal(g)

        g, log_weights = _peak.nodes_for(log_f, self._span(inside))
        terms = log_f(g) + log_weights
        log = tf.reduce_logsumexp(terms, -1) - exponent * tf.math.log(inside)
        term = Term(choose(infinite, -math.inf, log), Power(choose(infinite, 1.0, r), exponent))
        return term, tf.nn.softmax(terms)


def _log_normal(g: tf.Tensor) -> tf.Tensor:
    return -(g * g + math.log(2 * math.pi)) / 2
