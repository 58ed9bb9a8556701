"""Building blocks that XLA compiles well: products, filters, sums, gathers and loops.

Time is the first axis and rows are the last, so that every kernel is wide across rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla
from tensorflow.compiler.xla import xla_data_pb2

from etamu_tf._xla.barriers import once

# Up to this many entries, choosing among all of them is quicker than a gather.
_FEW_ENTRIES = 8
# A float32 sum of this many angles is good to 1e-6 of a cycle.
_BLOCK = 64


def rounded(x: tf.Tensor, bits: int) -> tf.Tensor:
    """x with this many bits of mantissa. XLA may skip a cast to a shorter type, but not this."""
    return tf.ensure_shape(xla.reduce_precision(x, 8, bits), x.shape)


def dot(a: tf.Tensor, b: tf.Tensor, summed: Any, shared: Any = ()) -> tf.Tensor:
    """The product at full precision, over the pairs of axes in `summed`, for each of `shared`.

    On a GPU `tf.matmul` rounds float32 to TensorFloat-32, whose noise would add false crossings.
    The result has the shared axes, then the other axes of a, and then those of b.
    """
    numbers = xla_data_pb2.DotDimensionNumbers(
        lhs_contracting_dimensions=[pair[0] for pair in summed],
        rhs_contracting_dimensions=[pair[1] for pair in summed],
        lhs_batch_dimensions=[pair[0] for pair in shared],
        rhs_batch_dimensions=[pair[1] for pair in shared],
    )
    precision = xla_data_pb2.PrecisionConfig(
        operand_precision=[xla_data_pb2.PrecisionConfig.HIGHEST] * 2
    )
    return xla.dot_general(a, b, numbers, precision)


def product(matrix: Any, x: tf.Tensor) -> tf.Tensor:
    """matrix [m, k] times x [k, ...]."""
    flat = dot(tf.convert_to_tensor(matrix, x.dtype), tf.reshape(x, [x.shape[0], -1]), [(1, 0)])
    return tf.reshape(flat, [matrix.shape[0], *x.shape[1:]])


def correlate(x: tf.Tensor, taps: np.ndarray, hop: int) -> tf.Tensor:
    """Slide taps [tap, phase] along x [length, ...]; gives [position·phase, ...].

    One matrix serves `hop` positions at a time.
    """
    width, phases = taps.shape
    positions = x.shape[0] - width + 1
    hop = min(hop, positions)
    matrix = np.zeros((hop, phases, hop + width - 1))
    for position in range(hop):
        matrix[position, :, position : position + width] = taps.T
    matrix = matrix.reshape(hop * phases, -1)
    if hop == positions:
        return product(matrix, x)
    index = np.arange(hop + width - 1)[:, None] + np.arange(0, positions, hop)
    frames = tf.gather(x, np.minimum(index, x.shape[0] - 1).astype(np.int32))
    return _in_order(product(matrix, frames))[: positions * phases]


def running_sum(x: tf.Tensor, dtype: tf.DType | None = None) -> tf.Tensor:
    """The sums of the first 0, 1, …, len(x) entries of x [entry, row], carried in `dtype`.

    A triangular matrix sums each block of entries, and the blocks' totals are summed in turn.
    """
    count, x = x.shape[0] + 1, once(x)
    if count <= _BLOCK:
        return tf.cast(product(np.tri(count, count - 1, -1), x), dtype or x.dtype)
    blocks = tf.reshape(tf.pad(x, [[1, -count % _BLOCK], [0, 0]]), [-1, _BLOCK, x.shape[1]])
    within = tf.cast(product(np.tri(_BLOCK), _swapped(blocks)), dtype or x.dtype)
    return _in_order(running_sum(within[-1, :-1]) + within)[:count]


@tf.custom_gradient
def cumulative(x: tf.Tensor) -> Any:
    """The cumulative sums along the last axis. Long ones are carried in float64."""
    steps = x.shape[-1]
    if steps is not None and steps <= _BLOCK:
        sums = dot(tf.reshape(x, [-1, steps]), tf.constant(np.tri(steps), x.dtype), [(1, 1)])
        sums = tf.ensure_shape(tf.reshape(sums, tf.shape(x)), x.shape)
    else:
        sums = tf.cumsum(tf.cast(x, tf.float64), -1)
    return sums, lambda upstream: tf.cast(tf.cumsum(upstream, -1, reverse=True), x.dtype)


def _in_order(x: tf.Tensor) -> tf.Tensor:
    """From [position in block, block, ...] to one axis."""
    return tf.reshape(_swapped(x), [-1, *x.shape[2:]])


def _swapped(x: tf.Tensor) -> tf.Tensor:
    return tf.transpose(x, [1, 0, *range(2, x.shape.rank)])


@tf.custom_gradient
def transposed(x: tf.Tensor) -> Any:
    """x with its axes reversed, for a compiled function that is differentiated.

    The gradient of `tf.transpose` reads the permutation from the forward function's outputs. XLA
    then takes all of that function's inputs for constants, and compiles again for each seed.
    """
    return tf.transpose(x), transposed


def paste(into: tf.Tensor, part: tf.Tensor, start: tf.Tensor, axis: int = 0) -> tf.Tensor:
    """`into`, with `part` written in place from `start` along `axis`."""
    corner = [start if i == axis else 0 for i in range(into.shape.rank)]
    return tf.ensure_shape(xla.dynamic_update_slice(into, part, tf.stack(corner)), into.shape)


def take(table: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    """Entries of a table [entry, ..., row], by an index [time, row] that broadcasts to it.

    The table must have passed `once`. A table of one entry is returned as it is.
    """
    entries, *rest = table.shape
    index = index[(slice(None), *[None] * (table.shape.rank - index.shape.rank))]
    if entries == 1:
        return table
    if index.shape[1:].num_elements() == 1:
        return once(tf.gather(table, tf.reshape(index, [-1])))
    if entries <= _FEW_ENTRIES:
        chosen = table[:1]
        for entry in range(1, entries):
            chosen = tf.where(index >= entry, table[entry : entry + 1], chosen)
        return chosen
    size = math.prod(rest)
    # A gather vectorises if it reads a flat buffer and is a kernel of its own.
    flat = once(tf.reshape(table, [-1]))
    return once(tf.gather(flat, index * size + tf.reshape(tf.range(size), rest)))


def row_slices(x: tf.Tensor, first: tf.Tensor, length: int) -> tf.Tensor:
    """[row, length]: of each row of x, the entries from its own `first` on."""
    numbers = xla_data_pb2.GatherDimensionNumbers(
        offset_dims=[1], collapsed_slice_dims=[0], start_index_map=[0, 1], index_vector_dim=1
    )
    corners = once(tf.stack([tf.range(x.shape[0]), first], 1))
    slices = xla.gather(x, corners, numbers, [1, length])
    return once(tf.ensure_shape(slices, [x.shape[0], length]))


def take_all(tables: Sequence[tf.Tensor], index: tf.Tensor) -> list[tf.Tensor]:
    """`take` from several tables that have not yet passed `once`."""
    return [take(table, index) for table in once(*tables)]


def loop(step: Callable[..., Any], count: Any, start: Any) -> Any:
    """Apply `step(index, values)` to `start`, `count` times. The shapes stay as they are."""

    def body(index: tf.Tensor, values: Any) -> Any:
        return index + 1, keep_shapes(step(index, values), start)

    return tf.while_loop(lambda index, _: index < count, body, (tf.constant(0), start))[1]


def or_zeros(needed: tf.Tensor, function: Callable[[], Any], rows: tf.Tensor) -> Any:
    """The function's result if it is `needed`, and otherwise zeros of its shapes at no cost."""
    results = []

    def run() -> Any:
        results.append(function())
        return results[0]

    def zeros_like(x: tf.Tensor) -> tf.Tensor:
        return tf.zeros([*x.shape[:-1], x.shape[-1] or rows], x.dtype)

    # TensorFlow traces the first branch first.
    return tf.cond(needed, run, lambda: tf.nest.map_structure(zeros_like, results[0]))


def keep_shapes(values: Any, like: Any) -> Any:
    return tf.nest.map_structure(lambda x, old: tf.ensure_shape(x, old.shape), values, like)
