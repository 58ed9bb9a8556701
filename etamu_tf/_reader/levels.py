"""From a table's signal to linear amplitudes: missing samples, the unit, and loss or gain.

Several subcarriers or antennas can be *pooled*, as the rows of one envelope.
"""

import re
from typing import NamedTuple

import numpy as np

from etamu_tf._reader import columns, outliers
from etamu_tf._reader.columns import DECIBELS
from etamu_tf._reader.settings import Reading
from etamu_tf._reader.table import MIN_SAMPLES, Column, Table, check_length

_CHOOSE_UNIT = "say which with --unit dbm, db, amplitude or power"
_SKIPPED = "They are skipped, and no crossing is counted across one. Losses in fades raise mu."
_MAX_DB = 300.0
# In decibels Rayleigh fading has a skewness of −1.14, and μ = 3 about −0.4.
_CLEAR_SKEW = 0.4

# A header word takes fewer levels than this in effect, and a subcarrier this many times more.
_FEW_LEVELS = 4


class Levels(NamedTuple):
    envelope: np.ndarray  # NaN where a sample is missing
    unit: str
    loss: bool


def read(
    table: Table, indices: list[int], unit: str | None, loss: bool | None, notes: list[str]
) -> Levels:
    """From one column, or a pair I, Q."""
    name = ",".join(columns.label(table, i) for i in indices)
    meaning = ",".join(table.meanings[i] for i in indices)
    for index in indices:
        columns.check_one_unit(table, index)
    column = _signal(table, indices)
    present = ~np.isnan(column.values)
    levels = _present(column, present, name, notes)
    unit = _unit(levels, name, meaning, unit, notes)
    assumed = loss is None and columns.names_a_loss(meaning)
    loss = bool(loss or assumed)
    if assumed:
        if np.all(levels.values.real < 0) and unit in DECIBELS:
            raise ValueError(
                f"column {name!r} is named as a loss, but its values are all negative, as a gain's "
                "are; say which it is with --loss or --no-loss"
            )
        notes.append(
            f"Column {name!r} is read as a loss, so its high values are fades. If it is a gain, "
            "give --no-loss."
        )
    amplitudes = _amplitudes(levels, unit, loss)
    for lost in outliers.markers(20 * np.log10(amplitudes)):
        amplitudes[lost] = np.nan
        notes.append(
            f"{levels.values[lost][0]:g} stands apart from all other values, and is taken to mark "
            f"{np.sum(lost)} lost sample(s), the first in row {levels.rows[lost][0]}. {_SKIPPED}"
        )
    absurd = ~np.isnan(amplitudes) & (np.abs(levels.values) > _MAX_DB)
    if unit in DECIBELS and np.any(absurd):
        raise ValueError(
            f"row {levels.rows[absurd][0]}: {levels.values[absurd][0]:g} is outside ±{_MAX_DB:g} "
            "dB; check the unit, or leave the cell empty if it marks a lost sample"
        )
    envelope = np.full(present.shape, np.nan)
    envelope[present] = amplitudes
    return Levels(envelope, unit, loss)


def without_infinity(table: Table, index: int) -> Column:
    column = table.read(index)
    if np.any(bad := np.isinf(column.values)):
        raise ValueError(
            f"row {column.rows[np.argmax(bad)]}: column {columns.label(table, index)!r} holds an "
            f"infinite value ({np.sum(bad)} such row(s) in all); leave those cells empty"
        )
    # A complex array makes its real columns, such as time, complex too.
    has_imaginary = np.iscomplexobj(column.values) and np.any(np.nan_to_num(column.values.imag))
    return column if has_imaginary else Column(column.values.real, column.rows)


def _signal(table: Table, indices: list[int]) -> Column:
    if clocks := [columns.label(table, i) for i in indices if table.kinds[i] == "clock"]:
        raise ValueError(f"column {clocks[0]!r} holds times, so it cannot be the signal")
    for index in indices if len(indices) == 2 else ():
        if columns.names_an_angle(meaning := table.meanings[index]):
            raise ValueError(
                f"column {columns.label(table, index)!r} holds an angle ({meaning}), so the pair "
                "is not I and Q; give --column the magnitude alone"
            )
    first, *others = (without_infinity(table, index) for index in indices)
    if not others:
        return first
    alike = first.values.size == others[0].values.size and indices[0] != indices[1]
    if not alike or any(np.iscomplexobj(part.values) for part in (first, *others)):
        raise ValueError("I and Q must be two different real columns of equal length")
    return Column(first.values + 1j * others[0].values, first.rows)


