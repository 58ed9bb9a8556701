"""`once`, which keeps XLA from repeating work on a CPU."""

import functools
import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla

from etamu_tf._core.tensors import on_gpu

# Releases before this one drop XLA's barriers before they fuse ops, and take three times as long.
_KEEPS_BARRIERS = tuple(map(int, tf.__version__.split(".")[:2])) >= (2, 22)


def once(*tensors: tf.Tensor) -> Any:
    """The tensor, or the tuple of tensors, unchanged.

    On a CPU, XLA would repeat cheap arithmetic in each loop that reads its result. An optimisation
    barrier makes it store that result. On a GPU a barrier would split a kernel in two, and
    arithmetic costs less than a launch, so there is none.
    """
    if not on_gpu():
        hold = xla.optimization_barrier
        if not _KEEPS_BARRIERS:
            hold = _branch_for(*(x.dtype for x in tensors))
        pairs = zip(hold(*tensors), tensors, strict=True)
        tensors = tuple(tf.ensure_shape(new, old.shape) for new, old in pairs)
    return tensors[0] if len(tensors) == 1 else tensors


@tf.custom_gradient
def stored(x: tf.Tensor) -> Any:
    """`once` for a tensor that may need a gradient, which a barrier does not have."""
    return once(x), tf.identity


@functools.cache
def _branch_for(*dtypes: tf.DType) -> Callable[..., list[tf.Tensor]]:
    """XLA fuses nothing across a conditional, and does not see that this one is never true."""

    @tf.function(input_signature=[tf.TensorSpec(None, x) for x in dtypes], autograph=False)
    def branch(*tensors: tf.Tensor) -> list[tf.Tensor]:
        first = tf.math.real(tf.reshape(tensors[0], [-1])[:1])
        never = tf.reduce_sum(tf.cast(first, tf.float32)) < -math.inf
        return tf.cond(never, lambda: [x + x for x in tensors], lambda: list(tensors))

    return branch
