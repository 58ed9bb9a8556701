"""η-μ fading for Sionna and TensorFlow.

Names load on first use, so that importing the package does not load TensorFlow.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = ("analytic", "combining", "fading", "layers", "measure", "parameters", "plot", "sionna")
_HOMES = {
    "EtaMu": "analytic",
    "crossing_statistics": "measure",
    "fit": "measure",
    "phase_crossing_statistics": "measure",
    "read_trace": "measure",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_MODULES, *_HOMES, "__version__"])
