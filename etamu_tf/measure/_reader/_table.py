"""What the readers of each file type hand to `read_trace`, and their common limits."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

MAX_BYTES = 256 << 20
MAX_SAMPLES = 5_000_000
MIN_SAMPLES = 100
MAX_COLUMNS = 10_000

DAY = 86400.0

SEPARATE = "No crossing is counted across a gap (in Python, use Trace.envelope_with_gaps)."


class TooLarge(ValueError):
    """A limit is passed, in a file that may well be sound."""


class Choices(NamedTuple):
    """What the caller says about the file itself."""

    sheet: str | int | None = None
    raw: str | None = None
    axis: int | None = None
    recording: str | int | None = None


@dataclass(frozen=True)
class Column:
    values: np.ndarray  # float64 or complex128, NaN where one is missing; seconds for a clock
    rows: np.ndarray  # where each value stands in the file, counted from 1


@dataclass(frozen=True)
class Table:
    names: Sequence[str]  # "" where a column has no name
    meanings: Sequence[str]  # a name without its path, and with the unit that its cells carry
    kinds: Sequence[str]  # "number", "clock", "text", or "missing" if most cells are empty
    read: Callable[[int], Column]
    labels: Callable[[int], np.ndarray]  # a column's cells as text
    sampling_frequency: float | None = None
    notes: tuple[str, ...] = ()
    gaps: tuple[int, ...] = ()  # the row after each gap that the file itself marks
    may_time: Callable[[int, int], bool] = lambda column, signal: True  # whether it can be its time

    def rows_where(self, keep: np.ndarray) -> "Table":
        def kept(values: np.ndarray) -> np.ndarray:
            if len(values) != len(keep):
                raise ValueError(
                    f"a column of {len(values)} values cannot be split by one of {len(keep)}"
                )
            return values[keep]

        def read(index: int) -> Column:
            column = self.read(index)
            return Column(kept(column.values), kept(column.rows))

        return replace(self, read=read, labels=lambda index: kept(self.labels(index)))

    def in_pieces(self, starts: Sequence[int]) -> "Table":
        """With a gap before each of the samples `starts`, counted from 0."""
        if not (gaps := tuple(start + 1 for start in starts if start > 0)):
            return self
        note = f"The recording has {len(gaps)} gap(s), the first before sample {gaps[0]}."
        return replace(self, gaps=gaps, notes=(f"{note} {SEPARATE}", *self.notes))


def leaf(name: str) -> str:
    """A name without the path of its struct or group."""
    return re.split(r"[./]", name)[-1]


def check_length(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise TooLarge(f"the trace is longer than the limit of {MAX_SAMPLES:,} samples")


def check_size(size: int) -> None:
    """In bytes, once unpacked."""
    if size > MAX_BYTES:
        raise TooLarge(f"holds {size / 2**20:.1f} MiB; the limit is {MAX_BYTES >> 20} MiB")
