"""The statistics of η-μ fading, as differentiable TensorFlow ops.

Names load on first use. Only `EtaMu` loads TensorFlow Probability, which takes seconds.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
