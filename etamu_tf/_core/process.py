"""What keeps TensorFlow from crashing or hanging a process that also runs PyTorch.

TensorFlow 2.20 and 2.21 make all their symbols global. Triton, which PyTorch's CUDA builds bring,
then binds to TensorFlow's copy of LLVM and crashes while it loads. PyTorch's CUDA calls likewise
go to TensorFlow's stubs. The package for PyTorch prevents that when Python starts, in
`sionna2/etamu_tf.pth`. This module serves a process that started without that file.
"""

import ctypes
import os
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

# TensorFlow keeps its symbols local if it cannot import this module.
_GLOBAL_FLAGS = "tensorflow.python.pywrap_dlopen_global_flags"
_NVIDIA_DRIVER = Path("/dev/nvidiactl")
_ADVICE = "Start again, and import etamu_tf or torch and triton before tensorflow and keras"

_triton_is_safe = True
_forked_from_tensorflow = False


def keep_libraries_apart() -> None:
    """Run when the package is imported. It does nothing unless PyTorch is installed."""
    global _triton_is_safe
    if "tensorflow" not in sys.modules:
        if "torch" in sys.modules or find_spec("torch"):
            sys.modules[_GLOBAL_FLAGS] = None  # type: ignore[assignment]
    elif sys.modules.get(_GLOBAL_FLAGS) and "triton" not in sys.modules:
        _triton_is_safe = _load_triton_alone()


def before_pytorch() -> None:
    """Raise an ImportError in place of the crash that importing Sionna 2 or Triton would bring."""
    if not (_triton_is_safe or "triton" in sys.modules):
        raise ImportError(f"TensorFlow was loaded first, so Triton would now crash. {_ADVICE}")
    if sys.modules.get(_GLOBAL_FLAGS) and "torch" not in sys.modules and _NVIDIA_DRIVER.exists():
        warnings.warn(
            f"TensorFlow was loaded first, and may take over PyTorch's CUDA calls. {_ADVICE}",
            stacklevel=3,
        )


def _load_triton_alone() -> bool:
    """Load its library so that it prefers its own symbols. Python's import then finds it loaded."""
    spec = find_spec("triton")
    folders = (spec and spec.submodule_search_locations) or []
    for library in (x for folder in folders for x in Path(folder).glob("_C/libtriton*.so")):
        # The library would also bypass a preloaded allocator, and then free that one's memory.
        if "malloc" in os.environ.get("LD_PRELOAD", ""):
            return False
        try:
            ctypes.CDLL(str(library), os.RTLD_NOW | os.RTLD_DEEPBIND)
        except OSError:
            return False
    return True


def refuse_fork() -> None:
    """A forked child has none of the threads for which a running TensorFlow would wait."""
    if _forked_from_tensorflow:
        raise RuntimeError(
            "TensorFlow had started before this process was forked, and would hang in it. Start "
            "workers with 'spawn', as in DataLoader(..., multiprocessing_context='spawn'), or draw "
            "the channel in the main process"
        )


def _after_fork() -> None:
    global _forked_from_tensorflow
    module = sys.modules.get("tensorflow.python.eager.context")
    _forked_from_tensorflow = getattr(module and module.context_safe(), "_initialized", False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
