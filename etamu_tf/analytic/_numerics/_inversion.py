"""Laplace inversion that keeps its relative accuracy far into both tails.

The density of a sum has the product of its terms' transforms, L(s) = E[exp(−sS)]. On a vertical
line near the saddle point of L(s)·exp(sx), the integrand has the size of the result however small
that is. The trapezoid rule on that line is a Fourier series. Its period is twice the distance from
x to the density's left edge, the only place where the density is not smooth, so a smooth cut-off
makes the series converge exponentially.

Axis 0 runs over independent problems, each scaled so that x = 1, or so that its noise has unit
variance. No gradient flows through the choice of nodes, on which the integrals do not depend.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special

from etamu_tf._tensors import nan_unless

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
    terms = transform * tf.exp(exponent - as_complex(scale))
    if cumulative:
        terms /= s
    value, check = tf.unstack(tf.math.real(terms) @ _CUTOFFS / line.period, axis=-1)
    converged = tf.abs(value - check) < _AGREEMENT * value
    return nan_unless(converged, tf.math.log(value) + scale[:, 0])


def as_complex(x: tf.Tensor) -> tf.Tensor:
    return tf.complex(x, tf.zeros_like(x))
