"""The generator as a PyTorch op, which `torch.compile` takes whole.

The op is pure: a model's seed, settings and state are all among its arguments. So it is safe to
reorder or repeat, and models that differ only in their numbers share one compiled graph.
"""

import math
import warnings
from typing import Any

import torch
from torch import Tensor

from etamu_tf._core.mixing import MIXINGS, WARNINGS, MixingLog, warn_once
from etamu_tf.sionna._common.draws import first_position
from etamu_tf.sionna._torch import exchange
from etamu_tf.sionna._torch.program import Program, program_for, read

# The entries of a model's log: the index of its mixing in `USED`, whether it has warned of an
# unknown overlap, and whether it has given each of `WARNINGS`.
LOG_SIZE = 2 + len(WARNINGS)
USED = (None, *MIXINGS)
_TAGS = (torch.Tag.cudagraph_unsafe,)


@torch.library.custom_op("etamu_tf::gains", mutates_args=(), tags=_TAGS)
def gains(
    text: str,
    shape: list[int],
    fixed: list[Tensor],
    live: list[Tensor],
    seed: Tensor,
    position: list[Tensor],
    log: Tensor,
) -> list[Tensor]:
    """The gains of this `shape` on the seed's device, the new log, and a stream's next position.

    `text` is a `Description`, which names the tensors in `fixed` and `live`. A new stream has an
    empty `position`.
    """
    program = _program(text, shape, fixed)
    if live:
        # A graph would turn a value outside its range into NaN.
        program.model([x.numpy(force=True) for x in live]).check()
    h, *position = exchange.call(program.forward, [seed, *live, *position], seed.device)
    return [h, _logged(text, program.log, log), *position]


@gains.register_fake
def _gains_like(
    text: str, shape: list[int], fixed: Any, live: Any, seed: Tensor, position: Any, log: Tensor
) -> list[Tensor]:
    words = read(text).words
    dtype = torch.complex128 if words["precision"] == "double" else torch.complex64
    outputs = [seed.new_empty(shape, dtype=dtype), torch.empty_like(log)]
    if words.get("continuous"):
        for x in first_position(1, [int(math.prod(shape[1:-1]))]):
            size = [shape[0], x.shape.num_elements()]
            outputs.append(seed.new_empty(size, dtype=getattr(torch, x.dtype.name)))
    return outputs


@torch.library.custom_op("etamu_tf::gradients", mutates_args=(), tags=_TAGS)
def _gradients(
    text: str,
    fixed: list[Tensor],
    live: list[Tensor],
    seed: Tensor,
    position: list[Tensor],
    upstream: Tensor,
) -> list[Tensor]:
    program = _program(text, list(upstream.shape), fixed)
    gradients = exchange.call(program.backward, [upstream, seed, *live, *position], seed.device)
    return [g.to(x, copy=True) for g, x in zip(gradients, live, strict=True)]


@_gradients.register_fake
def _gradients_like(text: str, fixed: Any, live: list[Tensor], *_: Any) -> list[Tensor]:
    return [x.new_empty(x.shape) for x in live]


def _remember(ctx: Any, inputs: Any, output: list[Tensor]) -> None:
    ctx.text, _, fixed, live, seed, position, _ = inputs
    ctx.counts = len(fixed), len(live)
    ctx.save_for_backward(seed, *fixed, *live, *position)
    ctx.mark_non_differentiable(*output[1:])


def _backward(ctx: Any, upstream: list[Tensor]) -> Any:
    (seed, *saved), (fixed, live) = ctx.saved_tensors, ctx.counts
    given, position = saved[fixed : fixed + live], saved[fixed + live :]
    gradients = _gradients(ctx.text, saved[:fixed], given, seed, position, upstream[0])
    return None, None, [None] * fixed, gradients, None, [None] * len(position), None


gains.register_autograd(_backward, setup_context=_remember)


def _program(text: str, shape: list[int], fixed: list[Tensor]) -> Program:
    arrays = (x.numpy(force=True) for x in fixed)
    frozen = tuple((x.dtype.str, x.shape, x.tobytes()) for x in arrays)
    return program_for(text, shape[0], shape[-1], frozen)


def _logged(text: str, traced: MixingLog, log: Tensor) -> Tensor:
    """The model's log after a call, which gives the warnings that it has not had yet."""
    used, overlap_warned, *warned = log.tolist()
    if traced.used is not None:
        used = USED.index(traced.used)
    for index, key in enumerate(WARNINGS):
        if key in traced.warned and not warned[index]:
            warn_once(key, MixingLog())
            warned[index] = True
    if read(text).words.get("overlap_unknown") and not overlap_warned:
        overlap_warned = True
        warnings.warn(
            "under torch.compile a continuous model cannot see a TimeChannel, and would skip time "
            "between its calls. Pass overlap=l_max − l_min for a TimeChannel, or else overlap=0",
            stacklevel=2,
        )
    return log.new_tensor([used, overlap_warned, *warned])
