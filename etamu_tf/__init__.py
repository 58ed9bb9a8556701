"""η-μ fading for Sionna and TensorFlow.

Names load on first use, so that importing the package does not load TensorFlow.
"""

import lazy_loader as _lazy

__version__ = "0.4.0"

__getattr__, __dir__, _ = _lazy.attach_stub(__name__, __file__)
# Without the modules, so that `import *` cannot hide Sionna itself.
__all__ = ["EtaMu", "crossing_statistics", "fit", "phase_crossing_statistics", "read_trace"]
