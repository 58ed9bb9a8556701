"""The bit and symbol error rates over identical branches."""

import math

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, as_real, without_autograph
from etamu_tf.analytic._families import Envelope, envelope_of, formulas_of
from etamu_tf.analytic._numerics import _modulation, _peak
from etamu_tf.analytic._single._apply import apply
from etamu_tf.analytic._single._moments import log_mgf_at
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
    modulation: str = "qam",
) -> tf.Tensor:
    """The exact uncoded bit error rate, with a known channel and maximal-ratio combining.

    The fading parameters are those of each branch. Shadowing is independent between them too.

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
    rate = _modulation.error_rate(modulation, num_bits_per_symbol, of_symbols=False)
    return _error_rate(ebno_db, family, num_branches, rate)


@documented(TEXTS)
def ser(
    ebno_db: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    num_bits_per_symbol: int = 2,
    num_branches: int = 1,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    modulation: str = "qam",
) -> tf.Tensor:
    """The exact uncoded symbol error rate, with a known channel and maximal-ratio combining.

    The fading parameters are those of each branch. Shadowing is independent between them too.

    {tensor}

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1, in dB.
        num_branches: The number of independent, identical branches, an integer >= 1.

    Returns:
        The error rate.

    {errors}

    >>> round(float(ser(10.0, eta=1.0, mu=0.5, modulation="psk", num_bits_per_symbol=3)), 5)
    0.09606
    """
    family = family_of(family, eta, mu, omega, format)
    rate = _modulation.error_rate(modulation, num_bits_per_symbol, of_symbols=True)
    return _error_rate(ebno_db, family, num_branches, rate)


@without_autograph
def _error_rate(
    ebno_db: TensorLike, family: Family, num_branches: int, rate: _modulation.ErrorRate
) -> tf.Tensor:
    count = checks.check_count("num_branches", num_branches)
    # As an integer, the count has no say in the result's dtype.
    branches = tf.cast(as_real("num_branches", num_branches), tf.int64) if count is None else count
    arguments = {"ebno_db": (ebno_db, checks.FINITE), "num_branches": (branches, checks.POSITIVE)}
    general = families.general(family)
    formulas = formulas_of(general)
    by_mgf = _modulation.craig_rule(rate)[0].size * max(formulas.nodes("log_mgf", general), 1)
    by_density = _peak.NODES * max(formulas.nodes("density", general), 1)
    if count == 1 and formulas.nodes("log_mgf", general) and by_density < by_mgf:
        return apply(_by_density, family, arguments, by_density, rate=rate)
    # Under shadowing, `_by_mgf` takes its own pieces.
    return apply(
        _by_mgf, family, arguments, 0 if families.is_shadowed(family) else by_mgf, rate=rate
    )


def _by_mgf(
    envelope: Envelope, ebno_db: tf.Tensor, branches: tf.Tensor, *, rate: _modulation.ErrorRate
) -> tf.Tensor:
    rates, weights = _modulation.craig_rule(rate)
    envelope = _at_snr(envelope, ebno_db).mapped(lambda x: x[..., None])
    if families.is_shadowed(envelope.family):
        # Each value of the MGF is an integral, so even one error rate is too much to take whole.
        log_mgf = log_mgf_at(envelope.family, rates)
    else:
        log_mgf = envelope.log_mgf(tf.constant(rates))
    return tf.reduce_sum(tf.exp(branches[..., None] * log_mgf) * weights, -1)


def _by_density(
    envelope: Envelope, ebno_db: tf.Tensor, _: tf.Tensor, *, rate: _modulation.ErrorRate
) -> tf.Tensor:
    """For one branch of a family whose MGF is itself an integral."""
    (gains, weights), envelope = _modulation.q_terms(rate), _at_snr(envelope, ebno_db)

    def log_given(log_r: tf.Tensor) -> tf.Tensor:
        tails = tf.math.erfc(tf.exp(log_r)[..., None] * np.sqrt(gains)) / 2
        return tf.math.log(tf.maximum(tf.reduce_sum(tails * weights, -1), 1e-305))

    power = tf.minimum(envelope.family.omega, (1 + envelope.order) / gains[0])
    return tf.exp(envelope.log_mean(log_given, tf.math.log(power) / 2, 0.0))


def _at_snr(envelope: Envelope, ebno_db: tf.Tensor) -> Envelope:
    """With the mean Eb/N0 in place of Ω. The limit keeps every product below overflow."""
    log_snr = ebno_db * (math.log(10) / 10) + tf.math.log(envelope.family.omega)
    snr = tf.exp(tf.clip_by_value(log_snr, -_LARGEST_LOG_SNR, _LARGEST_LOG_SNR))
    return envelope_of(families.with_values(envelope.family, omega=snr))
