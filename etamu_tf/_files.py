"""Output files. Each is replaced in one step, so that a killed run leaves none half written."""

import contextlib
import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

PathLike = str | os.PathLike[str]

# The suffixes of the two files of a SigMF recording.
SIGMF = (".sigmf-data", ".sigmf-meta")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def record_beside(path: Path) -> Path:
    """Where the settings of a .npy file are kept."""
    return path.with_name(path.name + ".json")


def prepare_folder(path: PathLike) -> Path:
    """Create the folder `path` and prove that it can be written."""
    if not os.fspath(path):
        raise ValueError("the output folder must have a name; got ''")
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise type(error)(f"cannot write to the output folder {folder}: {reason}") from None
    return folder


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content becomes the file `path` only if the block ends well."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        if error.strerror is None:  # from an inner block, which has named its own file
            raise
        raise type(error)(f"cannot write {target}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)


def write_npy_header(stream: Any, shape: tuple[int, ...], dtype: Any, by_column: bool) -> None:
    """The numbers can then follow piece by piece."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": by_column, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write named columns of equal length. None and NaN become empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    write_bytes(path, text.getvalue().encode())


def write_json(path: PathLike, content: Any) -> None:
    """Write strict JSON: arrays become lists, and NaN and infinities become null."""
    write_bytes(path, (json.dumps(_plain(content), indent=2, allow_nan=False) + "\n").encode())


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    value = np.asarray(value).item()
    return None if isinstance(value, float) and math.isnan(value) else value


def _plain(value: Any) -> Any:
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
