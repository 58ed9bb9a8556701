"""The picture of a link: that of `simulate_link`, or one of the user's own."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf import _checks as checks, measure, plot
from etamu_tf.sionna._link import _panels
from etamu_tf.sionna._link._errors import CONFIDENCE, ErrorCounts, ber_interval
from etamu_tf.sionna._link._result import LinkResult, describe

# The durations at which a survival function is tabulated are at most this many.
_POINTS = 24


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
    bler.set(xlabel="Eb/N0 (dB)", ylabel="Block error rate")
    _panels.error_rate(bler, ebno_db, tuple(np.transpose(rates)), None)
    for name, panel in ("lcr", lcr), ("afd", afd):
        panel.set(xlabel="SINR (dB)")
        _panels.crossings(panel, name, levels_db, counted, None)
    duration, *survival = tabulated([fades], 1 / sampling_frequency, sinr_db.shape[-1])
    _panels.fades(durations, f"{level_db:g} dB", duration, tuple(x[0] for x in survival))
    steps = np.transpose([(x.good_to_bad, x.bad_to_good) for x in found])
    _draw_bursts(others, ebno_db, tabulated([x.bursts for x in found], 1, blocks), *steps)
    return figure


def draw(result: LinkResult, theory: Any) -> Figure:
    title = describe(result.settings).replace("\n", "; ")
    has_bursts = result.burst_length.size > 0
    columns = 3 if has_bursts else 2
    title = textwrap.fill(title, 46 * columns, max_lines=4)
    figure, (ber, lcr, afd, durations, *others) = plot.new_figure(2, columns, title=title)
    ber.set(xlabel="Eb/N0 per branch at Ω = 1 (dB)", ylabel="Bit error rate")
    rate = result.ber, result.ber_low, result.ber_high
    _panels.error_rate(ber, result.ebno_db, rate, (theory.ebno_db, theory.ber))
    for name, panel in ("lcr", lcr), ("afd", afd):
        panel.set(xlabel="Level relative to the output's rms (dB)")
        _panels.crossings(
            panel, name, result.level_db, result, (theory.level_db, getattr(theory, name))
        )
    survival = result.fade_survival, result.fade_survival_low, result.fade_survival_high
    _panels.fades(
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


def _draw_bursts(
    panels: list[Axes], ebno_db: Any, table: Any, good_to_bad: Any, bad_to_good: Any
) -> None:
    _panels.bursts(panels[0], ebno_db, table[0], table[1:], bad_to_good)
    panels[1].set(xlabel="Eb/N0 (dB)")
    _panels.gilbert(panels[1], ebno_db, good_to_bad, bad_to_good)
