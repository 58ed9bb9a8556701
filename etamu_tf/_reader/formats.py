"""The file formats: which one a file has, and the readers of NumPy, raw I/Q and SigMF files.

A format is one function from a path and a `Reading` to a `Table`, and one line in `_format_of`.
Those for text and workbooks are in `text_tables`, and those for MATLAB and HDF5 in `matlab_hdf5`.
"""

import contextlib
import hashlib
import io
import itertools
import json
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from etamu_tf._files import SIGMF, record_beside
from etamu_tf._reader import matlab_hdf5, text_tables
from etamu_tf._reader.settings import RAW_TYPES, Reading
from etamu_tf._reader.table import (
    Table,
    as_table,
    check_length,
    check_size,
    chosen_part,
    fields_of,
    parsing,
)

_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"7z\xbc\xaf", b"\xfd7zXZ")


def open_table(path: Path, reading: Reading) -> Table:
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("is not a regular file")
    if size == 0:
        raise ValueError("is empty")
    check_size(size)
    read = read_raw if reading.raw else _format_of(path)
    if reading.sheet is not None and read is not text_tables.read_xlsx:
        raise ValueError(f"is no .xlsx workbook, so it has no sheet {reading.sheet!r}")
    if reading.recording is not None and read is not read_sigmf:
        raise ValueError(f"is no SigMF archive, so it has no recording {reading.recording!r}")
    if reading.axis is not None and read in (
        text_tables.read_xlsx,
        text_tables.read_text,
        read_raw,
        read_sigmf,
    ):
        raise ValueError(f"holds no array, so it has no axis {reading.axis}")
    return read(path, reading)


def _format_of(path: Path) -> Callable[[Path, Reading], Table]:
    with path.open("rb") as stream:
        head, suffix = stream.read(520), path.suffix.lower()
    if suffix in (*SIGMF, ".sigmf"):
        return read_sigmf
    if suffix in _RAW_SUFFIXES:
        return read_raw
    if head.startswith(b"\x93NUMPY"):
        return read_npy
    if b"\x89HDF" in (head[:4], head[512:516]):
        return matlab_hdf5.read_hdf5
    if head.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in head):
        return matlab_hdf5.read_matlab
    return _zipped(path) if head.startswith(_ARCHIVES) else text_tables.read_text


def _zipped(path: Path) -> Callable[[Path, Reading], Table]:
    sizes = {}
    damage = (zipfile.BadZipFile, ValueError, NotImplementedError)
    with contextlib.suppress(*damage), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    check_size(sum(sizes.values()))
    if "xl/workbook.xml" in sizes:
        return text_tables.read_xlsx
    if sizes and all(name.endswith(".npy") for name in sizes):
        return read_npz
    raise ValueError(
        "is an archive or a workbook that cannot be read; unpack it, or save it as .xlsx or CSV"
    )


# NumPy files. Nothing is unpickled.


_NEVER_UNPICKLED = "of numbers (Python objects are never unpickled)"
_MAX_RECORD_BYTES = 1 << 16


