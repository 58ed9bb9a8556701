"""How far the uniform phase's gain is from a Gaussian one with the same Doppler spectrum.

The measures are those that a channel estimator feels, at 40 samples a Doppler period.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np  # noqa: E402
from gain_measures import AUTOCORRELATIONS, Distances, distances, draw  # noqa: E402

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
