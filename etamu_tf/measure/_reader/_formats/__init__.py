"""The file formats. Each is one module that gives a `Table`, and one line in `_format_of`."""

import contextlib
import zipfile
from collections.abc import Callable
from pathlib import Path

from etamu_tf._core.settings.export import SIGMF
from etamu_tf.measure._reader._formats import _hdf5, _matlab, _numpy, _raw, _sigmf, _text, _xlsx
from etamu_tf.measure._reader._table import Choices, Table, check_size

_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"7z\xbc\xaf", b"\xfd7zXZ")


def open_table(path: Path, choices: Choices) -> Table:
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("is not a regular file")
    if size == 0:
        raise ValueError("is empty")
    check_size(size)
    read = _raw.read if choices.raw else _format_of(path)
    if choices.sheet is not None and read is not _xlsx.read:
        raise ValueError(f"is no .xlsx workbook, so it has no sheet {choices.sheet!r}")
    if choices.recording is not None and read is not _sigmf.read:
        raise ValueError(f"is no SigMF archive, so it has no recording {choices.recording!r}")
    if choices.axis is not None and read in (_xlsx.read, _text.read, _raw.read, _sigmf.read):
        raise ValueError(f"holds no array, so it has no axis {choices.axis}")
    return read(path, choices)


def _format_of(path: Path) -> Callable[[Path, Choices], Table]:
    with path.open("rb") as stream:
        head, suffix = stream.read(520), path.suffix.lower()
    if suffix in (*SIGMF, ".sigmf"):
        return _sigmf.read
    if suffix in _raw.SUFFIXES:
        return _raw.read
    if head.startswith(b"\x93NUMPY"):
        return _numpy.read_npy
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5.read
    if head.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in head):
        return _matlab.read
    return _zipped(path) if head.startswith(_ARCHIVES) else _text.read


def _zipped(path: Path) -> Callable[[Path, Choices], Table]:
    sizes = {}
    damage = (zipfile.BadZipFile, ValueError, NotImplementedError)
    with contextlib.suppress(*damage), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    check_size(sum(sizes.values()))
    if "xl/workbook.xml" in sizes:
        return _xlsx.read
    if sizes and all(name.endswith(".npy") for name in sizes):
        return _numpy.read_npz
    raise ValueError(
        "is an archive or a workbook that cannot be read; unpack it, or save it as .xlsx or CSV"
    )
