"""η-μ fading for Sionna and TensorFlow.

Names load on first use, so that importing the package does not load TensorFlow.
"""

import lazy_loader as _lazy

# The rest of the package looks the families up by name, so they are declared first.
from etamu_tf import families as families
from etamu_tf._compat import moved as _moved, startup as _startup

__version__ = "0.7.0"

_startup.keep_libraries_apart()
_moved.serve_old_modules()

__getattr__, __dir__, _ = _lazy.attach_stub(__name__, __file__)
# Without the modules, so that `import *` cannot hide Sionna itself.
__all__ = ["EtaMu", "crossing_statistics", "fit", "phase_crossing_statistics", "read_trace"]
