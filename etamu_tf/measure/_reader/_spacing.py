"""The spacing of a time column: its mean step, and the gaps and resets between its pieces."""

from typing import NamedTuple

import numpy as np

from etamu_tf.measure._reader._table import SEPARATE, Column

# A gap is this many usual steps long. This is a judgement: shorter ones count as irregular steps.
_GAP_STEPS = 10.0
# Steps above this quantile are unusual. A coarse or a batched clock has more long steps than that.
_USUAL = 0.9
# Bursts lie apart if the envelope's correlation across the long steps is under ½, which it is from
# 0.18 Doppler periods on, and its mean square step there is this many times that within a burst.
# Over the ten long steps of the shortest trace, a batched clock does that about once in 7,000.
_JUMP = 4.0


class Spacing(NamedTuple):
    step: float  # the mean within the pieces, in the column's unit
    gaps: tuple[int, ...]  # the row after each gap or reset


def of(time: Column, envelope: np.ndarray, notes: list[str]) -> Spacing:
    """`envelope` has an amplitude, or NaN, for each time."""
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
            f"frequency. {SEPARATE}"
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
    return Spacing(step, (*rows[gaps].tolist(), *time.rows[1:][resets].tolist()))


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
            f"{time.rows[back[0] + 1]}. Each counts as a gap. {SEPARATE}"
        )
    return steps < 0


def _lie_apart(envelope: np.ndarray, across: np.ndarray, within: np.ndarray) -> bool:
    """Whether the channel moves on between bursts, given the envelope's steps of each kind."""
    variance, long, short = (
        np.nansum(x**2) / np.sum(~np.isnan(x))
        for x in (envelope - np.nanmean(envelope), across, within)
    )
    return bool(long > max(variance, _JUMP * short))
