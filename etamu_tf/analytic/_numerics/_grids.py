"""Trapezoid rules for integrands with slow tails."""

import math

import numpy as np

_TAIL_STEPS = 3.0  # Outside the core, the step grows by a factor e in this many nodes.


def stretched_grid(core: int, below: int, above: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Trapezoid nodes and weights: `core` even steps on [0, 1], then ever longer ones outside."""
    j = np.arange(-below, core + above)
    left = np.exp(-j / _TAIL_STEPS)
    right = np.exp((j - core + 1) / _TAIL_STEPS) if above else 0.0
    return (j + _TAIL_STEPS * (right - left)) / (core - 1), (1 + left + right) / (core - 1)


def log_grid(
    low: float, high: float, core: int, below: int, above: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an integral over x > 0: a `stretched_grid` in ln x."""
    nodes, weights = stretched_grid(core, below, above)
    span = math.log(high / low)
    x = low * np.exp(span * nodes)
    return x, span * weights * x


# √V = Σ weight·V·exp(−rate·V) for V near 1 or far below it. This turns the root of a sum over
# branches into products, which a Laplace transform can take one branch at a time.
ROOT_RATES, _STEPS = log_grid(2.5e-3, 2.5e7, 46, 10, 8)
ROOT_WEIGHTS = _STEPS / np.sqrt(math.pi * ROOT_RATES)
