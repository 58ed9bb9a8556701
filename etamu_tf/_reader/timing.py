"""A trace's sampling frequency, and the gaps and resets that its time column shows."""

import contextlib
from typing import NamedTuple

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._reader import columns, levels
from etamu_tf._reader.table import DAY, GAP_NOTE, Column, Table

# The years 1954 to 2119, as a spreadsheet's serial dates and as MATLAB's day numbers.
_SERIAL_DATES = 20_000, 80_000
_DAY_NUMBERS = 713_960, 773_960
_USUAL_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
# Six decimals of a day, over 300 samples a second apart, give the mean step to within this.
_ROUND = 5e-4
_FEW_ROWS = 10

# A gap is this many usual steps long. This is a judgement: shorter ones count as irregular steps.
_GAP_STEPS = 10.0
# Steps above this quantile are unusual. A coarse or a batched clock has more long steps than that.
_USUAL = 0.9
# Bursts lie apart if the envelope's correlation across the long steps is under ½, which it is from
# 0.18 Doppler periods on, and its mean square step there is this many times that within a burst.
# Over the ten long steps of the shortest trace, a batched clock does that about once in 7,000.
_JUMP = 4.0


class Timing(NamedTuple):
    rate: float | None
    gaps: tuple[int, ...] = ()  # the row after each


def read(
    table: Table, index: int | None, envelope: np.ndarray, given: float | None, notes: list[str]
) -> Timing:
    """The rate is the caller's, else that of the time column `index`, else the file's own."""
    if any(_is_swept(table, i, envelope.size) for i in range(len(table.names))):
        if given is not None:
            notes.append("The rows are a sweep over frequency, so no sampling frequency applies.")
        return Timing(None)
    own, doubts, gaps = table.sampling_frequency, list[str](), table.gaps
    try:
        if own is not None:
            checks.check("the file's sampling frequency", own, checks.POSITIVE)
        if index is not None:
            stated = given is not None or own is not None
            timed, found = _of_column(table, index, envelope, stated, doubts)
            gaps += found
            if timed and own and abs(own / timed - 1) > 0.01:
                doubts.append(f"The file's stated {own:g} Hz disagrees with its time column.")
            own = timed or own
    except ValueError as error:
        excuse_bad_times(error, given, notes)
        return Timing(given, table.gaps)
    notes += doubts
    if given is not None and own is not None and abs(given / own - 1) > 0.01:
        notes.append(
            f"The sampling frequency given, {given:g} Hz, overrides the file's {own:g} Hz."
        )
    return Timing(own if given is None else given, gaps)


def without_other_events(table: Table, signal: list[int], time: int, notes: list[str]) -> Table:
    """In a log of events, only the rows with a level. Rows that mark lost samples stay.

    A lost sample lengthens the step between two levels, and another event does not.
    """
    try:
        times = table.read(time).values.real
        empty = np.all([np.isnan(table.read(i).values) for i in (signal[0], signal[-1])], 0)
    except ValueError:
        return table  # It is reported where the column is read.
    if empty.size != times.size or min(np.sum(empty), np.sum(~empty)) < _FEW_ROWS:
        return table
    steps, between = abs(np.diff(times[~empty])), np.diff(np.flatnonzero(~empty)) - 1
    usual, all_steps = np.nanmedian(steps), abs(np.diff(times))
    inside = usual > 0 and np.sum(between[steps < 1.5 * usual]) > 0.8 * np.sum(empty)
    on_grid = np.mean(abs(all_steps / np.nanmedian(all_steps) - 1) < 0.1) > 0.5
    if not (inside or (np.mean(empty) > 0.5 and not on_grid)):
        return table
    notes.append(
        f"Only {np.sum(~empty)} of {empty.size} rows hold a level. The others are taken for other "
        "events, and left out. If they are samples lost in fades, mu comes out high."
    )
    return table.rows_where(~empty)


def excuse_bad_times(error: ValueError, given: float | None, notes: list[str]) -> None:
    """A fault in the file's times matters only if no sampling frequency is given."""
    if given is None:
        raise ValueError(f"{error}. With --sampling-frequency the times are not needed") from None
    notes.append(f"The file's times are not used: {error}.")


def _is_swept(table: Table, index: int, length: int) -> bool:
    if not columns.names_a_frequency(table.meanings[index]):
        return False
    with contextlib.suppress(ValueError):
        steps = np.sign(np.diff(table.read(index).values.real))
        return bool(steps.size == length - 1 and abs(np.nanmean(steps)) > 0.9)
    return False


