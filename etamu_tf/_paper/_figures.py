"""The paper's six figures: each is drawn from its table, with a line on its largest deviation."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf import plot
from etamu_tf._paper import _tables as tables

_LEVEL = "Level r/√Ω (dB)"
_LABELS = {
    "lcr": "Level crossing rate / $f_m$",
    "afd": "Average fade duration × $f_m$",
    "pcr": "Phase crossing rate / $f_m$",
}
_WELL_COUNTED = 2500  # Crossings that leave a sampling error of about 2%.


class Drawn(NamedTuple):
    number: int
    table: pd.DataFrame
    figure: Figure
    deviations: list[str]


def figures(realisations: int, seed: int, progress: Callable[[int], object]) -> Iterator[Drawn]:
    """Figures 1 to 6, each as soon as it is ready."""
    yield _family(1, tables.OVER_MU, "mu", "μ", "η = 0.5")
    yield _family(2, tables.OVER_ETA, "eta", "η", "μ = 0.6")
    measured = tables.simulate(realisations, seed, progress)
    curves = tables.envelope_curves(tables.SIMULATED)
    yield _simulated(3, "lcr", measured["lcr"], curves)
    yield _simulated(4, "afd", measured["afd"], curves)
    yield _simulated(5, "pcr", measured["pcr"], tables.phase_curves())
    yield _equal_gain()


def _family(number: int, cases: list, column: str, symbol: str, fixed: str) -> Drawn:
    table = tables.with_printed_equations(tables.envelope_curves(cases))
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
    return Drawn(number, table, figure, deviations)


def _simulated(number: int, name: str, table: pd.DataFrame, curves: pd.DataFrame) -> Drawn:
    x = "phase_deg" if name == "pcr" else "level_db"
    title = f"Figure {number}. Theory (lines) and simulation (marks)"
    figure, (panel,) = plot.new_figure(title=title)
    figure.set_figwidth(7.5)
    shown = table[table["reliable"]]
    for color, (eta, mu) in zip(plot.COLORS, tables.SIMULATED, strict=False):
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
    return Drawn(number, table, figure, deviations)


def _largest(table: pd.DataFrame, name: str, x: str) -> str:
    if table.empty:
        return "none to compare"
    error = table[name] / table[f"{name}_theory"] - 1
    worst = error.abs().idxmax()
    row = table.loc[worst]
    spread = (row[f"{name}_high"] - row[f"{name}_low"]) / (2 * row[name])
    place = f"{row[x]:g} {'dB' if x == 'level_db' else 'degrees'}"
    case = f"eta {row['eta']:g}, mu {row['mu']:g}"
    return f"{error[worst]:+.1%} at {case}, {place} (interval +-{spread:.1%})"


def _equal_gain() -> Drawn:
    table = tables.egc_curves()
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
    return Drawn(6, table, figure, deviations)


def _frame(panel: Axes, name: str, xlabel: str) -> None:
    panel.set(xlabel=xlabel, ylabel=_LABELS[name])
    if name == "pcr":
        panel.set(xticks=range(-180, 181, 90), ylim=(0, None))
    else:
        panel.set(yscale="log", ylim=(1e-4, 2) if name == "lcr" else (3e-3, 1e2))
