"""The cells of a text file: numbers, dates and times of day, and lists."""

import collections
import contextlib
import re
import reprlib
import warnings
from collections.abc import Sequence

import numpy as np

from etamu_tf._reader.table import DAY, MAX_COLUMNS, check_size

_REAL = r"(?:\d[\d.,'’ ]*|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(rf"\(?[+-]?{_REAL}(?:[ij]|\s*[+-]\s*{_REAL}[ij])?\)?|[+-]?inf", re.IGNORECASE)
_PLAIN = r"[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][+-]?\d+)?"
UNIT = r"db(?:m|w|fs|-?hz|[muµμ]?v)?|[mnuµμ]?[wvs]"
_WITH_UNIT = re.compile(rf"(.*\d)\s*({UNIT})", re.IGNORECASE)
_LIST = re.compile(r"\[[-+\d.eE\s,;()\[\]]*\]")
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f’", "--  '")


def _grouped(mark: str) -> str:
    """A number with decimal `mark` and separators between its thousands."""
    other = "," if mark == "." else "."
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d+)?"


_ONE_REAL = re.compile("|".join([_PLAIN, _grouped("."), _grouped(",")]))


def tidy(cell: str) -> str:
    """With plain signs and spaces, and without single quotes around it."""
    cell = (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()
    return cell.strip("' ") if cell.startswith("'") else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or bool(cell[0] == "#" and re.fullmatch(r"#[A-Z/0]+[!?]", cell))


def kind(cell: str) -> str:
    """One of "number", "clock", "list", "missing" and "text"."""
    cell = tidy(cell)
    if is_missing(cell):
        return "missing"
    if _LIST.fullmatch(cell) and re.search(r"\d[\s,;]+[-+.\d]", cell):
        return "list"
    if len(cell) > 100:
        return "text"
    if _ONE_REAL.fullmatch(_split(cell)[0]):
        return "number"
    if re.search("[ij]", cell, re.IGNORECASE) and _NUMBER.fullmatch(cell):
        return "number"
    return "clock" if _TIMESTAMP.fullmatch(cell) else "text"


def may_be_one_column(cells: list[str], width: int) -> bool:
    """Whether two comma-separated columns could be the halves of one number."""
    if width != 2 or not re.fullmatch(r"(?:[+-]?\d+,\d+,)+", ",".join(cells) + ","):
        return False
    first = [int(cell) for cell in cells[::2]]
    return first != sorted(set(first))


def numbers(
    cells: Sequence[str], rows: Sequence[int], sample: list[str], delimiter: str, unit: str = ""
) -> np.ndarray:
    """Parse a column, with NaN for a missing value.

    `sample`, numbers from every column, helps to tell the decimal mark.
    """
    cells = [_without(unit, tidy(cell), row) for cell, row in zip(cells, rows, strict=True)]
    cells = ["nan" if is_missing(cell) else cell for cell in cells]
    mark = _decimal_mark(cells, rows, sample, delimiter)
    other = "," if mark == "." else "."
    grouped = re.compile(_grouped(mark))
    ungroup = str.maketrans("", "", other + "' ")
    values: list[complex] = []
    for cell, row in zip(cells, rows, strict=True):
        text = cell.translate(ungroup) if grouped.fullmatch(cell) else cell
        try:
            if other in text or "_" in text:
                raise ValueError
            text = text.replace(mark, ".")
            imaginary = text.rstrip(")").endswith(("i", "j"))
            values.append(
                complex(text.replace(" ", "").replace("i", "j")) if imaginary else float(text)
            )
        except ValueError:
            raise ValueError(
                f"row {row}: {reprlib.repr(cell)} is not a number with the decimal mark {mark!r}"
            ) from None
    return np.array(values)


def evident_mark(cells: list[str]) -> str | None:
    """The decimal mark of most numbers in which it cannot be a thousands separator, if any."""
    thousands = {mark: re.compile(_grouped(",."[mark == ","])) for mark in ".,"}
    votes = {
        mark: sum(mark in cell and not thousands[mark].fullmatch(cell) for cell in cells)
        for mark in ".,"
    }
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def numeric(cells: list[str]) -> list[str]:
    """Those that are numbers, without their units."""
    return [_split(tidy(cell))[0] for cell in cells if kind(cell) == "number"]


def _decimal_mark(cells: list[str], rows: Sequence[int], sample: list[str], delimiter: str) -> str:
    if not any("," in cell or "." in cell for cell in cells):
        return "."
    if mark := evident_mark(cells) or evident_mark(sample):
        return mark
    if not any("," in cell for cell in cells):
        return "."
    if delimiter == ";":
        return ","
    cell, row = next((c, r) for c, r in zip(cells, rows, strict=True) if "," in c)
    raise ValueError(
        f"row {row}: the comma in {cell!r} may mark decimals or thousands; "
        "save the file with decimal points and no thousands separators"
    )


def unit_of(cells: list[str]) -> str:
    """The unit that most of these cells carry, or ""."""
    units = [_split(tidy(cell))[1] for cell in cells if kind(cell) == "number"]
    return max(dict.fromkeys(filter(None, units)), key=units.count, default="")


def _split(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell) if cell[-1:].isalpha() else None
    return (match[1], match[2]) if match else (cell, "")


def _without(unit: str, cell: str, row: int) -> str:
    number, own = _split(cell)
    if own and own.lower() != unit.lower():
        others = f"in {unit}" if unit else "plain numbers"
        raise ValueError(f"row {row}: {cell!r} is in {own}, and the other cells are {others}")
    return number


# Seconds from a column of dates or times of day, which may mix its spellings


_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:\.\d+)?)\s*([ap]m)?", re.IGNORECASE)
_TIMESTAMP = re.compile(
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


def are_dotted_times(cells: list[str], named_as_time: bool) -> bool:
    """Whether most cells are times with dots. Without a date, only the name can tell."""
    found = [_DOTTED.fullmatch(cell.strip()) for cell in cells]
    return 2 * sum(bool(x and (x[1] or named_as_time)) for x in found) > len(cells)


def clock_seconds(cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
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


# Cells that each hold a list, as logs of channel state information have them


_SEPARATORS = str.maketrans("[](),;", " " * 6)


def list_entries(cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
    """[entry, time]: complex where the lists hold pairs, which have both signs.

    A list that is cut short, or of another length than most, is missing.
    """
    cells = [tidy(cell) for cell in cells]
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
    # Each component of a pair is as often below zero as above; levels in dB or amplitudes are not.
    below, above = np.sum(values < 0), np.sum(values > 0)
    pairs = length % 2 == 0 and min(below, above) > 0.1 * (below + above)
    return (values.view(complex) if pairs else values).T
