"""Statistics measured from traces: crossing counters, a trace reader, and model fitting.

Names load on first use. `read_trace` and `load_fit` do not load TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from etamu_tf.measure._crossings import CrossingResult, crossing_statistics
    from etamu_tf.measure._fit_file import load_fit
    from etamu_tf.measure._phase import PhaseCrossingResult, phase_crossing_statistics

_HOMES = {
    "CrossingResult": "_crossings",
    "PhaseCrossingResult": "_phase",
    "crossing_statistics": "_crossings",
    "load_fit": "_fit_file",
    "phase_crossing_statistics": "_phase",
}

__all__ = [
    "CrossingResult",
    "PhaseCrossingResult",
    "crossing_statistics",
    "load_fit",
    "phase_crossing_statistics",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
