"""Tables from delimited text, Touchstone files, and the sheets of .xlsx workbooks.

`text_layout` finds the delimiter and the header, `_Body` splits the rows of data, and `text_cells`
reads the cells. The cells of a workbook are written out as text, and take the same way.
"""

import contextlib
import csv
import datetime
import functools
import io
import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from etamu_tf._reader import columns, table as _table, text_cells, text_layout
from etamu_tf._reader.settings import Reading
from etamu_tf._reader.table import (
    MAX_COLUMNS,
    MIN_SAMPLES,
    Column,
    Table,
    check_length,
    check_size,
    chosen_part,
    parsing,
)
from etamu_tf._reader.text_layout import Dialect

_WORKBOOK = "an .xlsx workbook"
_COMMENTS = re.compile(rf"^ *(?:{text_layout.COMMENT.pattern}).*", re.MULTILINE)
_SMALL = re.compile(r"0[.,]0\d{16}")
_MISSING = [spell(word) for word in text_cells.MISSING for spell in (str.lower, str.upper)]
_MISSING += ["NaN"]

# Touchstone files look like plain tables, but hold most values as a magnitude and an angle.
_TOUCHSTONE_WORD = r"[ \t]+(?:[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.e+-]+)"
_TOUCHSTONE_OPTIONS = re.compile(
    rf"^[ \t]*#((?:{_TOUCHSTONE_WORD})*)[ \t]*(?:!.*)?$", re.IGNORECASE | re.MULTILINE
)
_TOUCHSTONE_PAIRS = {
    "db": ("dB", "angle"),
    "ma": ("magnitude", "angle"),
    "ri": ("real", "imaginary"),
}
_TOUCHSTONE_REFUSAL = (
    "is a Touchstone file that does not have all values of each frequency on one line, as those of "
    "one or two ports do; save the magnitude of one parameter as CSV"
)


