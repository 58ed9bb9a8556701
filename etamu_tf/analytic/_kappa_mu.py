"""κ-μ, with or without shadowing of the dominant component.

The power is R² = θ·Y, where θ = Ω/(μ(1 + κ)) and Y is a noncentral gamma variable with λ = μκ.
The slope of R is Gaussian with the variance π²·f_m²·θ, and is independent of R.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf.analytic._family_base import Envelope, Tail, Term
from etamu_tf.analytic._laplace import Gammas
from etamu_tf.analytic._numerics import PEAK_NODES, Edge, Power, choose

# The rule over the angle between the gain and the line of sight.
_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# The shadowing of the dominant component counts as slow while it adds less than this share to the
# variance of the slope. The LCR is then within 1%.
_SLOW = 0.02

# The rule along the parabola.
_NODES = 80
_HEIGHTS = (np.arange(_NODES) + 0.5) * 15.0 / _NODES
# The best vertex lies this far past the saddle, and the upper tail starts this far past that.
_PAST_SADDLE, _PAST_BEST = 3.0, 2.5
# Beyond this y, the integral changes a logarithm of about −y by less than 1e-8 of itself.
_LARGEST = 1e20
# This 1/m stands for m = ∞.
_UNSHADOWED = 1e-30


class KappaMuEnvelope(Envelope):
    NODES = dict.fromkeys(("density", "tail", "quantile"), 2 * _NODES)
    NODES |= dict.fromkeys(("crossing_rate", "fade_duration"), 4 * _NODES)
    NODES |= {"log_moment": PEAK_NODES * _NODES}

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        super().__init__(family, tabulate)
        self.mu, self.order = family.mu, 2 * family.mu
        self.theta = family.omega / (family.mu * (1 + family.kappa))
        inverse_m = tf.zeros_like(self.mu) if family.m is None else 1 / family.m
        inverse_m = tf.maximum(inverse_m, _UNSHADOWED)
        self.variable = _Noncentral(self.mu, family.mu * family.kappa, inverse_m)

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
        log = _log_density(y, self.variable) - self.mu * tf.math.log(self.theta)
        return Term(choose(infinite, -math.inf, math.log(2) + log), Power(r, self.order - 1))

    def tail(self, r: tf.Tensor) -> Tail:
        r, y, infinite = self._level(r)
        upper, log = _log_tail(y, self.variable)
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

    def edges(self) -> list[Edge]:
        """Those of the whole power, and of the scattered waves alone."""
        (mu, dominant, inverse_m), spread = self.variable, self.variable.spread
        whole = mu + dominant + spread, mu + dominant * (2 + dominant * inverse_m) + spread**2
        return [
            Edge(tf.math.log(self.theta * y) / 2, tf.sqrt(variance) / (2 * y))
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
        return choose(diverges, math.inf, self.gammas().log_transform(choose(diverges, 0.0, s)))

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


# --------------------------------------------------------------------------------------------------
# The density and either tail of a noncentral gamma variable Y, from its Laplace transform.
#
# With the shape μ, the power λ of the dominant component, and Nakagami's m of its shadowing,
#
#     E[exp(−sY)] = (1 + s)^(m − μ)·(1 + βs)^−m,    β = 1 + λ/m.
#
# Put u = (s + 1/β)·y and z = y − y/β. The density at y is then y^(μ−1)·β^−m·e^(−y/β) times
#
#     (1/2πi) ∫ eᵘ (u + z)^−μ (1 + z/u)ᵐ du.
#
# For a tail the integrand is divided by u − y/β, and multiplied by y. The path is a parabola
# through the saddle point, so the result keeps its relative accuracy however small it is. Only
# elementary functions appear. λ = 0 is an ordinary point, and a tiny 1/m gives m → ∞.


class _Noncentral(NamedTuple):
    shape: tf.Tensor  # μ
    dominant: tf.Tensor  # λ
    inverse_m: tf.Tensor

    @property
    def spread(self) -> tf.Tensor:
        """β."""
        return 1 + self.dominant * self.inverse_m


def _log_density(y: tf.Tensor, variable: _Noncentral) -> tf.Tensor:
    """ln of the density over y^(μ−1)."""
    vertex, width = _best_path(y, variable)
    log_scale, terms = _along_parabola(y, variable, vertex, width)
    return log_scale + tf.math.log(tf.reduce_sum(terms[0], -1))


def _log_tail(y: tf.Tensor, variable: _Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """Whether this is the upper tail, as it is well above the mean, and ln of it over y^μ."""
    best, width = _best_path(y, variable)
    pole = y / variable.spread
    # The trapezoid rule needs room between the path and the pole.
    fixed, room = tf.stop_gradient(pole), 1.7 * width
    upper = fixed > best + tf.maximum(width, _PAST_BEST)
    vertex = choose(upper, tf.minimum(best, fixed - room), tf.maximum(best, fixed + room))
    log_scale, (term_re, term_im) = _along_parabola(y, variable, vertex, width)
    distance = (vertex - pole)[..., None]
    pole_re, pole_im = 1 - _HEIGHTS**2 / 3 / distance, width[..., None] * _HEIGHTS / distance
    total = tf.reduce_sum((term_re * pole_re + term_im * pole_im) / (pole_re**2 + pole_im**2), -1)
    return upper, log_scale + tf.math.log(total) - tf.math.log(tf.abs(vertex - pole))


def _gaps(y: tf.Tensor, variable: _Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """z, and m·z, which stays finite as m grows."""
    strength = tf.minimum(y, _LARGEST) * variable.dominant / variable.spread
    return strength * variable.inverse_m, strength


def _best_path(y: tf.Tensor, variable: _Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """The parabola's vertex and width, as constants to the gradient."""
    variable = _Noncentral(*map(tf.stop_gradient, variable))
    mu, (z, strength) = variable.shape, _gaps(tf.stop_gradient(y), variable)
    # The saddle solves u² + (z − μ)·u = m·z.
    root = tf.sqrt((z - mu) ** 2 + 4 * strength)
    saddle = choose(z > mu, 2 * strength / (root + z - mu), (root + mu - z) / 2)
    # Where m is below μ, the parabola must also pass the branch point at −z at a distance.
    weaker = tf.maximum(mu - 1 / variable.inverse_m, 0)
    reach = tf.maximum(saddle, weaker * (weaker / (saddle + z)) ** 2) + _PAST_SADDLE
    width = tf.sqrt(reach)
    return tf.maximum(saddle + _PAST_SADDLE, 1.7 * width), width


