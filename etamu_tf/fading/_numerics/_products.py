"""Building blocks that XLA compiles well: products, filters, sums, gathers and loops.

Time is the first axis and rows are the last, so that every kernel is wide across rows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla
from tensorflow.compiler.xla import xla_data_pb2

# Up to this many entries, choosing among all of them is quicker than a gather.
_FEW_ENTRIES = 8


def barrier(*tensors: tf.Tensor) -> Any:
    """Compute these once. XLA would repeat cheap arithmetic in every loop that reads it."""
    held = xla.optimization_barrier(*tensors)
    return tuple(tf.ensure_shape(new, old.shape) for new, old in zip(held, tensors, strict=True))


def together(*tensors: tf.Tensor) -> Any:
    """`barrier` for tensors of one shape, in one kernel. Compile time goes with the kernels."""
    return tf.unstack(barrier(tf.stack(tensors))[0])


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


def running_sum(x: tf.Tensor, block: int, dtype: tf.DType) -> tf.Tensor:
    """The cumulative sum over the first axis, a multiple of `block` long, carried in `dtype`."""
    blocks = _swapped(tf.reshape(x, [-1, block, *x.shape[1:]]))
    within = tf.cast(product(np.tri(block), blocks), dtype)
    return _in_order(tf.cumsum(within[-1], exclusive=True) + within)


def _in_order(x: tf.Tensor) -> tf.Tensor:
    """From [place in block, block, ...] to one axis."""
    return tf.reshape(_swapped(x), [-1, *x.shape[2:]])


def _swapped(x: tf.Tensor) -> tf.Tensor:
    return tf.transpose(x, [1, 0, *range(2, x.shape.rank)])


def paste(into: tf.Tensor, part: tf.Tensor, start: tf.Tensor, axis: int = 0) -> tf.Tensor:
    """`into`, with `part` written in place from `start` along `axis`."""
    corner = [start if i == axis else 0 for i in range(into.shape.rank)]
    return tf.ensure_shape(xla.dynamic_update_slice(into, part, tf.stack(corner)), into.shape)


def take(table: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    """Entries of a table [entry, ..., row], by an index [time, row] that broadcasts to it.

    The table must be behind a barrier. A table of one entry is returned as it is.
    """
    entries, *rest = table.shape
    index = index[(slice(None), *[None] * (table.shape.rank - index.shape.rank))]
    if entries == 1:
        return table
    if index.shape[1:].num_elements() == 1:
        return barrier(tf.gather(table, tf.reshape(index, [-1])))[0]
    if entries <= _FEW_ENTRIES:
        chosen = table[:1]
        for entry in range(1, entries):
            chosen = tf.where(index >= entry, table[entry : entry + 1], chosen)
        return chosen
    size = math.prod(rest)
    # A gather vectorises if it reads a flat buffer and is a kernel of its own.
    (flat,) = barrier(tf.reshape(table, [-1]))
    return barrier(tf.gather(flat, index * size + tf.reshape(tf.range(size), rest)))[0]


def take_cells(tables: list[tf.Tensor], cell: tf.Tensor) -> list[tf.Tensor]:
    """`take` from several tables that are not yet behind a barrier."""
    return [take(table, cell) for table in barrier(*tables)]


def scan_cells(
    step: Callable[[tf.Tensor, list[tf.Tensor]], list[tf.Tensor]],
    memory: list[tf.Tensor],
    last: tf.Tensor,
    cells: int,
    recorded: int,
) -> tuple[list[tf.Tensor], list[tf.Tensor]]:
    """Move `memory` [..., row] by `step(cell, memory)` from cell 0 to each row's cell `last`.

    Also gives the first `recorded` entries in each cell, [cell, ..., row].
    """
    state = tf.stack(memory)
    if cells == 1:
        return memory, tf.unstack(state[None, :recorded], axis=1)

    def one_cell(cell: tf.Tensor, values: tuple[tf.Tensor, tf.Tensor]) -> Any:
        old, records = values
        new = tf.stack(step(cell, tf.unstack(old)))
        (new,) = barrier(new if last.shape == [1] else tf.where(cell < last, new, old))
        return new, paste(records, new[None, :recorded], cell + 1)

    # At an index that XLA cannot foresee, the first record compiles as a copy and not as padding.
    blank, first = (
        tf.zeros([cells, recorded, *state.shape[1:]], state.dtype),
        barrier(tf.constant(0)),
    )
    state, records = loop(
        one_cell, tf.reduce_max(last), (state, paste(blank, state[None, :recorded], *first))
    )
    return tf.unstack(state), tf.unstack(records, axis=1)


def loop(step: Callable[..., Any], count: Any, start: Any) -> Any:
    """Apply `step(index, values)` to `start`, `count` times. The shapes stay as they are."""

    def body(index: tf.Tensor, values: Any) -> Any:
        return index + 1, keep_shapes(step(index, values), start)

    return tf.while_loop(lambda index, _: index < count, body, (tf.constant(0), start))[1]


def keep_shapes(values: Any, like: Any) -> Any:
    return tf.nest.map_structure(lambda x, old: tf.ensure_shape(x, old.shape), values, like)


def hermite(
    u: Any, y0: tf.Tensor, y1: tf.Tensor, d0: tf.Tensor, d1: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Value and slope at u of the cubic with values y and slopes d at u = 0 and u = 1."""
    rise = y1 - y0
    square, cube = 3 * rise - 2 * d0 - d1, d0 + d1 - 2 * rise
    return y0 + u * (d0 + u * (square + u * cube)), d0 + u * (2 * square + 3 * u * cube)
