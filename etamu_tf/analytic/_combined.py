"""Exact statistics at the output of a diversity combiner, over unequal or correlated branches.

Each op checks its branches with `_branches`, which also turns correlated ones into independent
ones, and takes the statistic from `_combiners`. Far down in a fade, the statistics go on as pure
powers of the level.
"""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._compat.tf_internals import unchecked_with_gradient
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._spectra import doppler_scale
from etamu_tf._tensors import TensorLike
from etamu_tf.analytic._branches import Branches, decorrelated, read_branches, read_point, read_snr
from etamu_tf.analytic._combiners import (
    capacity_in_nats,
    output_error_rate,
    output_log_cdf,
    output_log_lcr,
    output_power,
)
from etamu_tf.analytic._error_rates import ErrorRate, checked_error_rate
from etamu_tf.analytic._formulas import TEXTS, formulas_of
from etamu_tf.analytic._numerics import Power, choose, product

_BRANCH_TEXTS = {
    "r": "The level [...], a linear amplitude >= 0.",
    "eta": "η of each branch: from 1e-6 to 1e6 in format 1, and within ±0.999998 in format 2.",
    "mu": "μ of each branch, from 0.05 to 100.",
    "omega": "The mean power of each branch, all within 120 dB of each other.",
    "max_doppler": "The maximum Doppler shift of each branch in Hz, >= 0.",
    "method": '"mrc" for √ΣRᵢ², "egc" for ΣRᵢ/√M over M branches, or "selection" for max Rᵢ.',
    "correlation": """None for independent branches, or the correlation matrix [..., branches,
        branches] of their Gaussians, as with `mixing="clusters"`. It may be complex or singular,
        and has no gradient. It needs "mrc", and η-μ branches that share μ and Doppler.""",
}


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Returns:
        The probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_cdf(1.0, eta=1.0, mu=[0.5, 0.5], method="mrc")), 4)
    0.2642
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _branches_and_method(family, method, correlation)
    level, branches = _read_level(r, branches)
    log = output_log_cdf(level.r, branches, method)
    return branches.result(product(log, Power(level.depth, level.order)))


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Returns:
        Crossings per second.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_lcr(1.0, eta=4.0, mu=[0.5, 0.5], method="egc")), 4)
    1.0955
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _branches_and_method(family, method, correlation, max_doppler)
    level, branches = _read_level(r, _with_jakes_doppler(branches, method, spectrum))
    log, frequency = output_log_lcr(level.r, branches, method)
    return branches.result(
        product(log, Power(level.depth, level.order - level.fade_order), Power(frequency, 1.0))
    )


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Returns:
        Seconds.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_afd(1.0, 1.0, [0.5, 0.5], method="selection", max_doppler=10.0)), 4)
    0.0343
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _branches_and_method(family, method, correlation, max_doppler)
    level, branches = _read_level(r, _with_jakes_doppler(branches, method, spectrum))
    log, frequency = output_log_lcr(level.r, branches, method)
    log = output_log_cdf(level.r, branches, method) - log
    return branches.result(
        product(log, Power(level.depth, level.fade_order), Power(frequency, -1.0))
    )


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The error rate.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_ber(10.0, eta=1.0, mu=[0.5, 0.5], method="egc")), 5)
    0.00207
    """
    family = family_of(family, eta, mu, omega, format)
    rate = checked_error_rate(modulation, num_bits_per_symbol, of_symbols=False)
    return _error_rate(ebno_db, family, method, correlation, rate)


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The error rate.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_ser(10.0, eta=1.0, mu=[0.5, 0.5], method="mrc")), 5)
    0.00307
    """
    family = family_of(family, eta, mu, omega, format)
    rate = checked_error_rate(modulation, num_bits_per_symbol, of_symbols=True)
    return _error_rate(ebno_db, family, method, correlation, rate)


def _error_rate(
    ebno_db: TensorLike, family: Family, method: str, correlation: Any, rate: ErrorRate
) -> tf.Tensor:
    branches, method = _branches_and_method(family, method, correlation)
    ebno, branches = read_snr("ebno_db", ebno_db, branches)
    return branches.result(output_error_rate(ebno, branches, method, rate))


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Returns:
        The power, in the unit of `omega`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(combined_power(eta=1.0, mu=[0.5, 0.5], method="selection")), 4)
    1.5
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _branches_and_method(family, method, correlation)
    return branches.result(output_power(branches, method))


@unchecked_with_gradient
@documented(TEXTS, _BRANCH_TEXTS)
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

    The branches' parameters are real, and broadcast to [..., branches] with up to 64 branches.
    Scalars alone mean one branch, or as many as `correlation` has rows. The result is a tensor
    [...] of the arguments' floating dtype (float64 for plain numbers).

    Args:
        snr_db: The SNR per branch at `omega` = 1 [...], in dB. The strongest branch's mean must lie
            within ±120 dB.

    Returns:
        The capacity in bit/s/Hz.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(capacity(10.0, eta=1.0, mu=0.5)), 4)
    2.9065
    """
    family = family_of(family, eta, mu, omega, format)
    branches, method = _branches_and_method(family, method, correlation)
    snr, branches = read_snr("snr_db", snr_db, branches)
    return branches.result(capacity_in_nats(snr, branches, method) / math.log(2))


def _branches_and_method(
    family: Family, method: str, correlation: TensorLike | None, max_doppler: TensorLike = 1.0
) -> tuple[Branches, str]:
    """The branches, and the combiner. On one branch, selection stands in for any other."""
    branches = decorrelated(read_branches(family, max_doppler), correlation, method)
    by_selection = branches.size == 1 and not formulas_of(family).HAS_GAMMA_COMPONENTS
    return branches, "selection" if by_selection else method


def _with_jakes_doppler(branches: Branches, method: str, spectrum: str) -> Branches:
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
