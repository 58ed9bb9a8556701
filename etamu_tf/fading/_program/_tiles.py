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

# The graphs that are kept. XLA keeps the machine code of each, which is why eager calls share a
# few programs; see `_request.Request`.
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

    def outputs(self, inputs: Any) -> list[tuple[list[Any], tf.DType]]:
        """The shape of each output for one group, and its dtype."""

    def __call__(self, group: tf.Tensor, inputs: Any) -> list[tf.Tensor]:
        """The outputs [tile, ...] for the groups with the numbers `group`, and their inputs."""


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def compiled(function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    """`function` under XLA, with its first arguments fixed."""
    return tf.function(functools.partial(function, *settings), jit_compile=True, autograph=False)


def for_all(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    """The kernel's outputs [count, ...]."""
    if tf.executing_eagerly():
        return _in_graph(_for_all, kernel, tf.constant(count), inputs)
    return _for_all(kernel, count, inputs)


def for_some(
    kernel: Kernel, chosen: tf.Tensor, inputs: Any, results: list[tf.Tensor]
) -> list[tf.Tensor]:
    """`results`, with the kernel's outputs for the `chosen` groups. The others cost nothing."""
    loop = functools.partial(_in_graph, _for_some) if tf.executing_eagerly() else _for_some
    given = PerGroup(chosen), inputs, tuple(map(PerGroup, results))
    return tf.cond(tf.reduce_any(chosen), lambda: loop(kernel, *given), lambda: results)


def _for_all(kernel: Kernel, count: Any, inputs: Any) -> list[tf.Tensor]:
    if kernel.tile is None:
        return kernel(tf.range(count), _part(inputs, lambda x: x))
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


def _for_some(
    kernel: Kernel, chosen: PerGroup, inputs: Any, results: tuple[PerGroup, ...]
) -> list[tf.Tensor]:
    ones, tile = tf.cast(chosen.values, tf.int32), kernel.tile
    count, total, places = tf.reduce_sum(ones), tf.size(ones), tf.cumsum(ones, exclusive=True)
    order = tf.math.unsorted_segment_sum(ones * tf.range(total), places, total)

    def outputs_of(number: tf.Tensor) -> list[tf.Tensor]:
        group = tf.gather(order, tf.minimum(number * tile + tf.range(tile), count - 1))
        return kernel(group, _part(inputs, lambda x: tf.gather(x, group)))

    def merged(new: tf.Tensor, old: tf.Tensor) -> tf.Tensor:
        where = chosen.values[(slice(None), *[None] * (old.shape.rank - 1))]
        return tf.where(where, tf.gather(new, places), old)

    found = _collect(kernel, inputs, outputs_of, (count + tile - 1) // tile, total)
    return [merged(new, old.values) for new, old in zip(found, results, strict=True)]


def _collect(
    kernel: Kernel, inputs: Any, outputs_of: Callable[[Any], Any], tiles: Any, count: Any
) -> list[tf.Tensor]:
    """Outputs [count, ...] from the first `tiles` tiles, and zeros after those."""
    outputs, room = kernel.outputs(inputs), (count + kernel.tile - 1) // kernel.tile
    # A scatter into one tensor would copy all of it for each tile.
    lists = [
        tf.raw_ops.TensorListReserve(
            element_shape=[kernel.tile, *sizes], num_elements=room, element_dtype=dtype
        )
        for sizes, dtype in outputs
    ]

    def one_tile(number: tf.Tensor, lists: list[tf.Tensor]) -> Any:
        pairs = zip(lists, outputs_of(number), strict=True)
        put = functools.partial(tf.raw_ops.TensorListSetItem, index=number)
        return number + 1, [put(input_handle=x, item=part) for x, part in pairs]

    _, lists = tf.while_loop(
        lambda number, _: number < tiles, one_tile, (0, lists), parallel_iterations=_SIDE_BY_SIDE
    )

    def joined(tiles: tf.Tensor, sizes: list[Any], dtype: tf.DType) -> tf.Tensor:
        whole = tf.raw_ops.TensorListStack(
            input_handle=tiles, element_shape=[kernel.tile, *sizes], element_dtype=dtype
        )
        # The start of a flat tensor needs no copy.
        size = math.prod(tf.cast(n, tf.int64) for n in (count, *sizes))
        return tf.reshape(tf.reshape(whole, [-1])[:size], [count, *sizes])

    return [joined(x, *output) for x, output in zip(lists, outputs, strict=True)]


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


def _in_graph(loop: Callable[..., Any], kernel: Kernel, *arguments: Any) -> list[tf.Tensor]:
    """An eager call of `loop`, through one graph for any number of groups."""

    def any_number(x: PerGroup) -> PerGroup:
        return PerGroup(
            *(y if y is None else tf.TensorSpec([None, *y.shape[1:]], y.dtype) for y in x)
        )

    specs = _each(arguments, any_number, lambda x: tf.TensorSpec(x.shape, x.dtype))
    return _graph(loop, kernel, specs)(*arguments)


@functools.lru_cache(maxsize=_MOST_GRAPHS)
def _graph(loop: Callable[..., Any], kernel: Kernel, specs: Any) -> Callable[..., Any]:
    function = tf.function(functools.partial(loop, kernel), autograph=False)
    return function.get_concrete_function(*specs)
