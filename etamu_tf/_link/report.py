"""The picture of a link: that of `simulate_link`, or one of the user's own."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf import _checks as checks, measure, plot
from etamu_tf._intervals import CONFIDENCE
from etamu_tf._link.counts import ErrorCounts, ber_interval
from etamu_tf._link.results import LinkResult, describe

# The durations at which a survival function is tabulated are at most this many.
_POINTS = 24
_SIMULATED = "Simulated, with 95% interval"
# Of the axes, by the fields of a `LinkResult`.
LABELS = {
    "ebno_db": "Eb/N0 per branch at Ω = 1 (dB)",
    "level_db": "Level relative to the output's rms (dB)",
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "lcr": "Level crossing rate (1/s)",
    "afd": "Average fade duration (s)",
}
# How far a theory curve is followed beyond the simulated points.
_BEYOND = 30.0

# An estimate, and the low and the high end of its interval.
Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]


def plot_report(
    ebno_db: Any,
    errors: Any,
    sinr_db: Any,
    sampling_frequency: float,
    *,
    levels_db: Any = None,
    fade_level_db: float | None = None,
    title: str = "",
) -> Figure:
    """Draw the report of `etamu link` for a link of your own, in either Sionna.

    It shows the block error rate, the LCR and the AFD of the SINR, the distribution of its fades,
    that of the bursts of block errors, and their Gilbert model. Rows must be independent
    realisations, and along a row the channel must go on, as with `continuous=True`.

    Args:
        ebno_db: The simulated points [points], in dB.
        errors: Whether each block was wrong, as booleans [points, ..., blocks]. The last axis is
            time, and the axes between count rows.
        sinr_db: The SINR in dB [..., time], such as that after equalisation at one of the points.
        sampling_frequency: Samples of the SINR per second, a number in Hz.
        levels_db: The levels [levels] in dB whose crossings are counted. By default from 20 dB
            below the mean SINR to 6 dB above it.
        fade_level_db: An SINR below this, in dB, is a fade. By default 10 dB below the mean.
        title: Text above the panels.

    Returns:
        A Matplotlib `Figure`. A notebook shows it, and `etamu_tf.plot.save` writes it.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or a sample is masked.

    >>> sinr_db = 10 * np.sin(np.arange(400).reshape(4, 100) / 3)
    >>> len(plot_report([0.0], [sinr_db < -5], sinr_db, 1e3).axes)
    6
    """
    for name, value in ("errors", errors), ("sinr_db", sinr_db):
        if _has_masked(value):
            raise ValueError(f"{name} must have no masked samples; got an array with some")
    checks.check("ebno_db", ebno_db, checks.FINITE)
    ebno_db = np.asarray(checks.known_value(ebno_db)).ravel()
    errors = np.asarray(checks.known_value(errors))
    if errors.ndim < 2 or len(errors) != len(ebno_db):
        raise ValueError(
            f"errors must have shape [{len(ebno_db)}, ..., blocks], with an entry for each of "
            f"ebno_db; got shape {list(errors.shape)}"
        )
    checks.check("sinr_db", sinr_db, checks.DECIBELS)
    sinr_db = np.asarray(checks.known_value(sinr_db))
    mean_db = np.round(10 * np.log10(np.mean(10 ** (sinr_db / 10), dtype=float)))
    levels_db = mean_db + np.arange(-20, 7, 2) if levels_db is None else np.ravel(levels_db)
    level_db = mean_db - 10 if fade_level_db is None else fade_level_db
    fades = measure.fade_durations(sinr_db, level_db, sampling_frequency, in_db=True).fades
    counted = measure.crossing_statistics(sinr_db, levels_db, sampling_frequency, in_db=True)
    found = [measure.error_bursts(x, confidence=CONFIDENCE) for x in errors]
    blocks = errors.shape[-1]
    rates = [ber_interval(ErrorCounts().add(x.reshape(-1, blocks)), blocks) for x in errors]

    figure, (bler, lcr, afd, durations, *others) = plot.new_figure(2, 3, title=title)
    bler.set(xlabel="Eb/N0 (dB)", ylabel=LABELS["bler"])
    _draw_error_rate(bler, ebno_db, tuple(np.transpose(rates)))
    _draw_crossings([lcr, afd], "SINR (dB)", levels_db, counted)
    duration, *survival = tabulated([fades], 1 / sampling_frequency, sinr_db.shape[-1])
    _draw_fades(durations, f"{level_db:g} dB", duration, tuple(x[0] for x in survival))
    steps = np.transpose([(x.good_to_bad, x.bad_to_good) for x in found])
    _draw_bursts(others, ebno_db, tabulated([x.bursts for x in found], 1, blocks), *steps)
    return figure


def link_report(result: LinkResult, theory: Any) -> Figure:
    """The picture of a simulation, with the curves of its `Theory`."""
    title = describe(result.settings).replace("\n", "; ")
    has_bursts = result.burst_length.size > 0
    columns = 3 if has_bursts else 2
    title = textwrap.fill(title, 46 * columns, max_lines=4)
    figure, (ber, lcr, afd, durations, *others) = plot.new_figure(2, columns, title=title)
    ber.set(xlabel=LABELS["ebno_db"], ylabel=LABELS["ber"])
    rate = result.ber, result.ber_low, result.ber_high
    draw_curve(ber, theory.ebno_db, theory.ber)
    if result.settings["coderate"] is not None:
        ber.set_ylabel("Error rate")
        blocks = result.ebno_db, result.bler, result.bler_low, result.bler_high
        _marks(ber, result.bler > 0, *blocks, color=plot.COLORS[2], marker="s", label="BLER")
        _draw_error_rate(ber, result.ebno_db, rate, "BER, with 95% interval", result.bler)
    else:
        _draw_error_rate(ber, result.ebno_db, rate)
    _draw_crossings([lcr, afd], LABELS["level_db"], result.level_db, result, theory)
    survival = result.fade_survival, result.fade_survival_low, result.fade_survival_high
    _draw_fades(
        durations, f"{result.settings['fade_level_db']:g} dB", result.fade_duration, survival
    )
    if has_bursts:
        survival = result.burst_survival, result.burst_survival_low, result.burst_survival_high
        table = result.burst_length, *survival
        _draw_bursts(others, result.ebno_db, table, result.good_to_bad, result.bad_to_good)
    return figure


def tabulated(found: Sequence[Any], unit: float, samples: int) -> tuple[np.ndarray, ...]:
    """Durations [n] that cover some `Durations`, and their survival and its interval [found, n]."""
    candidates = np.unique(np.geomspace(1, samples, 200).round())
    reached = np.any([x.survival(unit * candidates) > 0 for x in found], 0)
    longest = candidates[reached].max(initial=1)
    duration = unit * np.unique(np.linspace(1, longest, _POINTS).round())
    columns = [(x.survival(duration), *x.survival_interval(duration)) for x in found]
    return duration, *np.swapaxes(columns, 0, 1)


def _has_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_masked, value))
    return np.ma.is_masked(value)


def _draw_error_rate(
    panel: Axes, ebno_db: np.ndarray, rate: Estimate, label: str = _SIMULATED, others: Any = ()
) -> None:
    """The panel has room for the `others` too, which are rates that it shows already."""
    seen = rate[0] > 0
    _marks(panel, seen, ebno_db, *rate, label=label)
    _marks(panel, ~seen, ebno_db, rate[2], marker="v", label="No errors: upper bound")
    _finish(panel, np.concatenate([rate[0], rate[2], others]), "No points")


def _draw_crossings(
    panels: list[Axes], xlabel: str, level_db: np.ndarray, found: Any, theory: Any = None
) -> None:
    """The LCR and the AFD in two panels. `found` has the fields of a `CrossingResult`."""
    reliable, crossed = np.asarray(found.reliable), np.asarray(found.crossings) > 0
    hollow = {"markerfacecolor": "white", "label": "Few crossings or undersampled"}
    for panel, name in zip(panels, ("lcr", "afd"), strict=True):
        panel.set(xlabel=xlabel, ylabel=LABELS[name])
        if theory is not None:
            draw_curve(panel, theory.level_db, getattr(theory, name))
        values = [np.asarray(getattr(found, name + end)) for end in ("", "_low", "_high")]
        _marks(panel, reliable, level_db, *values, label=_SIMULATED)
        _marks(panel, ~reliable & crossed, level_db, *values, **hollow)
        _finish(panel, values[0][crossed], "No crossings")


def _draw_fades(panel: Axes, level: str, duration: np.ndarray, survival: Estimate) -> None:
    panel.set(xlabel=f"Duration of a fade below {level} (s)", ylabel="Share of longer fades")
    panel.locator_params(axis="x", nbins=5)  # Short durations have long labels.
    _marks(panel, survival[0] > 0, duration, *survival, label=_SIMULATED)
    _finish(panel, survival[0], "No whole fades")


def _draw_bursts(
    panels: list[Axes], ebno_db: Any, table: Any, good_to_bad: Any, bad_to_good: Any
) -> None:
    """The bursts' survival, from `tabulated`, and each point's Gilbert model in two panels."""
    (bursts, gilbert), (length, *survival) = panels, table
    bursts.set(xlabel="Length of a burst (blocks)", ylabel="Share of longer bursts")
    shown = [i for i in range(len(ebno_db)) if np.any(survival[0][i] > 0)]
    for color, i in zip(plot.COLORS, shown[-len(plot.COLORS) :], strict=False):
        seen = survival[0][i] > 0
        _marks(
            bursts, seen, length, *(x[i] for x in survival), color=color, label=f"{ebno_db[i]:g} dB"
        )
        plot.theory(bursts, length[seen], (1 - bad_to_good[i]) ** length[seen], color=color)
    _finish(bursts, survival[0], "No bursts of over one block", "Lines: Gilbert model")

    gilbert.set(xlabel="Eb/N0 (dB)", ylabel="Gilbert model: probability per block")
    steps = {"Good to bad": good_to_bad, "Bad to good": bad_to_good}
    for color, (label, values) in zip(plot.COLORS, steps.items(), strict=False):
        _marks(gilbert, values > 0, ebno_db, values, color=color, label=label)
    _finish(gilbert, np.append(good_to_bad, bad_to_good), "No block errors")


def draw_curve(panel: Axes, x: np.ndarray, y: np.ndarray, **style: str) -> None:
    if order := [i for i in np.argsort(x) if 0 < y[i] < np.inf]:
        plot.theory(panel, x[order], y[order], label="Theory", **style)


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
