"""Exact statistics at the output of a diversity combiner, over unequal or correlated branches."""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._compat.tf_internals import unchecked_with_gradient
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._spectra import doppler_scale
from etamu_tf._tensors import TensorLike
from etamu_tf.analytic._diversity import _capacity, _egc, _mrc, _selection, _sums
from etamu_tf.analytic._diversity._branches import (
    Branches,
    log_mgf_of_sum,
    read_branches,
    read_point,
    read_snr,
)
from etamu_tf.analytic._diversity._correlated import decorrelated
from etamu_tf.analytic._families import envelope_of
from etamu_tf.analytic._numerics import _modulation
from etamu_tf.analytic._numerics._powers import Power, choose, product
from etamu_tf.analytic._numerics._rows import map_family, map_rows
from etamu_tf.analytic._single._apply import is_eta_mu
from etamu_tf.analytic._single._moments import moment
from etamu_tf.analytic._single._texts import TEXTS

_TEXTS = {
    "r": "The level [...], a linear amplitude >= 0.",
    "eta": "η of each branch: from 1e-6 to 1e6 in format 1, and within ±0.999998 in format 2.",
    "mu": "μ of each branch, from 0.05 to 100.",
    "omega": "The mean power of each branch, all within 120 dB of each other.",
    "max_doppler": "The maximum Doppler shift of each branch in Hz, >= 0.",
    "method": '"mrc" for √ΣRᵢ², "egc" for ΣRᵢ/√M over M branches, or "selection" for max Rᵢ.',
    "correlation": """None for independent branches, or the correlation matrix [..., branches,
        branches] of their Gaussians, as with `mixing="clusters"`. It may be complex or singular,
        and has no gradient. It needs "mrc", and η-μ branches that share μ and Doppler.""",
    "tensor": """
    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).
    """,
}


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_cdf(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    *,
    format: int = FORMAT,
    family: Family | None = None,
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The outage probability P(output <= r) of a combiner.

    {tensor}

    Returns:
        The probability.

    {errors}

    >>> round(float(combined_cdf(1.0, eta=1.0, mu=[0.5, 0.5], method="mrc")), 4)
    0.2642
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _read(family, method, correlation)
    level, branches = _read_level(r, branches)
    log = _log_cdf(level.r, branches, method)
    return branches.result(product(log, Power(level.depth, level.order)))


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_lcr(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """How often a combiner's output crosses `r` upwards.

    {tensor}

    Returns:
        Crossings per second.

    {errors}

    >>> round(float(combined_lcr(1.0, eta=4.0, mu=[0.5, 0.5], method="egc")), 4)
    1.0955
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _read(family, method, correlation, max_doppler)
    level, branches = _read_level(r, _moving(branches, method, spectrum))
    log, frequency = _log_lcr(level.r, branches, method)
    return branches.result(
        product(log, Power(level.depth, level.order - level.fade_order), Power(frequency, 1.0))
    )


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_afd(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The average time that a combiner's output stays below `r`.

    It stays right where `combined_cdf` and `combined_lcr` both underflow, and is infinite if no
    branch moves.

    {tensor}

    Returns:
        Seconds.

    {errors}

    >>> round(float(combined_afd(1.0, 1.0, [0.5, 0.5], method="selection", max_doppler=10.0)), 4)
    0.0343
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _read(family, method, correlation, max_doppler)
    level, branches = _read_level(r, _moving(branches, method, spectrum))
    log, frequency = _log_lcr(level.r, branches, method)
    log = _log_cdf(level.r, branches, method) - log
    return branches.result(
        product(log, Power(level.depth, level.fade_order), Power(frequency, -1.0))
    )


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_ber(
    ebno_db: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    num_bits_per_symbol: int = 2,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    modulation: str = "qam",
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The exact uncoded bit error rate after a combiner, with a known channel.

    {tensor}

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The error rate.

    {errors}

    >>> round(float(combined_ber(10.0, eta=1.0, mu=[0.5, 0.5], method="egc")), 5)
    0.00207
    """
    family = family_of(family, eta, mu, omega, format)
    rate = _modulation.error_rate(modulation, num_bits_per_symbol, of_symbols=False)
    return _error_rate(ebno_db, family, method, correlation, rate)


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_ser(
    ebno_db: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    num_bits_per_symbol: int = 2,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    modulation: str = "qam",
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The exact uncoded symbol error rate after a combiner, with a known channel.

    {tensor}

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The error rate.

    {errors}

    >>> round(float(combined_ser(10.0, eta=1.0, mu=[0.5, 0.5], method="mrc")), 5)
    0.00307
    """
    family = family_of(family, eta, mu, omega, format)
    rate = _modulation.error_rate(modulation, num_bits_per_symbol, of_symbols=True)
    return _error_rate(ebno_db, family, method, correlation, rate)


def _error_rate(
    ebno_db: TensorLike, family: Family, method: str, correlation: Any, rate: _modulation.ErrorRate
) -> tf.Tensor:
    branches, method = _read(family, method, correlation)
    ebno, branches = read_snr("ebno_db", ebno_db, branches)
    if method == "mrc":
        found = map_family(_mrc_ber, branches.relative_to(1 / ebno), rate=rate)
    elif method == "egc":
        gains, weights = _modulation.q_terms(rate, coarse=True)
        family = families.mapped(lambda _, x: x[..., None, :], branches.relative_to(1 / ebno))
        family = families.with_values(
            family, omega=family.omega * (2 * gains[:, None] / branches.size)
        )
        found = tf.reduce_sum(weights * tf.exp(_log_cdf_of_sum(family, 1, noisy=True)), -1)
    else:
        reach, snr = branches.envelope.REACH, ebno * branches.unit
        found = map_rows(_selection.ber, _selection.masses(branches), snr, rate=rate, reach=reach)
    return branches.result(found)


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def combined_power(
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "egc",
    *,
    format: int = FORMAT,
    family: Family | None = None,
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The mean square of a combiner's output.

    {tensor}

    Returns:
        The power, in the unit of `omega`.

    {errors}

    >>> round(float(combined_power(eta=1.0, mu=[0.5, 0.5], method="selection")), 4)
    1.5
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _read(family, method, correlation)
    power = tf.reduce_sum(branches.family.omega, -1)
    if method == "egc":
        means = moment(1, family=branches.family)
        power += tf.reduce_sum(means, -1) ** 2 - tf.reduce_sum(means**2, -1)
        power /= branches.size
    elif method == "selection":
        power = tf.reduce_sum(
            _selection.masses(branches)
            * _selection.envelopes(branches.family) ** 2
            * branches.unit,
            -1,
        )
    return branches.result(power)


@unchecked_with_gradient
@documented(TEXTS, _TEXTS)
def capacity(
    snr_db: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    method: str = "mrc",
    *,
    format: int = FORMAT,
    family: Family | None = None,
    correlation: TensorLike | None = None,
) -> tf.Tensor:
    """The ergodic capacity E[log₂(1 + snr·output²)] after a combiner, with a known channel.

    {tensor}

    Args:
        snr_db: The SNR per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The capacity in bit/s/Hz.

    {errors}

    >>> round(float(capacity(10.0, eta=1.0, mu=0.5)), 4)
    2.9065
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _read(family, method, correlation)
    snr, branches = read_snr("snr_db", snr_db, branches)
    return branches.result(_capacity.nats(snr, branches, method) / math.log(2))


def _read(
    family: Family, method: str, correlation: TensorLike | None, max_doppler: TensorLike = 1.0
) -> tuple[Branches, str]:
    """The branches, and the combiner. On one branch, selection stands in for any other."""
    branches = decorrelated(read_branches(family, max_doppler), correlation, method)
    return branches, "selection" if branches.size == 1 and not is_eta_mu(family) else method


def _moving(branches: Branches, method: str, spectrum: str) -> Branches:
    """With the Doppler of the Jakes spectrum that has the same crossing rates."""
    doppler = doppler_scale(spectrum) * branches.doppler
    covered = branches.envelope.crossings_covered(doppler, combined=method != "selection")
    valid = branches.valid & tf.reduce_all(covered & (doppler >= 0), -1)
    return branches._replace(doppler=doppler, valid=valid)


class _Level(NamedTuple):
    """A level as `r`·`depth`, with `depth` < 1 only where the CDF is already ∝ level^`order`."""

    r: tf.Tensor  # [..., 1]
    depth: tf.Tensor
    order: tf.Tensor
    fade_order: tf.Tensor  # likewise for the AFD


def _read_level(r: TensorLike, branches: Branches) -> tuple[_Level, Branches]:
    r, branches = read_point("r", r, checks.LEVEL, branches)
    envelope, fixed = branches.envelope, branches.envelope.mapped(tf.stop_gradient)
    power, gammas = tf.reduce_sum(fixed.family.omega, -1), fixed.gammas()
    if gammas is None:
        floor, ceiling = 1e-60 * tf.sqrt(power), 1e12 * tf.sqrt(power)
    else:
        floor = 1e-8 * tf.sqrt(tf.reduce_min(gammas.scale**2 * gammas.shape / gammas.mean, -1))
        # Above the ceiling the survival function and the crossing rate are below exp(−2000).
        ceiling = 2 * tf.sqrt(power + 1000 * tf.reduce_max(gammas.widest, -1))
    deep = r < floor
    inside = choose(deep, floor, choose(r > ceiling, ceiling, r))
    depth = choose(deep, r, floor) / floor
    fade_order = tf.reduce_max(envelope.fade_order + tf.zeros_like(envelope.order), -1)
    return _Level(inside[..., None], depth, tf.reduce_sum(envelope.order, -1), fade_order), branches


def _log_cdf(r: tf.Tensor, branches: Branches, method: str) -> tf.Tensor:
    if method == "selection":
        return _selection.log_cdf(r, branches)
    if method == "mrc":
        log = _log_cdf_of_sum(branches.relative_to(r * r), 2)
    else:
        log = _log_cdf_of_sum(branches.relative_to(r * r * branches.size), 1)
    return choose(log > 0, 0.0, log)


def _log_cdf_of_sum(family: Family, power: int, noisy: bool = False) -> tf.Tensor:
    """ln P(S < 1) for S = ΣRᵢ^power, or if `noisy` ln E[Q(S)]."""
    family = _of_one_shape(family)
    envelope: Any = envelope_of(family)
    if power == 2 and (gammas := envelope.gammas()) is not None:
        return map_rows(_mrc.log_cdf, *gammas.given)
    if is_eta_mu(family):
        return map_rows(_egc.log_cdf, *envelope.component_scales, family.mu, noisy=noisy)
    return map_family(_sums.log_cdf, family, at_once=1, power=power, noisy=noisy)


def _log_lcr(r: tf.Tensor, branches: Branches, method: str) -> tuple[tf.Tensor, tf.Tensor]:
    """The LCR as a logarithm and a frequency that multiplies it."""
    if method == "selection":
        return _selection.log_lcr(r, branches)
    fastest = tf.stop_gradient(tf.reduce_max(branches.doppler, -1, keepdims=True))
    doppler = choose(fastest > 0, branches.doppler / choose(fastest > 0, fastest, 1.0), 1.0)
    power = 2 if method == "mrc" else 1
    family = _of_one_shape(branches.relative_to(r * r * (1 if power == 2 else branches.size)))
    envelope: Any = envelope_of(family)
    if power == 2 and (gammas := envelope.gammas()) is not None:
        copies = gammas.scale.shape[-1] // branches.size
        log = map_rows(_mrc.log_lcr, tf.concat([doppler] * copies, -1), *gammas.given)
    elif is_eta_mu(family):
        log = map_rows(_egc.log_lcr, *envelope.component_scales, family.mu, doppler)
    else:
        log = map_family(_sums.log_lcr, family, doppler, at_once=1, power=power)
    return log, fastest[..., 0]


def _of_one_shape(family: Family) -> Family:
    return families.mapped(lambda _, x: x + tf.zeros_like(family.omega), family)


def _mrc_ber(family: Family, *, rate: _modulation.ErrorRate) -> tf.Tensor:
    """The bit error rate, if the output power is Eb/N0."""
    rates, weights = _modulation.craig_rule(rate)
    return tf.reduce_sum(weights * tf.exp(log_mgf_of_sum(family, rates)), -1)
