"""The density and either tail of a noncentral gamma variable Y, from its Laplace transform.

With the shape μ, the power λ of the dominant component, and Nakagami's m of its shadowing,

    E[exp(−sY)] = (1 + s)^(m − μ)·(1 + βs)^−m,    β = 1 + λ/m.

Put u = (s + 1/β)·y and z = y − y/β. The density at y is then y^(μ−1)·β^−m·e^(−y/β) times

    (1/2πi) ∫ eᵘ (u + z)^−μ (1 + z/u)ᵐ du.

For a tail the integrand is divided by u − y/β, and multiplied by y. As in `_contour`, the path is a
parabola through the saddle point, so the result keeps its relative accuracy however small it is.
Only elementary functions appear. λ = 0 is an ordinary point, and a tiny 1/m gives m → ∞.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf.analytic._numerics._powers import choose

NODES = 80
_HEIGHTS = (np.arange(NODES) + 0.5) * 15.0 / NODES
# The best vertex lies this far past the saddle, and the upper tail starts this far past that.
_PAST_SADDLE, _PAST_BEST = 3.0, 2.5
# Beyond this y, the integral changes a logarithm of about −y by less than 1e-8 of itself.
_LARGEST = 1e20
# This 1/m stands for m = ∞.
UNSHADOWED = 1e-30


class Noncentral(NamedTuple):
    shape: tf.Tensor  # μ
    dominant: tf.Tensor  # λ
    inverse_m: tf.Tensor

    @property
    def spread(self) -> tf.Tensor:
        """β."""
        return 1 + self.dominant * self.inverse_m


def log_density(y: tf.Tensor, variable: Noncentral) -> tf.Tensor:
    """ln of the density over y^(μ−1)."""
    vertex, width = _best_path(y, variable)
    log_size, terms = _along_parabola(y, variable, vertex, width)
    return log_size + tf.math.log(tf.reduce_sum(terms[0], -1))


def log_tail(y: tf.Tensor, variable: Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """Whether this is the upper tail, as it is well above the mean, and ln of it over y^μ."""
    best, width = _best_path(y, variable)
    pole = y / variable.spread
    # The trapezoid rule needs room between the path and the pole.
    fixed, room = tf.stop_gradient(pole), 1.7 * width
    upper = fixed > best + tf.maximum(width, _PAST_BEST)
    vertex = choose(upper, tf.minimum(best, fixed - room), tf.maximum(best, fixed + room))
    log_size, (term_re, term_im) = _along_parabola(y, variable, vertex, width)
    distance = (vertex - pole)[..., None]
    pole_re, pole_im = 1 - _HEIGHTS**2 / 3 / distance, width[..., None] * _HEIGHTS / distance
    total = tf.reduce_sum((term_re * pole_re + term_im * pole_im) / (pole_re**2 + pole_im**2), -1)
    return upper, log_size + tf.math.log(total) - tf.math.log(tf.abs(vertex - pole))


def _gaps(y: tf.Tensor, variable: Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """z, and m·z, which stays finite as m grows."""
    strength = tf.minimum(y, _LARGEST) * variable.dominant / variable.spread
    return strength * variable.inverse_m, strength


def _best_path(y: tf.Tensor, variable: Noncentral) -> tuple[tf.Tensor, tf.Tensor]:
    """The parabola's vertex and width, as constants to the gradient."""
    variable = Noncentral(*map(tf.stop_gradient, variable))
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
    y: tf.Tensor, variable: Noncentral, vertex: tf.Tensor, width: tf.Tensor
) -> tuple[tf.Tensor, tuple[tf.Tensor, tf.Tensor]]:
    """ln of all that is common to the nodes, and the real and imaginary parts of their terms."""
    mu, inverse_m, (z, _) = variable.shape, variable.inverse_m, _gaps(y, variable)
    log_size = vertex - y / variable.spread - mu * tf.math.log(vertex + z)
    log_size += (
        tf.math.log1p(z / vertex) - tf.math.log1p(variable.dominant * inverse_m)
    ) / inverse_m
    log_size += tf.math.log(width * (2 * _HEIGHTS[0] / math.pi))

    mu, inverse_m, z, vertex, width = (x[..., None] for x in (mu, inverse_m, z, vertex, width))
    # u = vertex + d, where d = real + i·imag.
    real, imag = -(_HEIGHTS**2) / 3, width * _HEIGHTS
    far_size, far_angle = _log1p(real / (vertex + z), imag / (vertex + z))
    # Over its value at the vertex, 1 + z/u is 1 − (z/(vertex + z))·d/u.
    factor = -z / (vertex + z) / ((vertex + real) ** 2 + imag**2)
    size, angle = _log1p(factor * (real * (vertex + real) + imag**2), factor * imag * vertex)
    size = tf.exp(real - mu * far_size + size / inverse_m)
    angle = imag - mu * far_angle + angle / inverse_m
    # du/(i·d imag) = 1 + i·lean
    cos, sin, lean = tf.cos(angle), tf.sin(angle), 2 / 3 * _HEIGHTS / width
    return log_size, (size * (cos - lean * sin), size * (sin + lean * cos))


def _log1p(re: tf.Tensor, im: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The real and the imaginary part of ln(1 + re + i·im)."""
    return tf.math.log1p(re * (2 + re) + im * im) / 2, tf.atan2(im, 1 + re)
