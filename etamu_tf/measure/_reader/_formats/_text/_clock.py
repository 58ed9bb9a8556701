"""Seconds from a column of dates or times of day, which may mix its spellings."""

import contextlib
import re
import reprlib
import warnings
from collections.abc import Sequence

import numpy as np

from etamu_tf.measure._reader._table import DAY

_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:\.\d+)?)\s*([ap]m)?", re.IGNORECASE)
STAMP = re.compile(
    r"(?:[\w.,/-]+ +){0,4}(?:[\w./-]*\dT)?(?:\d{1,2}:)?\d{1,2}:\d\d(?:[.,]\d+)?\s*(?:[ap]m)?"
    r"\s*(?:Z|UTC|GMT|[A-Z]{2,3}T|[+-]\d\d:?\d\d)?(?: \d{4})?",
    re.IGNORECASE,
)
# Dates that can be read in only one way. 01/02/2024 cannot.
_CERTAIN = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|(?=.*\d{4}(?![\d.]))\W*(?:\d+\W+)?[^\W\d]{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d+[./]\d+[./]\d+")
# A spreadsheet shows a time that has lost its format as days: a fraction, or a serial date.
_DAYS = re.compile(r"0(?:\.\d+)?|[2-7]\d{4}\.\d+")
# As in 2021.03.04_10.00.00, or in a file's name with hyphens.
_DOTTED = re.compile(
    r"(?:(\d{1,4}[./-]\d\d?[./-]\d{1,4})[ _T-])?"
    r"([01]?\d|2[0-3])[.-]([0-5]\d)[.-]([0-5]\d)([.,]\d+)?"
)


def is_dotted(cells: list[str], named_as_time: bool) -> bool:
    """Whether most cells are times with dots. Without a date, only the name can tell."""
    found = [_DOTTED.fullmatch(cell.strip()) for cell in cells]
    return 2 * sum(bool(x and (x[1] or named_as_time)) for x in found) > len(cells)


def seconds(cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
    """Since the first cell, or NaN for an empty one."""
    times = np.full(len(cells), np.nan)
    given = [i for i, cell in enumerate(cells) if cell]
    texts = [_standard(cells[i]) for i in given]
    if texts:
        dated = _of_dates(texts)
        times[given] = _of_day(texts, [rows[i] for i in given]) if dated is None else dated
    return times


def _standard(cell: str) -> str:
    """With colons in the time, and a decimal point."""
    if ":" not in cell and (match := _DOTTED.fullmatch(cell)):
        date, hour, minute, second, fraction = match.groups("")
        date = re.sub(r"^(\d{4})\.(\d\d)\.", r"\1-\2-", date)
        cell = f"{date} {hour}:{minute}:{second}{fraction}".strip()
    return re.sub(r"(?<=\d),(?=\d)", ".", cell) if "," in cell else cell


def _of_dates(cells: list[str]) -> np.ndarray | None:
    import pandas as pd

    if not all(map(_CERTAIN.match, cells)):
        return None
    # From the quickest to the most lenient. None takes the spelling of the first cell.
    for format in ("ISO8601", None, "mixed"):
        with warnings.catch_warnings(), contextlib.suppress(ValueError, OverflowError):
            warnings.simplefilter("ignore")
            stamps = pd.to_datetime(cells, format=format, utc=True)
            return np.asarray((stamps - stamps[0]).total_seconds())
    return None


def _of_day(cells: list[str], rows: list[int]) -> np.ndarray:
    """The time of day is enough to space the samples."""
    times, period = np.empty(len(cells)), DAY
    for index, (cell, row) in enumerate(zip(cells, rows, strict=True)):
        if _DAYS.fullmatch(cell) or _DATE.fullmatch(cell):
            times[index] = float(cell) % 1 * DAY if _DAYS.fullmatch(cell) else 0.0
            continue
        if not (match := _CLOCK.search(cell)):
            raise ValueError(f"row {row}: {reprlib.repr(cell)} is not a time")
        hour, minute, second, half = match.groups()
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.lower() == "pm")
        if hour is None:
            if "." not in second:
                raise ValueError(f"row {row}: {cell!r} may be h:min or min:s; write h:min:s")
            period = 3600.0
        times[index] = 3600 * hours + 60 * int(minute) + float(second)
    wraps = np.cumsum(np.diff(times, prepend=times[0]) < -period / 2)
    return times - times[0] + period * wraps
