"""A table from named arrays, as the binary formats hold them."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from etamu_tf.measure._reader._table import MAX_BYTES, Column, Table, check_length

_RATE_NAMES = {"fs", "samplingfrequency", "samplingrate", "samplerate"}
_MAX_COLUMNS = 10_000


@contextlib.contextmanager
def parsing(expected: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # On a damaged file these libraries raise nearly any type.
        raise ValueError(f"cannot be read as {expected}: {error}") from None


def check_unpacked_size(shapes: list[tuple[int, ...]]) -> None:
    check_unpacked_bytes(8 * sum(map(math.prod, shapes)))


def check_unpacked_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"unpacks to {size >> 20} MiB; the limit is {MAX_BYTES >> 20} MiB")


def as_table(variables: dict[str, np.ndarray], time_axis: int | None = None) -> Table:
    """In a matrix, time runs along `time_axis`, 0 or -1, or by default along the longer axis."""
    names, vectors, rate = [], [], None
    for name, stored in variables.items():
        array = np.squeeze(stored)
        if array.dtype.kind not in "iufc" or array.size == 0:
            continue
        if array.ndim == 0:
            if name.lower().replace("_", "").removesuffix("hz") in _RATE_NAMES:
                rate = float(array.real)
        elif array.ndim == 1:
            names.append(name)
            vectors.append(array)
        elif array.ndim == 2 and len(columns := _columns_of(array, time_axis)) <= _MAX_COLUMNS:
            names += [f"{name}:{i + 1}" if name else "" for i in range(len(columns))]
            vectors += list(columns)
        else:
            raise ValueError(
                f"{name or 'the array'} has shape {list(stored.shape)}; save a vector, or a matrix "
                "with one trace in each column"
            )
    if not vectors:
        raise ValueError("holds no vector or matrix of numbers (structs and cells are not read)")

    def read(index: int) -> Column:
        vector = vectors[index]
        check_length(vector.size)
        values = np.array(vector, complex if vector.dtype.kind == "c" else float)
        return Column(values, np.arange(1, vector.size + 1))

    return Table(names, ["number"] * len(names), read, rate)


def _columns_of(matrix: np.ndarray, time_axis: int | None) -> np.ndarray:
    down = matrix.shape[0] >= matrix.shape[1] if time_axis is None else time_axis == 0
    return matrix.T if down else matrix
