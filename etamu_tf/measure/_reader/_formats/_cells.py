"""Numbers and times from the cells of a text file."""

import re
import reprlib

import numpy as np

_REAL = r"(?:\d[\d.,'’ ]*|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(rf"\(?[+-]?{_REAL}(?:[ij]|\s*[+-]\s*{_REAL}[ij])?\)?|[+-]?inf", re.IGNORECASE)
_PLAIN = r"[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f’", "--  '")
_DAY = 86400.0


def _grouped(mark: str) -> str:
    """A number with decimal `mark` and separators between its thousands."""
    other = "," if mark == "." else "."
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d+)?"


_ONE_REAL = re.compile("|".join([_PLAIN, _grouped("."), _grouped(",")]))


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def kind(cell: str) -> str:
    """One of "number", "clock", "missing" and "text"."""
    cell = _tidy(cell)
    if cell.lower() in _MISSING or re.fullmatch(r"#[A-Z/0]+[!?]", cell):
        return "missing"
    if len(cell) > 100:
        return "text"
    if _ONE_REAL.fullmatch(cell):
        return "number"
    if re.search("[ij]", cell, re.IGNORECASE) and _NUMBER.fullmatch(cell):
        return "number"
    date = r"(?:\d+[-/.]\w+[-/.]\d+,?[T ]+)?"
    zone = r"\s*(?:Z|UTC|[+-]\d\d:?\d\d)?"
    return "clock" if re.fullmatch(date + _CLOCK.pattern + zone, cell, re.IGNORECASE) else "text"


def may_be_one_column(cells: list[str], width: int) -> bool:
    """Whether two comma-separated columns could be the halves of one number."""
    if width != 2 or not re.fullmatch(r"(?:[+-]?\d+,\d+,)+", ",".join(cells) + ","):
        return False
    first = [int(cell) for cell in cells[::2]]
    return first != sorted(set(first))


def numbers(cells: list[str], rows: list[int], sample: list[str], delimiter: str) -> np.ndarray:
    """Parse a column. `sample`, cells from every column, helps to tell the decimal mark."""
    joined = "".join(cells)
    if "," not in joined + "".join(filter(_ONE_REAL.fullmatch, sample)) and "_" not in joined:
        try:
            return np.array(cells, float)
        except ValueError:
            pass
    cells = [_tidy(cell) for cell in cells]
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
            raise _unreadable(cell, row, f"a number with the decimal mark {mark!r}") from None
    return np.array(values)


def _decimal_mark(cells: list[str], rows: list[int], sample: list[str], delimiter: str) -> str:
    if not any("," in cell or "." in cell for cell in cells):
        return "."
    thousands = {mark: re.compile(_grouped(",."[mark == ","])) for mark in ".,"}
    for evidence in (cells, [_tidy(cell) for cell in sample if kind(cell) == "number"]):
        # A mark is decimal where it cannot be a thousands separator.
        votes = {
            mark: sum(mark in cell and not thousands[mark].fullmatch(cell) for cell in evidence)
            for mark in ".,"
        }
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    if not any("," in cell for cell in cells):
        return "."
    if delimiter == ";":
        return ","
    cell, row = next((c, r) for c, r in zip(cells, rows, strict=True) if "," in c)
    raise ValueError(
        f"row {row}: the comma in {cell!r} may mark decimals or thousands; "
        "save the file with decimal points and no thousands separators"
    )


def seconds(cells: list[str], rows: list[int]) -> np.ndarray:
    """Seconds since the first of a column of dates or times of day."""
    import pandas as pd

    cells = [_tidy(cell).replace(",", ".") for cell in cells]
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if not stamps.hasnans:
            return np.asarray((stamps - stamps[0]).total_seconds())
    # Other dates are ambiguous (01/02/2024), and the time of day is enough to space the samples.
    times, period = np.empty(len(cells)), _DAY
    for index, (cell, row) in enumerate(zip(cells, rows, strict=True)):
        match = _CLOCK.search(cell)
        if not match:
            raise _unreadable(cell, row, "a time")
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


def _unreadable(cell: str, row: int, expected: str) -> ValueError:
    if kind(cell) == "missing":
        shown = repr(cell) if cell else "an empty cell"
        return ValueError(f"row {row}: a value is missing ({shown}); remove the row or fill it in")
    return ValueError(f"row {row}: {reprlib.repr(cell)} is not {expected}")
