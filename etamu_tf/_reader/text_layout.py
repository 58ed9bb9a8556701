"""How delimited text is written: the encoding, the delimiter and the header."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from etamu_tf._reader import text_cells
from etamu_tf._reader.table import MIN_SAMPLES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A spreadsheet's error value, such as #N/A or #DIV/0!, is a damaged cell and no comment.
COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")
_UNKNOWN = (
    "is of no known format, and holds no rows of numbers. Delimited text, .xlsx, .npy, .npz, .mat, "
    "HDF5 and SigMF are read; for raw I/Q samples give their type with --raw"
)
_DELIMITERS = ";\t| ,"
_PREVIEW_ROWS = 1000
_MAX_NUMERIC_TITLES = 5
_UNIT = re.compile(r"[\[(]?([mnuµμ]?s|sec|db\w*|[muµμ]?[wv]|-)?[\])]?", re.IGNORECASE)
# With no delimiter, a row is split at spaces, except inside quotes or a list and before a unit.
_WORD = re.compile(
    rf'"[^"]*"(?!\S)|\[[-+\d.\s]+\]|[-+−]?[\d.,]+\s+(?i:{text_cells.UNIT})(?!\S)'
    r"|\S+(?:\s+[\[(][^\W\d]+[\])])?"
)


class _Row(NamedTuple):
    number: int
    cells: list[str]
    comment: bool


class Dialect(NamedTuple):
    delimiter: str
    start: int  # the number of the first row of data
    names: list[str]
    kinds: list[str]
    preview: list[list[str]]  # the first rows of data

    def previewed(self, index: int) -> list[str]:
        return [row[index] for row in self.preview if index < len(row)]


def sniff(text: str, delimiter: str | None) -> Dialect:
    """From the start of `text`."""
    delimiter, rows, kinds = _layout(text, delimiter or ";\t|, ")
    width = len(kinds)
    start, names = _header(rows, kinds)
    if delimiter == " " and len(names) > width == 1:
        names = [" ".join(names)]
    preview = [row.cells for row in rows if row.number >= start and not row.comment]
    sample = list(itertools.chain(*preview))
    if delimiter == "," and not any(names) and text_cells.may_be_one_column(sample, width):
        raise ValueError(
            f"row {start}: {','.join(sample[:2])!r} may be two columns, or one number with a "
            "decimal comma; add a header row that names each column"
        )
    # A header may name further columns that are empty.
    kinds += ("missing",) * (len(names) - width)
    return Dialect(delimiter, start, names + [""] * (width - len(names)), list(kinds), preview)


def as_column(text: str) -> tuple[str, str] | None:
    """If all samples stand on one line: the text with a row for each, and a delimiter for it."""
    lines = text.split("\n") if text.count("\n") < MIN_SAMPLES else []
    long = [x for x in lines if sum(map(str.isdigit, x[:9999])) >= MIN_SAMPLES]
    for delimiter in _DELIMITERS if len(long) == 1 else "":
        line = long[0].strip("[] " + delimiter).replace('"', "")
        cells = line.split(delimiter.strip(" ") or None)
        if len(text_cells.numeric(cells[:MIN_SAMPLES])) > MIN_SAMPLES / 2:
            return text.replace(long[0], "\n".join(x.strip() or "NaN" for x in cells)), ";"
    return None


def without_trailer(text: str, delimiter: str) -> str:
    """Without its last few lines if they hold only words, such as END."""
    lines = text.rstrip().rsplit("\n", _MAX_NUMERIC_TITLES)
    while len(lines) > 1 and lines[-1].count('"') % 2 == 0:
        kinds = [set(_kinds(x)) for x in rows_of(lines[-1], delimiter) if not x.comment]
        if kinds and kinds[0] - {"missing"} != {"text"}:
            break
        lines.pop()
    return "\n".join(lines)


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # A byte that is replaced inside a number is refused later, with its row.
        text = content.decode(encoding or _code_page(head), errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > 10 or not re.search("[0-9]", text):
        raise ValueError(_UNKNOWN)
    text = text.rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _code_page(head: bytes) -> str:
    """A guess that can change only names, since digits are the same in every code page."""
    import charset_normalizer

    lenient = head.decode("utf-8", errors="replace")
    if sum(not c.isascii() for c in lenient) > 3 * lenient.count("\ufffd"):
        return "utf-8"  # With a stray byte.
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"  # Scattered accents are too little to guess from.
    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    pages = ["cp1252", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253"]
    best = charset_normalizer.from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def rows_of(text: str, delimiter: str) -> Iterator[_Row]:
    """The rows that are not empty, without their trailing empty cells."""
    lines = enumerate(io.StringIO(text, newline=None), 1)
    for number, line in lines:
        line = line.rstrip().lstrip(" \ufeff")
        comment = bool(COMMENT.match(line))
        if comment:
            line = line.lstrip("#% ")
        if delimiter == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)]
        elif '"' in line:
            try:
                # A quoted cell may go on over further lines.
                rest = [] if comment else (later for _, later in lines)
                source = itertools.chain([line], rest)
                cells = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise ValueError(f"row {number}: a quote is not closed ({error})") from None
        else:
            cells = line.split(delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield _Row(number, cells, comment)


def _kinds(row: _Row) -> tuple[str, ...]:
    return tuple(map(text_cells.kind, row.cells))


def _layout(text: str, delimiters: str) -> tuple[str, list[_Row], tuple[str, ...]]:
    """The delimiter, the first rows, and the usual kind of each column."""
    head = text[: text.find("\n", 1 << 19) + 1 or None]
    found = {}
    for delimiter in delimiters:
        try:
            rows = list(itertools.islice(rows_of(head, delimiter), _PREVIEW_ROWS))
        except ValueError:
            continue  # The quotes do not pair up with this delimiter.
        patterns = [_kinds(row) for row in rows if not row.comment]
        common = collections.Counter(
            p for p in patterns if {"number", "list"} & set(p)
        ).most_common(1)
        if common and 10 * common[0][1] >= len(patterns):
            found[delimiter] = (rows, common[0][0])
    if not found:
        raise ValueError(_UNKNOWN)
    split = [d for d, (_, kinds) in found.items() if len(kinds) > 1 or "list" in kinds]
    # Rows that end in a comma still have it as their delimiter.
    delimiter = (split or sorted(found, key=lambda d: d != ","))[0]
    if delimiter == "," and split and "list" not in found[","][1]:
        # The commas are decimal if, left alone, they give numbers that match the header.
        other = next((d for d in (";", " ") if d in found), ",")
        rows, kinds = found[other]
        fewer = "text" not in kinds and len(kinds) < len(found[","][1])
        cells = [cell for row in rows[-10:] for cell in row.cells if "," in cell]
        if fewer or (len(kinds) > 1 and all(text_cells.kind(cell) != "text" for cell in cells)):
            names = _header(rows, kinds)[1]
            titled = len(names) == len(kinds) and "," not in "".join(names)
            if titled or (fewer and "text" in found[","][1]):
                delimiter = other
    return delimiter, *found[delimiter]


def _header(rows: list[_Row], kinds: tuple[str, ...]) -> tuple[int, list[str]]:
    """The number of the first row of data, and the names above it."""
    first = next(i for i, row in enumerate(rows) if not row.comment and _kinds(row) == kinds)
    # Rows with a missing or damaged cell are data too; they must not pass for a title or a header.
    top = first
    while top and not rows[top - 1].comment and _is_damaged_data(rows[top - 1], rows[first]):
        top -= 1
    fitting = [row for row in rows[max(top - 3, 0) : top] if len(row.cells) >= len(kinds)]
    if top < first and not fitting and _kinds(rows[top])[0] == "text" != kinds[0]:
        # Numbered columns, as in "time,0,1,2", or a setting such as "Rate,1000".
        numbered = all(cell.strip().isdecimal() for cell in rows[top].cells[1:])
        if numbered and len(rows[top].cells) == len(kinds):
            fitting, top = [rows[top]], top + 1
    skipped = [r for r in rows[:top] if not r.comment and re.match(r"[+-]?\d", r.cells[0])]
    if len(skipped) >= _MAX_NUMERIC_TITLES:
        raise ValueError(
            f"row {rows[top].number}: the layout differs from that of row {skipped[0].number}; "
            "keep one table in the file"
        )
    if not fitting:
        return rows[top].number, []
    names = [cell.strip() for cell in fitting[-1].cells]
    if len(fitting) > 1 and all(map(_UNIT.fullmatch, names)):
        names = [f"{a.strip()} {b}" for a, b in zip(fitting[-2].cells, names, strict=False)]
    if len(names) > len(kinds) and fitting[-1].comment and len(kinds) > 1:
        names = []
    return rows[top].number, names


def _is_damaged_data(row: _Row, sound: _Row) -> bool:
    if all(_UNIT.fullmatch(cell.strip()) for cell in row.cells):
        return False
    own = _kinds(row)
    if all(kind == "missing" for kind in own):
        return True
    pairs = zip(own, _kinds(sound), strict=False)
    if any(a not in ("text", "missing") and b in (a, "missing") for a, b in pairs):
        return True
    # Text such as a time with dots differs from row to row only in its digits.
    masked = ([re.sub(r"\d", "0", cell) for cell in x.cells] for x in (row, sound))
    return any(a == b and a.count("0") > 5 for a, b in zip(*masked, strict=False))