def read_npy(path: Path, reading: Reading) -> Table:
    with parsing(f"a .npy array {_NEVER_UNPICKLED}"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    rate = _recorded_rate(record_beside(path), array.shape)
    if rate is None:
        return as_table(fields_of("", array), reading.axis)
    return as_table({"": array, "fs": np.array(rate)}, reading.axis or 2)


def read_npz(path: Path, reading: Reading) -> Table:
    variables: dict[str, np.ndarray] = {}
    with parsing(f"an .npz archive {_NEVER_UNPICKLED}"), np.load(path, allow_pickle=False) as file:
        for name in file:
            variables |= fields_of(name, np.asarray(file[name]))
    if {"etamu", "a", "tau"} <= set(variables):
        # From `etamu generate`: each tap of each antenna pair and example is a trace.
        del variables["tau"]
        return as_table(variables, reading.axis or variables["a"].ndim)
    return as_table(variables, reading.axis)


def _recorded_rate(record: Path, shape: tuple[int, ...]) -> float | None:
    """What `etamu generate` stored beside an array of this shape, if it did."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if record.is_file() and record.stat().st_size <= _MAX_RECORD_BYTES:
            settings = json.loads(record.read_bytes())["settings"]
            if shape == (settings["num_traces"], settings["num_time_steps"]):
                return float(settings["sampling_frequency"])
    return None


# Raw I/Q: interleaved samples with no header, as GNU Radio's file sink writes them


_RAW_SUFFIXES = {f".{name}": name for name in RAW_TYPES}
_RAW_SUFFIXES |= {
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".cs16": "ci16",
    ".sc16": "ci16",
    ".cs8": "ci8",
}
# No receiver's floats spread over 240 dB. Other bytes that are read as floats do.
_WIDEST_RANGE = 1e12


def read_raw(path: Path, reading: Reading) -> Table:
    name = reading.raw or _RAW_SUFFIXES[path.suffix.lower()]
    dtype, size = np.dtype(RAW_TYPES[name]), path.stat().st_size
    samples, spare = divmod(size, 2 * dtype.itemsize)
    if spare:
        raise ValueError(f"has {size} bytes, no whole number of {name} samples; check --raw")
    check_length(samples)
    with np.errstate(invalid="ignore"):
        values = np.fromfile(path, dtype).astype(float)
    if (
        dtype.kind == "f"
        and (magnitudes := np.abs(values[np.isfinite(values) & (values != 0)])).size
    ):
        low, high = np.quantile(magnitudes, [0.05, 0.95])
        if high / _WIDEST_RANGE > low or high < 1 / _WIDEST_RANGE**2:
            raise ValueError(f"holds sizes from {low:.0e} to {high:.0e} as {name}; check --raw")
    if dtype.kind == "u":
        values -= 127.5
    if dtype.kind != "f":
        values /= 2 ** (8 * dtype.itemsize - 1)
    return as_table({"": values.view(complex)}, None)


# SigMF recordings, with a column for each channel


_RECORDING = "a SigMF recording"
_DATA, _META = SIGMF


def read_sigmf(path: Path, reading: Reading) -> Table:
    import sigmf

    meta, content = (_sigmf_pair if path.suffix.lower() in SIGMF else _sigmf_archive)(path, reading)
    with parsing(_RECORDING):
        fields, captures = meta["global"], meta.get("captures", [])
        digest = fields.get("core:sha512")
        if digest and str(digest).lower() != hashlib.sha512(content).hexdigest():
            raise ValueError("its data do not match its core:sha512")
        # The library converts the samples, but would read the headers of captures as samples.
        recording = sigmf.SigMFFile(global_info={"core:datatype": fields["core:datatype"]})
        channels = fields.get("core:num_channels", 1)
        starts = [int(x["core:sample_start"] - fields.get("core:offset", 0)) for x in captures]
        size = recording.get_sample_size()
        content = _without_headers(content, meta, [start * size * channels for start in starts])
        check_size(8 * len(content) // size)
        recording.set_data_file(data_buffer=io.BytesIO(content), skip_checksum=True)
        values = recording.read_samples()
        variables = {"": values[: values.size // channels * channels].reshape(-1, channels)}
        if (rate := fields.get("core:sample_rate")) is not None:
            variables["fs"] = np.array(rate, float)
        pairs = zip(starts[1:], itertools.pairwise(captures), strict=True)
        gaps = [start for start, pair in pairs if not _are_contiguous(*pair)]
    return as_table(variables, 1).in_pieces(gaps)


def _sigmf_pair(path: Path, reading: Reading) -> tuple[Any, bytes]:
    def beside(name: str) -> bytes:
        if not (part := path.with_name(name)).is_file():
            raise ValueError(f"it needs {part.name} beside it")
        check_size(part.stat().st_size)
        return part.read_bytes()

    chosen_part("recording", [path.stem], [path.stem], reading.recording)
    with parsing(_RECORDING):
        meta = json.loads(beside(path.stem + _META))
        return meta, beside(meta["global"].get("core:dataset") or path.stem + _DATA)


def _sigmf_archive(path: Path, reading: Reading) -> tuple[Any, bytes]:
    # This mode refuses a compressed archive, whose size is not known.
    with parsing(_RECORDING), tarfile.open(path, "r:") as archive:
        members = [x for x in archive if x.isfile() and x.name.endswith(SIGMF)]
        check_size(sum(member.size for member in members))
        files = {x.name: file.read() for x in members if (file := archive.extractfile(x))}
    # macOS adds a file "._NAME" for each file that it packs.
    found = [PurePosixPath(x.removesuffix(_META)) for x in files if x.endswith(_META)]
    found = [x for x in found if not x.name.startswith("._")]
    alike = len({x.name for x in found}) < len(found)
    paths = {str(x) if alike else x.name: x for x in found}
    stem = paths[chosen_part("recording", list(paths), list(paths), reading.recording)]
    files = {str(PurePosixPath(name)): content for name, content in files.items()}
    with parsing(_RECORDING):
        if f"{stem}{_DATA}" not in files:
            raise ValueError(f"it lacks {stem}{_DATA}")
        return json.loads(files[f"{stem}{_META}"]), files[f"{stem}{_DATA}"]


def _without_headers(content: bytes, meta: Any, starts: list[int]) -> bytes:
    """Without headers and trailing bytes. `starts` has the bytes of samples before a capture."""
    pieces, position, skipped = [], 0, 0
    for start, capture in zip(starts, meta.get("captures", []), strict=True):
        if header := capture.get("core:header_bytes", 0):
            if header < 0 or start + skipped < position:
                raise ValueError("its captures are out of order, or a header has a negative size")
            pieces.append(content[position : start + skipped])
            skipped += header
            position = start + skipped
    end = len(content) - meta["global"].get("core:trailing_bytes", 0)
    return b"".join([*pieces, content[position : max(end, 0)]])


def _are_contiguous(earlier: Any, later: Any) -> bool:
    """Whether a capture states that it follows the last with no sample lost, at one frequency."""
    if "core:global_index" not in later:
        return False
    lost = [
        x.get("core:global_index", x["core:sample_start"]) - x["core:sample_start"]
        for x in (earlier, later)
    ]
    return lost[0] == lost[1] and earlier.get("core:frequency") == later.get("core:frequency")
