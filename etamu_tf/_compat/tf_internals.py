"""Keep `tf.debugging.enable_check_numerics` out of the insides of our ops.

It adds a check to every op that runs or is traced. XLA cannot compile those checks, and a cached
graph would keep them. They also trip on the −∞ that stands for a factor of 0 in a logarithm. The
caller's own ops are still checked, so a NaN in one of our results is found at its first use.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import tensorflow as tf
from tensorflow.python.eager.context import context

_Function = TypeVar("_Function", bound=Callable[..., Any])
_thread = threading.local()


def unchecked(function: _Function) -> _Function:
    """Run `function` with TensorFlow's op callbacks taken off."""

    @functools.wraps(function, updated=())
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not (callbacks := list(context().op_callbacks)):
            return function(*arguments, **keywords)
        for callback in callbacks:
            context().remove_op_callback(callback)
        _thread.suspended = True
        try:
            return function(*arguments, **keywords)
        finally:
            _thread.suspended = False
            for callback in callbacks:
                context().add_op_callback(callback)

    return cast(_Function, tf.autograph.experimental.do_not_convert(call))


def unchecked_with_gradient(function: _Function) -> _Function:
    """Likewise for a pure function with one result, and for its backward pass."""

    @functools.wraps(function, updated=())
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not (context().op_callbacks or getattr(_thread, "suspended", False)):
            return function(*arguments, **keywords)
        return _as_one_op(function, arguments, keywords)

    return cast(_Function, tf.autograph.experimental.do_not_convert(call))


@unchecked
def _as_one_op(function: Callable[..., tf.Tensor], *inputs: Any) -> tf.Tensor:
    flat = tf.nest.flatten(inputs)
    typed = (i for i, x in enumerate(flat) if tf.is_tensor(x) or hasattr(x, "__tf_tensor__"))
    places = [i for i in typed if tf.as_dtype(flat[i].dtype).is_floating]

    def of_floats(floats: Any) -> tf.Tensor:
        given = dict(zip(places, floats, strict=True))
        parts = [given.get(i, x) for i, x in enumerate(flat)]
        arguments, keywords = tf.nest.pack_sequence_as(inputs, parts)
        return function(*arguments, **keywords)

    @tf.custom_gradient
    def forward(*floats: tf.Tensor) -> Any:
        @unchecked
        def backward(upstream: tf.Tensor) -> Any:
            with tf.GradientTape() as tape:
                # One tensor may be several of the inputs, and each has its own gradient.
                tape.watch(apart := [tf.identity(x) for x in floats])
                result = of_floats(apart)
            return tape.gradient(result, apart, upstream)

        return of_floats(floats), backward

    return forward(*(tf.convert_to_tensor(flat[i]) for i in places)) if places else of_floats([])
