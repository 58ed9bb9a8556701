"""The sampling frequency of a time column, and what is wrong with its spacing."""

import numpy as np

from etamu_tf._core import checks
from etamu_tf.measure._reader import _columns, _levels
from etamu_tf.measure._reader._table import DAY, Column, Table

_GAP_STEPS = 10.0
# As serial dates these are the years 1954 to 2119.
_SERIAL_DATES = 20_000, 80_000
_USUAL_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
# Six decimals of a day, over 300 samples a second apart, give the mean step to within this.
_ROUND = 5e-4


def rate(
    table: Table, index: int | None, length: int, given: float | None, notes: list[str]
) -> float | None:
    """From the caller, else from the time column `index`, else from the file's own statement."""
    own, doubts = table.sampling_frequency, list[str]()
    try:
        if own is not None:
            checks.check("the file's sampling frequency", own, checks.POSITIVE)
        if index is not None:
            stated = given is not None or own is not None
            timed = _of_column(table, index, length, stated, doubts)
            if timed and own and abs(own / timed - 1) > 0.01:
                doubts.append(f"The file's stated {own:g} Hz disagrees with its time column.")
            own = timed or own
    except ValueError as error:
        unused(error, given, notes)
        return given
    notes += doubts
    if given is not None and own is not None and abs(given / own - 1) > 0.01:
        notes.append(
            f"The sampling frequency given, {given:g} Hz, overrides the file's {own:g} Hz."
        )
    return own if given is None else given


def unused(error: ValueError, given: float | None, notes: list[str]) -> None:
    """A fault in the file's times matters only if no sampling frequency is given."""
    if given is None:
        raise ValueError(f"{error}. With --sampling-frequency the times are not needed") from None
    notes.append(f"The file's times are not used: {error}.")


def _of_column(
    table: Table, index: int, length: int, stated: bool, notes: list[str]
) -> float | None:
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
    step, meaning = _mean_step(time, notes), table.meanings[index]
    scale = 1.0 if table.kinds[index] == "clock" else _columns.stated_seconds(meaning)
    if scale is None and not stated:
        scale = _guessed_scale(time.values, step) if _columns.is_bare_time(meaning) else None
        if scale is None:
            notes.append(
                f"Column {name!r} rises in steps of {step:.4g} but states no unit of time, so "
                "the sampling frequency is unknown. Give it with --sampling-frequency."
            )
        else:
            unit = "time in seconds" if scale == 1 else "a spreadsheet's dates, in days"
            notes.append(f"Column {name!r} states no unit; it is read as {unit}.")
    if scale is None:
        return None
    checks.check(f"the rate of time column {name!r}", 1 / step / scale, checks.POSITIVE)
    return float(f"{1 / (step * scale):.12g}")


def _guessed_scale(times: np.ndarray, step: float) -> float | None:
    """Seconds or days, whichever gives a round spacing. Seconds since midnight look like dates."""
    if step >= 0.5:
        return None
    serial = _SERIAL_DATES[0] < times.min() and times.max() < _SERIAL_DATES[1]
    fraction = times.min() > 0 and times.max() <= 1
    usual = (serial or fraction) and np.any(np.abs(step * DAY / _USUAL_SECONDS - 1) < _ROUND)
    if abs(float(f"{1 / step:.2g}") * step - 1) < _ROUND:
        return None if usual and serial else 1.0
    return DAY if usual or (serial and step * DAY < _USUAL_SECONDS[4]) else 1.0


def _without_resets(time: Column, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and the row after each, but for those where the clock starts again."""
    steps, rows = np.diff(time.values), time.rows[1:]
    if np.sum(steps < 0) > 0 == np.sum(steps > 0):
        return -steps, rows  # The newest row comes first, which changes no statistic.
    if not np.any(steps > 0):
        raise ValueError(f"time is constant from row {time.rows[0]} to row {time.rows[-1]}")
    if not (back := np.flatnonzero(steps < 0)).size:
        return steps, rows
    # After a reset the time goes on from there. Around a stray value it jumps forth as well.
    padded = np.pad(steps, 1)
    stray = np.maximum(padded[back], padded[back + 2]) > -steps[back] / 2
    if np.any(stray) or back.size > 0.1 * steps.size:
        i = back[np.argmax(stray)]
        raise ValueError(
            f"row {rows[i]}: time runs backwards, from {time.values[i]:.12g} to "
            f"{time.values[i + 1]:.12g}; sort the rows, or split the recordings"
        )
    notes.append(
        f"The clock resets or wraps {back.size} time(s), first before row {rows[back[0]]}. The "
        "pieces are joined."
    )
    return np.delete(steps, back), np.delete(rows, back)


def _mean_step(time: Column, notes: list[str]) -> float:
    """The mean time between samples outside gaps, in the column's unit."""
    steps, rows = _without_resets(time, notes)
    if not np.all(np.isfinite(steps)):
        raise ValueError(f"row {rows[np.argmax(steps)]}: the time is out of range")
    # Where samples come in bursts, or the clock is coarse, long steps are common and are not gaps.
    usual = float(np.quantile(steps[steps > 0], 0.9, method="lower"))
    gaps = steps > _GAP_STEPS * usual
    step = float(np.mean(steps[~gaps]))
    if np.any(gaps):
        i = int(np.argmax(steps))
        notes.append(
            f"Time has {np.sum(gaps)} gap(s); the longest, before row {rows[i]}, lasts "
            f"{steps[i] / step:.0f} sampling intervals. The pieces are joined, and the gaps do not "
            "count towards the sampling frequency."
        )
    error = np.where(gaps, 0.0, np.abs(steps / step - 1))
    if np.max(error) > 0.5 or np.mean(error) > 0.1:
        i = int(np.argmax(error))
        notes.append(
            f"Timestamps are irregular: {np.sum(error > 0.1)} of {steps.size} steps are over 10% "
            f"off the mean, and the worst gap, before row {rows[i]}, is "
            f"{steps[i] / step:.2g} times the mean. The mean rate is used, so fades in the longer "
            "steps may be missed."
        )
    return step
