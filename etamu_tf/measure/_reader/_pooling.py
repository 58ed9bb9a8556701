"""Several subcarriers or antennas as the rows of one envelope."""

import re

import numpy as np

from etamu_tf._core.settings.trace import Reading
from etamu_tf.measure._reader import _columns, _levels
from etamu_tf.measure._reader._table import Table, check_length

# A header word takes fewer levels than this in effect, and a subcarrier this many times more.
_FEW = 4


def read(
    table: Table, signal: list[int], reading: Reading, notes: list[str]
) -> tuple[_levels.Levels, list[int]]:
    """The envelope [column, time], and the columns in it."""
    counts = {index: _count_levels(table.read(index).values) for index in signal}
    fading = {index: count for index, count in counts.items() if count > 1}
    usual = np.quantile([*fading.values()] or 0, 0.75)
    words = [index for index, count in fading.items() if count < min(_FEW, usual / _FEW)]
    kept = [index for index in fading if index not in words]
    parts, own = [], list[str]()
    for index in kept:
        parts.append(_levels.read(table, [index], reading.unit, reading.loss, own))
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
            f"and are left out: {_columns.listed(table, words)}."
        )
    return parts[0]._replace(envelope=np.stack([part.envelope for part in parts])), kept


def _count_levels(values: np.ndarray) -> float:
    """1/Σp² over the shares p of the magnitudes, so that rare ones hardly count."""
    counts = np.unique(np.abs(values[~np.isnan(values)]), return_counts=True)[1]
    return float(1 / np.sum((counts / counts.sum()) ** 2))