def read_text(path: Path, reading: Reading) -> Table:
    """If the text is Touchstone, its columns get their meanings."""
    text, suffix = text_layout.decode(path.read_bytes()), path.suffix.lower()
    head = re.sub(r"(?<=#)(?=\w)", " ", text[: 1 << 16])
    options = max(_TOUCHSTONE_OPTIONS.findall(head), key=len, default="").lower().split()
    if len(options) < 4 and not re.fullmatch(r"\.s\d+p", suffix):
        return _table_of(text)
    try:
        table = _table_of(re.sub("!.*", "", text))
        ragged = len(table.names) not in (3, 9) or np.isnan(table.read(2).values).any()
        ragged = ragged or np.isnan(table.read(len(table.names) - 1).values).any()
    except ValueError:
        ragged = True
    if ragged:
        raise ValueError(_TOUCHSTONE_REFUSAL)
    parts = next(
        (_TOUCHSTONE_PAIRS[word] for word in options if word in _TOUCHSTONE_PAIRS),
        _TOUCHSTONE_PAIRS["ma"],
    )
    meanings = [f"Touchstone {x}" for x in ("frequency", *parts * (len(table.names) // 2))]
    kinds = ["text" if x.endswith(("frequency", "angle")) else "number" for x in meanings]
    return replace(table, names=[""] * len(kinds), meanings=meanings, kinds=kinds)


def read_xlsx(path: Path, reading: Reading) -> Table:
    import openpyxl

    text = io.StringIO()
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions
        with parsing(_WORKBOOK):
            stream = stack.enter_context(path.open("rb"))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()
            cells = {name: _count_cells(sheet) for name, sheet in sheets.items()}
        # A sheet with too few cells for a trace, such as a note, counts only if all are so.
        filled = [name for name, count in cells.items() if count == max(*cells.values(), 1)]
        sheet = sheets[chosen_part("sheet", list(sheets), filled, reading.sheet)]
        with parsing(_WORKBOOK):
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in sheet.values:
                writer.writerow(map(_as_text, row))
                check_size(text.tell())
    return _table_of(text.getvalue(), "\t")


def _count_cells(sheet: Any) -> int:
    values = (value for row in sheet.values for value in row if value is not None)
    return len(list(itertools.islice(values, MIN_SAMPLES)))


def _as_text(value: Any) -> str:
    """On one line, so that rows keep their numbers."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())


def _table_of(text: str, delimiter: str | None = None) -> Table:
    """`text` has only line feeds between its rows."""
    text, delimiter = text_layout.as_column(text) or (text, delimiter)
    dialect = text_layout.sniff(text, delimiter)
    text = text_layout.without_trailer(text, dialect.delimiter)
    width = len(dialect.names)
    if width > MAX_COLUMNS:
        raise ValueError(f"has {width} columns; the limit is {MAX_COLUMNS:,}")
    sample = text_cells.numeric(list(itertools.chain(*dialect.preview)))
    commas = any("," in cell for cell in sample)
    body = _Body(text, dialect, text_cells.evident_mark(sample) if commas else ".")
    # pandas goes through the whole file for each column that is read as text.
    cells_of = functools.cache(body.cells)
    units = [text_cells.unit_of(dialect.previewed(i)) for i in range(width)]
    names, kinds, entries, notes = list(dialect.names), list(dialect.kinds), [], []
    meanings = [f"{names[i]} {units[i] or _unit_beside(dialect, i)}".strip() for i in range(width)]

    # A column that mixes clock times with plain numbers is a clock.
    for index in (i for i in range(width) if kinds[i] == "number" and body.numbers(i) is None):
        cells = cells_of(index)
        if (
            sum(
                ":" in x and text_cells.kind(x) == "clock" for x in cells[:: len(cells) // 1000 + 1]
            )
            > 2
        ):
            kinds[index] = "clock"

    # Times with dots look like dates or addresses, so they serve only if there are no others.
    timed = [kinds[i] for i in range(width) if columns.is_time(meanings[i])]
    if "clock" not in kinds and "number" not in timed:
        texts = (i for i in range(width) if kinds[i] == "text")
        dotted = (
            i
            for i in texts
            if text_cells.are_dotted_times(dialect.previewed(i), columns.is_time(names[i]))
        )
        for index in itertools.islice(dotted, 1):
            kinds[index] = "clock"

    # The entries of a list follow the file's own columns.
    for index in (i for i in range(width) if kinds[i] == "list"):
        found, name = text_cells.list_entries(cells_of(index), body.rows.tolist()), names[index]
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
                tidied = map(text_cells.tidy, cells)
                values = text_cells.clock_seconds(
                    ["" if text_cells.is_missing(x) else x for x in tidied], rows
                )
            else:
                values = text_cells.numbers(cells, rows, sample, dialect.delimiter, units[index])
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
    return unit if len(unit) > 1 and re.fullmatch(text_cells.UNIT, unit, re.IGNORECASE) else ""


class _Body:
    """The rows of data. pandas splits them wherever they are regular.

    `mark` is the decimal mark, if the first rows leave no doubt about it.
    """

    def __init__(self, text: str, dialect: Dialect, mark: str | None) -> None:
        self._dialect, self._mark = dialect, mark
        self._frame: Any = None
        self._split: list[list[str]] = []
        body = text.split("\n", dialect.start - 1)[-1].rstrip("\n")
        if "#" in body or "%" in body:
            body = _COMMENTS.sub("", body)
        # Empty lines may double the count.
        self._lines = body.count("\n") + 1
        check_length(self._lines // 2)
        self._content = body.encode(errors="replace")
        if self._is_plain(body):
            with contextlib.suppress(ValueError, OverflowError, Warning):
                self._read_at_once(body)
        if self._frame is None:
            self._read_row_by_row(text)
        check_length(len(self.rows))

    def numbers(self, index: int) -> np.ndarray | None:
        """A column that holds only plain numbers and missing values."""
        if self._frame is None or self._mark is None or self._frame[index].dtype.kind not in "iuf":
            return None
        return self._frame[index].to_numpy(float)[self._kept]

    def cells(self, index: int) -> list[str]:
        if self._frame is None:
            return [row[index] if index < len(row) else "" for row in self._split]
        column = self._parse(usecols=[index], dtype=object, na_filter=False)[index]
        return column.fillna("").to_numpy()[self._kept].tolist()

    def _is_plain(self, body: str) -> bool:
        """Whether pandas would split it as `text_layout.rows_of` does."""
        spaced = self._dialect.delimiter == " "
        odd = "\0\ufeff" + "([\xa0\u202f" * spaced
        joined = spaced and any(" " in cell for row in self._dialect.preview for cell in row)
        return not (joined or any(character in body for character in odd))

    def _parse(self, **options: Any) -> Any:
        import pandas as pd

        delimiter = self._dialect.delimiter
        # The first line gives pandas a spare column, which shows rows that are too long.
        header = delimiter.join(map(str, range(len(self._dialect.names) + 1))).encode() + b"\n"
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(header + self._content),
                sep=r"\s+" if delimiter == " " else delimiter,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **options,
            )
        return frame.set_axis(list(map(int, frame.columns)), axis=1)

    def _read_at_once(self, body: str) -> None:
        options: dict[str, Any] = {"keep_default_na": False, "na_values": _MISSING}
        if _loses_digits() and (_SMALL.search(body[: 1 << 19]) or "0" * 10 in body):
            options["float_precision"] = "round_trip"
        frame = self._parse(decimal=self._mark or ".", **options)
        empty = frame.isna().to_numpy()
        # A quoted cell over several lines would shift the rows' numbers.
        if len(frame) != self._lines or not empty[:, -1].all():
            return
        self._kept = ~empty.all(1)
        if not self._kept.all():
            lines, blank = body.split("\n"), self._dialect.delimiter + ' \t"'
            for index in np.flatnonzero(~self._kept):
                self._kept[index] = bool(lines[index].strip(blank))
        self._frame, self.rows = frame, self._dialect.start + np.flatnonzero(self._kept)

    def _read_row_by_row(self, text: str) -> None:
        width, start, rows = len(self._dialect.names), self._dialect.start, []
        found = text_layout.rows_of(text, self._dialect.delimiter)
        data = (row for row in found if row.number >= start and not row.comment)
        for number, cells, _ in itertools.islice(data, _table.MAX_SAMPLES + 1):
            if len(cells) > width:
                raise ValueError(
                    f"row {number} has {len(cells)} cells; the other rows have {width}"
                )
            self._split.append(cells)
            rows.append(number)
        self.rows = np.array(rows, int)


@functools.cache
def _loses_digits() -> bool:
    """Some releases of pandas read only 17 digits by default, leading zeros included."""
    import pandas as pd

    return bool(pd.read_csv(io.StringIO("x\n0.00000000000000000001"))["x"][0] == 0)
