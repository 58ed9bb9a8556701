"""Tensors from PyTorch to TensorFlow and back, through DLPack.

Two CUDA stacks in one process are not safe, so TensorFlow computes on the CPU unless the
environment has ETAMU_DRAW_ON_GPU=1. On a GPU each library queues its work on a stream of its own,
and DLPack does not order the two. So the device finishes one's work before the other goes on.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import tensorflow as tf
import torch
from tensorflow.python.eager import context

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._compat import startup

CPU = torch.device("cpu")
_CHOICE = os.environ.get("ETAMU_DRAW_ON_GPU") or "0"
checks.check_choice("ETAMU_DRAW_ON_GPU", _CHOICE, ("0", "1"))
ON_GPU = _CHOICE == "1"


def share_gpus() -> None:
    """Hide the GPUs from TensorFlow, or else make it take their memory only as it needs it."""
    try:
        if not ON_GPU:
            tf.config.set_visible_devices([], "GPU")
        for gpu in tf.config.get_visible_devices("GPU"):
            limited = tf.config.get_logical_device_configuration(gpu)
            if not (limited or tf.config.experimental.get_memory_growth(gpu)):
                tf.config.experimental.set_memory_growth(gpu, True)
    except RuntimeError:
        warnings.warn(
            "TensorFlow has already started, and may hold all the memory of the GPUs. Import "
            "etamu_tf.torch or a channel model first, or set TF_FORCE_GPU_ALLOW_GROWTH=true",
            stacklevel=2,
        )


def _share_gpus_when_listed() -> None:
    """Run `share_gpus` as soon as TensorFlow has listed its devices, before it uses any.

    Listing them starts the CUDA driver. That fixes CUDA_VISIBLE_DEVICES and leaves forked workers
    without CUDA, so an import must not do it. Waiting for the first draw would be too late, since
    any earlier op of TensorFlow would take the GPUs.
    """
    runtime = context.context()
    if getattr(runtime, "_physical_devices", ()) is not None:
        share_gpus()
        return

    def list_and_share(*arguments: Any, **keywords: Any) -> None:
        # Removing this function from the object uncovers the method of its class.
        vars(runtime).pop("_initialize_physical_devices", None)
        runtime._initialize_physical_devices(*arguments, **keywords)
        share_gpus()

    runtime._initialize_physical_devices = list_and_share


def working_device(device: "torch.device | str") -> torch.device:
    """Where TensorFlow computes a result that is meant for `device`."""
    device = torch.device(device)
    if not ON_GPU or device.type != "cuda":
        return CPU
    # DLPack names a GPU by its number, so both libraries must see the same ones.
    ours, theirs = len(tf.config.get_visible_devices("GPU")), torch.cuda.device_count()
    if ours != theirs:
        raise RuntimeError(
            f"ETAMU_DRAW_ON_GPU=1 needs TensorFlow to see PyTorch's {theirs} GPUs; it sees {ours}"
        )
    return device if device.index is not None else torch.device("cuda", torch.cuda.current_device())


def call(
    function: Callable[..., Sequence[tf.Tensor]],
    inputs: Sequence[torch.Tensor],
    device: torch.device,
) -> list[torch.Tensor]:
    """The outputs of a TensorFlow `function`, on the `working_device` where it has run."""
    startup.refuse_fork()
    gpu = device.type == "cuda"
    # TensorFlow needs dense, aligned memory, which a view may not be.
    copies = [x.new_empty(x.shape, device=device).copy_(x.detach()) for x in inputs]
    with _in_turns(device) if gpu else contextlib.nullcontext():
        with tf.device(f"/GPU:{device.index}" if gpu else "/CPU:0"), tensors.assuming(gpu=gpu):
            given = [tf.experimental.dlpack.from_dlpack(x.__dlpack__()) for x in copies]
            outputs = function(*given)
        shared = [torch.from_dlpack(tf.experimental.dlpack.to_dlpack(x)) for x in outputs]
        # A later output may be a constant of TensorFlow, and PyTorch may write to what it gets.
        return [x.to(device, copy=gpu or number > 0) for number, x in enumerate(shared)]


@contextlib.contextmanager
def _in_turns(device: torch.device) -> Iterator[None]:
    """Wait for this GPU alone, before and after. PyTorch exports only from its current one.

    TensorFlow itself waits for a tensor's device before it exports that tensor.
    """
    with torch.cuda.device(device):
        torch.cuda.synchronize(device)
        yield
        torch.cuda.synchronize(device)


_share_gpus_when_listed()
