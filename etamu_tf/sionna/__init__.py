"""Channel models for Sionna, and the link simulation.

Names load on first use, so that bad settings are refused before TensorFlow loads.
"""

import importlib
from typing import Any

from etamu_tf.sionna._version import require_sionna_1 as _require_sionna_1

_HOMES = {
    "EtaMuChannel": "_channel",
    "EtaMuFlatFadingChannel": "_flat",
    "EtaMuTDL": "_tdl",
    "LinkResult": "_link",
    "load_results": "_link",
    "simulate_link": "_link",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_sionna_1()
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
