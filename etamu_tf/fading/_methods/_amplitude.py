"""The amplitude A of a `fractional_cluster` at a given age, which is a Beta quantile.

Within a sweep the age gives the probability p that A² is lower than now. Let x be the smaller of A²
and 1 − A², let q be its own shape parameter of the Beta distribution, and let v be p or 1 − p
likewise. Then z = (v·q·B(a, b))^(1/q) is x to first order, and x/z is a very smooth function of z
and q, which a short polynomial gives to 2e-6.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from etamu_tf._xla.barriers import once
from etamu_tf._xla.complex import Complex
from etamu_tf._xla.elementary import expm1, horner, log_of

# x is A² up to this z, and 1 − A² from there on. The polynomial reaches a little further.
_SPLIT, _REACH = 0.65, 0.76
_TERMS_IN_Z, _TERMS_IN_SHAPE = 6, 9
LEAST_SHARE = 1e-9


class Amplitude(NamedTuple):
    sin: tf.Tensor  # A
    cos: tf.Tensor  # √(1 − A²)
    growth: tf.Tensor  # cot^(1−f)φ − 1


class BetaQuantile:
    """A in one sweep, for a `share` f [row]."""

    def __init__(self, share: tf.Tensor, dtype: tf.DType) -> None:
        share = tf.clip_by_value(share, LEAST_SHARE, 1 - LEAST_SHARE)
        shape = tf.stack([share, 1 - share]) / 2
        *ratio, smooth = (horner(shape, list(row)) for row in _polynomials())
        log_scale = once(smooth - tf.math.log(2 * shape[::-1]) / shape)  # ln(q·B)/q
        self.log_beta = shape[0] * log_scale[0] - tf.math.log(shape[0])
        log_split = shape[0] * (math.log(_SPLIT) - log_scale[0])
        split = tf.stack([tf.exp(log_split), -tf.math.expm1(log_split)])
        constants = (split, shape, 1 / shape, log_scale, *ratio)
        self._split, shape, *self._by_side = once(*(tf.cast(x, dtype) for x in constants))
        self._b, self._dtype = shape[1], dtype

    def __call__(self, age: tf.Tensor) -> Amplitude:
        """At the float64 ages [time, 2, row].

        The work is cut into three short kernels, which a CPU runs faster than one long one.
        """
        # p is 0 at a whole age, and 1 half a sweep later. The smaller of p and q = 1 − p is kept at
        # full relative precision, with a minus sign if it is q.
        above = tf.abs(2 * (age - tf.floor(age)) - 1)
        nearer = once(tf.cast(tf.where(above > 0.5, 1 - above, -1e-30 - above), self._dtype))
        p, q = (tf.where(nearer < 0, *x) for x in ((1 + nearer, nearer), (-nearer, 1 - nearer)))
        low = p * self._split[1] < q * self._split[0]
        inverse, log_scale, *coefficients = (tf.where(low, x[0], x[1]) for x in self._by_side)
        log_z = once(log_of(tf.where(low, p, q), tf.where(low, q, p)) * inverse + log_scale)

        root_z = tf.exp(log_z / 2)
        ratio = horner(root_z * root_z, coefficients)
        log_odds = log_z + tf.math.log(ratio / (1 - root_z * root_z * ratio))
        # Beyond this limit the tone is too weak and too fast for its phase to matter.
        growth = expm1(tf.minimum(tf.where(low, -self._b, self._b) * log_odds, 40))
        # √x, with a minus sign if it is the cosine.
        root = tf.where(low, root_z, -1e-30 - root_z) * tf.sqrt(ratio)
        root, growth = Complex(root, growth).once().parts
        other = tf.sqrt(1 - root * root)
        return Amplitude(tf.where(root < 0, other, root), tf.where(root < 0, -root, other), growth)


@functools.cache
def _polynomials() -> np.ndarray:
    """Coefficients [term, power of q], highest powers first, by interpolation at Chebyshev nodes.

    The terms are the coefficients of x/z in z, and then (ln(q·B) + ln(1 − 2q))/q.
    """
    z, shape = (
        (chebyshev.chebpts1(count) + 1) * end / 2
        for count, end in ((_TERMS_IN_Z, _REACH), (_TERMS_IN_SHAPE, 0.5))
    )
    scale = shape * special.beta(shape, 0.5 - shape)
    x = special.betaincinv(shape, 0.5 - shape, z[:, None] ** shape / scale)
    in_z = polynomial.polyfit(z, x / z[:, None], _TERMS_IN_Z - 1)[::-1]
    terms = np.vstack([in_z, np.log(scale * (1 - 2 * shape)) / shape])
    return polynomial.polyfit(shape, terms.T, _TERMS_IN_SHAPE - 1)[::-1].T
