"""Tables from a sheet of an .xlsx workbook, whose cells go through the reader of text."""

import contextlib
import csv
import datetime
import io
import warnings
from pathlib import Path
from typing import Any

from etamu_tf.measure._reader._formats._text import table_of
from etamu_tf.measure._reader._formats._variables import chosen, parsing
from etamu_tf.measure._reader._table import Choices, Table, check_size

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
            filled = [name for name, sheet in sheets.items() if any(map(_has_value, sheet.values))]
        sheet = sheets[chosen("sheet", list(sheets), filled, choices.sheet)]
        with parsing(_WORKBOOK):
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in sheet.values:
                writer.writerow(map(_as_text, row))
                check_size(text.tell())
    return table_of(text.getvalue(), "\t")


def _has_value(row: tuple[Any, ...]) -> bool:
    return any(value is not None for value in row)


def _as_text(value: Any) -> str:
    """On one line, so that rows keep their numbers."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
