"""How far the uniform phase's gain is from a Gaussian one with the same Doppler spectrum.

The measures are those that a channel estimator feels, at 40 samples a Doppler period.
"""

import argparse
import os
from typing import Any, NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
from scipy import special  # noqa: E402

from etamu_tf.fading import advance, generate, initial_state  # noqa: E402

STEP = 1 / 40
# Two periods of lag, after each of the first two periods' samples.
LAGS = 80
LENGTH = 2 * LAGS + 1
AUTOCORRELATIONS = {
    "jakes": lambda lag: special.j0(2 * np.pi * lag),
    "flat": lambda lag: np.sinc(2 * lag),
    "gaussian": lambda lag: np.exp(-((np.pi * lag) ** 2)),
}
ETAS = [0.001, 0.01, 0.1, 0.5, 1.0]
MUS = {
    "½": [0.5],
    "0.501 to 0.55": [0.501, 0.52, 0.55],
    "0.6 to 0.85": [0.6, 0.67, 0.75, 0.85],
    "1, 1.5 and 3": [1.0, 1.5, 3.0],
    "0.99 to 2.3": [0.99, 1.37, 2.3],
    "5.2 and 30.1": [5.2, 30.1],
}
# With many clusters a trace dwells near one frequency, so its pieces are far from independent.
MORE_ROWS = {"0.99 to 2.3": 2, "5.2 and 30.1": 5}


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


def measure(where: str, rows: int, mus: list[float], spectrum: str, **options: Any) -> np.ndarray:
    """The distances [η, μ, measure]."""
    h = draw(
        where, rows, [len(ETAS), len(mus)], np.c_[ETAS], mus, spectrum=spectrum, **options
    ).swapaxes(0, 2)
    return np.array([[distances(x, spectrum) for x in by_mu] for by_mu in h]).swapaxes(0, 1)


def worst(found: np.ndarray) -> str:
    slope, *rest = found.reshape(-1, len(Distances._fields)).T
    cells = [f"{slope.min():.2f} to {slope.max():.2f}", *(f"{x.max():.2f}" for x in rest)]
    return " | ".join(cells)


def by_spectrum(rows: int, names: list[str]) -> None:
    for spectrum in AUTOCORRELATIONS:
        for name in names:
            count = rows * MORE_ROWS.get(name, 1)
            found = [measure(x, count, MUS[name], spectrum) for x in ("blocks", "traces", "stream")]
            print(f"| {spectrum} | {name} | {worst(np.array(found))} |", flush=True)


def correlated(rows: int) -> None:
    mus, matrix = np.c_[[0.501, 0.52, 0.55, 0.6, 0.75, 0.99, 1.37]], [[1, 0.7], [0.7, 1]]
    shape, etas = [len(ETAS), len(mus), 2], np.c_[ETAS][..., None]
    h = draw("blocks", rows, shape, etas, mus, correlation=matrix, mixing="clusters")
    found = [distances(h[:, i, j, 1]) for i, j in np.ndindex(h.shape[1:3])]
    print(f"| jakes, correlated | 0.501 to 1.37 | {worst(np.array(found))} |")


def below_one_half(rows: int) -> None:
    mus = [0.49, 0.45, 0.4, 0.3, 0.2, 0.1]
    for eta, by_mu in zip(ETAS, measure("traces", rows, mus, "jakes"), strict=True):
        for mu, found in zip(mus, by_mu, strict=True):
            print(f"| η = {eta} | {mu} |", " | ".join(f"{x:.2f}" for x in found), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=4000, help="of four periods, for each case")
    parser.add_argument("--only", choices=MUS, nargs="+", help="these rows of the first table")
    args = parser.parse_args()
    print(
        "| Spectrum | μ | Slope | Linear, dB | Wiener, dB | Two pilots, dB | Gap to ¼ | Gap to 2 |"
    )
    by_spectrum(args.rows, args.only or list(MUS))
    if not args.only:
        correlated(args.rows)
        below_one_half(args.rows)
