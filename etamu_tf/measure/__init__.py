"""What is measured: crossings and durations, low error rates, and models fitted to traces.

Names load on first use. `read_trace` and `load_fit` do not load TensorFlow.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
