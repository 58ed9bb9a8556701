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


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def _compiled(gpu: bool, function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    return tf.function(functools.partial(function, *settings), jit_compile=True, autograph=False)


def for_all(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    """The kernel's outputs [count, ...]."""
    if tf.executing_eagerly():
        return _in_graph(kernel, tf.constant(count), inputs)
    return _for_all(kernel, count, inputs)


def whole(inputs: Any) -> Any:
    """The inputs as a kernel gets them, for all groups at once."""
    return _part(inputs, lambda x: x)


def _for_all(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    if kernel.tile is None:
        return kernel(tf.range(count), whole(inputs))
    tile, tiles = kernel.tile, (count + kernel.tile - 1) // kernel.tile
    missing = tiles * tile - count

    def filled(x: tf.Tensor) -> tf.Tensor:
        """Up to whole tiles, with copies of the last group."""
        return tf.concat([x, tf.tile(x[-1:], [missing, *[1] * (x.shape.rank - 1)])], 0)

    def own(x: PerGroup) -> PerGroup:
        return PerGroup(filled(x.values)) if x.entry is None else x._replace(entry=filled(x.entry))

    if tf.is_tensor(missing) or missing:
        inputs = _each(inputs, own, lambda x: x)

    def outputs_of(number: Any) -> list[tf.Tensor]:
        first = number * tile
        return kernel(first + tf.range(tile), _part(inputs, lambda x: _slice(x, first, tile)))

    if isinstance(tiles, int) and tiles == 1:
        return [x[:count] for x in outputs_of(0)]
    return _collect(kernel, inputs, outputs_of, tiles, count)


def _collect(
    kernel: Kernel, inputs: Any, outputs_of: Callable[[Any], Any], tiles: Any, count: Any
) -> list[tf.Tensor]:
    """Outputs [count, ...] from those of each tile."""
    outputs = kernel.outputs(inputs)
    # A scatter into one tensor would copy all of it for each tile.
    lists = [
        tf.raw_ops.TensorListReserve(
            element_shape=[kernel.tile, *sizes], num_elements=tiles, element_dtype=dtype
        )
        for sizes, dtype in outputs
    ]

    def one_tile(number: tf.Tensor, lists: list[tf.Tensor]) -> Any:
        pairs = zip(lists, outputs_of(number), strict=True)
        put = functools.partial(tf.raw_ops.TensorListSetItem, index=number)
        return number + 1, [put(input_handle=x, item=part) for x, part in pairs]

    # One tile fills a GPU, and each further one would only take memory.
    at_once = 1 if on_gpu() else _SIDE_BY_SIDE
    _, lists = tf.while_loop(
        lambda number, _: number < tiles, one_tile, (0, lists), parallel_iterations=at_once
    )

    def joined(tiles: tf.Tensor, sizes: list[Any], dtype: tf.DType) -> tf.Tensor:
        whole = tf.raw_ops.TensorListStack(
            input_handle=tiles, element_shape=[kernel.tile, *sizes], element_dtype=dtype
        )
        # The start of a flat tensor needs no copy.
        size = math.prod(tf.cast(n, tf.int64) for n in (count, *sizes))
        return tf.reshape(tf.reshape(whole, [-1])[:size], [count, *sizes])

    return [joined(x, *output) for x, output in zip(lists, outputs, strict=True)]


def broadcast(x: tf.Tensor, sizes: list[Any]) -> tf.Tensor:
    """TensorFlow's own kernel broadcasts over at most five axes, so this takes four at a time."""
    for axes in range(4, x.shape.rank, 4):
        x = tf.broadcast_to(x, tf.concat([tf.shape(x)[:-axes], sizes[-axes:]], 0))
    return tf.broadcast_to(x, sizes)


def _slice(x: tf.Tensor, first: Any, size: int) -> tf.Tensor:
    others = x.shape.rank - 1
    part = tf.slice(x, [first, *[0] * others], [size, *[-1] * others])
    return tf.ensure_shape(part, [size, *x.shape[1:]])


def _part(inputs: Any, select: Callable[[tf.Tensor], tf.Tensor]) -> Any:
    def own(x: PerGroup) -> tf.Tensor:
        return select(x.values) if x.entry is None else tf.gather(x.values, select(x.entry))

    return _each(inputs, own, lambda x: x)


def _each(inputs: Any, own: Callable[[PerGroup], Any], common: Callable[[Any], Any]) -> Any:
    if isinstance(inputs, PerGroup):
        return own(inputs)
    if not isinstance(inputs, tuple):
        return None if inputs is None else common(inputs)
    parts = [_each(x, own, common) for x in inputs]
    return type(inputs)(*parts) if hasattr(inputs, "_fields") else tuple(parts)


def _in_graph(kernel: Kernel, *arguments: Any) -> list[tf.Tensor]:
    """An eager call of `_for_all`, through one graph for any number of groups."""

    def any_number(x: PerGroup) -> PerGroup:
        return PerGroup(
            *(y if y is None else tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in x)
        )

    specs = _each(arguments, any_number, lambda x: tf.TensorSpec(x.shape, x.dtype))
    return _graph(kernel, specs)(*arguments)


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def _graph(kernel: Kernel, specs: Any) -> Callable[..., Any]:
    function = tf.function(functools.partial(_for_all, kernel), autograph=False)
    return function.get_concrete_function(*specs)
