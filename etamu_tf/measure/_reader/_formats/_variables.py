"""A table from named arrays, as the binary formats hold them."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from etamu_tf.measure._reader._table import (
    MAX_COLUMNS,
    MIN_SAMPLES,
    Column,
    Table,
    TooLarge,
    check_length,
    leaf,
)

_RATE_NAMES = {"fs", "samplingfrequency", "samplingrate", "samplerate", "samprate"}
_RATE_NAMES |= {"samplespersecond"}
_PARTS = ({"r", "i"}, {"re", "im"}, {"real", "imag"})


@contextlib.contextmanager
def parsing(expected: str) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly any type.
        raise ValueError(f"cannot be read as {expected}: {error}") from None


def chosen(part: str, names: list[str], filled: list[str], wanted: str | int | None) -> str:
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
    if set(names) in _PARTS:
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
        columns = array[None] if array.ndim == 1 else _columns(name, stored, axis, doubts)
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
        values, places = np.unique(vector, return_inverse=True)
        return np.array([_as_text(value) for value in values.tolist()], object)[places]

    def may_time(index: int, signal: int) -> bool:
        matrices = [names[i].rpartition(":")[0] for i in (index, signal)]
        return vectors[index].size == vectors[signal].size and matrices[0] in ("", matrices[1])

    rate = rates.pop() if len(rates) == 1 else None
    return Table(names, meanings, kinds, read, labels, rate, tuple(doubts), may_time=may_time)


def _columns(name: str, array: np.ndarray, axis: int | None, doubts: list[str]) -> np.ndarray:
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
