"""Selection combining: the output is the largest envelope.

It is continuous when the combiner switches, so it crosses a level exactly when one branch does
while all the others are below that level.
"""

import numpy as np
import tensorflow as tf

from etamu_tf._core.records.family import Family, mapped
from etamu_tf._core.tensors import nan_unless
from etamu_tf.analytic._diversity._branches import Branches
from etamu_tf.analytic._numerics import _qam
from etamu_tf.analytic._numerics._grids import log_grid
from etamu_tf.analytic._numerics._rows import map_family
from etamu_tf.analytic._single import _envelope

# Envelopes relative to the strongest branch's rms value.
_ENVELOPES, _WEIGHTS = log_grid(1e-8, 40.0, 2000, 27)
POWERS = _ENVELOPES**2


def log_cdf(r: tf.Tensor, branches: Branches) -> tf.Tensor:
    """ln P(output < r), for `r` of shape [..., 1]."""
    return tf.reduce_sum(_envelope.log_cdf(r, family=branches.family), -1)


def log_lcr(r: tf.Tensor, branches: Branches) -> tf.Tensor:
    below = _envelope.log_cdf(r, family=branches.family)
    ratio = _envelope.log_lcr(r, family=branches.family) - below
    # The Doppler stays outside the logarithm, so that a branch at rest has a gradient too.
    moving = tf.where(branches.doppler > 0, ratio, -np.inf)
    peak = tf.stop_gradient(tf.reduce_max(moving, -1, keepdims=True))
    total = tf.reduce_sum(branches.doppler * tf.exp(tf.minimum(ratio - peak, 300)), -1)
    return tf.reduce_sum(below, -1) + peak[..., 0] + tf.math.log(total)


def masses(branches: Branches) -> tf.Tensor:
    """Weights [..., len(POWERS)] that average a smooth function of output power / `unit`."""
    return map_family(_masses, branches.relative_to(branches.unit), at_once=1)


def ber(mass: tf.Tensor, ebno: tf.Tensor, *, bits: int) -> tf.Tensor:
    gains, weights = _qam.q_terms(bits)
    tails = tf.math.erfc(tf.sqrt(ebno * gains)[..., None] * _ENVELOPES) / 2
    return tf.reduce_sum(weights * tf.linalg.matvec(tails, mass), -1)


def _masses(family: Family) -> tf.Tensor:
    family = mapped(lambda _, x: x[..., None], family)
    below = _envelope.log_cdf(_ENVELOPES, family=family)
    others = tf.reduce_sum(below, -2, keepdims=True) - below
    mass = _WEIGHTS * tf.reduce_sum(
        tf.exp(_envelope.log_pdf(_ENVELOPES, family=family) + others), -2
    )
    return nan_unless(tf.abs(tf.reduce_sum(mass, -1, keepdims=True) - 1) < 1e-6, mass)
