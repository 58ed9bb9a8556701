"""How closely correlated antennas meet their matrix under the uniform phase."""

import argparse
import os
import warnings
from typing import Any, NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
from scipy import linalg  # noqa: E402

from etamu_tf.fading import generate  # noqa: E402

ETAS = [0.05, 1.0]
MUS = [0.3, 0.5, 0.52, 0.6, 0.75, 1.0, 1.37, 3.1]
# In Doppler periods.
SPANS = [0.0, 0.25, 1.0, 10.0]
INSTANTS = 9


def exponential(neighbours: complex, count: int) -> np.ndarray:
    return linalg.toeplitz(neighbours ** np.arange(count))


def sector(count: int, centre: float, width: float) -> np.ndarray:
    """Antennas half a wavelength apart, with waves from a sector whose angles are in degrees."""
    angles = np.radians(centre + width * np.linspace(-0.5, 0.5, 200))
    waves = np.exp(1j * np.pi * np.outer(np.arange(count), np.sin(angles)))
    return waves @ waves.conj().T / len(angles)


MATRICES = {
    "Exponential 0.7, 4": exponential(0.7, 4),
    "Exponential 0.95, 4": exponential(0.95, 4),
    "Exponential 0.5 + 0.6j, 16": exponential(0.5 + 0.6j, 16),
    "Kronecker 0.9 and 0.4j, 4×2": np.kron(exponential(0.9, 4), exponential(0.4j, 2)),
    "Sector of 40°, 8": sector(8, 20, 40),
}


class Outcome(NamedTuple):
    gap: float  # between E[hᵢhⱼ*] and the matrix, in the worst entry at the worst instant
    eigenvalue_gap_db: float  # likewise for the eigenvalues, above a floor of 1e-6
    warned: bool
    power: float  # the correlation coefficient of the first two antennas' powers, at the end


def measure(matrix: np.ndarray, eta: float, mu: float, span: float, rows: int, **more: Any) -> Any:
    step = span / (INSTANTS - 1)
    options = {"correlation": matrix, "phase": "uniform", **more}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        h = generate(1, [rows, len(matrix)], INSTANTS, eta, mu, 1.0, step, 1.0, **options).numpy()
    h = np.ascontiguousarray(h.T)
    # Each instant's own power is divided out, which removes most of a large entry's sampling error.
    h /= np.sqrt(np.mean(abs(h) ** 2, -1, keepdims=True))
    covariance = h.astype(complex) @ h.conj().swapaxes(1, 2) / rows
    gap = np.abs(covariance - matrix).max()
    ours, wanted = (np.maximum(np.linalg.eigvalsh(x), 1e-6) for x in (covariance, matrix))
    eigenvalue_gap = np.abs(10 * np.log10(ours / wanted)).max()
    warned = any("antenna correlation" in str(warning.message) for warning in caught)
    return Outcome(gap, eigenvalue_gap, warned, np.corrcoef(abs(h[-1, :2]) ** 2)[0, 1])


def rows_for(span: float, draws: int) -> int:
    return draws if span <= 1 else draws // 8


def gaps(draws: int) -> None:
    print("The largest gap with no warning, and the cases that warn, by span:", SPANS)
    for name, matrix in MATRICES.items():
        cells = []
        for span in SPANS:
            rows = rows_for(span, draws)
            found = [measure(matrix, eta, mu, span, rows) for eta in ETAS for mu in MUS]
            silent = [outcome.gap for outcome in found if not outcome.warned]
            cells.append(f"{max(silent, default=np.nan):.3f} ({len(found) - len(silent)})")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def powers(draws: int) -> None:
    print("The power correlation at η = 0.5 for an entry of 0.7, uniform then model, by span")
    matrix = exponential(0.7, 4)
    for mu in MUS:
        cells = [
            f"{measure(matrix, 0.5, mu, span, draws, phase=phase).power:.2f}"
            for phase in ("uniform", "model")
            for span in (0.25, 10.0)
        ]
        print(f"| {mu} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=24_000, help="for each case")
    parser.add_argument("--only", choices=["gaps", "powers"])
    args = parser.parse_args()
    if args.only != "powers":
        gaps(args.draws)
    if args.only != "gaps":
        powers(args.draws)
