"""The sampling frequency of a time column, and what is wrong with its spacing."""

import numpy as np

from etamu_tf.measure._reader._table import Column

_GAP_STEPS = 10.0


def mean_step(time: Column, notes: list[str]) -> float:
    """The mean time between samples outside gaps, in the column's unit."""
    steps = np.diff(time.values)
    if np.any(steps < 0):
        i = int(np.argmax(steps < 0))
        raise ValueError(
            f"row {time.rows[i + 1]}: time runs backwards, from {time.values[i]:.12g} to "
            f"{time.values[i + 1]:.12g}; sort the rows, or split the recordings"
        )
    if not np.any(steps > 0):
        raise ValueError(f"time is constant from row {time.rows[0]} to row {time.rows[-1]}")
    # Where samples come in bursts, or the clock is coarse, long steps are common and are not gaps.
    usual = float(np.quantile(steps[steps > 0], 0.9, method="lower"))
    gaps = steps > _GAP_STEPS * usual
    step = float(np.mean(steps[~gaps]))
    if np.any(gaps):
        i = int(np.argmax(steps))
        notes.append(
            f"Time has {np.sum(gaps)} gap(s); the longest, before row {time.rows[i + 1]}, lasts "
            f"{steps[i] / step:.0f} sampling intervals. The pieces are joined, and the gaps do not "
            "count towards the sampling frequency."
        )
    error = np.where(gaps, 0.0, np.abs(steps / step - 1))
    if np.max(error) > 0.5 or np.mean(error) > 0.1:
        i = int(np.argmax(error))
        notes.append(
            f"Timestamps are irregular: {np.sum(error > 0.1)} of {steps.size} steps are over 10% "
            f"off the mean, and the worst gap, before row {time.rows[i + 1]}, is "
            f"{steps[i] / step:.2g} times the mean. The mean rate is used, so fades in the longer "
            "steps may be missed."
        )
    return step
