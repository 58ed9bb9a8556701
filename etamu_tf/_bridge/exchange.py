"""Tensors from PyTorch to TensorFlow and back, through DLPack.

Each library queues its CUDA work on a stream of its own, and DLPack does not order the two. So one
library finishes its work before the other reads or reuses the memory.
"""

import warnings
from collections.abc import Callable, Sequence

import tensorflow as tf
import torch


def share_gpus() -> None:
    """Make TensorFlow take GPU memory as it needs it. By default it takes all at once."""
    for gpu in tf.config.list_physical_devices("GPU"):
        limited = tf.config.get_logical_device_configuration(gpu)
        try:
            if not (limited or tf.config.experimental.get_memory_growth(gpu)):
                tf.config.experimental.set_memory_growth(gpu, True)
        except RuntimeError:
            warnings.warn(
                f"TensorFlow has already started, and may hold all the memory of {gpu.name}. "
                "Import the channel models first, or set TF_FORCE_GPU_ALLOW_GROWTH=true",
                stacklevel=2,
            )


def call(
    function: Callable[..., Sequence[tf.Tensor]],
    inputs: Sequence[torch.Tensor],
    device: torch.device,
) -> list[torch.Tensor]:
    """The outputs of a TensorFlow `function` on `device`. The inputs keep their values.

    If TensorFlow does not see that device, it computes on the CPU.
    """
    number = _gpu_number(device)
    shared = torch.device("cpu") if number is None else device
    # TensorFlow needs dense, aligned memory, which a view may not be.
    copies = [x.new_empty(x.shape, device=shared).copy_(x.detach()) for x in inputs]
    if number is not None:
        torch.cuda.synchronize(device)
    with tf.device("/CPU:0" if number is None else f"/GPU:{number}"):
        outputs = function(*(tf.experimental.dlpack.from_dlpack(x.__dlpack__()) for x in copies))
    if number is not None:
        tf.test.experimental.sync_devices()
    first, *others = (torch.from_dlpack(tf.experimental.dlpack.to_dlpack(x)) for x in outputs)
    # A later output may be one of TensorFlow's constants, and PyTorch may write to what it gets.
    results = [first.to(device, copy=first.is_cuda), *(x.to(device, copy=True) for x in others)]
    if number is not None:
        torch.cuda.synchronize(device)
    return results


def _gpu_number(device: torch.device) -> int | None:
    """DLPack names a GPU by its number, so both libraries must see the same ones."""
    if device.type != "cuda":
        return None
    visible = tf.config.get_visible_devices("GPU")
    return device.index if len(visible) == torch.cuda.device_count() else None
