"""Bit error rates of BPSK and Gray-coded square QAM, as weighted sums."""

import functools
import math

import numpy as np

from etamu_tf._core import checks

_BITS = (1, 2, 4, 6, 8, 10, 12, 14, 16)


def check_bits(num_bits_per_symbol: int) -> None:
    checks.check_choice("num_bits_per_symbol", num_bits_per_symbol, _BITS)


@functools.cache
def q_terms(bits: int) -> tuple[np.ndarray, np.ndarray]:
    """(gains, weights), for which the BER at Eb/N0 = γ is Σ weight·Q(√(2·gain·γ))."""
    if bits == 1:
        return np.ones(1), np.ones(1)
    side = 2 ** (bits // 2)
    gray = np.arange(side) ^ (np.arange(side) >> 1)
    wrong = sum((gray[:, None] ^ gray) >> bit & 1 for bit in range(bits // 2))
    # Noise that passes the j-th threshold above the sent level turns decision j − 1 into j.
    # The thresholds below count the same, by symmetry.
    added = np.diff(wrong, axis=1)
    weights = np.array([np.trace(added, j) for j in range(side - 1)]) * 4 / (side * bits)
    gains = (2 * np.arange(side - 1) + 1) ** 2 * 1.5 * bits / (side**2 - 1)
    return gains[weights != 0], weights[weights != 0]


@functools.cache
def craig_rule(bits: int) -> tuple[np.ndarray, np.ndarray]:
    """(rates, weights), so that the mean BER is Σ weight·E[exp(−rate·γ)] however γ varies.

    This is Craig's integral for Q, by the midpoint rule in τ with cot θ = sinh(τ)/20. The nodes
    are even in ln cot θ, and fine enough near θ = π/2 for any BER that float64 can hold.
    """
    step = 0.15
    tau = step * (np.arange(224) + 0.5)
    cosecant_squared = 1 + (np.sinh(tau) / 20) ** 2
    angle_weights = step * np.cosh(tau) / (20 * math.pi * cosecant_squared)
    gains, weights = q_terms(bits)
    return np.outer(gains, cosecant_squared).ravel(), np.outer(weights, angle_weights).ravel()
