"""The picture of a link simulation."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf import plot
from etamu_tf.sionna._link._result import LinkResult, describe
from etamu_tf.sionna._link._theory import Theory

_SIMULATED = "Simulated, with 95% interval"
# How far a theory curve is followed beyond the simulated points.
_BEYOND = 30.0


def draw(result: LinkResult, theory: Theory) -> Figure:
    title = textwrap.fill(describe(result.settings).replace("\n", "; "), 140, max_lines=3)
    figure, (ber, lcr, afd) = plot.new_figure(1, 3, title=title)
    ber.set(xlabel="Eb/N0 per branch at Ω = 1 (dB)", ylabel="Bit error rate")
    _curve(ber, theory.ebno_db, theory.ber)
    seen = result.bit_errors > 0
    points = (result.ebno_db, result.ber, result.ber_low, result.ber_high)
    _marks(ber, seen, *points, label=_SIMULATED)
    _marks(ber, ~seen, result.ebno_db, result.ber_high, marker="v", label="No errors: upper bound")
    _finish(ber, np.append(result.ber, result.ber_high))

    labels = {"lcr": "Level crossing rate (1/s)", "afd": "Average fade duration (s)"}
    for panel, (name, label) in zip((lcr, afd), labels.items(), strict=True):
        panel.set(xlabel="Level relative to the output's rms (dB)", ylabel=label)
        _curve(panel, theory.level_db, getattr(theory, name))
        values = [getattr(result, name + end) for end in ("", "_low", "_high")]
        _marks(panel, result.reliable, result.level_db, *values, label=_SIMULATED)
        doubtful = ~result.reliable & (result.crossings > 0)
        hollow = {"markerfacecolor": "white", "label": "Few crossings or undersampled"}
        _marks(panel, doubtful, result.level_db, *values, **hollow)
        _finish(panel, values[0])
    return figure


def _curve(panel: Axes, x: np.ndarray, y: np.ndarray) -> None:
    order = [i for i in np.argsort(x) if 0 < y[i] < np.inf]
    if order:
        plot.theory(panel, x[order], y[order], label="Theory")


def _marks(panel: Axes, chosen: np.ndarray, *columns: np.ndarray, **style: str) -> None:
    if chosen.any():
        plot.measured(panel, *(column[chosen] for column in columns), **style)


def _finish(panel: Axes, values: np.ndarray) -> None:
    if not panel.has_data():
        panel.text(0.5, 0.5, "No crossings", ha="center", transform=panel.transAxes)
        panel.set(xticks=[], yticks=[])
        return
    panel.set_yscale("log")
    panel.legend(fontsize="small", frameon=False)
    if (shown := values[values > 0]).size:
        low, high = panel.get_ylim()
        panel.set_ylim(max(low, shown.min() / _BEYOND), min(high, shown.max() * _BEYOND))
