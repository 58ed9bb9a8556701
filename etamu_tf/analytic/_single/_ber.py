"""The bit error rate over identical branches."""

import math

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.interface.docstrings import documented
from etamu_tf._core.interface.keywords import FORMAT, OMEGA, family_of
from etamu_tf._core.records import family as families
from etamu_tf._core.records.family import Family
from etamu_tf._core.tensors import TensorLike, as_real
from etamu_tf.analytic._families import Envelope, envelope_of
from etamu_tf.analytic._numerics import _qam
from etamu_tf.analytic._single._apply import apply
from etamu_tf.analytic._single._texts import TEXTS

_LARGEST_LOG_SNR = 600.0


@documented(TEXTS)
def ber(
    ebno_db: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    num_bits_per_symbol: int = 2,
    num_branches: int = 1,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The exact uncoded bit error rate, with a known channel and maximal-ratio combining.

    The fading parameters are those of each branch.

    {tensor}

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1, in dB.
        num_branches: The number of independent, identical branches, an integer >= 1.

    Returns:
        The error rate.

    {errors}

    >>> round(float(ber(10.0, eta=1.0, mu=0.5)), 5)
    0.02327
    """
    family = family_of(family, eta, mu, omega, format)
    _qam.check_bits(num_bits_per_symbol)
    count = checks.check_count("num_branches", num_branches)
    # As an integer, the count has no say in the result's dtype.
    branches = tf.cast(as_real("num_branches", num_branches), tf.int64) if count is None else count
    arguments = {"ebno_db": (ebno_db, checks.FINITE), "num_branches": (branches, checks.POSITIVE)}
    bits = int(num_bits_per_symbol)
    return apply(_formula, family, arguments, _qam.craig_rule(bits)[0].size, bits=bits)


def _formula(
    envelope: Envelope, ebno_db: tf.Tensor, branches: tf.Tensor, *, bits: int
) -> tf.Tensor:
    rates, weights = _qam.craig_rule(bits)
    # The mean SNR takes the place of Ω. The limit keeps every product below overflow.
    log_snr = ebno_db * (math.log(10) / 10) + tf.math.log(envelope.family.omega)
    snr = tf.exp(tf.clip_by_value(log_snr, -_LARGEST_LOG_SNR, _LARGEST_LOG_SNR))
    family = families.with_values(envelope.family, omega=snr)
    log_mgf = envelope_of(families.mapped(lambda _, x: x[..., None], family)).log_mgf(rates)
    return tf.reduce_sum(tf.exp(branches[..., None] * log_mgf) * weights, -1)
