"""Tables from MATLAB files."""

from pathlib import Path

import numpy as np

from etamu_tf.measure._reader._table import Table
from etamu_tf.measure._reader._variables import as_table, check_unpacked_size, parsing

_NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(path: Path) -> Table:
    import scipy.io

    with parsing("a MATLAB file"):
        listed = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in listed if kind in _NUMERIC_CLASSES}
    check_unpacked_size(list(shapes.values()))
    with parsing("a MATLAB file"):
        loaded = scipy.io.loadmat(path, appendmat=False, variable_names=list(shapes))
        variables = {name: loaded[name] for name in shapes}
    # `etamu generate` writes a trace in each column, however short.
    return as_table(variables, 0 if any(name == "etamu" for name, *_ in listed) else None)


def read_hdf5_mat(path: Path) -> Table:
    import h5py

    def is_numeric(item: object) -> bool:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return False
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        return kind in _NUMERIC_CLASSES and "MATLAB_empty" not in item.attrs

    with parsing("a MATLAB 7.3 file"), h5py.File(path, "r") as file:
        local = [n for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)]
        shapes = {name: file[name].shape for name in local if is_numeric(file[name])}
    check_unpacked_size(list(shapes.values()))
    with parsing("a MATLAB 7.3 file"), h5py.File(path, "r") as file:
        stored = {name: np.asarray(file[name]).T for name in shapes}
        variables = {
            n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in stored.items()
        }
    return as_table(variables)
