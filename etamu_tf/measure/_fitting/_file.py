"""Stored fits."""

import json
import os
import reprlib
from pathlib import Path

from etamu_tf import parameters

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20
_KEYS = ("eta", "mu", "omega", "max_doppler")


def load_fit(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read the channel parameters that `etamu fit` stored.

    Args:
        path: The `fit.json` that `--out` writes, its folder, or a file with the output of `--json`.

    Returns:
        The same dict as `FitResult.parameters`: `eta` (format 1), `mu`, `omega`, and `max_doppler`
        in Hz. `max_doppler` is left out when the fit does not know it.

    Raises:
        ValueError: If the file is not a single fit, is damaged, or is of a later format.
        OSError: If it cannot be read.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.json")
    ...     _ = path.write_text('{"eta": 0.5, "mu": 1.2, "omega": 1, "max_doppler": null}')
    ...     load_fit(path)
    {'eta': 0.5, 'mu': 1.2, 'omega': 1.0}
    """
    file = Path(path) / "fit.json" if Path(path).is_dir() else Path(path)
    with file.open("rb") as stream:
        content = stream.read(_MAX_BYTES)
    try:
        # Given bytes, json detects the UTF-16 that a Windows shell's redirection writes.
        stored = json.loads(content, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is not the JSON that `etamu fit` writes: {error}") from None
    if isinstance(stored, dict) and "links" in stored:
        raise ValueError(f"{file} holds a fit for each of several links; give one link's folder")
    missing = [key for key in _KEYS if not isinstance(stored, dict) or key not in stored]
    if missing:
        raise ValueError(f"{file} is not a fit: it has no {', '.join(missing)}")
    version = stored.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version {reprlib.repr(version)}; "
            f"this release reads version {FORMAT_VERSION}"
        )
    values = {key: stored[key] for key in _KEYS}
    if values["max_doppler"] is None:
        del values["max_doppler"]
    for key, value in values.items():
        if not isinstance(value, float):
            raise ValueError(f"{file}: {key} must be a number; got {reprlib.repr(value)}")
    try:
        parameters.validate(**values)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return values
