"""The `mixing` keyword, and the warning that its default gives.

This module does not import TensorFlow.
"""

import inspect
import warnings
from typing import Any, NamedTuple

from etamu_tf._core import checks

MIXINGS = ("gains", "clusters")

_WARNINGS = {
    "clusters": (
        "the antenna correlation is not met: with mixing='clusters' each antenna is exactly η-μ, "
        "but E[h h*] may differ from the matrix in this call. That suits envelope and diversity "
        "studies. Pass mixing='gains' to meet the matrix, as MIMO detection and beamforming need, "
        "or mixing='clusters' to silence this warning"
    ),
    "gains": (
        "using mixing='gains', since correlated clusters may not meet the antenna correlation in "
        "this call. E[h h*] is then exactly the matrix, but each antenna fades more like Rayleigh "
        "than eta and mu say. Pass mixing='clusters' for exact η-μ antennas, or mixing='gains' to "
        "silence this warning"
    ),
}
# A warning points at the first caller outside these packages.
_LIBRARIES = ("etamu_tf", "sionna", "keras", "tensorflow", "torch")


class MixingLog:
    """What a model remembers from call to call."""

    def __init__(self) -> None:
        self.used: str | None = None
        self.unmet = False  # whether a call has fallen back
        self.warned = False


class ModelMixing(NamedTuple):
    """What a model passes to the generator as `mixing`."""

    given: str | None
    fallback: str  # what None means where the clusters do not meet the matrix
    log: MixingLog | None


def check_mixing(mixing: Any) -> None:
    if mixing is not None:
        checks.check_choice("mixing", mixing, (*MIXINGS, None))


def as_model_mixing(mixing: Any) -> ModelMixing:
    if isinstance(mixing, ModelMixing):
        return mixing
    check_mixing(mixing)
    return ModelMixing(mixing, "clusters", None)


def fall_back(mixing: ModelMixing) -> str:
    """The fallback, with a warning unless the model has had one."""
    text = _WARNINGS[mixing.fallback]
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame = frame.f_back
    place = (frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "<unknown>"))
    if mixing.log is None:
        # With no model, Python's own registry shows it once for each line that calls.
        registry = frame.f_globals.setdefault("__warningregistry__", {})
        warnings.warn_explicit(text, UserWarning, *place, registry)
    else:
        if not mixing.log.warned:
            warnings.warn_explicit(text, UserWarning, *place)
        mixing.log.unmet = mixing.log.warned = True
    return mixing.fallback
