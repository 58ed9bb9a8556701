"""κ-μ, with or without shadowing of the dominant component.

The power is R² = θ·Y, where θ = Ω/(μ(1 + κ)) and Y is the variable of `_noncentral` with λ = μκ.
The slope of R is Gaussian with the variance π²·f_m²·θ, and is independent of R.
"""

import math
import warnings
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf.analytic._families._envelope import Envelope, Tail, Term
from etamu_tf.analytic._numerics import _noncentral, _peak
from etamu_tf.analytic._numerics._gammas import Gammas
from etamu_tf.analytic._numerics._powers import Power, choose

_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# The shadowing of the dominant component counts as slow while it adds less than this share to the
# variance of the slope. The LCR is then within 1%.
_SLOW = 0.02


class Formulas(Envelope):
    NODES = dict.fromkeys(("density", "tail", "quantile"), 2 * _noncentral.NODES)
    NODES |= dict.fromkeys(("crossing_rate", "fade_duration"), 4 * _noncentral.NODES)
    NODES |= {"log_moment": _peak.NODES * _noncentral.NODES}

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.mu, self.order = family.mu, 2 * family.mu
        self.theta = family.omega / (family.mu * (1 + family.kappa))
        inverse_m = tf.zeros_like(self.mu) if family.m is None else 1 / family.m
        inverse_m = tf.maximum(inverse_m, _noncentral.UNSHADOWED)
        self.variable = _noncentral.Noncentral(self.mu, family.mu * family.kappa, inverse_m)

    @classmethod
    def ranges(cls, family: Family, combined: bool) -> dict[str, checks.Domain]:
        """The quadrature rules are sized, and tested, for these."""
        within = checks.for_branches if combined else checks.for_analytic
        return {
            "kappa": within(0, 1e3 if combined else 1e4),
            "mu": within(0.05, 100) if combined else within(0.01, 1e3),
            "m": within(0.05, math.inf),
        }

    def density(self, r: tf.Tensor) -> Term:
        r, y, infinite = self._level(r)
        log = _noncentral.log_density(y, self.variable) - self.mu * tf.math.log(self.theta)
        return Term(choose(infinite, -math.inf, math.log(2) + log), Power(r, self.order - 1))

    def tail(self, r: tf.Tensor) -> Tail:
        r, y, infinite = self._level(r)
        upper, log = _noncentral.log_tail(y, self.variable)
        log = choose(infinite, -math.inf, log - self.mu * tf.math.log(self.theta))
        return Tail(upper | infinite, log, Power(r, self.order))

    def crossing_rate(
        self, r: tf.Tensor, doppler: tf.Tensor, motion: tf.Tensor | None = None
    ) -> tuple[Term, tf.Tensor]:
        """By Rice's formula. The frequency is the slope's standard deviation over π·√θ."""
        log_smooth, power = self.density(r)
        y = self._level(r)[1]
        if motion is not None:
            doppler = tf.sqrt(doppler**2 + motion * y / math.pi**2 + 1e-300)
        if self.family.dominant_doppler is not None:
            doppler = self._with_line_of_sight(y, doppler)
        return Term(log_smooth + tf.math.log(math.pi / 2 * self.theta) / 2, power), doppler

    def edges(self) -> list[_peak.Edge]:
        """Those of the whole power, and of the scattered waves alone."""
        (mu, dominant, inverse_m), spread = self.variable, self.variable.spread
        whole = mu + dominant + spread, mu + dominant * (2 + dominant * inverse_m) + spread**2
        return [
            _peak.Edge(tf.math.log(self.theta * y) / 2, tf.sqrt(variance) / (2 * y))
            for y, variance in (whole, (1 + mu, 1 + mu))
        ]

    def crossings_covered(self, doppler: tf.Tensor, combined: bool = False) -> Any:
        family = self.family
        if family.correlation_time is not None:
            relative = math.pi * family.correlation_time * doppler
            added = checks.known_value(self.variable.dominant / family.m - _SLOW * relative**2)
            if added is not None and np.any(added > 0):
                warnings.warn(
                    "the LCR and the AFD leave out the motion of the dominant component's "
                    "shadowing, "
                    "which is too fast here for an error under 1%. That needs correlation_time × "
                    "max_doppler above 2.3·√(kappa·mu/m)",
                    stacklevel=2,
                )
        if family.dominant_doppler is None:
            return True
        is_rice = tf.equal(self.mu, 1) & (family.m is None and not combined)
        return checks.covered(
            is_rice | tf.equal(family.dominant_doppler, 0),
            "the LCR and the AFD with a dominant_doppler other than 0 cover only Rice fading (mu "
            "= 1 with no m), on one branch or after selection",
        )

    def log_mgf(self, s: tf.Tensor) -> tf.Tensor:
        diverges = s * self.theta * self.variable.spread <= -1
        power = Gammas(self.theta, self.mu, self.theta, *self.variable[1:])
        return choose(diverges, math.inf, power.log_transform(choose(diverges, 0.0, s)))

    def gammas(self) -> Gammas:
        return Gammas(self.theta, self.mu, self.theta, *self.variable[1:])

    def _level(self, r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The level or 1 if it is as good as infinite, y = r²/θ, and where it is infinite."""
        inverse = tf.math.rsqrt(self.theta)
        infinite = r * inverse > 1e100
        return choose(infinite, 1.0, r), tf.square(choose(infinite, 0.0, r) * inverse), infinite

    def _with_line_of_sight(self, y: tf.Tensor, doppler: tf.Tensor) -> tf.Tensor:
        """The Doppler that gives the LCR of a Rice gain whose line of sight has a shift of its own.

        Given R, the angle ψ between the gain and the line of sight has a von Mises distribution.
        Given both, the slope has the mean 2π·dominant_doppler·√(λθ)·sin ψ.
        """
        root = tf.sqrt(self.variable.dominant + 1e-300)
        concentration = (2 * root * tf.sqrt(y + 1e-300))[..., None]
        reach = tf.minimum(14 * tf.math.rsqrt(tf.stop_gradient(concentration)), math.pi)
        angle = reach * (_ANGLES + 1) / 2
        weights = tf.nn.softmax(np.log(_WEIGHTS) - 2 * concentration * tf.sin(angle / 2) ** 2)
        mean = (math.sqrt(2) * root * self.family.dominant_doppler)[..., None] * tf.sin(angle)
        doppler = doppler[..., None]
        ratio = mean / tf.maximum(doppler, 1e-100)
        given = doppler * tf.exp(-(ratio**2)) + math.sqrt(math.pi) * mean * tf.math.erf(ratio)
        # Written as a correction, so that a line of sight at rest leaves the Doppler as it is.
        return doppler[..., 0] + tf.reduce_sum(weights * (given - doppler), -1)
