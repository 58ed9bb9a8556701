"""The rows of data in delimited text. pandas splits them wherever they are regular."""

import contextlib
import functools
import io
import itertools
import re
import warnings
from typing import Any

import numpy as np

from etamu_tf.measure._reader import _table
from etamu_tf.measure._reader._formats._text import _cells, _dialect
from etamu_tf.measure._reader._formats._text._dialect import Dialect

_COMMENTS = re.compile(rf"^ *(?:{_dialect.COMMENT.pattern}).*", re.MULTILINE)
_SMALL = re.compile(r"0[.,]0\d{16}")
_MISSING = [spell(word) for word in _cells.MISSING for spell in (str.lower, str.upper)] + ["NaN"]


class Body:
    """`mark` is the decimal mark, if the first rows leave no doubt about it."""

    def __init__(self, text: str, dialect: Dialect, mark: str | None) -> None:
        self._dialect, self._mark = dialect, mark
        self._frame: Any = None
        self._split: list[list[str]] = []
        body = text.split("\n", dialect.start - 1)[-1].rstrip("\n")
        if "#" in body or "%" in body:
            body = _COMMENTS.sub("", body)
        # Empty lines may double the count.
        self._lines = body.count("\n") + 1
        _table.check_length(self._lines // 2)
        self._content = body.encode(errors="replace")
        if self._is_plain(body):
            with contextlib.suppress(ValueError, OverflowError, Warning):
                self._read_at_once(body)
        if self._frame is None:
            self._read_row_by_row(text)
        _table.check_length(len(self.rows))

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
        """Whether pandas would split it as `_dialect.rows_of` does."""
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
        found = _dialect.rows_of(text, self._dialect.delimiter)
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
