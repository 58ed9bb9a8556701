"""The error rates of Gray-coded square QAM and of PSK, as weighted sums of Q functions.

The bit error rate of QAM is a finite sum. The others need the wedge

    T(γ, ψ) = (1/π) ∫ exp(−γ·sin²ψ/sin²θ) dθ,    over 0 < θ < min(ψ, π − ψ).

Abel's inversion of Craig's form of Q turns it into a mean of Q functions, so that every combiner
can treat all error rates alike:

    T(γ, ψ) = (2/π)·sin ψ·|cos ψ| ∫ Q(√(2γ(1 + s²))) / (√(1 + s²)·(cos²ψ + s²)) ds,    over s > 0.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from etamu_tf import _checks as checks

Terms = tuple[np.ndarray, np.ndarray]


class ErrorRate(NamedTuple):
    modulation: str  # "qam" or "psk"
    bits: int  # per symbol
    of_symbols: bool


def error_rate(modulation: str, num_bits_per_symbol: int, of_symbols: bool) -> ErrorRate:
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
