"""Statistics measured from traces: crossing counters, a trace reader, and model fitting.

Names load on first use. `read_trace` and `load_fit` do not load TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from etamu_tf.measure._crossings import CrossingResult, crossing_statistics
    from etamu_tf.measure._fit import fit
    from etamu_tf.measure._fit_file import load_fit
    from etamu_tf.measure._fit_plot import plot_fit
    from etamu_tf.measure._fit_result import FitResult, ModelComparison
    from etamu_tf.measure._phase import PhaseCrossingResult, phase_crossing_statistics
    from etamu_tf.measure._trace import Trace, read_trace

_HOMES = {
    "CrossingResult": "_crossings",
    "FitResult": "_fit_result",
    "ModelComparison": "_fit_result",
    "PhaseCrossingResult": "_phase",
    "Trace": "_trace",
    "crossing_statistics": "_crossings",
    "fit": "_fit",
    "load_fit": "_fit_file",
    "phase_crossing_statistics": "_phase",
    "plot_fit": "_fit_plot",
    "read_trace": "_trace",
}

__all__ = [
    "CrossingResult",
    "FitResult",
    "ModelComparison",
    "PhaseCrossingResult",
    "Trace",
    "crossing_statistics",
    "fit",
    "load_fit",
    "phase_crossing_statistics",
    "plot_fit",
    "read_trace",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
