"""A trace's sampling frequency, and the gaps that its time column shows."""

import contextlib
from typing import NamedTuple

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf.measure._reader import _columns, _levels, _spacing
from etamu_tf.measure._reader._table import DAY, Column, Table

# The years 1954 to 2119, as a spreadsheet's serial dates and as MATLAB's day numbers.
_SERIAL_DATES = 20_000, 80_000
_DAY_NUMBERS = 713_960, 773_960
_USUAL_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
# Six decimals of a day, over 300 samples a second apart, give the mean step to within this.
_ROUND = 5e-4
_FEW_ROWS = 10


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
        unused(error, given, notes)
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


def unused(error: ValueError, given: float | None, notes: list[str]) -> None:
    """A fault in the file's times matters only if no sampling frequency is given."""
    if given is None:
        raise ValueError(f"{error}. With --sampling-frequency the times are not needed") from None
    notes.append(f"The file's times are not used: {error}.")


def _is_swept(table: Table, index: int, length: int) -> bool:
    if not _columns.names_a_frequency(table.meanings[index]):
        return False
    with contextlib.suppress(ValueError):
        steps = np.sign(np.diff(table.read(index).values.real))
        return bool(steps.size == length - 1 and abs(np.nanmean(steps)) > 0.9)
    return False


def _of_column(
    table: Table, index: int, envelope: np.ndarray, stated: bool, notes: list[str]
) -> Timing:
    length = envelope.size
    time, name = _levels.without_infinity(table, index), _columns.label(table, index)
    if time.values.size != length or np.iscomplexobj(time.values):
        raise ValueError(
            f"time column {name!r} must hold one real value for each of the {length} samples; "
            f"it has {time.values.size}"
        )
    if not np.all(known := ~np.isnan(time.values)):
        if 2 * np.sum(known) < length:
            raise ValueError(f"row {time.rows[~known][0]}: the time is missing, as in most rows")
        places = np.flatnonzero(known)
        span = np.arange(places[0], places[-1] + 1)
        time = Column(np.interp(span, places, time.values[known]), time.rows[span])
        envelope = envelope[span]
    (step, gaps), meaning = _spacing.of(time, envelope, notes), table.meanings[index]
    scale = 1.0 if table.kinds[index] == "clock" else _columns.stated_seconds(meaning)
    if scale is None and not stated:
        scale = _guessed_scale(time.values, step) if _columns.is_bare_time(meaning) else None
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
