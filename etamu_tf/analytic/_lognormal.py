"""Any family under lognormal shadowing: the envelope is multiplied by exp(σG − σ²).

G is a standard normal variate, and σ = sigma_db·ln(10)/20. Every statistic is a mean over G of the
family's own. If G moves, with the autocorrelation exp(−(τ/T)²), it adds 2σ²r²/T² to the variance of
the envelope's slope.

The integrand over G can have two peaks. A narrow distribution, such as Rice's at a large K, reaches
a low level either by deep shadowing with hardly any fading, or by a deep fade at an ordinary G.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family, unshadowed
from etamu_tf.analytic._family_base import Envelope, Tail, Term, log_mgf_from
from etamu_tf.analytic._numerics import (
    PEAK_NODES,
    Edge,
    Power,
    Span,
    choose,
    log_peak_integral,
    log_product,
    peak_rule,
)

# In rms values. Below the first, the family's own statistics are pure powers of the level.
_LOWEST, _HIGHEST = 1e-100, 1e100
# The integral over G reaches this far beyond 0 and beyond the family's edges.
_MARGIN = 40.0


@functools.cache
def shadowed_formulas(formulas: type[Envelope]) -> type[Envelope]:
    """The class of a family's `formulas` under shadowing."""
    return type(f"Shadowed{formulas.__name__}", (_ShadowedEnvelope,), {"BASE": formulas})


class _ShadowedEnvelope(Envelope):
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
        return own if method == "log_moment" else own * PEAK_NODES

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        within = checks.for_branches if combined else checks.for_analytic
        return cls.BASE.ranges(family, combined) | {"sigma_db": within(0, 20)}

    def density(self, r: tf.Tensor) -> Term:
        def given(level: tf.Tensor) -> tuple[tf.Tensor, None]:
            return log_product(*self.given.density(level), Power(level, 1.0)), None

        # This is the density of ln R, which shadowing only shifts.
        log_smooth, power = self._mean(given, r, self.order)[0]
        return Term(log_smooth, Power(power.base, self.order - 1))

    def tail(self, r: tf.Tensor) -> Tail:
        upper = r > self.rms * tf.exp(-(self.sigma**2))

        def given(level: tf.Tensor) -> tuple[tf.Tensor, None]:
            return self.given.tail(level).side(upper[..., None], log=True), None

        term = self._mean(given, r, self.order, upper)[0]
        return Tail(upper | tf.zeros_like(term.log_smooth, tf.bool), *term)

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        if self.family.shadowing_time is not None:
            motion = (2 * (self.sigma / self.family.shadowing_time) ** 2)[..., None]

        def given(level: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            term, frequency = self.given.crossing_rate(level, doppler[..., None], motion)
            return log_product(*term), frequency

        return self._mean(given, r, self.order - self.fade_order)

    def edges(self) -> list[Edge]:
        edges = self.base.edges()
        return [Edge(x - self.sigma**2, width + self.sigma) for x, width in edges]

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
                log_gain = tf.clip_by_value(2 * self._log_factor(g), -600, 99)
                return log_g(self.given.log_mgf(s[..., None] * tf.exp(log_gain))) + _log_normal(g)

            # The MGF is the CDF at r = 1/√s, blurred over about 0.5 in ln r.
            return log_peak_integral(log_f, self._span(-tf.math.log(s) / 2, blur=0.5))

        return log_mgf_from(log_mean, s, self.family.omega)

    def _log_factor(self, g: tf.Tensor) -> tf.Tensor:
        return self.sigma[..., None] * (g - self.sigma[..., None])

    def _span(self, log_r: tf.Tensor, blur: float = 0.0) -> Span:
        """Its edges are the values of G that bring the family's own edges to the level r."""
        sigma = tf.maximum(self.sigma, 1e-9)
        edges = [
            Edge((log_r - x) / sigma + sigma, (width + blur) / sigma)
            for x, width in self.base.edges()
        ]
        low = functools.reduce(tf.minimum, (x for x, _ in edges), tf.zeros_like(sigma))
        high = functools.reduce(tf.maximum, (x for x, _ in edges), tf.zeros_like(sigma))
        return Span(low - _MARGIN, high + _MARGIN, edges, guesses=[Edge(0.0, 1.0)])

    def _mean(
        self,
        given: Callable[[tf.Tensor], tuple[tf.Tensor, Any]],
        r: tf.Tensor,
        exponent: tf.Tensor,
        upper: tf.Tensor | bool = False,
    ) -> tuple[Term, Any]:
        """The mean over G of a statistic at r over the factor, as a term and a frequency.

        `given(level)` is the logarithm of the statistic, and a frequency that multiplies it or
        None. In a deep fade the statistic goes as the level to the `exponent`, or is 1 if it is the
        `upper` tail.
        """
        infinite, rms = r > _HIGHEST * self.rms, tf.stop_gradient(self.rms)
        log_r = tf.math.log(choose(infinite, rms, choose(r > 0, r, _LOWEST * rms)))
        lowest, highest = (tf.math.log(x * rms)[..., None] for x in (_LOWEST, _HIGHEST))
        slope = choose(upper, 0.0, exponent)[..., None]

        def integrand(g: tf.Tensor) -> tuple[tf.Tensor, Any]:
            log_level = log_r[..., None] - self._log_factor(g)
            log, frequency = given(tf.exp(tf.minimum(tf.maximum(log_level, lowest), highest)))
            log += slope * choose(log_level < lowest, log_level - lowest, 0.0)
            return log + _log_normal(g), frequency

        def log_f(g: tf.Tensor) -> tf.Tensor:
            log, frequency = integrand(g)
            return log if frequency is None else log + tf.math.log(frequency + 1e-300)

        g, log_weights = peak_rule(log_f, self._span(log_r))
        terms, frequency = integrand(g)
        terms += log_weights
        if frequency is not None:
            frequency = tf.reduce_sum(tf.nn.softmax(tf.maximum(terms, -1e300)) * frequency, -1)
        log = choose(infinite, -math.inf, tf.reduce_logsumexp(terms, -1) - exponent * log_r)
        return Term(log, Power(choose(infinite, 1.0, r), exponent)), frequency


def _log_normal(g: tf.Tensor) -> tf.Tensor:
    return -(g * g + math.log(2 * math.pi)) / 2
