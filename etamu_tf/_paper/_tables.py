"""The data of the paper's six figures, with Ω = 1 per branch and a maximum Doppler of 1 Hz."""

import math
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import tensorflow as tf
from scipy import integrate, special

from etamu_tf import analytic, fading
from etamu_tf._checks import MIN_CROSSINGS
from etamu_tf.measure import CrossingCounter, phase_crossing_statistics

OVER_MU = [(0.5, mu) for mu in (0.3, 0.6, 1.0, 2.0, 4.0)]
OVER_ETA = [(eta, 0.6) for eta in (0.001, 0.01, 0.1, 0.3, 1.0)]
SIMULATED = [(0.1, 0.5), (0.5, 0.6), (0.2, 1.0), (0.5, 1.37)]

_CURVE_DB = np.linspace(-30, 10, 81)
_CURVE_DEGREES = np.linspace(-180, 180, 721)
_MEASURED_DB = np.arange(-30.0, 7.0, 3.0)
_MEASURED_DEGREES = np.arange(-168.75, 180.0, 22.5)

# A fade at −30 dB lasts about a hundredth of a Doppler period. A realisation stays in one
# quadrant, so the phase needs many short ones.
_SAMPLES_PER_PERIOD = 512.0
_SAMPLES = 2048
_ROWS_AT_ONCE = 1000


def envelope_curves(cases: Iterable[tuple[float, float]]) -> pd.DataFrame:
    """The LCR and AFD of each (η, μ)."""
    r = 10 ** (_CURVE_DB / 20)
    return _stack(
        {"eta": eta, "mu": mu, "level_db": _CURVE_DB}
        | {"lcr": analytic.lcr(r, eta, mu), "afd": analytic.afd(r, eta, mu)}
        for eta, mu in cases
    )


def phase_curves() -> pd.DataFrame:
    theta = np.radians(_CURVE_DEGREES)
    return _stack(
        {"eta": eta, "mu": mu, "phase_deg": _CURVE_DEGREES, "pcr": analytic.pcr(theta, eta, mu)}
        for eta, mu in SIMULATED
    )


def with_printed_equations(curves: pd.DataFrame) -> pd.DataFrame:
    """Add the LCR and AFD from SciPy's quadrature of equations 11 and 2, as they are printed."""
    r = 10 ** (curves["level_db"] / 20)
    points = list(zip(r, curves["eta"], curves["mu"], strict=True))
    lcr = np.array([_equation_11(*point) for point in points])
    cdf = np.array([_integral_of_equation_2(*point) for point in points])
    return curves.assign(lcr_quadrature=lcr, afd_quadrature=cdf / lcr)


def simulate(
    realisations: int, seed: int, progress: Callable[[int], object]
) -> dict[str, pd.DataFrame]:
    """The measured "lcr", "afd" and "pcr" beside theory. `progress` gets each batch's size."""
    batches = math.ceil(realisations / _ROWS_AT_ONCE)
    rows = math.ceil(realisations / batches)
    r, theta = 10 ** (_MEASURED_DB / 20), np.radians(_MEASURED_DEGREES)
    parts: dict[str, list[dict]] = {"lcr": [], "afd": [], "pcr": []}
    counter = CrossingCounter(r, _SAMPLES_PER_PERIOD)
    for case, (eta, mu) in enumerate(SIMULATED):
        counts, phases = [], []
        for batch in range(batches):
            key = [seed, batch * len(SIMULATED) + case]
            h = fading.generate(key, [rows], _SAMPLES, eta, mu, 1.0, 1.0, _SAMPLES_PER_PERIOD)
            counts.append(counter.count(h))
            phases.append(phase_crossing_statistics(h, theta, _SAMPLES_PER_PERIOD))
            progress(rows)

        result = counter.statistics(tf.add_n(counts))
        for name, theory in (("lcr", analytic.lcr), ("afd", analytic.afd)):
            parts[name].append(
                {"eta": eta, "mu": mu, "level_db": _MEASURED_DB}
                | {key: getattr(result, key) for key in (name, f"{name}_low", f"{name}_high")}
                | {f"{name}_theory": theory(r, eta, mu)}
                | {"crossings": result.crossings, "reliable": result.reliable}
            )
        parts["pcr"].append(
            {"eta": eta, "mu": mu, "phase_deg": _MEASURED_DEGREES}
            | _pooled(phases, analytic.pcr(theta, eta, mu))
        )
    return {name: _stack(part) for name, part in parts.items()}


