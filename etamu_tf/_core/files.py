"""Output files. Each is replaced in one step, so that a killed run leaves none half written."""

import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


def write_bytes(path: PathLike, content: bytes) -> None:
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise type(error)(f"cannot write {target}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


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
