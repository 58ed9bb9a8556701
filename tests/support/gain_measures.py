"""How far a gain is from a Gaussian one of the same spectrum, for the tests and the benchmarks.

The measures are those that a channel estimator feels, at 40 samples a Doppler period.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from etamu_tf.fading import advance, generate, initial_state

STEP = 1 / 40
# Two periods of lag, after each of the first two periods' samples.
LAGS = 80
LENGTH = 2 * LAGS + 1
AUTOCORRELATIONS = {
    "jakes": lambda lag: special.j0(2 * np.pi * lag),
    "flat": lambda lag: np.sinc(2 * lag),
    "gaussian": lambda lag: np.exp(-((np.pi * lag) ** 2)),
}


class Distances(NamedTuple):
    slope_power: float  # over the Gaussian gain's
    linear: float  # in dB above its error, midway between pilots 0.1 or 0.25 periods apart
    wiener: float  # likewise, from four pilots 0.1 periods apart with 30 dB of SNR
    two_pilots: float  # likewise for Wiener weights on two pilots 0.1 periods apart, at 45 dB
    near_gap: float  # in autocorrelation, up to ¼ period
    far_gap: float  # up to 2 periods


def distances(h: np.ndarray, spectrum: str = "jakes") -> Distances:
    """Of gains [row, LENGTH]."""
    h = np.ascontiguousarray(h, complex)
    covariance = h.T @ h.conj() / len(h)
    covariance /= covariance.diagonal().real.mean()
    index = np.arange(LENGTH)
    ideal = AUTOCORRELATIONS[spectrum](STEP * np.abs(index[:, None] - index))

    def error_ratio(target: int, pilots: list[int], weights: Any, noise: float = 0.0) -> float:
        taps, at = np.append(weights, -1), np.append(pilots, target)
        ours, theirs = (
            np.mean([taps @ c[np.ix_(at + t, at + t)].real @ taps for t in range(LAGS)])
            + noise * np.sum(np.square(weights))
            for c in (covariance, ideal)
        )
        return ours / theirs

    def wiener(target: int, pilots: list[int], noise: float) -> float:
        received = ideal[np.ix_(pilots, pilots)] + noise * np.eye(len(pilots))
        weights = np.linalg.solve(received, ideal[target, pilots])
        return 10 * np.log10(error_ratio(target, pilots, weights, noise))

    gaps = [abs((covariance - ideal).diagonal(lag)[:LAGS].mean()) for lag in range(LAGS + 1)]
    return Distances(
        error_ratio(1, [0], [1.0]),
        10 * np.log10(max(error_ratio(k, [0, 2 * k], [0.5, 0.5]) for k in (2, 5))),
        wiener(6, [0, 4, 8, 12], 1e-3),
        wiener(2, [0, 4], 10**-4.5),
        max(gaps[:11]),
        max(gaps),
    )


def draw(where: str, rows: int, shape: list[int], eta: Any, mu: Any, **options: Any) -> np.ndarray:
    """Gains [rows, *shape, LENGTH], as whole blocks or as pieces of longer ones."""
    model = {"eta": eta, "mu": mu, "max_doppler": STEP, "sampling_frequency": 1.0}
    model |= {"phase": "uniform", **options}
    if where == "blocks":
        return generate(1, [rows, *shape], LENGTH, **model).numpy()
    pieces = 10
    if where == "traces":
        h = generate(2, [rows // pieces, *shape], (pieces + 5) * LENGTH, **model).numpy()
    else:
        state, calls = initial_state(3, [rows // pieces, *shape]), []
        for _ in range((pieces + 1) * LENGTH // 14):
            call, state = advance(state, 14, **model)
            calls.append(call)
        h = np.concatenate(calls, -1)
    return np.concatenate(np.split(h[..., -pieces * LENGTH :], pieces, -1))
