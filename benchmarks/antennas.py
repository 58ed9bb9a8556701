"""How closely correlated clusters meet their matrix, and how their powers correlate."""

import argparse
import os
import warnings
from typing import Any, NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
from scipy import linalg  # noqa: E402

from etamu_tf.fading import generate  # noqa: E402

ETAS = [0.05, 1.0]
MUS = [0.25, 0.45, 0.55, 0.67, 1.0, 1.37, 3.1]
# In Doppler periods.
SPANS = [0.0, 0.1, 0.25]
INSTANTS = 5


def exponential(neighbours: complex, count: int) -> np.ndarray:
    return linalg.toeplitz(neighbours ** np.arange(count))


def sector(count: int, centre: float, width: float) -> np.ndarray:
    """Antennas half a wavelength apart, with waves from a sector whose angles are in degrees."""
    angles = np.radians(centre + width * np.linspace(-0.5, 0.5, 200))
    waves = np.exp(1j * np.pi * np.outer(np.arange(count), np.sin(angles)))
    return waves @ waves.conj().T / len(angles)


MATRICES = {
    "Exponential 0.4, 4": exponential(0.4, 4),
    "Exponential 0.7, 4": exponential(0.7, 4),
    "Exponential 0.95, 4": exponential(0.95, 4),
    "Exponential 0.5 + 0.6j, 8": exponential(0.5 + 0.6j, 8),
    "Kronecker 0.9 and 0.4j, 4×2": np.kron(exponential(0.9, 4), exponential(0.4j, 2)),
    "Sector of 40°, 8": sector(8, 20, 40),
}


class Outcome(NamedTuple):
    gap: float  # between E[hᵢhⱼ*] and the matrix, in the worst entry at the worst instant
    eigenvalue_gap_db: float  # likewise for the eigenvalues, above a floor of 1e-6
    warned: bool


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
    warned = any("mixing=" in str(warning.message) for warning in caught)
    return Outcome(gap, eigenvalue_gap, warned)


def gaps(draws: int) -> None:
    print("By span: the cases with no warning, their largest gap, and that of their eigenvalues")
    print("| Matrix |", " | ".join(map(str, SPANS)), "|")
    for name, matrix in MATRICES.items():
        cells = []
        for span in SPANS:
            found = [measure(matrix, eta, mu, span, draws) for eta in ETAS for mu in MUS]
            silent = [outcome[:2] for outcome in found if not outcome.warned]
            worst = ": {:.3f}, {:.1f} dB".format(*np.max(silent, 0)) if silent else ""
            cells.append(f"{len(silent)} of {len(found)}{worst}")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def power_correlation(
    entries: Any, eta: float, mu: Any, span: float, rows: int, phase: str, count: int = 2
) -> np.ndarray:
    """The correlation coefficient of the powers of the middle two of `count` antennas.

    There is one for each of the `entries`, which is that of neighbours in an exponential matrix.
    """
    options = {"correlation": [exponential(x, count) for x in entries], "mixing": "clusters"}
    shape, step = [rows, len(entries), count], span / (INSTANTS - 1)
    h = generate(1, shape, INSTANTS, eta, mu, 1.0, step, 1.0, phase=phase, **options).numpy()
    power = abs(h[:, :, count // 2 - 1 : count // 2 + 1]) ** 2
    power -= np.mean(power, (0, 3), keepdims=True)
    return np.mean(power[:, :, 0] * power[:, :, 1], (0, 2)) / np.mean(power**2, (0, 2, 3))


def powers(draws: int) -> None:
    print("The largest gap of the powers' correlation from |ρ|² at η = 1, over ¼ and 10 periods")
    print("| μ | Model phase, real or imaginary ρ | At 45° | Uniform, ¼ period | 10 periods |")
    straight = np.array([0.03, 0.3, 0.5, 0.7, 0.9, 0.99, 0.7j])
    entries = np.r_[straight, np.array([0.7, 0.99]) * np.exp(0.25j * np.pi)]
    for mu in 0.1, 0.3, 0.45, 0.55, 0.67, 1.37, 3.1:
        model, uniform = (
            np.array([power_correlation(entries, 1.0, mu, x, draws, phase) for x in (0.25, 10.0)])
            - abs(entries) ** 2
            for phase in ("model", "uniform")
        )
        found = model[:, : len(straight)], model[:, len(straight) :], *uniform
        print(
            f"| {mu} |",
            " | ".join(f"{x.flat[abs(x).argmax()]:+.2f}" for x in found),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20_000, help="for each case")
    parser.add_argument("--only", choices=["gaps", "powers"])
    args = parser.parse_args()
    if args.only != "powers":
        gaps(args.draws)
    if args.only != "gaps":
        powers(args.draws)
