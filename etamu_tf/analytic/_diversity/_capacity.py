"""The mean of ln(1 + snr·output²) for each combiner.

For the two sums it is an integral of 1 − L(s), where L is the Laplace transform, against a kernel
that alone depends on the SNR. So a whole curve needs one transform.
"""

import math

import numpy as np
import tensorflow as tf

from etamu_tf._family import Family, mapped
from etamu_tf.analytic._diversity import _egc, _selection
from etamu_tf.analytic._diversity._branches import Branches, log_mgf_of_sum
from etamu_tf.analytic._numerics import _grids
from etamu_tf.analytic._numerics._rows import map_family
from etamu_tf.analytic._single import _envelope
from etamu_tf.analytic._single._apply import require_eta_mu

_S, _DS = _grids.log_grid(1e-9, 1e8, 240, 12)
_NODES, _WEIGHTS = _grids.stretched_grid(260, 22)


def nats(snr: tf.Tensor, branches: Branches, method: str) -> tf.Tensor:
    """The capacity in nats, for `snr` of shape [..., 1]."""
    snr *= branches.unit
    if method == "selection":
        terms = _selection.masses(branches) * tf.math.log1p(
            snr * _selection.envelopes(branches.family) ** 2
        )
    elif method == "mrc":
        # ln(1 + snr·P) = ∫ (1 − exp(−tP))·exp(−t/snr) dt/t, with t = s².
        rest = -tf.math.expm1(log_mgf_of_sum(branches.relative_to(branches.unit), _S**2))
        terms = 2 * _DS / _S * rest * tf.exp(-(_S**2) / snr)
    else:
        require_eta_mu(branches.family, "the capacity after EGC")
        # ln(1 + snr·S²) = 2·Re ln(1 + i·√snr·S): the same integral, along t = (1 + i)·s.
        rest = map_family(_egc_rest, branches.relative_to(branches.unit * branches.size), at_once=1)
        real, imag = tf.unstack(rest, axis=-1)
        z = _S * tf.math.rsqrt(snr)
        terms = 2 * _DS / _S * tf.exp(-z) * (real * tf.cos(z) - imag * tf.sin(z))
    return tf.reduce_sum(terms, -1)


def _egc_rest(family: Family) -> tf.Tensor:
    """The real and imaginary parts of 1 − E[exp(−(1 + i)·s·ΣR)], as [rows, len(_S), 2]."""
    family = mapped(lambda _, x: x[..., None], family)
    fixed_mu = tf.stop_gradient(family.mu)
    low = tf.maximum(-0.5 - 20 / fixed_mu, math.log(1e-8))
    span = tf.math.log(2 + 60 / fixed_mu) / 2 - low
    y = tf.stop_gradient(tf.sqrt(family.omega)) * tf.exp(low + span * _NODES)
    mass = tf.exp(_envelope.log_pdf(y, family=family) + tf.math.log(y * span * _WEIGHTS))

    z = tf.minimum(_S[:, np.newaxis] * y[:, :, None], 50)
    real = 2 * tf.sin(z / 2) ** 2 - tf.math.expm1(-z) * tf.cos(z)
    parts = (tf.linalg.matvec(part, mass) for part in (real, tf.exp(-z) * tf.sin(z)))
    total = _egc.fold_branches(lambda p, q: p + q - p * q, tf.complex(*parts))
    return tf.stack([tf.math.real(total), tf.math.imag(total)], -1)
