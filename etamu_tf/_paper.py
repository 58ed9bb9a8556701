"""The paper's six figures, with Ω = 1 per branch and a maximum Doppler of 1 Hz.

Each is drawn from its table, and comes with a line on its largest deviation.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import tensorflow as tf
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import integrate, special
from tqdm import tqdm

from etamu_tf import _files as files, analytic, fading, plot
from etamu_tf._checks import MIN_CROSSINGS
from etamu_tf.measure import CrossingCounter, phase_crossing_statistics

_OVER_MU = [(0.5, mu) for mu in (0.3, 0.6, 1.0, 2.0, 4.0)]
_OVER_ETA = [(eta, 0.6) for eta in (0.001, 0.01, 0.1, 0.3, 1.0)]
_SIMULATED = [(0.1, 0.5), (0.5, 0.6), (0.2, 1.0), (0.5, 1.37)]

_CURVE_DB = np.linspace(-30, 10, 81)
_CURVE_DEGREES = np.linspace(-180, 180, 721)
_MEASURED_DB = np.arange(-30.0, 7.0, 3.0)
_MEASURED_DEGREES = np.arange(-168.75, 180.0, 22.5)

# A fade at −30 dB lasts about a hundredth of a Doppler period. A realisation stays in one
# quadrant, so the phase needs many short ones.
_SAMPLES_PER_PERIOD = 512.0
_SAMPLES = 2048
_ROWS_AT_ONCE = 1000

_LEVEL = "Level r/√Ω (dB)"
_LABELS = {
    "lcr": "Level crossing rate / $f_m$",
    "afd": "Average fade duration × $f_m$",
    "pcr": "Phase crossing rate / $f_m$",
}
_WELL_COUNTED = 2500  # Crossings that leave a sampling error of about 2%.


# A figure's table, the figure, and the lines on its largest deviations.
_Drawn = tuple[pd.DataFrame, Figure, list[str]]


def write(folder: Path, realisations: int, seed: int) -> None:
    """Write each figure and its table as soon as it is ready, and print its largest deviations."""
    total = realisations * len(_SIMULATED)
    with tqdm(total=total, desc="Simulating", unit=" traces", leave=False, disable=None) as bar:
        drawn = _figures(realisations, seed, bar.update)
        for number, (table, figure, deviations) in enumerate(drawn, 1):
            files.write_csv(folder / f"figure{number}.csv", table.to_dict("list"))
            plot.save(figure, folder / f"figure{number}.png")
            bar.write("\n  ".join([f"Figure {number}, largest deviation", *deviations]))


def _figures(realisations: int, seed: int, progress: Callable[[int], object]) -> Iterator[_Drawn]:
    """Figures 1 to 6, each as soon as it is ready."""
    yield _over_parameter(1, _OVER_MU, "mu", "μ", "η = 0.5")
    yield _over_parameter(2, _OVER_ETA, "eta", "η", "μ = 0.6")
    measured = _simulate(realisations, seed, progress)
    curves = _envelope_curves(_SIMULATED)
    yield _beside_theory(3, "lcr", measured["lcr"], curves)
    yield _beside_theory(4, "afd", measured["afd"], curves)
    yield _beside_theory(5, "pcr", measured["pcr"], _phase_curves())
    yield _equal_gain()


def _over_parameter(number: int, cases: list, column: str, symbol: str, fixed: str) -> _Drawn:
    table = _with_printed_equations(_envelope_curves(cases))
    figure, panels = plot.new_figure(1, 2, title=f"Figure {number}. {fixed}, over {symbol}")
    deviations = []
    for name, panel in zip(("lcr", "afd"), panels, strict=True):
        for color, (value, rows) in zip(plot.COLORS, table.groupby(column), strict=False):
            plot.theory(
                panel, rows["level_db"], rows[name], color=color, label=f"{symbol} = {value:g}"
            )
        _frame(panel, name, _LEVEL)
        largest = (table[name] / table[f"{name}_quadrature"] - 1).abs().max()
        deviations.append(f"{name.upper()} against SciPy's quadrature: {largest:.0e} relative")
    panels[1].legend()
    return table, figure, deviations


def _beside_theory(number: int, name: str, table: pd.DataFrame, curves: pd.DataFrame) -> _Drawn:
    x = "phase_deg" if name == "pcr" else "level_db"
    title = f"Figure {number}. Theory (lines) and simulation (marks)"
    figure, (panel,) = plot.new_figure(title=title)
    figure.set_figwidth(7.5)
    shown = table[table["reliable"]]
    for color, (eta, mu) in zip(plot.COLORS, _SIMULATED, strict=False):
        line, marks = (t[(t["eta"] == eta) & (t["mu"] == mu)] for t in (curves, shown))
        plot.theory(panel, line[x], line[name], color=color, label=f"η = {eta:g}, μ = {mu:g}")
        bounds = (marks[key].to_numpy() for key in (x, name, f"{name}_low", f"{name}_high"))
        plot.measured(panel, *bounds, color=color, marker="s", markersize=3.5)
    _frame(panel, name, "Phase (degrees)" if name == "pcr" else _LEVEL)
    figure.legend(loc="outside right center")

    label, theory = name.upper(), shown[f"{name}_theory"]
    inside = (shown[f"{name}_low"] <= theory) & (theory <= shown[f"{name}_high"])
    counted = shown[shown["crossings"] >= _WELL_COUNTED]
    deviations = [
        f"{label}, all marks: {_largest(shown, name, x)}",
        f"{label}, marks of {_WELL_COUNTED} crossings or more: {_largest(counted, name, x)}",
        f"theory lies in {inside.sum()} of {len(shown)} 95% intervals",
    ]
    return table, figure, deviations


def _largest(table: pd.DataFrame, name: str, x: str) -> str:
    if table.empty:
        return "none to compare"
    error = table[name] / table[f"{name}_theory"] - 1
    worst = error.abs().idxmax()
    row = table.loc[worst]
    spread = (row[f"{name}_high"] - row[f"{name}_low"]) / (2 * row[name])
    position = f"{row[x]:g} {'dB' if x == 'level_db' else 'degrees'}"
    case = f"eta {row['eta']:g}, mu {row['mu']:g}"
    return f"{error[worst]:+.1%} at {case}, {position} (interval +-{spread:.1%})"


def _equal_gain() -> _Drawn:
    table = _egc_curves()
    title = "Figure 6. Equal gain over M Hoyt branches: exact (solid) and moment match (dashed)"
    figure, panels = plot.new_figure(2, 3, title=title)
    deviations = []
    for start, (b, half) in zip((0, 3), table.groupby("b"), strict=True):
        *curves, errors = panels[start : start + 3]
        for color, (size, rows) in zip(plot.COLORS, half.groupby("branches"), strict=False):
            level, largest = rows["level_db"], []
            for name, panel, dashes in zip(("lcr", "afd"), curves, ("-", ":"), strict=True):
                exact, approximate = rows[f"{name}_exact"], rows[f"{name}_approximate"]
                plot.theory(panel, level, exact, color=color, linewidth=1, label=f"M = {size}")
                plot.theory(
                    panel, level, approximate, color=color, linestyle=(0, (3, 3)), linewidth=2.2
                )
                error = approximate / exact - 1
                label = name.upper() if size == 2 else None
                plot.theory(errors, level, 100 * error, color=color, linestyle=dashes, label=label)
                worst = error.abs().idxmax()
                largest.append(f"{name.upper()} {error[worst]:+.1%} at {level[worst]:g} dB")
            deviations.append(f"b {b:g}, M {size}: {', '.join(largest)}")
        for name, panel in zip(("lcr", "afd"), curves, strict=True):
            _frame(panel, name, "Level r/√Ωᵢ (dB)")
            panel.set_title(f"b = {b:g}")
        curves[0].set_ylim(1e-13, 5)
        errors.set(xlabel="Level r/√Ωᵢ (dB)", ylabel="Error of the moment match (%)")
        errors.set_title(f"b = {b:g}" + (", nearest valid fit" if half["clamped"].any() else ""))
        curves[0].legend()
        errors.legend()
    return table, figure, deviations


def _frame(panel: Axes, name: str, xlabel: str) -> None:
    panel.set(xlabel=xlabel, ylabel=_LABELS[name])
    if name == "pcr":
        panel.set(xticks=range(-180, 181, 90), ylim=(0, None))
    else:
        panel.set(yscale="log", ylim=(1e-4, 2) if name == "lcr" else (3e-3, 1e2))


def _envelope_curves(cases: Iterable[tuple[float, float]]) -> pd.DataFrame:
    """The LCR and AFD of each (η, μ)."""
    r = 10 ** (_CURVE_DB / 20)
    return _stack(
        {"eta": eta, "mu": mu, "level_db": _CURVE_DB}
        | {"lcr": analytic.lcr(r, eta, mu), "afd": analytic.afd(r, eta, mu)}
        for eta, mu in cases
    )


def _phase_curves() -> pd.DataFrame:
    theta = np.radians(_CURVE_DEGREES)
    return _stack(
        {"eta": eta, "mu": mu, "phase_deg": _CURVE_DEGREES, "pcr": analytic.pcr(theta, eta, mu)}
        for eta, mu in _SIMULATED
    )


def _with_printed_equations(curves: pd.DataFrame) -> pd.DataFrame:
    """Add the LCR and AFD from SciPy's quadrature of equations 11 and 2, as they are printed."""
    r = 10 ** (curves["level_db"] / 20)
    points = list(zip(r, curves["eta"], curves["mu"], strict=True))
    lcr = np.array([_equation_11(*point) for point in points])
    cdf = np.array([_integral_of_equation_2(*point) for point in points])
    return curves.assign(lcr_quadrature=lcr, afd_quadrature=cdf / lcr)


def _simulate(
    realisations: int, seed: int, progress: Callable[[int], object]
) -> dict[str, pd.DataFrame]:
    """The measured "lcr", "afd" and "pcr" beside theory. `progress` gets each batch's size."""
    batches = math.ceil(realisations / _ROWS_AT_ONCE)
    rows = math.ceil(realisations / batches)
    r, theta = 10 ** (_MEASURED_DB / 20), np.radians(_MEASURED_DEGREES)
    parts: dict[str, list[dict]] = {"lcr": [], "afd": [], "pcr": []}
    counter = CrossingCounter(r, _SAMPLES_PER_PERIOD)
    for case, (eta, mu) in enumerate(_SIMULATED):
        counts, phases = [], []
        for batch in range(batches):
            key = [seed, batch * len(_SIMULATED) + case]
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


def _egc_curves() -> pd.DataFrame:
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
