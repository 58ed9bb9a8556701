"""From the caller's envelope to rows of unit mean power, without markers and spikes."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._tensors import TensorLike
from etamu_tf.measure import _outliers
from etamu_tf.measure._counting import _tally
from etamu_tf.measure._reader._table import MIN_SAMPLES

_AMPLITUDE = dataclasses.replace(
    checks.NON_NEGATIVE, text="a finite linear amplitude >= 0 (from decibels: 10**(x/20))"
)


class Envelope(NamedTuple):
    rows: np.ndarray  # [rows, time], with NaN for a sample that is missing or left out
    omega: float  # the mean power that they had
    warnings: tuple[str, ...]


def normalised(envelope: TensorLike, pool: bool) -> Envelope:
    """With `pool`, each row has unit power by itself."""
    envelope, present = _tally.unmasked(envelope)
    values = checks.known_value(_tally.as_series("envelope", envelope))
    if values is None:
        raise TypeError("envelope must have a known value; call fit outside tf.function")
    values = np.abs(values.astype(complex)) if np.iscomplexobj(values) else values.astype(float)
    checks.check("envelope", values, _AMPLITUDE)
    if present is not None:
        values = np.where(present, values, np.nan)
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    rows, warnings = _without_outliers(rows, pool)
    if (count := np.sum(~np.isnan(rows))) < MIN_SAMPLES:
        problem = f"envelope must have at least {MIN_SAMPLES} samples; got {count}"
        raise ValueError(". ".join([problem, *warnings]))
    peak = np.nanmax(rows)
    if peak - np.nanmin(rows) <= 1e-6 * peak:
        raise ValueError(
            ". ".join([f"envelope is constant ({peak:g}), so it shows no fading", *warnings])
        )
    rows = rows / peak
    power = np.nanmean(rows**2)
    omega = float(power) * float(peak) * float(peak)
    checks.check("the mean power of envelope", omega, checks.POSITIVE)
    if pool:
        power = np.nansum(rows**2, 1) / np.maximum(np.sum(~np.isnan(rows), 1), 1)
        checks.check("the power of each pooled row", power, checks.POSITIVE)
        power = power[:, None]
    return Envelope(rows / np.sqrt(power), omega, warnings)


def decibels(rows: np.ndarray) -> np.ndarray:
    """An amplitude of zero counts as the smallest other one."""
    return 20 * np.log10(np.maximum(rows, np.min(rows[rows > 0])))


def described(marked: np.ndarray, offsets_db: np.ndarray) -> str:
    """In words: how many samples of [rows, time] are marked, how far they lie, and where."""
    row, time = np.argwhere(marked)[0] + 1
    place = f"sample {time}" + (f" of row {row}" if len(marked) > 1 else "")
    low, high = (f"{x:+.0f}" for x in np.quantile(offsets_db[marked], [0, 1]))
    span = low if low == high else f"{low} to {high}"
    return f"{np.sum(marked)} sample(s) lie {span} dB from the median, the first at {place}"


def _without_outliers(rows: np.ndarray, pool: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    with np.errstate(divide="ignore"):
        levels = 20 * np.log10(rows)
    marked, offsets = np.zeros(rows.shape, bool), np.zeros(rows.shape)
    # Rows that are not pooled share one distribution.
    parts = (x if pool else x.reshape(1, -1) for x in (levels, marked, offsets))
    for own, own_marked, own_offsets in zip(*parts, strict=True):
        if np.any(np.isfinite(own)):
            own_marked[:] = np.any(_outliers.markers(own), 0)
            rest = np.where(own_marked, np.nan, own)
            own_marked |= _outliers.spikes(rest)
            own_offsets[:] = own - _outliers.extent(rest)[0]
    if not marked.any():
        return rows, ()
    warning = (
        f"The trace has outliers: {described(marked, offsets)}. They stand apart from the rest, as "
        "interference or markers of lost samples do, and are left out."
    )
    return np.where(marked, np.nan, rows), (warning,)