def _along_parabola(
    y: tf.Tensor, variable: _Noncentral, vertex: tf.Tensor, width: tf.Tensor
) -> tuple[tf.Tensor, tuple[tf.Tensor, tf.Tensor]]:
    """ln of all that is common to the nodes, and the real and imaginary parts of their terms."""
    mu, inverse_m, (z, _) = variable.shape, variable.inverse_m, _gaps(y, variable)
    log_scale = vertex - y / variable.spread - mu * tf.math.log(vertex + z)
    log_scale += (
        tf.math.log1p(z / vertex) - tf.math.log1p(variable.dominant * inverse_m)
    ) / inverse_m
    log_scale += tf.math.log(width * (2 * _HEIGHTS[0] / math.pi))

    mu, inverse_m, z, vertex, width = (x[..., None] for x in (mu, inverse_m, z, vertex, width))
    # u = vertex + d, where d = real + i·imag.
    real, imag = -(_HEIGHTS**2) / 3, width * _HEIGHTS
    far_magnitude, far_angle = _log1p(real / (vertex + z), imag / (vertex + z))
    # Over its value at the vertex, 1 + z/u is 1 − (z/(vertex + z))·d/u.
    factor = -z / (vertex + z) / ((vertex + real) ** 2 + imag**2)
    magnitude, angle = _log1p(factor * (real * (vertex + real) + imag**2), factor * imag * vertex)
    magnitude = tf.exp(real - mu * far_magnitude + magnitude / inverse_m)
    angle = imag - mu * far_angle + angle / inverse_m
    # du/(i·d imag) = 1 + i·lean
    cos, sin, lean = tf.cos(angle), tf.sin(angle), 2 / 3 * _HEIGHTS / width
    return log_scale, (magnitude * (cos - lean * sin), magnitude * (sin + lean * cos))


def _log1p(re: tf.Tensor, im: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The real and the imaginary part of ln(1 + re + i·im)."""
    return tf.math.log1p(re * (2 + re) + im * im) / 2, tf.atan2(im, 1 + re)
