"""Tables from HDF5 files: plain ones, Digital RF's, and MATLAB's from version 7.3."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from etamu_tf.measure._reader._formats._matlab import NUMERIC_CLASSES, flattened
from etamu_tf.measure._reader._formats._variables import as_table, fields_of, is_rate, parsing
from etamu_tf.measure._reader._table import Choices, Table, check_length, check_size

_STRINGS_AT_ONCE = 2048


def read(path: Path, choices: Choices) -> Table:
    import h5py

    with parsing("an HDF5 file"), h5py.File(path, "r") as file:
        # This follows no link to another place or file.
        items = {"": file}
        file.visititems(items.__setitem__)
        datasets = {n: x for n, x in items.items() if isinstance(x, h5py.Dataset)}
        local = {n: x for n, x in datasets.items() if x.size and not (x.external or x.is_virtual)}
        check_size(sum(x.size * max(x.dtype.itemsize, 8) for x in local.values()))
        if any("MATLAB_class" in x.attrs for x in items.values()):
            variables = _of_matlab(file, items, {x.id for x in local.values()})
        else:
            variables = _of_datasets(local)
        for name, item in items.items():
            variables |= _rates(name, item.attrs)
        blocks = variables.pop("rf_data_index", None) if "rf_data" in variables else None
        starts = None if blocks is None else _after_gaps(blocks)
    if starts is not None:
        return as_table(variables, choices.axis or 1).in_pieces(starts)
    return as_table(variables, choices.axis)


def _of_datasets(datasets: dict[str, Any]) -> dict[str, np.ndarray]:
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
            for part in _slices(dataset):
                labels += map(sys.intern, part)
                check_size(unpacked := unpacked + sum(map(len, part)))
            variables[name] = np.array(labels, object)
    return variables


def _slices(dataset: Any) -> Iterator[np.ndarray]:
    """The strings along the only long axis, a few thousand at a time."""
    axes = (slice(None),) * dataset.shape.index(dataset.size)
    for start in range(0, dataset.size, _STRINGS_AT_ONCE):
        yield dataset.asstr(errors="replace")[*axes, start : start + _STRINGS_AT_ONCE].ravel()


def _values(dataset: Any) -> np.ndarray:
    array = np.asarray(dataset)
    parts = [array[name] for name in array.dtype.names] if array.dtype.names else [array]
    if dataset.name != "/rf_data" or parts[0].dtype.kind != "i":
        return array
    # Digital RF fills a missing sample with the lowest integer, in both parts if it is complex.
    missing = np.all([part == np.iinfo(part.dtype).min for part in parts], 0)
    return np.where(missing, np.nan, fields_of("", array)[""])


def _after_gaps(blocks: np.ndarray) -> list[int]:
    """Digital RF gives each block's first sample as a time in samples, and as its place."""
    pairs = itertools.pairwise((int(time), int(place)) for time, place in blocks)
    return [place for (before, earlier), (time, place) in pairs if time - before != place - earlier]


def _rates(name: str, attributes: Any) -> dict[str, np.ndarray]:
    if "sample_rate_numerator" in attributes:
        rate = attributes["sample_rate_numerator"] / attributes.get("sample_rate_denominator", 1)
        return {f"{name}/fs": np.asarray(rate)}
    return {f"{name}/{key}": np.asarray(attributes[key]) for key in attributes if is_rate(key)}


def _of_matlab(file: Any, items: dict[str, Any], readable: set[Any]) -> dict[str, np.ndarray]:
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
        return fields_of("", array).get("", np.empty(0)) if kind in NUMERIC_CLASSES else np.empty(0)

    parts = [flattened(name, value) for name, value in value_of(file).items()]
    return {name: array for part in parts for name, array in part.items()}
