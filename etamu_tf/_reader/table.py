"""The `Table` that every file format gives, the limits on its size, and tables of arrays."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

MAX_BYTES = 256 << 20
MAX_SAMPLES = 5_000_000
MIN_SAMPLES = 100
MAX_COLUMNS = 10_000

DAY = 86400.0

GAP_NOTE = "No crossing is counted across a gap (in Python, use Trace.envelope_with_gaps)."

_RATE_NAMES = {"fs", "samplingfrequency", "samplingrate", "samplerate", "samprate"}
_RATE_NAMES |= {"samplespersecond"}
_COMPLEX_FIELDS = ({"r", "i"}, {"re", "im"}, {"real", "imag"})


class TooLarge(ValueError):
    """A limit is passed, in a file that may well be sound."""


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
        return replace(self, gaps=gaps, notes=(f"{note} {GAP_NOTE}", *self.notes))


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


# Tables from named arrays, as the binary formats hold them


@contextlib.contextmanager
def parsing(expected: str) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly any type.
        raise ValueError(f"cannot be read as {expected}: {error}") from None


def chosen_part(part: str, names: list[str], filled: list[str], wanted: str | int | None) -> str:
    """The `part` of a file, such as a sheet, that is wanted, or else the only one with values."""
    if wanted is None:
        if len(filled) != 1:
            advice = f", {filled}; choose one with --{part}" if filled else ""
            raise ValueError(f"has {len(filled)} {part}s with values{advice}")
        return filled[0]
    by_key = {str(i + 1): name for i, name in enumerate(names)} | {n.casefold(): n for n in names}
    if (name := wanted if wanted in names else by_key.get(str(wanted).casefold())) is None:
        raise ValueError(f"has no {part} {wanted!r}; its {part}s are {names}")
    return str(name)


def is_rate(name: str) -> bool:
    return leaf(name).lower().replace("_", "").removesuffix("hz") in _RATE_NAMES


def fields_of(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    """A record array's fields, or the complex array that its two fields are."""
    names = array.dtype.names
    if not names:
        return {name: array}
    if set(names) in _COMPLEX_FIELDS:
        imaginary, real = sorted(names)
        return {name: array[real] + 1j * array[imaginary]}
    return {f"{name}.{field}" if name else field: array[field] for field in names}


def as_table(variables: dict[str, np.ndarray], axis: int | None) -> Table:
    """In a matrix, time runs along `axis`, counted from 1, or by default along the longest."""
    names, meanings, vectors, rates, doubts = [], [], [], set(), list[str]()
    for name, stored in variables.items():
        array = np.squeeze(stored)
        if array.size == 0 or not (array.dtype.kind in "iufc" or _is_text(array)):
            continue
        if array.ndim == 0:
            rates |= {float(array.real)} if is_rate(name) else set()
            continue
        columns = array[None] if array.ndim == 1 else _matrix_columns(name, stored, axis, doubts)
        numbered = [f"{name}:{i + 1}" if name else "" for i in range(len(columns))]
        names += [name] if array.ndim == 1 else numbered
        meanings += [leaf(name)] * len(columns)
        vectors += list(columns)
    kinds = ["text" if _is_text(vector) else "number" for vector in vectors]
    if "number" not in kinds:
        raise ValueError("holds no vector or matrix of numbers")
    if len(rates) > 1:
        doubts.append(
            f"The file states several sampling frequencies, {sorted(rates)}, and none is used. "
            "Give the right one with --sampling-frequency."
        )

    @functools.cache
    def read(index: int) -> Column:
        vector = vectors[index]
        check_length(vector.size)
        if kinds[index] == "text":
            raise ValueError(f"{names[index]!r} holds text, not numbers")
        values = np.array(vector, complex if vector.dtype.kind == "c" else float)
        return Column(values, np.arange(1, vector.size + 1))

    def labels(index: int) -> np.ndarray:
        vector = vectors[index]
        check_length(vector.size)
        values, positions = np.unique(vector, return_inverse=True)
        return np.array([_as_text(value) for value in values.tolist()], object)[positions]

    def may_time(index: int, signal: int) -> bool:
        matrices = [names[i].rpartition(":")[0] for i in (index, signal)]
        return vectors[index].size == vectors[signal].size and matrices[0] in ("", matrices[1])

    rate = rates.pop() if len(rates) == 1 else None
    return Table(names, meanings, kinds, read, labels, rate, tuple(doubts), may_time=may_time)


def _matrix_columns(
    name: str, array: np.ndarray, axis: int | None, doubts: list[str]
) -> np.ndarray:
    """[column, time]. The other axes are counted with the last running fastest."""
    called = f"{repr(name) if name else 'the array'} has shape {list(array.shape)}"
    if axis is None:
        axis = int(np.argmax(array.shape)) + 1
        if sorted(array.shape)[-2] >= MIN_SAMPLES:
            doubts.append(f"Time is taken to run along axis {axis}: {called}. If not, give --axis.")
    if axis > array.ndim:
        raise ValueError(f"{called}, so it has no axis {axis}")
    if array.shape[axis - 1] == 1:
        raise ValueError(f"{called}, so time cannot run along axis {axis}; --axis counts all axes")
    if array.size > MAX_COLUMNS * array.shape[axis - 1]:
        raise ValueError(f"{called}, which is over the limit of {MAX_COLUMNS:,} columns")
    return np.moveaxis(array, axis - 1, -1).reshape(-1, array.shape[axis - 1])


def _is_text(array: np.ndarray) -> bool:
    return array.ndim == 1 and isinstance(array[0], str if array.dtype == object else str | bytes)


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()
