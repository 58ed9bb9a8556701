"""Tables from MATLAB and HDF5 files.

From version 7.3 a MATLAB file is an HDF5 file. Both kinds have their structs and cells named alike.
"""

import itertools
import math
import struct
import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from etamu_tf._reader.settings import Reading
from etamu_tf._reader.table import (
    MIN_SAMPLES,
    Table,
    as_table,
    check_length,
    check_size,
    fields_of,
    is_rate,
    parsing,
)

_NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES, _COMPRESSED = 128, 15

_STRINGS_AT_ONCE = 2048


def read_matlab(path: Path, reading: Reading) -> Table:
    import scipy.io

    with parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_size(_unpacked_size(path))
        names = [n for n, _, kind in _listed(path) if kind in {*_NUMERIC_CLASSES, "struct", "cell"}]
        # SciPy's simpler forms would drop the axes of size 1, which --axis counts.
        loaded = scipy.io.loadmat(
            path, appendmat=False, variable_names=names, struct_as_record=False
        )
        # `etamu generate` writes its settings as a struct, and a trace in each column.
        ours = "etamu" in names and loaded["etamu"].dtype == object
        variables: dict[str, np.ndarray] = {}
        for name in names:
            variables |= {} if ours and name == "etamu" else _flattened(name, loaded[name])
    return as_table(variables, reading.axis or (1 if ours else None))


def _listed(path: Path) -> list[tuple[str, Any, str]]:
    """The variables, but for objects such as strings and tables, and the workspace behind them."""
    from scipy.io import matlab

    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 0:
            return matlab.whosmat(stream)
        # One at a time, since SciPy fails to list an object.
        parts = [part for name, part in matlab.varmats_from_mat(stream) if name not in ("", "None")]
    return [entry for part in parts for entry in matlab.whosmat(part)]


def _flattened(name: str, value: Any) -> dict[str, np.ndarray]:
    """The arrays in a value, named as MATLAB would reach them. Structs are dicts, cells are lists.

    Cells and struct arrays that hold one sample each are joined into an array over time.
    """
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {}  # an object
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _flattened(name, value.item() if value.size == 1 else list(value.flat))
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        parts = [_flattened(f"{name}.{field}", part) for field, part in value.items()]
    elif not isinstance(value, list):
        return {name: np.asarray(value)}
    elif len(value) < MIN_SAMPLES:
        parts = [_flattened(f"{name}{{{i + 1}}}", item) for i, item in enumerate(value)]
    else:
        samples = [_flattened(name, item) for item in value]
        keys = dict.fromkeys(key for sample in samples for key in sample)
        parts = [{key: _joined([sample.get(key) for sample in samples])} for key in keys]
    return {key: array for part in parts for key, array in part.items()}


def _joined(samples: list[np.ndarray | None]) -> np.ndarray:
    """An empty sample, or one of an odd shape, is missing."""
    found = [np.squeeze(x) if x is not None and x.size else None for x in samples]
    shapes = Counter(x.shape for x in found if x is not None)
    shape = max(shapes, key=shapes.__getitem__, default=())
    # Each string takes the room of the longest.
    widest = max([16, *(x.itemsize for x in found if x is not None)])
    check_size(widest * len(found) * math.prod(shape))
    missing = np.full(shape, np.nan)
    return np.array([missing if x is None or x.shape != shape else x for x in found])


