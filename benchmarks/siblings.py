"""The gains of κ-μ and α-μ: their crossings, their smoothness and their steering vectors."""

import os
import sys
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import gain_measures as gain  # noqa: E402
import mpmath  # noqa: E402
import numpy as np  # noqa: E402
from scipy import linalg, optimize, special  # noqa: E402

from etamu_tf import analytic, crossing_statistics, families  # noqa: E402
from etamu_tf.fading import generate  # noqa: E402

MUS = np.array([0.3, 0.7, 1.0, 1.3, 2.2, 5.1])
KAPPAS, ALPHAS = np.c_[[0.5, 3.0, 10.0]], np.c_[[1.0, 2.0, 4.0]]
FAMILIES = {"κ": families.kappa_mu(KAPPAS, MUS), "α": families.alpha_mu(ALPHAS, MUS)}
SHAPE = [len(KAPPAS), len(MUS)]


def row(name: str, cells: list[str]) -> None:
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def crossings() -> None:
    """The worst ratio to theory at outages from 0.001 to 0.9, in standard errors too."""
    outages, step = np.array([1e-3, 1e-2, 0.1, 0.5, 0.9]), 1e-3
    for name, family in FAMILIES.items():
        levels = analytic.quantile(outages[:, None, None], family=family).numpy()
        theory = analytic.lcr(levels, family=family).numpy()
        h = np.abs(generate(1, [40_000, *SHAPE], 200, family=family, **moving(step)))
        ratios, errors = [], []
        for i, j in np.ndindex(*SHAPE):
            found = crossing_statistics(h[:, i, j], levels[:, i, j], 1 / step)
            # Fades of under 20 samples on average begin to fall between samples.
            kept = outages / theory[:, i, j] > 20 * step
            ratios += list((found.lcr / theory[:, i, j])[kept] - 1)
            errors += list(((found.lcr_high - found.lcr_low) / 3.92 / theory[:, i, j])[kept])
        scores = np.abs(np.divide(ratios, errors))
        print(f"{name}-μ: {len(ratios)} LCRs, median error {np.median(errors):.3f}, rms ", end="")
        print(f"{np.sqrt(np.mean(scores**2)):.2f} and worst {scores.max():.1f} standard errors")


def moving(step: float) -> dict[str, float]:
    return {"max_doppler": step, "sampling_frequency": 1.0}


def smoothness() -> None:
    """The error of linear interpolation over 0.1 periods, in dB over that of Rice with K = κ.

    For α-μ it is over that of Rayleigh fading.
    """
    gaussian = 1.5 - 2 * special.j0(0.1 * np.pi) + special.j0(0.2 * np.pi) / 2
    for name, family in FAMILIES.items():
        values, scattered = (KAPPAS, 1 / (1 + KAPPAS)) if name == "κ" else (ALPHAS, 1)
        for phase in "uniform", "model":
            h = generate(2, [20_000, *SHAPE], 25, family=family, phase=phase, **moving(gain.STEP))
            error = np.mean(np.abs(h[..., 2:-2] - (h[..., :-4] + h[..., 4:]) / 2) ** 2, (0, 3))
            for value, found in zip(values, error / (gaussian * scattered), strict=True):
                row(f"{name} = {value[0]:g} | {phase}", [f"{x:.1f}" for x in 10 * np.log10(found)])


def steering() -> None:
    """|E[h₁h₂*]| of two antennas after 1 and after 10 periods, over its value at the start."""
    family = families.kappa_mu(KAPPAS[..., None], MUS[:, None])
    options = {"family": family, "phase": "uniform", "correlation": np.eye(2), **moving(gain.STEP)}
    h = generate(3, [4000, *SHAPE, 2], 401, **options).numpy()[..., [0, 40, 400]]
    product = np.abs(np.mean(h[..., 0, :] * h[..., 1, :].conj(), 0))
    for kappa, found in zip(KAPPAS, product[..., 1:] / product[..., :1], strict=True):
        row(f"κ = {kappa[0]:g}", [f"{a:.2f}, {b:.2f}" for a, b in found])


def correlated_outage() -> None:
    """Our outage after MRC over the exact one where that is 1e-4, for κ = 0.5 and μ = 1.3."""
    kappa, mu, draws = 0.5, 1.3, 2**20
    for rho in 0.7, 0.9:
        matrix = linalg.toeplitz(rho ** np.arange(4))
        values, vectors = np.linalg.eigh(matrix / (mu * (1 + kappa)))
        modes = list(zip(values, vectors.sum(0) ** 2 * kappa / (1 + kappa), strict=True))

        def transform(s: complex, modes: list = modes) -> complex:
            """The Laplace transform of the CDF: each eigenvector has a noncentral gamma power."""
            terms = (mu * mpmath.log(1 + s * x) + s * d / (1 + s * x) for x, d in modes)
            return mpmath.exp(-sum(terms)) / s

        level = optimize.brentq(lambda x: float(mpmath.invertlaplace(transform, x)) - 1e-4, 0.01, 1)
        options = {"family": families.kappa_mu(kappa, mu), "correlation": matrix}
        gains = (generate(k, [draws, 4], 1, mixing="clusters", **options) for k in range(16))
        count = sum(np.sum(np.sum(np.abs(h) ** 2, 1) < level) for h in gains)
        print(f"ρ = {rho}: {count / (16e-4 * draws):.2f} ± {count**0.5 / (16e-4 * draws):.2f}")


def sampling() -> None:
    """The uniform phase's autocorrelation after half a period, for κ = 2 and μ = 2."""
    for samples in 100, 10, 4, 2:
        options = {"family": families.kappa_mu(2.0, 2.0), "phase": "uniform"}
        h = generate(4, [100_000], samples // 2 + 1, **options, **moving(1 / samples)).numpy()
        print(f"{samples} samples a period: {np.mean(h[:, -1] * h[:, 0].conj()).real:.2f}")


if __name__ == "__main__":
    print("μ =", MUS)
    smoothness()
    steering()
    crossings()
    correlated_outage()
    sampling()
