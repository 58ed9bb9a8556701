"""Tables from MATLAB files before version 7.3, with their structs and cells."""

import math
import struct
import warnings
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from etamu_tf.measure._reader._formats._variables import as_table, parsing
from etamu_tf.measure._reader._table import MIN_SAMPLES, Choices, Table, check_size

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES, _COMPRESSED = 128, 15


def read(path: Path, choices: Choices) -> Table:
    import scipy.io

    with parsing("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_size(_unpacked_size(path))
        names = [n for n, _, kind in _listed(path) if kind in {*NUMERIC_CLASSES, "struct", "cell"}]
        # SciPy's simpler forms would drop the axes of size 1, which --axis counts.
        loaded = scipy.io.loadmat(
            path, appendmat=False, variable_names=names, struct_as_record=False
        )
        # `etamu generate` writes its settings as a struct, and a trace in each column.
        ours = "etamu" in names and loaded["etamu"].dtype == object
        variables: dict[str, np.ndarray] = {}
        for name in names:
            variables |= {} if ours and name == "etamu" else flattened(name, loaded[name])
    return as_table(variables, choices.axis or (1 if ours else None))


def _listed(path: Path) -> list[tuple[str, Any, str]]:
    """The variables, but for objects such as strings and tables, and the workspace behind them."""
    from scipy.io import matlab

    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 0:
            return matlab.whosmat(stream)
        # One at a time, since SciPy fails to list an object.
        parts = [part for name, part in matlab.varmats_from_mat(stream) if name not in ("", "None")]
    return [entry for part in parts for entry in matlab.whosmat(part)]


def flattened(name: str, value: Any) -> dict[str, np.ndarray]:
    """The arrays in a value, named as MATLAB would reach them. Structs are dicts, cells are lists.

    Cells and struct arrays that hold one sample each are joined into an array over time.
    """
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {}  # an object
    if isinstance(value, np.ndarray) and value.dtype == object:
        return flattened(name, value.item() if value.size == 1 else list(value.flat))
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        parts = [flattened(f"{name}.{field}", part) for field, part in value.items()]
    elif not isinstance(value, list):
        return {name: np.asarray(value)}
    elif len(value) < MIN_SAMPLES:
        parts = [flattened(f"{name}{{{i + 1}}}", item) for i, item in enumerate(value)]
    else:
        samples = [flattened(name, item) for item in value]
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
