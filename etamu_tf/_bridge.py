"""TensorFlow functions as PyTorch functions, for `etamu_tf.torch` and the models of Sionna 2.

Tensors cross through DLPack. Two CUDA stacks in one process are not safe, so TensorFlow computes on
the CPU unless the environment has ETAMU_DRAW_ON_GPU=1. On a GPU each library queues its work on a
stream of its own, and DLPack does not order the two. So the device finishes one's work before the
other goes on.

The backward pass runs the function again under a tape, so nothing of TensorFlow is kept between
the passes. It works under `torch.func.grad` and `torch.func.vmap` too. What would give a wrong
derivative raises an error: forward mode, and a draw that activation checkpointing cannot repeat.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import torch
from torch.autograd import forward_ad

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._compat import startup, tf_internals, torch_internals
from etamu_tf._family import Family, split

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


def run_in_tensorflow(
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


# Listing the devices starts the CUDA driver. That fixes CUDA_VISIBLE_DEVICES and leaves forked
# workers without CUDA, so an import must not do it. Waiting for the first draw would be too late,
# since any earlier op of TensorFlow would take the GPUs.
tf_internals.when_devices_are_listed(share_gpus)


Function = Callable[..., Sequence[tf.Tensor]]
# From the indices of the inputs that need a gradient and of the outputs that have one, to the
# function that `gradients_of` gives.
Gradients = Callable[[tuple[int, ...], tuple[int, ...]], Function]


def apply(
    function: Function,
    inputs: Sequence[torch.Tensor],
    device: torch.device,
    gradients: Gradients | None = None,
) -> Sequence[torch.Tensor]:
    """As `run_in_tensorflow`. `gradients` may stand in for `gradients_of`, to run as a graph."""
    recorded = torch.is_grad_enabled() and any(x.requires_grad for x in inputs)
    if not (recorded or torch_internals.is_transformed()):
        refuse_tangents(*inputs)
        return run_in_tensorflow(function, inputs, device)
    gradients = gradients or functools.partial(gradients_of, function, len(inputs))
    return _Call.apply(function, gradients, device, *inputs)


def refuse_tangents(*values: Any) -> None:
    """Raise if a tensor carries a forward-mode derivative, which TensorFlow would not pass on."""
    if not torch_internals.in_forward_mode():
        return
    # `torch.compile` cannot see which tensors have tangents.
    if torch.compiler.is_compiling():
        _no_forward_mode()
    tensors = [x for x in tf.nest.flatten(values) if isinstance(x, torch.Tensor)]
    if any(forward_ad.unpack_dual(x).tangent is not None for x in tensors if not x.is_inference()):
        _no_forward_mode()


def refuse_recomputation(obstacle: str | None) -> None:
    """Raise if `torch.utils.checkpoint` is running a draw again, and would get other numbers.

    A checkpoint restores PyTorch's global generators and nothing else, so the gradients would be
    those of another channel.

    Args:
        obstacle: A sentence on what keeps the draw from being repeated, or None if the draw uses
            only the global generators.
    """
    if any(obstacle or not restored for restored in torch_internals.recomputations()):
        raise RuntimeError(
            "activation checkpointing would draw another channel in the backward pass. "
            "Call the channel outside the checkpointed function, and pass its outputs in. "
            + (obstacle or "Or set preserve_rng_state=True")
        )


def gradients_of(
    function: Function, count: int, wanted: tuple[int, ...], given: tuple[int, ...]
) -> Function:
    """From the `count` inputs and the gradients in the `given` outputs, to the `wanted` ones."""

    def gradients(*tensors: tf.Tensor) -> list[tf.Tensor]:
        inputs, upstream = tensors[:count], list(tensors[count:])
        watched = [inputs[index] for index in wanted]
        with tf.GradientTape() as tape:
            tape.watch(watched)
            outputs = function(*inputs)
        targets = [outputs[index] for index in given]
        found = tape.gradient(targets, watched, upstream, unconnected_gradients="zero")
        return [tf.convert_to_tensor(x) for x in found]

    return gradients


class _Call(torch.autograd.Function):
    @staticmethod
    def forward(function: Function, _: Gradients, device: torch.device, *inputs: Any) -> Any:
        return tuple(run_in_tensorflow(function, inputs, device))

    @staticmethod
    def setup_context(ctx: Any, arguments: Any, outputs: Any) -> None:
        _, ctx.gradients, ctx.device, *inputs = arguments
        ctx.set_materialize_grads(False)
        # PyTorch saves no tensor that was made under `inference_mode`.
        ctx.save_for_backward(*(x.clone() if x.is_inference() else x for x in inputs))

    @staticmethod
    def backward(ctx: Any, *upstream: torch.Tensor) -> Any:
        inputs = ctx.saved_tensors
        wanted = tuple(index for index, needed in enumerate(ctx.needs_input_grad[3:]) if needed)
        given = {index: x for index, x in enumerate(upstream) if x is not None}
        function = ctx.gradients(wanted, tuple(given))
        found = apply(function, [*inputs, *given.values()], ctx.device, _no_second)
        results: list[Any] = [None] * len(inputs)
        for index, gradient in zip(wanted, found, strict=True):
            results[index] = gradient.to(inputs[index], copy=True)
        return None, None, None, *results

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        _no_forward_mode()

    @staticmethod
    def vmap(info: Any, axes: Any, function: Any, gradients: Any, device: Any, *inputs: Any) -> Any:
        """One call for each entry of the mapped axis."""
        results = []
        for entry in range(info.batch_size):
            pairs = zip(inputs, axes[3:], strict=True)
            parts = [x if axis is None else x.select(axis, entry) for x, axis in pairs]
            results.append(apply(function, parts, device, gradients))
        outputs = tuple(map(torch.stack, zip(*results, strict=True)))
        return outputs, (0,) * len(outputs)


def _no_second(*_: Any) -> Function:
    raise RuntimeError("etamu-tf has only first derivatives in PyTorch; got a request for a second")


@torch.compiler.disable
def _no_forward_mode() -> None:
    raise NotImplementedError(
        "etamu-tf has no forward-mode derivatives, such as those of torch.autograd.forward_ad, "
        "torch.func.jvp and jacfwd. Use reverse mode: backward(), torch.func.grad or jacrev"
    )


torch_internals.register_tree_node(
    Family,
    lambda family: (list(family.parameters.values()), split(family)[0]),
    lambda values, structure: structure.filled(values),
)


@torch.compiler.disable
def call(function: Callable[..., Any], device: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function of the package with torch tensors anywhere among its arguments.

    The result has torch tensors on `device` in place of TensorFlow's.
    With None, the device is that of the first tensor that is not on the CPU.
    """
    leaves, structure = torch_internals.tree_flatten((arguments, keywords))
    places = [index for index, x in enumerate(leaves) if isinstance(x, torch.Tensor)]
    inputs = [leaves[index] for index in places]
    device = device or next((x.device for x in inputs if not x.is_cpu), CPU)
    # The backward pass must see the values of now, whatever happens to the caller's arrays.
    constants = [x.copy() if isinstance(x, np.ndarray) else x for x in leaves]
    results: list[Any] = []

    def flat(*tensors: tf.Tensor) -> list[tf.Tensor]:
        given = dict(zip(places, tensors, strict=True))
        values = [given.get(index, x) for index, x in enumerate(constants)]
        arguments, keywords = torch_internals.tree_unflatten(values, structure)
        result = function(*arguments, **keywords)
        results[:] = [tf.nest.map_structure(lambda _: None, result)]
        return [tf.convert_to_tensor(x) for x in tf.nest.flatten(result)]

    outputs = apply(flat, inputs, working_device(device))
    return tf.nest.pack_sequence_as(results[0], [x.to(device) for x in outputs])


def wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` for torch tensors, with its name, its signature and its text."""

    @functools.wraps(function)
    def with_torch(*arguments: Any, **keywords: Any) -> Any:
        # A matrix has no gradient, and must not seem to have one of zero.
        if "correlation" in keywords:
            keywords["correlation"] = as_numpy(keywords["correlation"])
        return call(function, None, *arguments, **keywords)

    return with_torch


def as_numpy(value: Any) -> Any:
    """`value` with arrays in place of its torch tensors."""
    if isinstance(value, (list, tuple)):
        return [as_numpy(x) for x in value]
    if not isinstance(value, torch.Tensor):
        return value
    refuse_tangents(value)
    value = torch_internals.unwrapped(value)
    with torch_internals.without_transforms():
        return (value.double() if value.dtype == torch.bfloat16 else value).numpy(force=True)
