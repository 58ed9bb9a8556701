"""The form in which a fit is stored, for `measure` and for the `--fit` of the commands."""

import itertools
import json
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path

from etamu_tf import _checks as checks
from etamu_tf._family import DEFINITIONS, LOGNORMAL, Family, parameter_names
from etamu_tf._fitting.models import FITTED_FAMILIES

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20
SHADOWING = tuple(parameter.name for parameter in LOGNORMAL)
# The parameters that are fitted, apart from Ω. Each constructor has them first.
SHAPE_PARAMETERS = {
    name: tuple(itertools.takewhile("omega".__ne__, parameter_names(name.replace("-", "_"))))
    for name in FITTED_FAMILIES
}


def fitted_family(name: str, values: Mapping[str, float]) -> Family:
    """From the values of a fit. Without `omega`, the family has unit power."""
    own = {key: x for key, x in values.items() if key not in (*SHADOWING, "max_doppler")}
    family = DEFINITIONS[name.replace("-", "_")].constructor(**own)
    if not values.get("sigma_db"):
        return family
    return family.replace(**{key: values.get(key) for key in SHADOWING})


def read_fit(path: str | os.PathLike[str]) -> tuple[str, dict[str, float]]:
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
    checks.check_choice(f"{file}: family", name, FITTED_FAMILIES)
    needed = (*SHAPE_PARAMETERS[name], "omega")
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