def egc_curves() -> pd.DataFrame:
    """The moment match beside the exact result, for Hoyt branches."""
    level_db = _CURVE_DB[::2]
    r = 10 ** (level_db / 20)
    parts = []
    for b in (0.1, 0.6):
        for size in (2, 3, 4):
            branches = ((1 + b) / (1 - b), [0.5] * size)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "no η-μ envelope")
                fit = analytic.egc_equivalent(*branches)
            lcr = analytic.combined_lcr(r, *branches)
            parts.append(
                {"b": b, "branches": size, "level_db": level_db}
                | {"lcr_exact": lcr, "lcr_approximate": analytic.lcr(r, *fit[:3])}
                | {"afd_exact": analytic.combined_cdf(r, *branches) / lcr}
                | {"afd_approximate": analytic.afd(r, *fit[:3])}
                | {key: getattr(fit, key) for key in ("eta", "mu", "omega", "clamped")}
            )
    return _stack(parts)


def _pooled(batches: list, theory: tf.Tensor) -> dict:
    """The mean of equal, independent batches, whose errors add in quadrature."""
    rate, low, high, crossings, undersampled = (
        np.array([getattr(batch, name) for batch in batches])
        for name in ("pcr", "pcr_low", "pcr_high", "crossings", "undersampled")
    )
    mean = rate.mean(0)
    counted = crossings.sum(0)
    return {
        "pcr": mean,
        "pcr_low": mean - np.linalg.norm(rate - low, axis=0) / len(batches),
        "pcr_high": mean + np.linalg.norm(high - rate, axis=0) / len(batches),
        "pcr_theory": theory,
        "crossings": counted,
        "reliable": (counted >= MIN_CROSSINGS) & (undersampled.mean(0) < 0.5),
    }


def _stack(parts: Iterable[dict]) -> pd.DataFrame:
    frames = (pd.DataFrame({k: np.asarray(v)[()] for k, v in part.items()}) for part in parts)
    return pd.concat(frames, ignore_index=True)


def _quad(function: Callable[[float], float], end: float) -> float:
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-10, limit=200)[0]


def _equation_11(r: float, eta: float, mu: float) -> float:
    def integrand(theta: float) -> float:
        cos = math.cos(2 * theta)
        decay = ((1 + eta) ** 2 + (1 - eta**2) * cos) * mu * r**2 / (2 * eta)
        root = math.sqrt(1 + eta - (1 - eta) * cos)
        return math.sin(2 * theta) ** (2 * mu - 1) * root * math.exp(-decay)

    front = math.sqrt(math.pi) * ((1 + eta) * mu) ** (2 * mu - 0.5) * r ** (4 * mu - 1)
    return front * _quad(integrand, math.pi / 2) / (4 ** (mu - 1) * eta**mu * math.gamma(mu) ** 2)


def _integral_of_equation_2(r: float, eta: float, mu: float) -> float:
    h = (2 + 1 / eta + eta) / 4
    big_h = max(abs(1 / eta - eta) / 4, 1e-12)  # The equation is 0/0 at η = 1.

    def integrand(x: float) -> float:
        bessel = special.ive(mu - 0.5, 2 * mu * big_h * x**2)
        return x ** (2 * mu) * math.exp(-2 * mu * (h - big_h) * x**2) * bessel

    front = 4 * math.sqrt(math.pi) * mu ** (mu + 0.5) * h**mu
    return front * _quad(integrand, r) / (math.gamma(mu) * big_h ** (mu - 0.5))
