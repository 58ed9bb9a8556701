"""The generator as a PyTorch op, which `torch.compile` takes whole.

The op is pure: a model's seed, settings and state are all among its arguments. So it is safe to
reorder or repeat, and models that differ only in their numbers share one compiled graph.
"""

import functools
import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from etamu_tf._bridge import autograd, exchange
from etamu_tf._bridge.nested import as_numpy
from etamu_tf._checks import MIXINGS
from etamu_tf._family import from_settings
from etamu_tf.fading._channel import WARNINGS, MixingLog, warn_once
from etamu_tf.sionna._common.draws import first_position
from etamu_tf.sionna._torch.program import Program, prepared, read

USED = (None, *MIXINGS)
_TAGS = (torch.Tag.cudagraph_unsafe,)


def empty_log() -> Tensor:
    """A model's log: the index of its mixing in `USED`, and which warnings it has given.

    Those are the warning of an unknown overlap, and then each of `WARNINGS`.
    """
    return torch.zeros(2 + len(WARNINGS), dtype=torch.int64, device="cpu")


def draw(
    text: str,
    shape: list[int],
    fixed: list[Tensor],
    live: list[Tensor],
    seed: Tensor,
    position: list[Tensor],
    log: Tensor,
    device: str,
) -> list[Tensor]:
    """The gains of this `shape` on `device`, the new log, and a stream's next position.

    `text` is a `Description`, which names the values in `fixed` and `live`. A new stream has an
    empty `position`. An eager call comes here directly, which takes less time than the op.
    """
    obstacle = "A checkpoint does not restore the state of a continuous model"
    autograd.refuse_recomputation(obstacle if read(text).words.get("continuous") else None)
    working = exchange.working_device(device)
    program, numbers = _program(text, shape, fixed, live, working)
    inputs = [seed, numbers, *live, *position]
    gradients = functools.partial(program.gradients, len(inputs))
    h, *position = autograd.apply(program.forward, inputs, working, gradients)
    return [h.to(device), _logged(text, program.log, log), *position]


gains = torch.library.custom_op("etamu_tf::gains", draw, mutates_args=(), tags=_TAGS)


@gains.register_fake
def _gains_like(text: str, shape: list[int], *others: Any) -> list[Tensor]:
    *_, seed, _, log, device = others
    words = read(text).words
    dtype = torch.complex128 if words["precision"] == "double" else torch.complex64
    outputs = [seed.new_empty(shape, dtype=dtype, device=device), torch.empty_like(log)]
    if words.get("continuous"):
        # The state depends on which parameters the family has, and not on their values.
        family = from_settings(words | dict.fromkeys([*read(text).fixed, *read(text).live], 1.0))
        for x in first_position(1, [int(math.prod(shape[1:-1]))], family):
            size, dtype = [shape[0], x.shape.num_elements()], getattr(torch, x.dtype.name)
            outputs.append(
                seed.new_empty(size, dtype=dtype, device=exchange.working_device(device))
            )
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
    working = exchange.working_device(upstream.device)
    program, numbers = _program(text, list(upstream.shape), fixed, live, working)
    inputs = [seed, numbers, *live, *position]
    function = program.gradients(len(inputs), tuple(range(2, 2 + len(live))))
    gradients = exchange.call(function, [*inputs, upstream], working)
    return [g.to(x, copy=True) for g, x in zip(gradients, live, strict=True)]


@_gradients.register_fake
def _gradients_like(text: str, fixed: Any, live: list[Tensor], *_: Any) -> list[Tensor]:
    return [x.new_empty(x.shape) for x in live]


def _remember(ctx: Any, inputs: Any, output: list[Tensor]) -> None:
    ctx.text, _, fixed, live, seed, position, *_ = inputs
    ctx.counts = len(fixed), len(live)
    ctx.save_for_backward(*(x.clone() for x in (seed, *fixed, *live, *position)))
    ctx.mark_non_differentiable(*output[1:])


def _backward(ctx: Any, upstream: list[Tensor]) -> Any:
    (seed, *saved), (fixed, live) = ctx.saved_tensors, ctx.counts
    given, position = saved[fixed : fixed + live], saved[fixed + live :]
    gradients = _gradients(ctx.text, saved[:fixed], given, seed, position, upstream[0])
    return None, None, [None] * fixed, gradients, None, [None] * len(position), None, None


gains.register_autograd(_backward, setup_context=_remember)


def _program(
    text: str, shape: list[int], fixed: list[Any], live: list[Tensor], device: torch.device
) -> tuple[Program, Tensor]:
    arrays = [np.asarray(as_numpy(x)) for x in fixed]
    arrays = [x.astype(np.promote_types(x.dtype, float), copy=False) for x in arrays]
    program, numbers = prepared(text, shape, arrays, live, device.type == "cuda")
    return program, torch.from_numpy(np.array(numbers, float))


def _logged(text: str, traced: MixingLog, log: Tensor) -> Tensor:
    """The model's log after a call, which gives the warnings that it has not had yet."""
    used, overlap_warned, *warned = as_numpy(log).tolist()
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
    with torch._C._DisableFuncTorch():
        return torch.from_numpy(np.array([used, overlap_warned, *warned], np.int64))
