"""Tables from NumPy files. Nothing is unpickled."""

import contextlib
import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np

from etamu_tf.measure._reader._table import Table
from etamu_tf.measure._reader._variables import as_table, check_unpacked_bytes, parsing

_NEVER_UNPICKLED = "of numbers (Python objects are never unpickled)"
_MAX_RECORD_BYTES = 1 << 16


def read_npy(path: Path) -> Table:
    with parsing(f"a .npy array {_NEVER_UNPICKLED}"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        return as_table({name: array[name] for name in array.dtype.names})
    rate = _recorded_rate(path.with_name(path.name + ".json"), array.shape)
    if rate is None:
        return as_table({"": array})
    return dataclasses.replace(as_table({"": array}, time_axis=-1), sampling_frequency=rate)


def is_npz(path: Path) -> bool:
    with (
        contextlib.suppress(zipfile.BadZipFile, ValueError, NotImplementedError),
        zipfile.ZipFile(path) as archive,
    ):
        return all(name.endswith(".npy") for name in archive.namelist())
    return False


def read_npz(path: Path) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_unpacked_bytes(sum(member.file_size for member in archive.infolist()))
    with parsing(f"an .npz archive {_NEVER_UNPICKLED}"), np.load(path, allow_pickle=False) as file:
        variables = dict(file)
    if not {"etamu", "a", "sampling_frequency"} <= set(variables) or variables["a"].ndim != 7:
        return as_table(variables)
    # From `etamu generate`: each tap of each antenna pair and example is a trace.
    taps = variables["a"].reshape(-1, variables["a"].shape[-1])
    return as_table({"a": taps, "fs": variables["sampling_frequency"]}, time_axis=-1)


def _recorded_rate(record: Path, shape: tuple[int, ...]) -> float | None:
    """What `etamu generate` stored beside an array of this shape, if it did."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if record.is_file() and record.stat().st_size <= _MAX_RECORD_BYTES:
            settings = json.loads(record.read_bytes())["settings"]
            if shape == (settings["num_traces"], settings["num_time_steps"]):
                return float(settings["sampling_frequency"])
    return None
