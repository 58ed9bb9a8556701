"""Selection combining: the output is the largest envelope.

It is continuous when the combiner switches, so it crosses a level exactly when one branch does
while all the others are below that level.
"""

import functools
import math

import numpy as np
import tensorflow as tf

from etamu_tf._family import Family, mapped
from etamu_tf._tensors import nan_unless
from etamu_tf.analytic._diversity._branches import Branches
from etamu_tf.analytic._families import Envelope, formulas_of
from etamu_tf.analytic._numerics import _modulation
from etamu_tf.analytic._numerics._grids import log_grid
from etamu_tf.analytic._numerics._powers import choose, log_product
from etamu_tf.analytic._numerics._rows import map_family
from etamu_tf.analytic._single import _envelope
from etamu_tf.analytic._single._apply import apply


def log_cdf(r: tf.Tensor, branches: Branches) -> tf.Tensor:
    """ln P(output < r), for `r` of shape [..., 1]."""
    return tf.reduce_sum(_envelope.log_cdf(r, family=branches.family), -1)


def log_lcr(r: tf.Tensor, branches: Branches) -> tuple[tf.Tensor, tf.Tensor]:
    """The LCR as a logarithm and a frequency that multiplies it."""
    below, arguments = _envelope.log_cdf(r, family=branches.family), _envelope.crossing_arguments
    log_rate, frequency = (
        apply(_rate, branches.family, arguments(r, branches.doppler), "crossing_rate", part=part)
        for part in ("log", "frequency")
    )
    # The frequency stays outside the logarithm, so that a branch at rest has a gradient too.
    ratio = log_rate - below
    is_moving = (frequency > 0) | tf.reduce_all(frequency <= 0, -1, keepdims=True)
    peak = tf.reduce_max(choose(is_moving, ratio, -math.inf), -1, keepdims=True)
    peak = tf.stop_gradient(tf.maximum(peak, -1e300))
    total = tf.reduce_sum(frequency * tf.exp(tf.minimum(ratio - peak, 300)), -1)
    return tf.reduce_sum(below, -1) + peak[..., 0], total


def envelopes(family: Family) -> np.ndarray:
    """The levels that `masses` weighs, relative to the strongest branch's rms value."""
    return _grid(formulas_of(family).REACH)[0]


def masses(branches: Branches) -> tf.Tensor:
    """Weights [..., len(envelopes)] that average a smooth function of the output."""
    return map_family(_masses, branches.relative_to(branches.unit), at_once=1)


def ber(
    mass: tf.Tensor, ebno: tf.Tensor, *, rate: _modulation.ErrorRate, reach: float
) -> tf.Tensor:
    gains, weights = _modulation.q_terms(rate)
    tails = tf.math.erfc(tf.sqrt(ebno * gains)[..., None] * _grid(reach)[0]) / 2
    return tf.reduce_sum(weights * tf.linalg.matvec(tails, mass), -1)


@functools.cache
def _grid(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Ninety levels for each factor of e."""
    return log_grid(1e-8, reach, round(90.45 * math.log(reach / 1e-8)), 27)


def _rate(envelope: Envelope, r: tf.Tensor, doppler: tf.Tensor, *, part: str) -> tf.Tensor:
    term, frequency = envelope.crossing_rate(r, doppler)
    return log_product(*term) if part == "log" else frequency + tf.zeros_like(r)


def _masses(family: Family) -> tf.Tensor:
    levels, weights = _grid(formulas_of(family).REACH)
    family = mapped(lambda _, x: x[..., None], family)
    below = _envelope.log_cdf(levels, family=family)
    others = tf.reduce_sum(below, -2, keepdims=True) - below
    mass = weights * tf.reduce_sum(tf.exp(_envelope.log_pdf(levels, family=family) + others), -2)
    return nan_unless(tf.abs(tf.reduce_sum(mass, -1, keepdims=True) - 1) < 1e-6, mass)
