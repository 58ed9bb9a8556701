"""The bit and symbol error rates over identical branches, and the modulations behind them.

At a given SNR, every error rate is a weighted sum of Q functions. Craig's integral turns the mean
of that sum into a weighted sum of values of the MGF, and the MGF after MRC over M branches is the
M-th power of one branch's.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, as_real, without_autograph
from etamu_tf.analytic._family_base import Envelope
from etamu_tf.analytic._formulas import TEXTS, envelope_of, evaluate, formulas_of
from etamu_tf.analytic._moments import log_mgf_at
from etamu_tf.analytic._numerics import PEAK_NODES

_LARGEST_LOG_SNR = 600.0


class ErrorRate(NamedTuple):
    modulation: str  # "qam" or "psk"
    bits: int  # per symbol
    of_symbols: bool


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

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1, in dB.
        num_branches: The number of independent, identical branches, an integer >= 1.

    Returns:
        The error rate.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(ber(10.0, eta=1.0, mu=0.5)), 5)
    0.02327
    """
    family = family_of(family, eta, mu, omega, format)
    rate = checked_error_rate(modulation, num_bits_per_symbol, of_symbols=False)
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

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1, in dB.
        num_branches: The number of independent, identical branches, an integer >= 1.

    Returns:
        The error rate.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(ser(10.0, eta=1.0, mu=0.5, modulation="psk", num_bits_per_symbol=3)), 5)
    0.09606
    """
    family = family_of(family, eta, mu, omega, format)
    rate = checked_error_rate(modulation, num_bits_per_symbol, of_symbols=True)
    return _error_rate(ebno_db, family, num_branches, rate)


@without_autograph
def _error_rate(
    ebno_db: TensorLike, family: Family, num_branches: int, rate: ErrorRate
) -> tf.Tensor:
    count = checks.check_count("num_branches", num_branches)
    # As an integer, the count has no say in the result's dtype.
    branches = tf.cast(as_real("num_branches", num_branches), tf.int64) if count is None else count
    arguments = {"ebno_db": (ebno_db, checks.FINITE), "num_branches": (branches, checks.POSITIVE)}
    general = families.general(family)
    formulas = formulas_of(general)
    by_mgf = craig_rule(rate)[0].size * max(formulas.nodes("log_mgf", general), 1)
    by_density = PEAK_NODES * max(formulas.nodes("density", general), 1)
    if count == 1 and formulas.nodes("log_mgf", general) and by_density < by_mgf:
        return evaluate(_by_density, family, arguments, by_density, rate=rate)
    # Under shadowing, `_by_mgf` takes its own pieces.
    return evaluate(
        _by_mgf, family, arguments, 0 if families.is_shadowed(family) else by_mgf, rate=rate
    )


def _by_mgf(
    envelope: Envelope, ebno_db: tf.Tensor, branches: tf.Tensor, *, rate: ErrorRate
) -> tf.Tensor:
    rates, weights = craig_rule(rate)
    envelope = _at_snr(envelope, ebno_db).mapped(lambda x: x[..., None])
    if families.is_shadowed(envelope.family):
        # Each value of the MGF is an integral, so even one error rate is too much to take whole.
        log_mgf = log_mgf_at(envelope.family, rates)
    else:
        log_mgf = envelope.log_mgf(tf.constant(rates))
    return tf.reduce_sum(tf.exp(branches[..., None] * log_mgf) * weights, -1)


def _by_density(
    envelope: Envelope, ebno_db: tf.Tensor, _: tf.Tensor, *, rate: ErrorRate
) -> tf.Tensor:
    """For one branch of a family whose MGF is itself an integral."""
    (gains, weights), envelope = q_terms(rate), _at_snr(envelope, ebno_db)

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


# --------------------------------------------------------------------------------------------------
# The error rates of Gray-coded square QAM and of PSK, as weighted sums of Q functions.
#
# The bit error rate of QAM is a finite sum. The others need the wedge
#
#     T(γ, ψ) = (1/π) ∫ exp(−γ·sin²ψ/sin²θ) dθ,    over 0 < θ < min(ψ, π − ψ).
#
# Abel's inversion of Craig's form of Q turns it into a mean of Q functions, so that every combiner
# can treat all error rates alike:
#
#     T(γ, ψ) = (2/π)·sin ψ·|cos ψ| ∫ Q(√(2γ(1 + s²))) / (√(1 + s²)·(cos²ψ + s²)) ds,    over s > 0.


Terms = tuple[np.ndarray, np.ndarray]


def checked_error_rate(modulation: str, num_bits_per_symbol: int, of_symbols: bool) -> ErrorRate:
    checks.check_choice("modulation", modulation, checks.MODULATIONS)
    allowed = (1, *range(2, 17, 2)) if modulation == "qam" else tuple(range(1, 7))
    checks.check_choice("num_bits_per_symbol", num_bits_per_symbol, allowed)
    bits = int(num_bits_per_symbol)
    # BPSK and QPSK are both kinds at once.
    return ErrorRate("qam" if bits <= 2 else modulation, bits, of_symbols and bits > 1)


@functools.cache
def q_terms(rate: ErrorRate, coarse: bool = False) -> Terms:
    """(gains, weights), for which the rate at Eb/N0 = γ is Σ weight·Q(√(2·gain·γ)).

    The first gain is the least. An integral in it is good to 1e-10, or if `coarse` to 1e-6.
    """
    if rate.bits == 1:
        return np.ones(1), np.ones(1)
    if rate.modulation == "psk":
        return _psk(rate, coarse)
    gains, weights = _qam_bits(rate.bits)
    if not rate.of_symbols:
        return gains, weights
    # 4a·Q − 4a²·Q², where Q² is the wedge at ψ = π/4.
    share = 1 - 2 ** (-rate.bits / 2)
    factors, wedge = _wedges(np.array([math.pi / 4]), coarse)
    return gains[0] * np.append(1, 2 * factors), 4 * share * np.append(1, -share * wedge[0])


def _gray_distances(count: int) -> np.ndarray:
    """The wrong bits [sent, decided] among `count` Gray-coded points."""
    gray = np.arange(count) ^ (np.arange(count) >> 1)
    return np.sum([(gray[:, None] ^ gray) >> bit & 1 for bit in range(count.bit_length())], 0)


def _qam_bits(bits: int) -> Terms:
    side = 2 ** (bits // 2)
    # Noise that passes the j-th threshold above the sent level turns decision j − 1 into j.
    # The thresholds below count the same, by symmetry.
    added = np.diff(_gray_distances(side), axis=1)
    weights = np.array([np.trace(added, j) for j in range(side - 1)]) * 4 / (side * bits)
    gains = (2 * np.arange(side - 1) + 1) ** 2 * 1.5 * bits / (side**2 - 1)
    return gains[weights != 0], weights[weights != 0]


def _psk(rate: ErrorRate, coarse: bool) -> Terms:
    """P(ψ < phase error < π) is Q(√(2γ)·sin ψ) − T/2 for ψ below π/2, and T/2 above."""
    count = 2**rate.bits
    angles = np.arange(1, count, 2) * math.pi / count  # the thresholds on one side
    if rate.of_symbols:
        angles, costs = angles[:1], np.array([2.0])
    else:
        distances, sent = _gray_distances(count), np.arange(count)
        wrong = [distances[sent, (sent + k) % count].mean() for k in range(count // 2 + 1)]
        costs = 2 * np.diff(wrong) / rate.bits
    near, (factors, wedges) = angles < math.pi / 2, _wedges(angles, coarse)
    gains = np.append(np.sin(angles[near]) ** 2, factors)
    return rate.bits * gains, np.append(costs[near], np.where(near, -costs, costs) @ wedges / 2)


def _wedges(angles: np.ndarray, coarse: bool) -> Terms:
    """1 + s² at the nodes, and their weights [angle, node], by the midpoint rule in asinh s."""
    sin, cos = np.sin(angles)[:, None], np.abs(np.cos(angles))[:, None]
    (step, end), scale = (0.3, 2e3) if coarse else (0.2, 3e5), min(0.2, cos.min())
    tau = np.arange(step / 2, math.asinh(end / scale), step)
    s, ds = scale * np.sinh(tau), scale * np.cosh(tau) * step
    return 1 + s * s, 2 / math.pi * sin * cos * ds / (np.sqrt(1 + s * s) * (cos**2 + s * s))


@functools.cache
def craig_rule(rate: ErrorRate) -> Terms:
    """(rates, weights), so that the mean error rate is Σ weight·E[exp(−rate·γ)] however γ varies.

    This is Craig's integral for Q, by the midpoint rule in τ with cot θ = sinh(τ)/20. The nodes
    are even in ln cot θ, and fine enough near θ = π/2 for any error rate that float64 can hold.
    """
    step = 0.15
    tau = step * (np.arange(224) + 0.5)
    cosecant_squared = 1 + (np.sinh(tau) / 20) ** 2
    angle_weights = step * np.cosh(tau) / (20 * math.pi * cosecant_squared)
    gains, weights = q_terms(rate)
    return np.outer(gains, cosecant_squared).ravel(), np.outer(weights, angle_weights).ravel()
