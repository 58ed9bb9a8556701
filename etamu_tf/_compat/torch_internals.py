"""PyTorch's private parts: its nested arguments, and the signs of its transforms."""

import inspect
from typing import Any

import torch
from torch.autograd import forward_ad
from torch.utils import _pytree

tree_flatten, tree_unflatten = _pytree.tree_flatten, _pytree.tree_unflatten
register_tree_node = _pytree.register_pytree_node
without_transforms = torch._C._DisableFuncTorch


def is_transformed() -> bool:
    """Whether this runs under a transform of `torch.func`."""
    return torch._C._are_functorch_transforms_active()


def is_traced() -> bool:
    """Whether tensors may have no values, as under `torch.compile` and `torch.func`."""
    return torch.compiler.is_compiling() or is_transformed()


def in_forward_mode() -> bool:
    return forward_ad._current_level >= 0


def unwrapped(value: torch.Tensor) -> torch.Tensor:
    """`torch.func` wraps the result of every op, also of one on constants."""
    while torch._C._functorch.is_gradtrackingtensor(value):
        value = torch._C._functorch.get_unwrapped(value)
    return value


def recomputations() -> list[bool]:
    """For each checkpoint that is now running a function again, whether it restored the seeds.

    PyTorch has no public sign of the second run, so the callers are read. The reentrant form runs
    the function again in `backward`, and the other form in `recompute_fn`.
    """
    found, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        again = frame.f_code.co_name in ("backward", "recompute_fn")
        if again and frame.f_globals.get("__name__") == "torch.utils.checkpoint":
            names: Any = vars(frame.f_locals["ctx"]) if "ctx" in frame.f_locals else frame.f_locals
            found.append(bool(names.get("preserve_rng_state")))
    return found
