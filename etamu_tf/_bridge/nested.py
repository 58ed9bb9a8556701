"""Call a function of the package with torch tensors anywhere among its arguments."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
import torch
from torch.utils import _pytree

from etamu_tf._bridge import autograd, exchange
from etamu_tf._family import Family, split

_pytree.register_pytree_node(
    Family,
    lambda family: (list(family.parameters.values()), split(family)[0]),
    lambda values, structure: structure.filled(values),
)


@torch.compiler.disable
def call(function: Callable[..., Any], device: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """The result, with torch tensors on `device` in place of TensorFlow's.

    With None, the device is that of the first tensor that is not on the CPU.
    """
    leaves, structure = _pytree.tree_flatten((arguments, keywords))
    places = [index for index, x in enumerate(leaves) if isinstance(x, torch.Tensor)]
    inputs = [leaves[index] for index in places]
    device = device or next((x.device for x in inputs if not x.is_cpu), exchange.CPU)
    # The backward pass must see the values of now, whatever happens to the caller's arrays.
    constants = [x.copy() if isinstance(x, np.ndarray) else x for x in leaves]
    results: list[Any] = []

    def flat(*tensors: tf.Tensor) -> list[tf.Tensor]:
        given = dict(zip(places, tensors, strict=True))
        values = [given.get(index, x) for index, x in enumerate(constants)]
        arguments, keywords = _pytree.tree_unflatten(values, structure)
        result = function(*arguments, **keywords)
        results[:] = [tf.nest.map_structure(lambda _: None, result)]
        return [tf.convert_to_tensor(x) for x in tf.nest.flatten(result)]

    outputs = autograd.apply(flat, inputs, exchange.working_device(device))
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
    autograd.refuse_tangents(value)
    # `torch.func` wraps the result of every op, also of one on constants.
    while torch._C._functorch.is_gradtrackingtensor(value):
        value = torch._C._functorch.get_unwrapped(value)
    with torch._C._DisableFuncTorch():
        return (value.double() if value.dtype == torch.bfloat16 else value).numpy(force=True)
