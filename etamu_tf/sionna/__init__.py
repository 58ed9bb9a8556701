"""Channel models for Sionna, and the link simulation.

Names load on first use, so that bad settings are refused before TensorFlow loads.
"""

import lazy_loader as _lazy

from etamu_tf.sionna._version import require_sionna_1 as _require_sionna_1

_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        _require_sionna_1()
    return _load(name)
