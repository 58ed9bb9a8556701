"""The `mixing` keyword: its default, and the warnings about correlated antennas.

This module does not import TensorFlow.
"""

import inspect
import warnings
from typing import Any, NamedTuple

from etamu_tf._core import checks

MIXINGS = ("gains", "clusters")

WARNINGS = {
    "gains": (
        "using mixing='gains': E[h h*] is exactly the correlation matrix, but each antenna fades "
        "more like Rayleigh than eta and mu say. Pass mixing='clusters' for exact η-μ antennas, as "
        "a diversity study needs, or mixing='gains' to silence this warning"
    ),
    "clusters": (
        "using mixing='clusters': each antenna is exactly η-μ, but the correlation matrix is that "
        "of the Gaussians beneath the gains, and E[h h*] differs from it. Pass mixing='gains' to "
        "meet the matrix, as MIMO detection and beamforming need, or mixing='clusters' to silence "
        "this warning"
    ),
    "family": (
        "using mixing='clusters', the only model of correlation for this family: each antenna "
        "keeps "
        "its exact distribution, but the correlation matrix is that of the Gaussians beneath the "
        "gains, and E[h h*] differs from it. Pass mixing='clusters' to silence this warning"
    ),
    "small mu": (
        "correlated clusters are least exact below mu = 0.5 (1 in α-μ): each antenna is exact, "
        "but the "
        "BER and the outage after a combiner can be off by a factor of 2, and by more above a "
        "correlation of 0.7. Deep fades also last too long for a code across time. "
        "For MRC, etamu_tf.analytic.combined_ber(..., correlation=) is exact"
    ),
}
# A warning points at the first caller outside these packages.
_LIBRARIES = ("etamu_tf", "sionna", "keras", "tensorflow", "torch")


class MixingLog:
    """What a model remembers from call to call. A `silent` one records warnings and gives none."""

    def __init__(self, silent: bool = False) -> None:
        self.used: str | None = None
        self.warned: set[str] = set()  # keys of `WARNINGS`
        self.silent = silent


class Mixing(NamedTuple):
    """The `mixing` keyword, with what a model knows beside it."""

    given: str | None = None
    log: MixingLog | None = None
    # For a Sionna model, its paths times its transmit antennas, and otherwise None.
    sources: int | None = None


def check_mixing(mixing: Any) -> None:
    if mixing is not None:
        checks.check_choice("mixing", mixing, (*MIXINGS, None))


def choose(mixing: Mixing, uniform: bool, rayleigh: bool, independent: bool) -> str:
    """The model that runs, with a warning if that is a default and the other would differ.

    With one path and one transmit antenna the receiver sees each antenna's envelope, which clusters
    keep exact. With more it sees sums of gains, for which the matrix matters most.
    """
    used = mixing.given
    if used is None:
        used = "gains" if uniform and not rayleigh and (mixing.sources or 1) > 1 else "clusters"
        # Outside Sionna, the model's phase says that the caller wants the model's antennas.
        if not (rayleigh or independent) and (uniform or mixing.sources is not None):
            warn_once(used, mixing.log)
    if mixing.log is not None:
        mixing.log.used = used
    return used


def warn_once(key: str, log: MixingLog | None) -> None:
    """Give one of the `WARNINGS`, unless the model has had it."""
    if log is not None and (log.silent or key in log.warned):
        log.warned.add(key)
        return
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame = frame.f_back
    place = (frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "<unknown>"))
    # With no model, Python's own registry shows it once for each line that calls.
    registry = frame.f_globals.setdefault("__warningregistry__", {}) if log is None else None
    warnings.warn_explicit(WARNINGS[key], UserWarning, *place, registry)
    if log is not None:
        log.warned.add(key)
