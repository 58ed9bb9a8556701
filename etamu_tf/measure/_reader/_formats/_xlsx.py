"""Tables from a sheet of an .xlsx workbook, whose cells go through the reader of text."""

import contextlib
import csv
import datetime
import io
import warnings
from pathlib import Path
from typing import Any

from etamu_tf.measure._reader._formats._text import table_of
from etamu_tf.measure._reader._formats._variables import parsing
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
        sheet = sheets[_chosen(list(sheets), filled, choices.sheet)]
        with parsing(_WORKBOOK):
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in sheet.values:
                writer.writerow(map(_as_text, row))
                check_size(text.tell())
    return table_of(text.getvalue(), "\t")


def _has_value(row: tuple[Any, ...]) -> bool:
    return any(value is not None for value in row)


def _chosen(names: list[str], filled: list[str], wanted: str | int | None) -> str:
    if wanted is None:
        if len(filled) != 1:
            advice = f", {filled}; choose one with --sheet" if filled else ""
            raise ValueError(f"has {len(filled)} sheets with values{advice}")
        return filled[0]
    by_key = {str(i + 1): name for i, name in enumerate(names)} | {n.casefold(): n for n in names}
    if (name := by_key.get(str(wanted).casefold())) is None:
        raise ValueError(f"has no sheet {wanted!r}; its sheets are {names}")
    return name


def _as_text(value: Any) -> str:
    """On one line, so that rows keep their numbers."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
