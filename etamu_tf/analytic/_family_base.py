"""`Envelope`, the base class of a family's formulas: what the ops need to know of a family.

A family has the mean power `omega` among its parameters. Its class sets `order`, defines `density`,
`tail`, `crossing_rate` and `edges`, and is listed in `_formulas.FORMULAS`. The quantile, the
moments and the moment generating function follow from those, unless the family has a better way.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family, mapped
from etamu_tf.analytic._laplace import Gammas
from etamu_tf.analytic._numerics import (
    Bracket,
    Edge,
    Power,
    Span,
    choose,
    find_root,
    log_peak_integral,
    log_product,
    product,
)


class Term(NamedTuple):
    """The value exp(log_smooth)·rᵖ. The power of the level is kept apart for the limit r → 0."""

    log_smooth: tf.Tensor
    power: Power


class Tail(NamedTuple):
    """The survival function where `upper` is true, and elsewhere the CDF, as in a `Term`."""

    upper: tf.Tensor
    log_smooth: tf.Tensor
    power: Power

    def side(self, upper: bool | tf.Tensor, log: bool) -> tf.Tensor:
        direct = tf.equal(self.upper, upper)
        value = product(self.log_smooth, self.power)
        if not log:
            return choose(direct, value, 1 - value)
        power = Power(choose(direct, self.power.base, 1.0), self.power.exponent)
        other = tf.math.log1p(-choose(direct, 0.0, value))
        return choose(direct, log_product(self.log_smooth, power), other)


class Envelope:
    """The envelope of one branch. All tensors are float64, and broadcast together."""

    # By the name of a method, the numbers that it holds for each element. That bounds the memory.
    NODES: dict[str, int] = {}
    # In rms values, a level above which even the mean power has nothing left.
    REACH = 40.0
    # The arguments at which `log_mgf` is right. The one of this class needs s >= 0.
    MGF_DOMAIN = checks.FINITE
    # Whether the in-phase and quadrature powers are independent gamma variables of one shape `mu`,
    # with the `component_scales` of `EtaMuEnvelope`. The phase's statistics, correlated branches
    # and the equivalents need that, and EGC has a rule of its own for it.
    HAS_GAMMA_COMPONENTS = False

    # In a deep fade, the CDF and the AFD are in proportion to r to these powers.
    order: tf.Tensor
    fade_order: tf.Tensor | float = 1.0

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        self.family, self.tabulate = family, tabulate

    @classmethod
    def nodes(cls, method: str, family: Family) -> int:
        return cls.NODES.get(method, 0)

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        """The values that the ops cover, for one branch or for `combined` ones."""
        return {}

    @staticmethod
    def tables_pay(method: str, family: Family, r: tf.Tensor) -> bool | tf.Tensor:
        """Whether the `method` is quicker with `tabulate` at these levels."""
        return False

    def density(self, r: tf.Tensor) -> Term:
        raise NotImplementedError

    def tail(self, r: tf.Tensor) -> Tail:
        """A tail that keeps its relative precision at this level."""
        raise NotImplementedError

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        """The LCR, as a term and a frequency in Hz that multiplies it.

        `doppler` is the maximum Doppler shift of a Jakes spectrum. With `motion`, in 1/s², the
        slope of the envelope has a further Gaussian term of the variance motion·r².
        """
        raise NotImplementedError

    def edges(self) -> list[Edge]:
        """The one or two values of ln r at which the density bends most, and over what distance.

        The first is where the upper tail begins. A second is where the deep fades begin.
        """
        raise NotImplementedError

    def crossings_covered(self, doppler: tf.Tensor, combined: bool = False) -> Any:
        """Where `crossing_rate` holds, or its like for a sum of branches. Known values raise."""
        return True

    def gammas(self) -> Gammas | None:
        """The power as a sum of gamma variables, side by side on the last axis, if it is one."""
        return None

    def quantile(self, p: tf.Tensor) -> tf.Tensor:
        """For 0 < p < 1. The search is in ln r."""
        fixed, fixed_p = self.mapped(tf.stop_gradient), tf.stop_gradient(p)
        log_rms = tf.math.log(fixed.family.omega) / 2
        # The upper end is Markov's bound.
        low = log_rms + (tf.math.log(fixed_p) - 10) / fixed.order - 100
        high = log_rms - tf.math.log1p(-fixed_p) / 2 + 0.1
        zeros = sum(map(tf.zeros_like, fixed.family.parameters.values()), tf.zeros_like(p))
        bracket = Bracket(low, log_rms + zeros, high, 10 * tf.sqrt(1 + fixed.order))
        log_r = find_root(
            lambda x: fixed._newton_step(x, fixed_p), lambda x: self._newton_step(x, p), bracket
        )
        return tf.exp(log_r)

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        """ln E[Rᵏ], which may be infinite."""
        diverges = k <= -self.order
        k, log_rms = choose(diverges, 0.0, k), tf.math.log(self.family.omega) / 2
        log = self.log_mean(lambda log_r: k[..., None] * log_r, log_rms, k)
        return choose(diverges, math.inf, log)

    def log_mgf(self, s: tf.Tensor) -> tf.Tensor:
        """ln E[exp(−s·R²)], which may be infinite."""
        log_rms = tf.math.log(self.family.omega) / 2

        def log_mean(log_g: Callable[[tf.Tensor], tf.Tensor], s: tf.Tensor) -> tf.Tensor:
            centre = tf.minimum(log_rms, tf.math.log((1 + self.order) / s) / 2)
            return self.log_mean(lambda t: log_g(-s[..., None] * tf.exp(2 * t)), centre, 0.0)

        return log_mgf_from(log_mean, s, self.family.omega)

    def mapped(self, function: Callable[[tf.Tensor], tf.Tensor]) -> Any:
        return type(self)(mapped(lambda _, x: function(x), self.family))

    def log_mean(self, log_g: Callable[[tf.Tensor], tf.Tensor], centre: Any, k: Any) -> tf.Tensor:
        """ln E[g(ln R)], for a g that behaves as rᵏ below the `centre`."""
        widened = self.mapped(lambda x: x[..., None])

        def log_f(log_r: tf.Tensor) -> tf.Tensor:
            log_smooth = widened.density(tf.exp(log_r)).log_smooth
            return log_smooth + widened.order * log_r + log_g(log_r)

        low = centre - 60 / (self.order + k) - 20
        high = tf.math.log(self.family.omega) / 2 + math.log(self.REACH) + 6
        edges = [*self.edges(), Edge(centre, 0.5)]
        return log_peak_integral(log_f, Span(low, high, edges))

    def _newton_step(self, log_r: tf.Tensor, p: tf.Tensor) -> tf.Tensor:
        """The step towards the root of ln(tail/target), in whichever tail the level lies."""
        tail, density = self.tail(tf.exp(log_r)), self.density(tf.exp(log_r))
        log_target = choose(tail.upper, tf.math.log1p(-p), tf.math.log(p))
        gap = tail.log_smooth + self.order * log_r - log_target
        return choose(tail.upper, -gap, gap) * tf.exp(tail.log_smooth - density.log_smooth)


def log_mgf_from(log_mean: Callable[..., tf.Tensor], s: tf.Tensor, omega: tf.Tensor) -> tf.Tensor:
    """ln E[M], for a conditional MGF M of the argument s >= 0.

    `log_mean(log_g, s)` gives ln E[g(ln M)]. At a small s it averages 1 − M, which keeps its
    digits.
    """
    small, tiny = s * omega < 1, 1e-150 / tf.stop_gradient(omega)

    def log_g(log_m: tf.Tensor) -> tf.Tensor:
        rest = tf.math.log(tf.maximum(-tf.math.expm1(log_m), 1e-300))
        return choose(small[..., None], rest, log_m)

    log = log_mean(log_g, s + tiny)
    return choose(small, tf.math.log1p(-tf.exp(choose(small, log, -1.0))), log)