def _unpacked_size(path: Path) -> int:
    """From each variable's tag, since SciPy tells the size of no struct or cell."""
    content, total, start = path.read_bytes(), 0, _HEADER_BYTES
    tag = {b"IM": "<II", b"MI": ">II"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    while tag and start + 8 <= len(content):
        kind, size = struct.unpack_from(tag, content, start)
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(content[start + 8 : start + 8 + 4096], 8)
            total += struct.unpack(tag, inner)[1]
        start += 8 + size
    return total


# HDF5 files: plain ones, Digital RF's, and MATLAB's from version 7.3


def read_hdf5(path: Path, reading: Reading) -> Table:
    import h5py

    with parsing("an HDF5 file"), h5py.File(path, "r") as file:
        # This follows no link to another place or file.
        items = {"": file}
        file.visititems(items.__setitem__)
        datasets = {n: x for n, x in items.items() if isinstance(x, h5py.Dataset)}
        local = {n: x for n, x in datasets.items() if x.size and not (x.external or x.is_virtual)}
        check_size(sum(x.size * max(x.dtype.itemsize, 8) for x in local.values()))
        if any("MATLAB_class" in x.attrs for x in items.values()):
            variables = _matlab_variables(file, items, {x.id for x in local.values()})
        else:
            variables = _dataset_variables(local)
        for name, item in items.items():
            variables |= _rates(name, item.attrs)
        blocks = variables.pop("rf_data_index", None) if "rf_data" in variables else None
        starts = None if blocks is None else _after_gaps(blocks)
    if starts is not None:
        return as_table(variables, reading.axis or 1).in_pieces(starts)
    return as_table(variables, reading.axis)


def _dataset_variables(datasets: dict[str, Any]) -> dict[str, np.ndarray]:
    import h5py

    lengths = {n for x in datasets.values() if x.dtype.kind in "iufcV" for n in x.shape}
    variables: dict[str, np.ndarray] = {}
    unpacked = 0
    for name, dataset in datasets.items():
        if not h5py.check_string_dtype(dataset.dtype):
            variables |= {} if dataset.dtype == object else fields_of(name, _values(dataset))
        elif dataset.size in lengths and dataset.size in dataset.shape:
            # Only a label for each sample is of use. Its length shows only once it is read.
            check_length(dataset.size)
            labels: list[str] = []
            for part in _string_slices(dataset):
                labels += map(sys.intern, part)
                check_size(unpacked := unpacked + sum(map(len, part)))
            variables[name] = np.array(labels, object)
    return variables


def _string_slices(dataset: Any) -> Iterator[np.ndarray]:
    """The strings along the only long axis, a few thousand at a time."""
    axes = (slice(None),) * dataset.shape.index(dataset.size)
    for start in range(0, dataset.size, _STRINGS_AT_ONCE):
        yield dataset.asstr(errors="replace")[*axes, start : start + _STRINGS_AT_ONCE].ravel()


def _values(dataset: Any) -> np.ndarray:
    array = np.asarray(dataset)
    parts = [array[name] for name in array.dtype.names] if array.dtype.names else [array]
    if dataset.name != "/rf_data" or parts[0].dtype.kind != "i":
        return array
    # Digital RF fills a missing sample with the lowest integer, in both I and Q if it is complex.
    missing = np.all([part == np.iinfo(part.dtype).min for part in parts], 0)
    return np.where(missing, np.nan, fields_of("", array)[""])


def _after_gaps(blocks: np.ndarray) -> list[int]:
    """Digital RF gives each block's first sample as a time in samples, and as its index."""
    pairs = itertools.pairwise((int(time), int(index)) for time, index in blocks)
    return [index for (before, earlier), (time, index) in pairs if time - before != index - earlier]


def _rates(name: str, attributes: Any) -> dict[str, np.ndarray]:
    if "sample_rate_numerator" in attributes:
        rate = attributes["sample_rate_numerator"] / attributes.get("sample_rate_denominator", 1)
        return {f"{name}/fs": np.asarray(rate)}
    return {f"{name}/{key}": np.asarray(attributes[key]) for key in attributes if is_rate(key)}


def _matlab_variables(
    file: Any, items: dict[str, Any], readable: set[Any]
) -> dict[str, np.ndarray]:
    """MATLAB stores arrays transposed, a struct as a group, and a cell as references."""
    import h5py

    members: dict[str, dict[str, Any]] = {}
    for path, item in items.items():
        group, _, name = f"/{path}".rpartition("/")
        if name and not name.startswith("#"):
            members.setdefault(group or "/", {})[name] = item
    unpacked = 0

    def value_of(item: Any) -> Any:
        nonlocal unpacked
        # A reference may be followed many times, so each visit counts.
        unpacked += 64 + (getattr(item, "size", 0) or 0) * 8
        check_size(unpacked)
        if isinstance(item, h5py.Group):
            return {name: value_of(part) for name, part in members.get(item.name, {}).items()}
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        if item.id not in readable or "MATLAB_empty" in item.attrs:
            return np.empty(0)
        array = np.asarray(item).T
        if h5py.check_ref_dtype(item.dtype):
            return [value_of(file[reference]) for reference in array.flat]
        if kind == "char":
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return (
            fields_of("", array).get("", np.empty(0)) if kind in _NUMERIC_CLASSES else np.empty(0)
        )

    parts = [_flattened(name, value) for name, value in value_of(file).items()]
    return {name: array for part in parts for name, array in part.items()}