def _of_column(
    table: Table, index: int, envelope: np.ndarray, stated: bool, notes: list[str]
) -> Timing:
    length = envelope.size
    time, name = levels.without_infinity(table, index), columns.label(table, index)
    if time.values.size != length or np.iscomplexobj(time.values):
        raise ValueError(
            f"time column {name!r} must hold one real value for each of the {length} samples; "
            f"it has {time.values.size}"
        )
    if not np.all(known := ~np.isnan(time.values)):
        if 2 * np.sum(known) < length:
            raise ValueError(f"row {time.rows[~known][0]}: the time is missing, as in most rows")
        positions = np.flatnonzero(known)
        span = np.arange(positions[0], positions[-1] + 1)
        time = Column(np.interp(span, positions, time.values[known]), time.rows[span])
        envelope = envelope[span]
    (step, gaps), meaning = _spacing_of(time, envelope, notes), table.meanings[index]
    scale = 1.0 if table.kinds[index] == "clock" else columns.stated_seconds(meaning)
    if scale is None and not stated:
        scale = _guessed_scale(time.values, step) if columns.is_bare_time(meaning) else None
        if scale is None:
            notes.append(
                f"Column {name!r} rises in steps of {step:.4g} but states no unit of time, so "
                "the sampling frequency is unknown. Give it with --sampling-frequency."
            )
        else:
            unit = "time in seconds" if scale == 1 else "MATLAB's or a spreadsheet's dates, in days"
            notes.append(f"Column {name!r} states no unit; it is read as {unit}.")
    if scale is None:
        return Timing(None, gaps)
    checks.check(f"the rate of time column {name!r}", 1 / step / scale, checks.POSITIVE)
    return Timing(float(f"{1 / (step * scale):.12g}"), gaps)


def _guessed_scale(times: np.ndarray, step: float) -> float | None:
    """Seconds or days, whichever gives a round spacing. Seconds since midnight look like dates."""
    if step >= 0.5:
        return None
    serial, matlab = (a < times.min() and times.max() < b for a, b in (_SERIAL_DATES, _DAY_NUMBERS))
    serial |= matlab
    fraction = times.min() > 0 and times.max() <= 1
    usual = (serial or fraction) and np.any(np.abs(step * DAY / _USUAL_SECONDS - 1) < _ROUND)
    if abs(float(f"{1 / step:.2g}") * step - 1) < _ROUND:
        return None if usual and serial else 1.0
    if usual or (serial and step * DAY < _USUAL_SECONDS[4]):
        return DAY
    return None if matlab else 1.0


def _spacing_of(
    time: Column, envelope: np.ndarray, notes: list[str]
) -> tuple[float, tuple[int, ...]]:
    """The mean step between the gaps, in the column's unit, and the row after each gap or reset.

    `envelope` has an amplitude, or NaN, for each time.
    """
    steps, rows = _forwards(time), time.rows[1:]
    resets = _resets(time, steps, notes)
    steps, rows, rises = steps[~resets], rows[~resets], np.diff(envelope)[~resets]
    if not np.all(np.isfinite(steps)):
        raise ValueError(f"row {rows[np.argmax(steps)]}: the time is out of range")
    median, usual = np.quantile(steps[steps > 0], [0.5, _USUAL], method="lower")
    gaps, long = steps > _GAP_STEPS * usual, steps > _GAP_STEPS * median
    if usual > _GAP_STEPS * median and _lie_apart(envelope, rises[long], rises[~long]):
        gaps = long
    step = float(np.mean(steps[~gaps]))
    if np.any(gaps):
        i = int(np.argmax(steps))
        notes.append(
            f"Time has {np.sum(gaps)} gap(s); the longest, before row {rows[i]}, lasts "
            f"{steps[i] / step:.0f} sampling intervals. They do not count towards the sampling "
            f"frequency. {GAP_NOTE}"
        )
    error = np.where(gaps, 0.0, np.abs(steps / step - 1))
    if np.max(error) > 0.5 or np.mean(error) > 0.1:
        i = int(np.argmax(error))
        notes.append(
            f"Timestamps are irregular: {np.sum(error > 0.1)} of {steps.size} steps are over 10% "
            f"off the mean, and the worst gap, before row {rows[i]}, is "
            f"{steps[i] / step:.2g} times the mean. The mean rate is used, so fades in the longer "
            "steps may be missed, which makes the Doppler too low."
        )
    return step, (*rows[gaps].tolist(), *time.rows[1:][resets].tolist())


def _forwards(time: Column) -> np.ndarray:
    steps = np.diff(time.values)
    if np.sum(steps < 0) > 0 == np.sum(steps > 0):
        return -steps  # The newest row comes first, which changes no statistic.
    if not np.any(steps > 0):
        raise ValueError(f"time is constant from row {time.rows[0]} to row {time.rows[-1]}")
    return steps


def _resets(time: Column, steps: np.ndarray, notes: list[str]) -> np.ndarray:
    """Marks the steps where the clock starts again."""
    if (back := np.flatnonzero(steps < 0)).size:
        # After a reset the time goes on from there. Around a stray value it jumps forth as well.
        padded = np.pad(steps, 1)
        stray = np.maximum(padded[back], padded[back + 2]) > -steps[back] / 2
        if np.any(stray) or back.size > 0.1 * steps.size:
            i = back[np.argmax(stray)]
            raise ValueError(
                f"row {time.rows[i + 1]}: time runs backwards, from {time.values[i]:.12g} to "
                f"{time.values[i + 1]:.12g}; sort the rows, or split the recordings"
            )
        notes.append(
            f"The clock resets or wraps {back.size} time(s), first before row "
            f"{time.rows[back[0] + 1]}. Each counts as a gap. {GAP_NOTE}"
        )
    return steps < 0


def _lie_apart(envelope: np.ndarray, across: np.ndarray, within: np.ndarray) -> bool:
    """Whether the channel moves on between bursts, given the envelope's steps of each kind."""
    variance, long, short = (
        np.nansum(x**2) / np.sum(~np.isnan(x))
        for x in (envelope - np.nanmean(envelope), across, within)
    )
    return bool(long > max(variance, _JUMP * short))
