"""Tables from NumPy and MATLAB files. Nothing is unpickled."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from etamu_tf.measure._table import MAX_BYTES, Column, Table, check_length

_RATE_NAMES = {"fs", "samplingfrequency", "samplingrate", "samplerate"}
_MAX_COLUMNS = 10_000
_NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_npy(path: Path) -> Table:
    with _parsing("a .npy array of numbers (Python objects are never unpickled)"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return _table({n: array[n] for n in array.dtype.names} if array.dtype.names else {"": array})


def read_mat(path: Path) -> Table:
    import scipy.io

    with _parsing("a MATLAB file"):
        listed = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in listed if kind in _NUMERIC_CLASSES}
    _check_unpacked_size(list(shapes.values()))
    with _parsing("a MATLAB file"):
        loaded = scipy.io.loadmat(path, appendmat=False, variable_names=list(shapes))
        variables = {name: loaded[name] for name in shapes}
    return _table(variables)


def read_hdf5_mat(path: Path) -> Table:
    import h5py

    def is_numeric(item: object) -> bool:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return False
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        return kind in _NUMERIC_CLASSES and "MATLAB_empty" not in item.attrs

    with _parsing("a MATLAB 7.3 file"), h5py.File(path, "r") as file:
        local = [n for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)]
        shapes = {name: file[name].shape for name in local if is_numeric(file[name])}
    _check_unpacked_size(list(shapes.values()))
    with _parsing("a MATLAB 7.3 file"), h5py.File(path, "r") as file:
        stored = {name: np.asarray(file[name]).T for name in shapes}
        variables = {
            n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in stored.items()
        }
    return _table(variables)


@contextlib.contextmanager
def _parsing(expected: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # On a damaged file these libraries raise nearly any type.
        raise ValueError(f"cannot be read as {expected}: {error}") from None


def _check_unpacked_size(shapes: list[tuple[int, ...]]) -> None:
    size = 8 * sum(map(math.prod, shapes))
    if size > MAX_BYTES:
        raise ValueError(f"unpacks to {size >> 20} MiB; the limit is {MAX_BYTES >> 20} MiB")


def _table(variables: dict[str, np.ndarray]) -> Table:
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
