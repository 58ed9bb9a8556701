"""Tables from NumPy files. Nothing is unpickled."""

from pathlib import Path

import numpy as np

from etamu_tf.measure._reader._table import Table
from etamu_tf.measure._reader._variables import as_table, parsing


def read_npy(path: Path) -> Table:
    with parsing("a .npy array of numbers (Python objects are never unpickled)"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return as_table({n: array[n] for n in array.dtype.names} if array.dtype.names else {"": array})