def _present(column: Column, present: np.ndarray, name: str, notes: list[str]) -> Column:
    span = f"rows {column.rows[0]} to {column.rows[-1]}" if present.size else "its rows"
    if missing := int(np.sum(~present)):
        first = column.rows[~present][0]
        text = f"{missing} of {present.size} samples are missing, the first in row {first}"
        if 2 * missing > present.size:
            raise ValueError(
                f"column {name!r}: {text}. If the rows are of several links, use --where"
            )
        notes.append(f"{text}. {_SKIPPED}")
        column = Column(column.values[present], column.rows[present])
    values = column.values
    if values.size < MIN_SAMPLES:
        raise ValueError(f"too few samples: {span} hold {values.size}; {MIN_SAMPLES} are needed")
    level = np.abs(values) if np.iscomplexobj(values) else values
    if np.ptp(level) <= 1e-12 * np.max(np.abs(level)):
        raise ValueError(f"the trace is constant ({level[0]:g} in {span}), so it shows no fading")
    return column


def _unit(levels: Column, name: str, meaning: str, given: str | None, notes: list[str]) -> str:
    values, stated = levels.values, columns.stated_unit(meaning)
    if np.iscomplexobj(values):
        if given not in (None, "amplitude") or stated in DECIBELS:
            raise ValueError(f"column {name!r} is complex, so it cannot be in {given or stated}")
        return "amplitude"
    unit = given or stated
    if unit is None:
        raise ValueError(
            f"the unit of column {name!r} is ambiguous (row {levels.rows[0]} holds {values[0]:g}; "
            f"values run from {values.min():g} to {values.max():g}); {_CHOOSE_UNIT}"
        )
    if unit in DECIBELS:
        return unit
    if stated in DECIBELS:
        raise ValueError(f"column {name!r} is named as decibels, but the unit given is {unit}")
    if np.any(values < 0):
        i = int(np.argmax(values < 0))
        raise ValueError(
            f"row {levels.rows[i]}: {values[i]:g} is negative, so it is no linear {unit}; "
            "for decibels use --unit db or dbm"
        )
    # Fading has its long tail downwards in decibels, and upwards or neither way in linear units.
    if values.max() > 3 and _skewness(values) < -_CLEAR_SKEW:
        doubt = f"the values of column {name!r} are skewed like decibels, not like a linear {unit}"
        if given is None:
            raise ValueError(f"{doubt}; {_CHOOSE_UNIT}")
        notes.append(f"Check the unit: {doubt}.")
    return unit


def _amplitudes(levels: Column, unit: str, loss: bool) -> np.ndarray:
    if unit in DECIBELS:
        # The limit keeps a marker such as 9999 finite.
        return np.exp(np.clip(levels.values, -1e3, 1e3) * (np.log(10) / (-20 if loss else 20)))
    magnitudes = np.abs(levels.values) if unit == "amplitude" else np.sqrt(levels.values)
    if loss and np.any(zero := magnitudes < 1e-300):
        raise ValueError(f"row {levels.rows[np.argmax(zero)]}: a linear loss cannot be 0")
    return 1 / magnitudes if loss else magnitudes


def _skewness(values: np.ndarray) -> float:
    scaled = values / np.max(np.abs(values))
    centred = scaled - scaled.mean()
    squares = centred * centred
    return float(np.mean(squares * centred) / np.mean(squares) ** 1.5)


def read_pooled(
    table: Table, signal: list[int], reading: Reading, notes: list[str]
) -> tuple[Levels, list[int]]:
    """The envelope [column, time], and the columns in it."""
    counts = {index: _count_levels(table.read(index).values) for index in signal}
    fading = {index: count for index, count in counts.items() if count > 1}
    usual = np.quantile([*fading.values()] or 0, 0.75)
    words = [
        index for index, count in fading.items() if count < min(_FEW_LEVELS, usual / _FEW_LEVELS)
    ]
    kept = [index for index in fading if index not in words]
    parts, own = [], list[str]()
    for index in kept:
        parts.append(read(table, [index], reading.unit, reading.loss, own))
        check_length(len(parts) * parts[-1].envelope.size)
    if len({(part.envelope.size, *part[1:]) for part in parts}) != 1:
        raise ValueError(
            "columns to be pooled must fade, and have one length and unit; choose them with "
            "--column, by a name such as H or a pattern such as 'sc*'"
        )
    # Of doubts that differ only in their numbers, the first stands for all.
    notes += reversed({re.sub(r"\d+", "", note): note for note in reversed(own)}.values())
    if constant := len(signal) - len(fading):
        notes.append(f"{constant} constant column(s), such as null subcarriers, are left out.")
    if words:
        notes.append(
            f"{len(words)} column(s) hold only a few values, as the header words of a record do, "
            f"and are left out: {columns.listed(table, words)}."
        )
    return parts[0]._replace(envelope=np.stack([part.envelope for part in parts])), kept


def _count_levels(values: np.ndarray) -> float:
    """1/Σp² over the shares p of the magnitudes, so that rare ones hardly count."""
    counts = np.unique(np.abs(values[~np.isnan(values)]), return_counts=True)[1]
    return float(1 / np.sum((counts / counts.sum()) ** 2))
