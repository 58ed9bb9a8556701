"""What keeps TensorFlow from crashing or hanging a process that also runs PyTorch.

TensorFlow 2.20 and 2.21 make all their symbols global. Triton, which PyTorch's CUDA builds bring,
then binds to TensorFlow's copy of LLVM and crashes while it loads. PyTorch's CUDA calls likewise
go to TensorFlow's stubs. The package for PyTorch prevents that when Python starts, in
`sionna2/etamu_tf.pth`. This module serves a process that started without that file.

It imports none of those libraries, and also finds out which Sionna is installed.
"""

import ctypes
import os
import sys
import warnings
from importlib import metadata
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


_INSTALL_1 = "pip install 'sionna>=1.2.1,<2'"


def is_sionna_2() -> bool:
    """Raise ImportError for a release that the channel models cannot use."""
    version = _installed()
    release = tuple(int(part) for part in version.split(".")[:2])
    if release[0] != 1 and not (2, 1) <= release < (3,):
        raise ImportError(
            f"etamu-tf needs Sionna 1.x, or Sionna 2 from 2.1 on; found {version}. Run "
            f"{_INSTALL_1} for TensorFlow, or pip install 'sionna>=2.1,<3' for PyTorch"
        )
    return release[0] == 2


def require_sionna_1() -> None:
    if not (version := _installed()).startswith("1."):
        raise ImportError(
            f"the link simulation needs Sionna 1.x, which runs on TensorFlow; found {version}. "
            "Run it in an environment of its own, made by `pip install .` in a clone of etamu-tf"
        )


def _installed() -> str:
    """A Sionna with no record of its version is taken for the one that etamu-tf installs."""
    for distribution in ("sionna", "sionna-no-rt"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "1.2"
