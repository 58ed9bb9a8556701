"""Run a compiled kernel over all groups of rows, a tile at a time.

XLA compiles once for each shape, and runs a program's loops on one core. So a kernel has one fixed
tile, and the loop over tiles is left to TensorFlow: any batch size then reuses the program, tiles
run side by side, and the memory in use is that of a few tiles.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from etamu_tf._compat.tf_internals import unchecked_with_gradient
from etamu_tf._tensors import on_gpu

# The graphs that are kept. XLA keeps the machine code of each, which is why eager calls share a
# few programs.
_MOST_GRAPHS = 64
_SIDE_BY_SIDE = max(2, min(os.cpu_count() or 1, 32))


class PerGroup(NamedTuple):
    """An input with an entry for each group, values[entry] if `entry` is given.

    Any other tensor among the inputs is common to all groups.
    """

    values: tf.Tensor
    entry: tf.Tensor | None = None

    def select(self, part_of: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
        """The values for a part of the groups."""
        if self.entry is None:
            return part_of(self.values)
        return tf.gather(self.values, part_of(self.entry))


class Kernel(Protocol):
    """Equal kernels share their graphs."""

    def __hash__(self) -> int: ...

    @property
    def tile(self) -> Any:
        """The groups of a call. With None, `for_all` makes one call for all of them."""

    def outputs(self, inputs: Any, /) -> list[tuple[list[Any], tf.DType]]:
        """The shape of each output for one group, and its dtype."""

    def __call__(self, group: tf.Tensor, inputs: Any, /) -> list[tf.Tensor]:
        """The outputs [tile, ...] for the groups with the numbers `group`, and their inputs."""


def compiled(function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    """`function` under XLA, with its first arguments fixed. Each kind of device has its own."""
    return _compiled(on_gpu(), function, *settings)


def differentiable(function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    """`compiled`, for a function whose backward pass must compile while numerics are checked."""
    return unchecked_with_gradient(compiled(function, *settings))


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def _compiled(gpu: bool, function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    return tf.function(functools.partial(function, *settings), jit_compile=True, autograph=False)


def for_all(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    """The kernel's outputs [count, ...]. Eager calls share one graph for any number of groups."""
    if not tf.executing_eagerly():
        return _over_tiles(kernel, count, inputs)

    def any_number(x: PerGroup) -> PerGroup:
        return PerGroup(
            *(y if y is None else tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in x)
        )

    arguments = tf.constant(count), inputs
    specs = _each(arguments, any_number, lambda x: tf.TensorSpec(x.shape, x.dtype))
    return _graph(kernel, specs)(*arguments)


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def _graph(kernel: Kernel, specs: Any) -> Callable[..., Any]:
    function = tf.function(functools.partial(_over_tiles, kernel), autograph=False)
    return function.get_concrete_function(*specs)


def _over_tiles(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    if kernel.tile is None:
        return kernel(tf.range(count), whole(inputs))
    tile, tiles = kernel.tile, (count + kernel.tile - 1) // kernel.tile
    if tf.is_tensor(missing := tiles * tile - count) or missing:
        inputs = _each(inputs, lambda x: _filled(x, missing))
    if isinstance(tiles, int) and tiles == 1:
        return [x[:count] for x in kernel(tf.range(tile), _of_tile(inputs, 0, tile))]

    # A scatter into one tensor would copy all of it for each tile.
    outputs = kernel.outputs(inputs)
    lists = [
        tf.raw_ops.TensorListReserve(
            element_shape=[tile, *sizes], num_elements=tiles, element_dtype=dtype
        )
        for sizes, dtype in outputs
    ]

    def one_tile(number: tf.Tensor, lists: list[tf.Tensor]) -> Any:
        first = number * tile
        parts = kernel(first + tf.range(tile), _of_tile(inputs, first, tile))
        put = functools.partial(tf.raw_ops.TensorListSetItem, index=number)
        return number + 1, [put(input_handle=x, item=y) for x, y in zip(lists, parts, strict=True)]

    def joined(parts: tf.Tensor, sizes: list[Any], dtype: tf.DType) -> tf.Tensor:
        stacked = tf.raw_ops.TensorListStack(
            input_handle=parts, element_shape=[tile, *sizes], element_dtype=dtype
        )
        # The start of a flat tensor needs no copy.
        size = math.prod(tf.cast(n, tf.int64) for n in (count, *sizes))
        return tf.reshape(tf.reshape(stacked, [-1])[:size], [count, *sizes])

    # One tile fills a GPU, and each further one would only take memory.
    at_once = 1 if on_gpu() else _SIDE_BY_SIDE
    _, lists = tf.while_loop(
        lambda number, _: number < tiles, one_tile, (0, lists), parallel_iterations=at_once
    )
    return [joined(x, *output) for x, output in zip(lists, outputs, strict=True)]


def whole(inputs: Any) -> Any:
    """The inputs as a kernel gets them, for all groups at once."""
    return _each(inputs, lambda x: x.select(lambda groups: groups))


def broadcast(x: tf.Tensor, sizes: list[Any]) -> tf.Tensor:
    """TensorFlow's own kernel broadcasts over at most five axes, so this takes four at a time."""
    for axes in range(4, x.shape.rank, 4):
        x = tf.broadcast_to(x, tf.concat([tf.shape(x)[:-axes], sizes[-axes:]], 0))
    return tf.broadcast_to(x, sizes)


def _filled(x: PerGroup, missing: Any) -> PerGroup:
    """Up to whole tiles, with copies of the last group."""
    field = "values" if x.entry is None else "entry"
    y = getattr(x, field)
    copies = tf.tile(y[-1:], [missing, *[1] * (y.shape.rank - 1)])
    return x._replace(**{field: tf.concat([y, copies], 0)})


def _of_tile(inputs: Any, first: Any, size: int) -> Any:
    def part_of(x: tf.Tensor) -> tf.Tensor:
        others = x.shape.rank - 1
        part = tf.slice(x, [first, *[0] * others], [size, *[-1] * others])
        return tf.ensure_shape(part, [size, *x.shape[1:]])

    return _each(inputs, lambda x: x.select(part_of))


def _each(
    inputs: Any, own: Callable[[PerGroup], Any], common: Callable[[Any], Any] = lambda x: x
) -> Any:
    """The nested `inputs`, with one function applied to each `PerGroup` and one to the rest."""
    if isinstance(inputs, PerGroup):
        return own(inputs)
    if not isinstance(inputs, tuple):
        return None if inputs is None else common(inputs)
    parts = [_each(x, own, common) for x in inputs]
    return type(inputs)(*parts) if hasattr(inputs, "_fields") else tuple(parts)
