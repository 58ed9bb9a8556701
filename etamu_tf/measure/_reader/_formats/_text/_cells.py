"""Numbers from the cells of a text file."""

import re
import reprlib
from collections.abc import Sequence

import numpy as np

from etamu_tf.measure._reader._formats._text import _clock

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
    return "clock" if _clock.STAMP.fullmatch(cell) else "text"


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
