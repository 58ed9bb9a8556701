"""The generator's measured statistics over theory, and the pictures of docs/validation.md.

Crossings are counted here with plain comparisons, at 1000 samples per Doppler period, and set
against `etamu_tf.analytic`, which the tests hold to mpmath.
"""

import argparse
import os
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
from scipy import signal, special, stats  # noqa: E402
from sionna.phy import config  # noqa: E402

from etamu_tf import analytic, plot  # noqa: E402
from etamu_tf.fading import generate  # noqa: E402
from etamu_tf.sionna import EtaMuChannel  # noqa: E402

STEP = 1e-3
ETAS = np.array([0.05, 0.5, 20.0])
LEVELS_DB = np.array([-30.0, -25, -20, -15, -10, -5, 0, 3, 6])
LEVELS = 10 ** (LEVELS_DB / 20)
ANGLES = np.array([0.2, 0.8, 1.35])
# A row keeps its quadrant, so each angle is counted on both of its lines through the origin.
LINES = np.tan([*ANGLES, *-ANGLES])
SHAPES = {"long traces": (64, 125_000), "short blocks": (200_000, 40)}
# Only a figure whose standard error is below this counts towards the largest deviation.
COUNTABLE = 0.01


def tally(h: np.ndarray) -> np.ndarray:
    """[η, level or angle, (crossings per period, share of time below)] from a draw at η = 1.

    η only scales the two parts, so one draw serves every η.
    """
    rows, steps = h.shape
    counts = np.zeros((len(ETAS), len(LEVELS) + len(LINES), 2))
    for piece in np.array_split(h, min(rows, 64)):
        x, y = piece.real.flatten(), piece.imag.flatten()
        for eta, totals in zip(ETAS.tolist(), counts, strict=True):
            power = (eta * x * x + y * y) * (2 / (1 + eta))
            slope = y / x
            tests = [power < level for level in (LEVELS**2).tolist()]
            tests += [(slope < line) ^ (x < 0) for line in (LINES * eta**0.5).tolist()]
            for below, total in zip(tests, totals, strict=True):
                up = below[:-1] > below[1:]
                up[steps - 1 :: steps] = False
                total += np.count_nonzero(up), np.count_nonzero(below)
    return counts / [rows * (steps - 1) * STEP, h.size]


def draw(seed: int, shape: tuple[int, int], mu: float) -> np.ndarray:
    return generate(seed, shape[:1], shape[1], 1.0, mu, 1.0, STEP, 1.0).numpy()


def from_sionna(seed: int, shape: tuple[int, int], mu: float) -> np.ndarray:
    """The uniform phase mixes the components, so only the envelope at η = 0.5 can be measured."""
    config.seed = seed
    return EtaMuChannel(0.5, mu, max_doppler=STEP)(*shape, 1.0)[0].numpy().reshape(shape)


def sionna_crossings(mu: float, draws: int) -> str:
    counts = []
    for seed in range(draws):
        envelope = abs(from_sionna(seed, (800, 10_000), mu))
        below = (envelope < level for level in LEVELS.tolist())
        counts.append([(np.mean(x[:, :-1] > x[:, 1:]) / STEP, np.mean(x)) for x in below])
    lcr, cdf = np.moveaxis(counts, -1, 0)
    found = lcr_and_afd(
        lcr / analytic.lcr(LEVELS, 0.5, mu).numpy(), cdf / analytic.cdf(LEVELS, 0.5, mu).numpy()
    )
    lowest = LEVELS_DB[found["LCR"][1] < COUNTABLE].min()
    return f"{lowest:.0f} dB | {worst(*found['LCR'])} | {worst(*found['AFD'])}"


def correlated(seed: int, shape: tuple[int, int], mu: float) -> np.ndarray:
    arguments = (seed, [shape[0], 2], shape[1], 1.0, mu, 1.0, STEP, 1.0)
    return generate(*arguments, correlation=[[1, 0.7], [0.7, 1]]).numpy()[:, 1]


def quantile_mapped(seed: int, shape: tuple[int, int], mu: float) -> np.ndarray:
    """The nearest whole number of clusters, with each part moved to the same rank by SciPy."""
    n = max(round(2 * mu), 1)
    parts = draw(seed, shape, n / 2).view(np.float32)
    levels = np.append(0, np.geomspace(1e-4, 7, 2000))
    mapped = stats.chi(2 * mu).isf(stats.chi(n).sf(levels)) / np.sqrt(4 * mu)
    return (np.sign(parts) * np.interp(abs(parts) * np.sqrt(2 * n), levels, mapped)).view(complex)


def measure(
    mu: float, shape: tuple[int, int], draws: int, source: Any = draw
) -> dict[str, np.ndarray]:
    """For each statistic, [measured/theory − 1, its standard error] over η and level."""
    counts = np.array([tally(source(seed, shape, mu)) for seed in range(draws)])
    eta, size = ETAS[:, None], len(LEVELS)
    lcr = counts[..., :size, 0] / analytic.lcr(LEVELS, eta, mu).numpy()
    cdf = counts[..., :size, 1] / analytic.cdf(LEVELS, eta, mu).numpy()
    pcr = sum(np.split(counts[..., size:, 0], 2, -1)) / (4 * analytic.pcr(ANGLES, eta, mu).numpy())
    return {**lcr_and_afd(lcr, cdf), "PCR": deviation_of(pcr, pcr)}


