"""Either tail of the distribution, by inverting the Laplace transform of R² on a parabola.

With x = r²/b and z = r²/a − r²/b, a tail is r^(4μ)·(ab)^−μ times

    ±(1/2πi) ∫ eˢ (s + x)^−μ (s + x + z)^−μ ds/s.

A path to the right of the pole at 0 gives the CDF, and one to its left the survival function. The
parabola follows the path of steepest descent, so the terms hardly cancel and the tail keeps its
relative accuracy however small it is. Only elementary functions appear, so derivatives of every
order exist, in μ too; the incomplete gamma function has no second derivative in TensorFlow.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf.analytic._numerics._powers import choose

NODES = 48
_HEIGHTS = (np.arange(NODES) + 0.5) * 10.5 / NODES
# The best vertex lies this far past the saddle, and the upper tail starts this far past that.
_PAST_SADDLE, _PAST_BEST = 3.0, 2.5


class Tail(NamedTuple):
    upper: tf.Tensor  # True where this is the survival function
    log_integral: tf.Tensor
    slope: tf.Tensor  # d ln(tail) / d ln(r²)


def tail(x: tf.Tensor, z: tf.Tensor, mu: tf.Tensor) -> Tail:
    """The upper tail for a level well above the mean, and the lower one for the rest."""
    upper, near, width = _path(tf.stop_gradient(x), tf.stop_gradient(z), tf.stop_gradient(mu))
    far, vertex = near + z, near - x

    # s = vertex + real + i·imag
    real, imag = -(_HEIGHTS**2) / 3, width[..., None] * _HEIGHTS

    def relative(distance: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        inverse = 1 / distance[..., None]
        return 1 + real * inverse, imag * inverse

    (near_re, near_im), (far_re, far_im) = relative(near), relative(far)
    both_re, both_im = near_re * far_re - near_im * far_im, near_re * far_im + near_im * far_re
    turn = tf.atan2(both_im, both_re) + choose(both_im < 0, 2 * math.pi, 0.0)
    size = tf.exp(real - mu[..., None] / 2 * tf.math.log(tf.square(both_re) + tf.square(both_im)))
    angle = imag - mu[..., None] * turn
    cos, sin = tf.cos(angle), tf.sin(angle)

    # ds/(i·d imag) = 1 + i·lean
    lean = 2 / 3 * _HEIGHTS / width[..., None]
    term_re, term_im = size * (cos - lean * sin), size * (sin + lean * cos)
    pole_re, pole_im = relative(vertex)
    over_pole = (term_re * pole_re + term_im * pole_im) / (tf.square(pole_re) + tf.square(pole_im))
    total = tf.reduce_sum(over_pole, -1)

    log_integral = vertex - mu * (tf.math.log(near) + tf.math.log(far))
    log_integral += tf.math.log(total * width * (2 * _HEIGHTS[0] / math.pi))
    log_integral -= tf.math.log(tf.abs(vertex))
    return Tail(upper, log_integral, vertex * tf.reduce_sum(term_re, -1) / total)


def change_of_tail(ratio: tf.Tensor, mu: tf.Tensor) -> tf.Tensor:
    """The x above which `tail` gives the upper one, for a/b = `ratio`."""
    margin = _PAST_SADDLE + _PAST_BEST
    linear, constant = mu * (1 + ratio) - margin * (1 - ratio), margin * mu * (1 - ratio)
    return (linear + tf.sqrt(linear**2 + 4 * constant)) / 2 + margin


def _path(x: tf.Tensor, z: tf.Tensor, mu: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The side of the pole, the vertex's distance from the branch point at −x, and the width."""
    saddle = mu + 2 * mu**2 / (z + tf.sqrt(z**2 + 4 * mu**2))
    # The trapezoid rule needs room between the path and both the branch point and the pole.
    best = saddle + _PAST_SADDLE
    width = tf.sqrt(best)
    room = 1.7 * width
    upper = x > best + _PAST_BEST
    return upper, choose(upper, tf.minimum(best, x - room), tf.maximum(best, x + room)), width
