"""Channel models for Sionna 1 or Sionna 2, whichever is installed, and the link simulation.

Names load on first use, so that bad settings are refused before TensorFlow loads.
"""

import importlib as _importlib

import lazy_loader as _lazy

from etamu_tf._compat import startup as _startup
from etamu_tf._compat.startup import is_sionna_2 as _is_sionna_2

_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__ and name.startswith("EtaMu") and _is_sionna_2():
        _startup.before_pytorch()
        return getattr(_importlib.import_module(f"{__name__}._torch"), name)
    return _load(name)
