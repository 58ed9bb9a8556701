"""Tables from delimited text."""

import functools
import itertools
import re
from pathlib import Path

import numpy as np

from etamu_tf.measure._reader import _columns
from etamu_tf.measure._reader._formats._text import _cells, _clock, _dialect, _lists, _touchstone
from etamu_tf.measure._reader._formats._text._body import Body
from etamu_tf.measure._reader._formats._text._dialect import Dialect
from etamu_tf.measure._reader._table import MAX_COLUMNS, Choices, Column, Table


def read(path: Path, choices: Choices) -> Table:
    return _touchstone.labelled(_dialect.decode(path.read_bytes()), path.suffix.lower(), table_of)


def table_of(text: str, delimiter: str | None = None) -> Table:
    """`text` has only line feeds between its rows."""
    text, delimiter = _dialect.as_column(text) or (text, delimiter)
    dialect = _dialect.sniff(text, delimiter)
    text = _dialect.without_trailer(text, dialect.delimiter)
    width = len(dialect.names)
    if width > MAX_COLUMNS:
        raise ValueError(f"has {width} columns; the limit is {MAX_COLUMNS:,}")
    sample = _cells.numeric(list(itertools.chain(*dialect.preview)))
    commas = any("," in cell for cell in sample)
    body = Body(text, dialect, _cells.evident_mark(sample) if commas else ".")
    # pandas goes through the whole file for each column that is read as text.
    cells_of = functools.cache(body.cells)
    units = [_cells.unit_of(dialect.previewed(i)) for i in range(width)]
    names, kinds, entries, notes = list(dialect.names), list(dialect.kinds), [], []
    meanings = [f"{names[i]} {units[i] or _unit_beside(dialect, i)}".strip() for i in range(width)]

    # A column that mixes clock times with plain numbers is a clock.
    for index in (i for i in range(width) if kinds[i] == "number" and body.numbers(i) is None):
        cells = cells_of(index)
        if (
            sum(":" in x and _cells.kind(x) == "clock" for x in cells[:: len(cells) // 1000 + 1])
            > 2
        ):
            kinds[index] = "clock"

    # Times with dots look like dates or addresses, so they serve only if there are no others.
    timed = [kinds[i] for i in range(width) if _columns.is_time(meanings[i])]
    if "clock" not in kinds and "number" not in timed:
        texts = (i for i in range(width) if kinds[i] == "text")
        dotted = (
            i for i in texts if _clock.is_dotted(dialect.previewed(i), _columns.is_time(names[i]))
        )
        for index in itertools.islice(dotted, 1):
            kinds[index] = "clock"

    # The entries of a list follow the file's own columns.
    for index in (i for i in range(width) if kinds[i] == "list"):
        found, name = _lists.columns(cells_of(index), body.rows.tolist()), names[index]
        names += [f"{name or index + 1}:{k + 1}" for k in range(len(found))]
        meanings += [name] * len(found)
        entries += list(found)
        if np.iscomplexobj(found):
            notes.append(f"The lists of column {name or index + 1!r} are read as I/Q pairs.")
    kinds = ["text" if kind == "list" else kind for kind in kinds] + ["number"] * len(entries)

    @functools.cache
    def column(index: int) -> Column:
        values = entries[index - width] if index >= width else body.numbers(index)
        if values is None:
            cells, rows = cells_of(index), body.rows.tolist()
            if kinds[index] == "clock":
                tidied = map(_cells.tidy, cells)
                values = _clock.seconds(["" if _cells.is_missing(x) else x for x in tidied], rows)
            else:
                values = _cells.numbers(cells, rows, sample, dialect.delimiter, units[index])
        return Column(values, body.rows)

    @functools.cache
    def labels(index: int) -> np.ndarray:
        if index >= width:
            return entries[index - width].astype(str)
        return np.array([cell.strip().rstrip(":=") for cell in cells_of(index)], object)

    return Table(names, meanings, kinds, column, labels, notes=tuple(notes))


def _unit_beside(dialect: Dialect, index: int) -> str:
    """The unit that the next column repeats in every row, or ""."""
    cells = {cell.strip() for cell in dialect.previewed(index + 1)}
    unit = cells.pop() if len(cells) == 1 else ""
    return unit if len(unit) > 1 and re.fullmatch(_cells.UNIT, unit, re.IGNORECASE) else ""
