"""Laplace inversion that keeps its relative accuracy far into both tails.

The density of a sum has the product of its terms' transforms, L(s) = E[exp(−sS)]. On a vertical
line near the saddle point of L(s)·exp(sx), the integrand has the size of the result however small
that is. The trapezoid rule on that line is a Fourier series. Its period is twice the distance from
x to the density's left edge, the only place where the density is not smooth, so a smooth cut-off
makes the series converge exponentially.

Axis 0 runs over independent problems, each scaled so that x = 1, or so that its noise has unit
variance. No gradient flows through the choice of nodes, on which the integrals do not depend.

To tilt a density is to multiply it by exp(−sx). The inversion comes first, and then the transforms
of two kinds of sum: of gamma variables, and of discrete measures.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special

from etamu_tf._tensors import nan_unless
from etamu_tf.analytic._numerics import SQRT_RATES, SQRT_WEIGHTS, stretched_grid

# s [rows, n] -> ln L(s) and −d ln L/ds of each term, [rows, n, terms]. Estimates will do.
Cumulants = Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]

# The next period weighs exp(−25) = 1e-11, which bounds the relative error from aliasing. Rounding
# grows by its root, since x lies half a period from the edge, and so is about as large.
_ALIASING = 25.0
# At its left edge the tilted density has fallen by exp(−30) = 1e-13, below that error.
_EDGE = 30.0

# The cut-off is a normal CDF in the harmonic, 2.6 wide. It blurs the density with a Gaussian that
# is exp(−(2.6π)²/2) = 3e-15 at the edge, half a period away. Centred on harmonic 43, it has fallen
# to 3e-16 by the 64th. The same series cut at harmonic 39 serves only to detect one that has not
# converged: the result is NaN if the two differ by more than `_AGREEMENT`, which is a judgement.
HARMONICS = 64
_AGREEMENT = 1e-5
_K = np.arange(HARMONICS)
_CUTOFFS = special.ndtr((np.array([43, 39]) - _K[:, None]) / 2.6) * np.where(_K, 2, 1)[:, None]


class Line(NamedTuple):
    """The line Re s = `shift`, sampled every 2π/`period`. Each field is [rows, 1]."""

    saddle: tf.Tensor
    shift: tf.Tensor
    period: tf.Tensor

    @property
    def frequencies(self) -> tf.Tensor:
        return 2 * math.pi * _K / self.period


def find_line(
    cumulants: Cumulants, lowest: tf.Tensor, *, cumulative: bool, noisy: bool = False
) -> Line:
    """The line for the density of S at 1, or, if `cumulative`, for P(S < 1).

    If also `noisy`, it is for P(S + N < 0), with N a unit Gaussian. `lowest`, [rows, 1], is a
    bound below the density's saddle point.
    """

    def exponent(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        log_transform, mean = (tf.reduce_sum(part, -1) for part in cumulants(s))
        value, slope = (s * s / 2, s) if noisy else (s, 1.0)
        if cumulative:
            value, slope = value - tf.math.log(s), slope - 1 / s
        return value + log_transform, slope - mean

    origin = tf.zeros_like(lowest) if cumulative else lowest

    def bisect(position: tf.Tensor, step: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return position - step * tf.sign(exponent(origin + tf.exp(position))[1]), step / 2

    # 32 halvings place ln(s − origin), from −8 to 40, within 1e-8.
    start = (tf.zeros_like(origin) + 16, tf.constant(12.0, tf.float64))
    position, _ = tf.while_loop(lambda *_: True, bisect, start, maximum_iterations=32)
    saddle = tf.stop_gradient(origin + tf.exp(position))

    # Each offset gives a Chernoff bound on the distance to the left edge.
    offsets = np.append(0.0, 2.0 ** np.arange(-1, 24, 0.5))
    values, _ = exponent(saddle + offsets)
    bounds = (_EDGE + values[:, 1:] - values[:, :1]) / offsets[1:]
    period = 2 * tf.reduce_min(bounds, -1, keepdims=True)
    return Line(saddle, saddle + _ALIASING / period, period)


def log_inverse(
    line: Line, transform: tf.Tensor, *, cumulative: bool, noisy: bool = False
) -> tf.Tensor:
    """ln of the inverse of `transform`, [rows, HARMONICS]; NaN if the series has not converged."""
    s = tf.complex(line.shift + tf.zeros_like(line.frequencies), line.frequencies)
    exponent = s * s / 2 if noisy else s
    scale = tf.math.real(exponent[:, :1])
    terms = transform * tf.exp(exponent - tf.complex(scale, tf.zeros_like(scale)))
    if cumulative:
        terms /= s
    value, check = tf.unstack(tf.math.real(terms) @ _CUTOFFS / line.period, axis=-1)
    converged = tf.abs(value - check) < _AGREEMENT * value
    return nan_unless(converged, tf.math.log(value) + scale[:, 0])


# --------------------------------------------------------------------------------------------------
# Independent gamma variables, which may be noncentral as the power of κ-μ is.


class Gammas(NamedTuple):
    """A variable P with E[exp(−sP)] = (1 + θs)^−μ·(1 + (λ/m)·θs/(1 + θs))^−m."""

    scale: tf.Tensor  # θ
    shape: tf.Tensor  # μ
    slope: tf.Tensor  # the variance of the slope of √P, over (π·f_m)²
    dominant: Any = None  # λ, or None for ordinary gamma variables
    inverse_m: Any = None

    @property
    def given(self) -> tuple[tf.Tensor, ...]:
        """The fields that are not None."""
        return tuple(x for x in self if x is not None)

    @property
    def mean(self) -> tf.Tensor:
        return self.scale * (self.shape if self.dominant is None else self.shape + self.dominant)

    @property
    def widest(self) -> tf.Tensor:
        """The transform exists for s above −1 over this."""
        if self.dominant is None:
            return self.scale
        return self.scale * (1 + self.dominant * self.inverse_m)

    def mapped(self, function: Callable[[tf.Tensor], tf.Tensor]) -> "Gammas":
        return Gammas(*map(function, self.given))

    def times(self, factor: tf.Tensor) -> "Gammas":
        return self._replace(scale=self.scale * factor, slope=self.slope * factor)

    def log_transform(self, s: Any) -> tf.Tensor:
        """ln E[exp(−sP)] for a real s."""
        x = self.scale * s
        log = -self.shape * tf.math.log1p(x)
        if self.dominant is None:
            return log
        return log - tf.math.log1p(self.dominant * self.inverse_m * (x / (1 + x))) / self.inverse_m

    def tilted(self, s: Any) -> "Gammas":
        """The variables whose densities are these times exp(−sP). They are of the same kind."""
        tilted = self._replace(scale=self.scale / (1 + self.scale * s))
        if self.dominant is None:
            return tilted
        return tilted._replace(dominant=self.dominant / (1 + self.widest * s))

    def log_characteristic(self, omega: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The real and the imaginary part of ln E[exp(−iωP)]."""
        x = omega * self.scale
        magnitude, angle = -self.shape / 2 * tf.math.log(1 + x * x), -self.shape * tf.atan(x)
        if self.dominant is None:
            return magnitude, angle
        # (λ/m)·ix/(1 + ix) = im·x + i·im
        im = self.dominant * self.inverse_m * x / (1 + x * x)
        magnitude -= tf.math.log1p(im * x * (2 + im * x) + im * im) / (2 * self.inverse_m)
        return magnitude, angle - tf.atan2(im, 1 + im * x) / self.inverse_m

    def mean_along(self, omega: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The real and the imaginary part of E[P·exp(−iωP)]/E[exp(−iωP)]."""
        x = omega * self.scale
        common = self.scale / (1 + x * x)
        if self.dominant is None:
            return common * self.shape, -common * self.shape * x
        wide = omega * self.widest
        dominant = self.dominant / (1 + wide * wide)
        re, im = self.shape + dominant, -dominant * wide
        return common * (re + im * x), common * (im - re * x)


# --------------------------------------------------------------------------------------------------
# Maximal-ratio combining, where the output power is a sum of independent gamma variables.
#
# Every argument is [rows, terms]: the `fields` of those `Gammas`, and the `doppler` of each.


def log_cdf_of_gammas(*fields: tf.Tensor) -> tf.Tensor:
    """ln P(output < 1)."""
    powers = Gammas(*fields)
    line = _line_of_gammas(powers, cumulative=True)
    log_scale = tf.reduce_sum(powers.log_transform(line.shift), -1)
    tilted = powers.tilted(line.shift).mapped(lambda x: x[:, None])
    transform = _characteristic(tilted, line.frequencies[..., None])
    return log_scale + log_inverse(line, transform, cumulative=True)


def log_lcr_of_gammas(doppler: tf.Tensor, *fields: tf.Tensor) -> tf.Tensor:
    """ln of the crossing rate at 1, which is √(2π)·E[√W·δ(power − 1)].

    W = Σ doppler²·slope·P over the gamma variables P.
    """
    powers = Gammas(*fields)
    line = _line_of_gammas(powers, cumulative=False)
    variance = doppler**2 * powers.slope
    typical = tf.reduce_sum(variance * powers.tilted(line.saddle).mean, -1, keepdims=True)
    typical = tf.stop_gradient(typical)
    log_scale = tf.math.log(2 * math.pi * typical[:, 0]) / 2
    log_scale += tf.reduce_sum(powers.log_transform(line.shift), -1)

    # √W is a sum of W·exp(−rate·W) over some rates, and that weight tilts each P once more.
    # The axes are now [rows, harmonics, rates, terms].
    variance = (variance / typical)[:, None, None]
    tilted = powers.tilted(line.shift).mapped(lambda x: x[:, None, None])
    rates, omega = SQRT_RATES[:, None] * variance, line.frequencies[..., None, None]
    weights = SQRT_WEIGHTS * tf.exp(tf.reduce_sum(tilted.log_transform(rates), -1))
    tilted = tilted.tilted(rates)
    mean = tf.complex(
        *(tf.reduce_sum(variance * x, -1) * weights for x in tilted.mean_along(omega))
    )
    transform = tf.reduce_sum(_characteristic(tilted, omega) * mean, -1)
    return log_scale + log_inverse(line, transform, cumulative=False)


def _line_of_gammas(powers: Gammas, *, cumulative: bool) -> Line:
    powers = powers.mapped(lambda x: tf.stop_gradient(x)[:, None])

    def cumulants(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return powers.log_transform(s[..., None]), powers.tilted(s[..., None]).mean

    lowest = -1 / tf.reduce_max(powers.widest, -1)
    return find_line(cumulants, lowest, cumulative=cumulative)


def _characteristic(powers: Gammas, omega: tf.Tensor) -> tf.Tensor:
    """E[exp(−iω·ΣP)], with the sum over the last axis."""
    magnitude, angle = (tf.reduce_sum(x, -1) for x in powers.log_characteristic(omega))
    return tf.complex(tf.exp(magnitude) * tf.cos(angle), tf.exp(magnitude) * tf.sin(angle))


# --------------------------------------------------------------------------------------------------
# Sums of terms with no elementary transform, such as envelopes.
#
# Each branch is a discrete measure: masses on a grid of its term y. The range of y that holds its
# mass under the tilt exp(−shift·y) is its window.


# The trapezoid rule mistakes harmonic k for k − 90. The cut-off of the series is at 43, so the
# alias of every harmonic that counts lies beyond it.
_STEPS_PER_PERIOD = 90
# A window is at most one period long, which takes 90 even steps. The other 80 are logarithmic ones
# towards zero; a row that needs over 10% more than both gives NaN.
_ENVELOPE_CORE = 170
# Steps outside the core grow by e every 3 nodes, so 22 of them reach thousands of steps out, as the
# slow tails of a small μ need. These sizes are empirical: the manual's accuracy table for the
# combiners bounds their error, and the tests enforce it.
_ENVELOPE_NODES, _ENVELOPE_WEIGHTS = stretched_grid(_ENVELOPE_CORE, 22)


def envelope_grid(
    line: Line, low: tf.Tensor, high: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """ln y, the ln of its weights in d(ln y), and whether the steps are short enough.

    y = knee·softplus(v): logarithmic steps for the density, then even ones for the harmonics.
    """
    # In ln y the density has a peak 1/√(8μ) wide; the 25 caps the step at 0.2 for a small μ.
    wanted = tf.math.rsqrt(25 + 12 * mu)
    knee = line.period / (_STEPS_PER_PERIOD * wanted)
    first, last = (y / knee + tf.math.log(-tf.math.expm1(-y / knee)) for y in (low, high))
    span = (last - first)[..., None]
    v = first[..., None] + span * _ENVELOPE_NODES
    log_softplus = tf.where(v < -36, v, tf.math.log(tf.math.log1p(tf.exp(v))))
    log_dy = tf.math.log(span * _ENVELOPE_WEIGHTS) - tf.math.softplus(-v) - log_softplus
    resolved = tf.reduce_all(last - first < 1.1 * _ENVELOPE_CORE * wanted, -1)
    return tf.math.log(knee)[..., None] + log_softplus, log_dy, resolved


def discrete_transform(line: Line, y: tf.Tensor, mass: tf.Tensor) -> tf.Tensor:
    """Σ mass·exp(−iωy) as [rows, branches, harmonics, n], for a mass [rows, branches, y, n]."""
    angle = line.frequencies[:, None, :, None] * y[:, :, None]
    return tf.complex(tf.cos(angle) @ mass, -(tf.sin(angle) @ mass))


def with_sqrt_weight(both: tf.Tensor) -> tf.Tensor:
    """The sum's transform under the weight √V.

    `both` holds each branch's transforms under the weights exp(−rate·V), and then V·exp(−rate·V).
    """
    _, weighted = tf.split(fold_branches(_product_rule, both), 2, -1)
    return tf.reduce_sum(weighted * SQRT_WEIGHTS.astype(complex), -1)


def fold_branches(join: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    """Reduce axis 1 with an associative, commutative `join`, in log₂(branches) steps."""
    while x.shape[1] > 1:
        half, rest = divmod(x.shape[1], 2)
        left, right, odd = tf.split(x, [half, half, rest], 1)
        x = tf.concat([join(left, right), odd], 1)
    return tf.squeeze(x, 1)


def _product_rule(left: tf.Tensor, right: tf.Tensor) -> tf.Tensor:
    """Join two groups of branches, each given as its transform and that transform weighted by V."""
    (f, f_weighted), (g, g_weighted) = tf.split(left, 2, -1), tf.split(right, 2, -1)
    return tf.concat([f * g, f_weighted * g + f * g_weighted], -1)
