"""The panels of a report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from etamu_tf import plot

_SIMULATED = "Simulated, with 95% interval"
# How far a theory curve is followed beyond the simulated points.
_BEYOND = 30.0

Curve = tuple[np.ndarray, np.ndarray]
# An estimate, and the low and the high end of its interval.
Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]


def error_rate(panel: Axes, ebno_db: np.ndarray, rate: Estimate, theory: Curve | None) -> None:
    _curve(panel, theory)
    seen = rate[0] > 0
    _marks(panel, seen, ebno_db, *rate, label=_SIMULATED)
    _marks(panel, ~seen, ebno_db, rate[2], marker="v", label="No errors: upper bound")
    _finish(panel, np.append(rate[0], rate[2]), "No points")


def crossings(
    panel: Axes, name: str, level_db: np.ndarray, found: Any, theory: Curve | None
) -> None:
    """`name` is "lcr" or "afd". `found` has the fields of a `CrossingResult`."""
    panel.set(ylabel={"lcr": "Level crossing rate (1/s)", "afd": "Average fade duration (s)"}[name])
    _curve(panel, theory)
    values = [np.asarray(getattr(found, name + end)) for end in ("", "_low", "_high")]
    reliable, crossed = np.asarray(found.reliable), np.asarray(found.crossings) > 0
    _marks(panel, reliable, level_db, *values, label=_SIMULATED)
    hollow = {"markerfacecolor": "white", "label": "Few crossings or undersampled"}
    _marks(panel, ~reliable & crossed, level_db, *values, **hollow)
    _finish(panel, values[0][crossed], "No crossings")


def fades(panel: Axes, level: str, duration: np.ndarray, survival: Estimate) -> None:
    panel.set(xlabel=f"Duration of a fade below {level} (s)", ylabel="Share of longer fades")
    panel.locator_params(axis="x", nbins=5)  # Short durations have long labels.
    _marks(panel, survival[0] > 0, duration, *survival, label=_SIMULATED)
    _finish(panel, survival[0], "No whole fades")


def bursts(
    panel: Axes,
    ebno_db: np.ndarray,
    length: np.ndarray,
    survival: Estimate,
    bad_to_good: np.ndarray,
) -> None:
    """The `survival` is [point, length]. Each line is that of the point's Gilbert model."""
    panel.set(xlabel="Length of a burst (blocks)", ylabel="Share of longer bursts")
    shown = [i for i in range(len(ebno_db)) if np.any(survival[0][i] > 0)]
    for color, i in zip(plot.COLORS, shown[-len(plot.COLORS) :], strict=False):
        seen = survival[0][i] > 0
        _marks(
            panel, seen, length, *(x[i] for x in survival), color=color, label=f"{ebno_db[i]:g} dB"
        )
        plot.theory(panel, length[seen], (1 - bad_to_good[i]) ** length[seen], color=color)
    _finish(panel, survival[0], "No bursts of over one block", "Lines: Gilbert model")


def gilbert(
    panel: Axes, ebno_db: np.ndarray, good_to_bad: np.ndarray, bad_to_good: np.ndarray
) -> None:
    panel.set(ylabel="Gilbert model: probability per block")
    steps = {"Good to bad": good_to_bad, "Bad to good": bad_to_good}
    for color, (label, values) in zip(plot.COLORS, steps.items(), strict=False):
        _marks(panel, values > 0, ebno_db, values, color=color, label=label)
    _finish(panel, np.append(good_to_bad, bad_to_good), "No block errors")


def _curve(panel: Axes, curve: Curve | None) -> None:
    if curve is not None:
        x, y = curve
        if order := [i for i in np.argsort(x) if 0 < y[i] < np.inf]:
            plot.theory(panel, x[order], y[order], label="Theory")


def _marks(panel: Axes, chosen: np.ndarray, *columns: np.ndarray, **style: str) -> None:
    if chosen.any():
        plot.measured(panel, *(column[chosen] for column in columns), **style)


def _finish(panel: Axes, values: np.ndarray, if_empty: str, title: str | None = None) -> None:
    if not panel.has_data():
        panel.text(0.5, 0.5, if_empty, ha="center", transform=panel.transAxes)
        panel.set(xticks=[], yticks=[])
        return
    panel.set_yscale("log")
    panel.legend(fontsize="small", frameon=False, title=title, title_fontsize="small")
    if (shown := values[values > 0]).size:
        low, high = panel.get_ylim()
        panel.set_ylim(max(low, shown.min() / _BEYOND), min(high, shown.max() * _BEYOND))
