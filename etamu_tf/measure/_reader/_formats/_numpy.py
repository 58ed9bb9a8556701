"""Tables from NumPy files. Nothing is unpickled."""

import contextlib
import json
from pathlib import Path

import numpy as np

from etamu_tf._core.settings.export import record_beside
from etamu_tf.measure._reader._formats._variables import as_table, fields_of, parsing
from etamu_tf.measure._reader._table import Choices, Table

_NEVER_UNPICKLED = "of numbers (Python objects are never unpickled)"
_MAX_RECORD_BYTES = 1 << 16


def read_npy(path: Path, choices: Choices) -> Table:
    with parsing(f"a .npy array {_NEVER_UNPICKLED}"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    rate = _recorded_rate(record_beside(path), array.shape)
    if rate is None:
        return as_table(fields_of("", array), choices.axis)
    return as_table({"": array, "fs": np.array(rate)}, choices.axis or 2)


def read_npz(path: Path, choices: Choices) -> Table:
    variables: dict[str, np.ndarray] = {}
    with parsing(f"an .npz archive {_NEVER_UNPICKLED}"), np.load(path, allow_pickle=False) as file:
        for name in file:
            variables |= fields_of(name, np.asarray(file[name]))
    if {"etamu", "a", "tau"} <= set(variables):
        # From `etamu generate`: each tap of each antenna pair and example is a trace.
        del variables["tau"]
        return as_table(variables, choices.axis or variables["a"].ndim)
    return as_table(variables, choices.axis)


def _recorded_rate(record: Path, shape: tuple[int, ...]) -> float | None:
    """What `etamu generate` stored beside an array of this shape, if it did."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if record.is_file() and record.stat().st_size <= _MAX_RECORD_BYTES:
            settings = json.loads(record.read_bytes())["settings"]
            if shape == (settings["num_traces"], settings["num_time_steps"]):
                return float(settings["sampling_frequency"])
    return None
