"""Columns from cells that each hold a list, as logs of channel state information have them."""

import collections
import reprlib
from collections.abc import Sequence

import numpy as np

from etamu_tf.measure._reader._formats._text import _cells
from etamu_tf.measure._reader._table import MAX_COLUMNS, check_size

_SEPARATORS = str.maketrans("[](),;", " " * 6)


def columns(cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
    """[entry, time]: complex where the lists hold pairs, which have both signs.

    A list that is cut short, or of another length than most, is missing.
    """
    cells = [_cells.tidy(cell) for cell in cells]
    lists = [cell.translate(_SEPARATORS).split() if cell.endswith("]") else [] for cell in cells]
    lengths = collections.Counter(filter(None, map(len, lists)))
    length = max(lengths, key=lengths.__getitem__, default=0)
    if length > 2 * MAX_COLUMNS:
        raise ValueError(f"its lists hold {length} numbers; the limit is {2 * MAX_COLUMNS}")
    check_size(8 * len(lists) * length)
    values = np.full((len(lists), length), np.nan)
    for index, (entries, row) in enumerate(zip(lists, rows, strict=True)):
        try:
            if len(entries) == length:
                values[index] = np.array(entries, float)
        except ValueError:
            raise ValueError(
                f"row {row}: {reprlib.repr(cells[index])} is no list of numbers"
            ) from None
    # Each part of a pair is as often below zero as above; levels in dB or amplitudes are not.
    below, above = np.sum(values < 0), np.sum(values > 0)
    pairs = length % 2 == 0 and min(below, above) > 0.1 * (below + above)
    return (values.view(complex) if pairs else values).T