def lcr_and_afd(lcr: np.ndarray, cdf: np.ndarray) -> dict[str, np.ndarray]:
    """From each draw's ratios to theory."""
    with np.errstate(all="ignore"):
        ratio = cdf.mean(0) / lcr.mean(0)
        afd = ratio + (cdf - ratio * lcr) / lcr.mean(0)
    return {"LCR": deviation_of(lcr, lcr), "AFD": deviation_of(afd, lcr)}


def deviation_of(ratios: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The mean less 1, and its standard error, which is infinite if a draw had no crossing."""
    error = ratios.std(0, ddof=1) / len(ratios) ** 0.5
    return np.array([ratios.mean(0) - 1, np.where(rates.all(0), error, np.inf)])


def worst(deviation: np.ndarray, error: np.ndarray) -> str:
    at = np.argmax(np.where(error < COUNTABLE, np.abs(deviation), -1))
    return f"{100 * deviation.flat[at]:+.1f}% ± {100 * error.flat[at]:.1f}"


def power_autocorrelation_error(mu: float) -> float:
    power = np.abs(generate(0, [64], 50_000, 0.5, mu, 1.0, 0.05, 1.0)) ** 2 - 1
    measured = np.fft.irfft(np.mean(np.abs(np.fft.rfft(power)) ** 2, 0))[:1000]
    return np.abs(measured / measured[0] - special.j0(0.1 * np.pi * np.arange(1000)) ** 2).max()


def crossings(draws: int, out: Path) -> None:
    figure, panels = plot.new_figure(1, 3, title="Measured LCR over theory, η = 0.5")
    shown = dict(zip((0.3, 0.6, 1.37), panels, strict=True))
    print("| μ | Measured on | Lowest level | LCR | AFD | PCR | Power autocorrelation |")
    for mu in (0.1, 0.3, 0.45, 0.5, 0.6, 1.0, 1.37, 2.3):
        for name, shape in SHAPES.items():
            result = measure(mu, shape, draws)
            if mu in shown and name == "long traces":
                mapped = measure(mu, shape, max(draws // 4, 3), quantile_mapped)["LCR"][:, 1]
                for (d, e), label, color in (
                    (result["LCR"][:, 1], "The generator", 0),
                    (mapped, "Quantile mapping", 1),
                ):
                    keep = e < 0.05
                    points = (
                        LEVELS_DB[keep],
                        1 + d[keep],
                        1 + (d - 2 * e)[keep],
                        1 + (d + 2 * e)[keep],
                    )
                    plot.measured(
                        shown[mu], *points, label=label, color=plot.COLORS[color], linestyle="-"
                    )
                    print(f"  {label}, LCR ratio:", np.round(1 + d, 3))
                shown[mu].set(title=f"μ = {mu}", xlabel="Level (dB)")
            lowest = LEVELS_DB[(result["LCR"][1] < COUNTABLE).any(0)].min(initial=np.inf)
            cells = [worst(*x) for x in result.values()]
            lobe = f"{power_autocorrelation_error(mu):.3f}" if name == "long traces" else ""
            print(
                f"| {mu} | {name} | {lowest:.0f} dB |", " | ".join(cells), f"| {lobe} |", flush=True
            )
        print(f"| {mu} | `EtaMuChannel` | {sionna_crossings(mu, draws)} |", flush=True)
    for mu, shape in ((0.6, (8000, 1000)), *((x, SHAPES["long traces"]) for x in (0.3, 0.6, 2.3))):
        result = measure(mu, shape, draws, correlated)["LCR"]
        print(f"LCR of a correlated antenna at μ = {mu}, {shape[1]} samples: {worst(*result)}")
    for mu in (0.49, 0.5005, 0.67, 50.0):
        print(f"power autocorrelation at μ = {mu}: {power_autocorrelation_error(mu):.3f}")
    panels[0].legend()
    plot.save(figure, out / "crossing-error.png")


def spectra(out: Path) -> None:
    figure, panels = plot.new_figure(2, 2, title="The complex gain at η = 0.5")
    step, lags = 1 / 40, np.arange(120)
    for phase, (left, right) in zip(("model", "uniform"), (panels[:2], panels[2:]), strict=True):
        plot.theory(left, lags * step, special.j0(2 * np.pi * step * lags), color="0.6", label="J₀")
        for mu, color in zip((0.5, 0.6, 2.0), plot.COLORS, strict=False):
            h = generate(0, [64], 40_000, 0.5, mu, 1.0, step, 1.0, phase=phase).numpy()
            correlation = np.fft.ifft(np.mean(np.abs(np.fft.fft(h)) ** 2, 0)).real
            left.plot(
                lags * step, correlation[lags] / correlation[0], color=color, label=f"μ = {mu}"
            )
            f, density = signal.welch(
                h, 1 / step, nperseg=2048, detrend=False, return_onesided=False
            )
            right.plot(
                np.fft.fftshift(f), 10 * np.log10(np.fft.fftshift(density.mean(0))), color=color
            )
        left.set(title=f'phase="{phase}"', xlabel="Lag × max_doppler", ylabel="Autocorrelation")
        right.set(
            xlabel="Frequency / max_doppler", ylabel="Spectrum (dB)", xlim=(-5, 5), ylim=(-50, 18)
        )
    panels[2].legend()
    plot.save(figure, out / "gain-spectra.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=16, help="of eight million samples each")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    crossings(args.draws, args.out)
    spectra(args.out)
