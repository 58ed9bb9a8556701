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
    size = 8 * sum(map(math.prod, shapes))
    if size > MAX_BYTES:
        raise ValueError(f"unpacks to {size >> 20} MiB; the limit is {MAX_BYTES >> 20} MiB")


def as_table(variables: dict[str, np.ndarray]) -> Table:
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
        elif array.ndim == 2 and min(array.shape) <= _MAX_COLUMNS:
            # Time runs along the longer axis.
            columns = array.T if array.shape[0] >= array.shape[1] else array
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
