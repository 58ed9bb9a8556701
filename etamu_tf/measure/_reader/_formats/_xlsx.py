"""Tables from a sheet of an .xlsx workbook, whose cells go through the reader of text."""

import contextlib
import csv
import datetime
import io
import itertools
import warnings
from pathlib import Path
from typing import Any

from etamu_tf.measure._reader._formats._text import table_of
from etamu_tf.measure._reader._formats._variables import chosen, parsing
from etamu_tf.measure._reader._table import MIN_SAMPLES, Choices, Table, check_size

_WORKBOOK = "an .xlsx workbook"


def read(path: Path, choices: Choices) -> Table:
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
        sheet = sheets[chosen("sheet", list(sheets), filled, choices.sheet)]
        with parsing(_WORKBOOK):
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in sheet.values:
                writer.writerow(map(_as_text, row))
                check_size(text.tell())
    return table_of(text.getvalue(), "\t")


def _count_cells(sheet: Any) -> int:
    values = (value for row in sheet.values for value in row if value is not None)
    return len(list(itertools.islice(values, MIN_SAMPLES)))


def _as_text(value: Any) -> str:
    """On one line, so that rows keep their numbers."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
