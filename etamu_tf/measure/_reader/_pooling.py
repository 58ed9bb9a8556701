"""Several subcarriers or antennas as the rows of one envelope."""

import contextlib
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
    parts: dict[int, _levels.Levels] = {}
    doubts: dict[str, str] = {}
    for index in signal:
        own: list[str] = []
        with contextlib.suppress(_levels.Constant):
            parts[index] = _levels.read(table, [index], reading.unit, reading.loss, own)
            check_length(len(parts) * parts[index].envelope.size)
        # Of doubts that differ only in their numbers, the first stands for all.
        doubts = {re.sub(r"\d+", "", note): note for note in own} | doubts
    if len({(part.envelope.size, *part[1:]) for part in parts.values()}) != 1:
        raise ValueError(
            "columns to be pooled must fade, and have one length and unit; choose them with "
            "--column, by a name such as H or a pattern such as 'sc*'"
        )
    notes += doubts.values()
    if constant := len(signal) - len(parts):
        notes.append(f"{constant} constant column(s), such as null subcarriers, are left out.")
    counts = {index: _count_levels(part.envelope) for index, part in parts.items()}
    usual = np.quantile(list(counts.values()), 0.75)
    if words := [i for i, count in counts.items() if count < min(_FEW, usual / _FEW)]:
        notes.append(
            f"{len(words)} column(s) hold only a few values, as the header words of a record do, "
            f"and are left out: {_columns.listed(table, words)}."
        )
    kept = [index for index in parts if index not in words]
    return parts[kept[0]]._replace(envelope=np.stack([parts[i].envelope for i in kept])), kept


def _count_levels(envelope: np.ndarray) -> float:
    """1/Σp² over the shares p of the values, so that rare ones hardly count."""
    counts = np.unique(envelope[~np.isnan(envelope)], return_counts=True)[1]
    return float(1 / np.sum((counts / counts.sum()) ** 2))
