"""Stored fits."""

import itertools
import json
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path

from etamu_tf import families
from etamu_tf._core import checks
from etamu_tf._core.records.family import LOGNORMAL, Family, parameter_names

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20
SHADOWING = tuple(parameter.name for parameter in LOGNORMAL)
# The parameters that are fitted, apart from Ω. Each constructor has them first.
SHAPES = {
    name: tuple(itertools.takewhile("omega".__ne__, parameter_names(name.replace("-", "_"))))
    for name in checks.FITTED_FAMILIES
}


def fitted_family(name: str, values: Mapping[str, float]) -> Family:
    """From the values of a fit. Without `omega`, the family has unit power."""
    own = {key: x for key, x in values.items() if key not in (*SHADOWING, "max_doppler")}
    family = getattr(families, name.replace("-", "_"))(**own)
    if not values.get("sigma_db"):
        return family
    return families.shadowed(family, values["sigma_db"], values.get("shadowing_time"))


def load_fit(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read the channel parameters that `etamu fit` stored.

    Args:
        path: The `fit.json` that `--out` writes, its folder, or a file with the output of `--json`.

    Returns:
        The same dict as `FitResult.parameters`: the family's own parameters, such as `eta`
        (format 1) and `mu`, then `omega`, and `max_doppler` in Hz if the fit knows it. For the
        family itself and its shadowing, use `load_family`.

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
    return {name: x for name, x in _read(path)[1].items() if name not in SHADOWING}


def load_family(path: str | os.PathLike[str]) -> Family:
    """Read the distribution that `etamu fit` stored.

    Args:
        path: The `fit.json` that `--out` writes, its folder, or a file with the output of `--json`.

    Returns:
        The same `Family` as `FitResult.family`, with its shadowing, and Ω in the trace's unit.

    Raises:
        ValueError: If the file is not a single fit, is damaged, or is of a later format.
        OSError: If it cannot be read.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.json")
    ...     _ = path.write_text('{"family": "nakagami", "m": 2, "omega": 1, "max_doppler": 9}')
    ...     load_family(path)
    nakagami(m=2.0, omega=1.0)
    """
    return fitted_family(*_read(path))


def _read(path: str | os.PathLike[str]) -> tuple[str, dict[str, float]]:
    """The family's name, and the checked values that are known."""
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
    stored = stored if isinstance(stored, dict) else {}
    version, name = stored.get("format_version", FORMAT_VERSION), stored.get("family", "eta-mu")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version {reprlib.repr(version)}; "
            f"this release reads version {FORMAT_VERSION}"
        )
    checks.check_choice(f"{file}: family", name, checks.FITTED_FAMILIES)
    needed = (*SHAPES[name], "omega")
    if missing := [key for key in (*needed, "max_doppler") if key not in stored]:
        raise ValueError(f"{file} is not a fit: it has no {', '.join(missing)}")
    known = (key for key in ("max_doppler", *SHADOWING) if stored.get(key) is not None)
    values = {key: stored[key] for key in (*needed, *known)}
    for key, value in values.items():
        if not isinstance(value, float):
            raise ValueError(f"{file}: {key} must be a number; got {reprlib.repr(value)}")
    try:
        checks.check("omega", values["omega"], checks.POSITIVE)
        checks.check("max_doppler", values.get("max_doppler", 0), checks.NON_NEGATIVE)
        fitted_family(name, values)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return name, values
