"""A pure function of TensorFlow as a PyTorch function with first gradients.

The backward pass runs the function again under a tape, so nothing of TensorFlow is kept between
the passes. It works under `torch.func.grad` and `torch.func.vmap` too. What would give a wrong
derivative raises an error: forward mode, and a draw that activation checkpointing cannot repeat.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf
import torch
from torch.autograd import forward_ad

from etamu_tf._bridge import exchange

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
    """As `exchange.call`. `gradients` may stand in for `gradients_of`, to run it as a graph."""
    recorded = torch.is_grad_enabled() and any(x.requires_grad for x in inputs)
    if not (recorded or torch._C._are_functorch_transforms_active()):
        refuse_tangents(*inputs)
        return exchange.call(function, inputs, device)
    gradients = gradients or functools.partial(gradients_of, function, len(inputs))
    return _Call.apply(function, gradients, device, *inputs)


def refuse_tangents(*values: Any) -> None:
    """Raise if a tensor carries a forward-mode derivative, which TensorFlow would not pass on."""
    if forward_ad._current_level < 0:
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
    those of another channel. PyTorch has no public sign of the second run, so the callers are read.

    Args:
        obstacle: A sentence on what keeps the draw from being repeated, or None if the draw uses
            only the global generators.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        # The reentrant form runs the function again in `backward`, the other in `recompute_fn`.
        again = frame.f_code.co_name in ("backward", "recompute_fn")
        if again and frame.f_globals.get("__name__") == "torch.utils.checkpoint":
            names = frame.f_locals
            restored = (vars(names["ctx"]) if "ctx" in names else names).get("preserve_rng_state")
            if obstacle or not restored:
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
        return tuple(exchange.call(function, inputs, device))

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
