"""Evaluation of a costly function a few rows at a time, so that memory stays bounded."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import tensorflow as tf

from etamu_tf._family import Family, Structure, split
from etamu_tf._tensors import on_gpu

Kernel = Callable[..., tf.Tensor]

# A chunk costs a GPU all of the kernel's launches, so there it has this many times the rows.
_GPU_FACTOR = 16


def map_rows(
    kernel: Kernel, *tensors: tf.Tensor, at_once: int = 4, **options: Hashable
) -> tf.Tensor:
    """`kernel(*tensors, **options)` for float64 tensors [..., n] whose leading axes broadcast.

    The kernel takes matrices [at_once, n], treats each row on its own, and returns a number or a
    vector for each. The gradient repeats it chunk by chunk instead of storing the forward pass.
    """
    at_once *= _GPU_FACTOR if on_gpu() else 1
    widths = tuple(tensor.shape[-1] for tensor in tensors)
    zeros = sum(tf.zeros_like(tensor[..., :1]) for tensor in tensors)
    joined = tf.concat([tensor + zeros for tensor in tensors], -1)
    rows = tf.reshape(joined, [-1, sum(widths)])
    result = _program(kernel, widths, at_once, **options)(rows)
    shaped = tf.reshape(result, tf.concat([tf.shape(joined)[:-1], tf.shape(result)[1:]], 0))
    shaped.set_shape(joined.shape[:-1].concatenate(result.shape[1:]))
    return shaped


def map_family(
    kernel: Kernel, family: Family, *others: tf.Tensor, at_once: int = 4, **options: Hashable
) -> tf.Tensor:
    """As `map_rows`, for a kernel that takes a family before the `others`."""
    structure, values = split(family)
    options |= {"inner": kernel, "of": structure}
    return map_rows(_of_family, *values, *others, at_once=at_once, **options)


def _of_family(*tensors: tf.Tensor, inner: Kernel, of: Structure, **options: Hashable) -> tf.Tensor:
    count = len(of.names)
    return inner(of.filled(tensors[:count]), *tensors[count:], **options)


@functools.cache
def _program(kernel: Kernel, widths: tuple[int, ...], at_once: int, **options: Any) -> Kernel:
    """One graph for any number of rows."""
    width = sum(widths)

    def forward(chunk: tf.Tensor) -> tf.Tensor:
        return kernel(*tf.split(chunk, widths, -1), **options)

    def backward(pair: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        chunk, upstream = pair
        with tf.GradientTape() as tape:
            tape.watch(chunk)
            value = forward(chunk)
        return tape.gradient(value, chunk, upstream)

    @tf.custom_gradient
    def evaluate(chunks: tf.Tensor) -> tuple[tf.Tensor, Kernel]:
        def gradient(upstream: tf.Tensor) -> tf.Tensor:
            return _loop(backward, (chunks, tf.convert_to_tensor(upstream)))

        return _loop(forward, tf.stop_gradient(chunks)), gradient

    @tf.function(input_signature=[tf.TensorSpec([None, width], tf.float64)], autograph=False)
    def program(rows: tf.Tensor) -> tf.Tensor:
        count = tf.shape(rows)[0]
        size = tf.maximum((count + at_once - 1) // at_once, 1) * at_once
        # Copies of the last row fill the last chunk. A row of ones stands in if there is none.
        index = tf.minimum(tf.range(size), tf.maximum(count - 1, 0))
        filled = tf.gather(tf.pad(rows, [[0, 1], [0, 0]], constant_values=1), index)
        result = evaluate(tf.reshape(filled, [-1, at_once, width]))
        return tf.reshape(result, [size, *result.shape[2:]])[:count]

    with tf.init_scope():
        return program.get_concrete_function()


def _loop(function: Kernel, chunks: Any) -> tf.Tensor:
    return tf.map_fn(function, chunks, fn_output_signature=tf.float64, parallel_iterations=1)
