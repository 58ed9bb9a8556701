"""Building blocks that XLA compiles well: products, filters, sums, gathers and loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla
from tensorflow.compiler.xla import xla_data_pb2


def settle(*tensors: tf.Tensor) -> Any:
    """Compute these once. XLA would repeat cheap arithmetic in every loop that reads it."""
    settled = xla.optimization_barrier(*tensors)
    return tuple(tf.ensure_shape(new, old.shape) for new, old in zip(settled, tensors, strict=True))


def together(*tensors: tf.Tensor) -> Any:
    """`settle` for tensors of one shape, in one kernel. Compile time goes with the kernels."""
    return tf.unstack(settle(tf.stack(tensors))[0])


def product(x: tf.Tensor, matrix: Any) -> tf.Tensor:
    """x [..., k] times matrix [k, m], at full precision.

    On a GPU `tf.matmul` rounds float32 to TensorFloat-32, whose noise would add false crossings.
    """
    matrix = tf.convert_to_tensor(matrix, x.dtype)
    numbers = xla_data_pb2.DotDimensionNumbers(
        lhs_contracting_dimensions=[1], rhs_contracting_dimensions=[0]
    )
    precision = xla_data_pb2.PrecisionConfig(
        operand_precision=[xla_data_pb2.PrecisionConfig.HIGHEST] * 2
    )
    flat = xla.dot_general(tf.reshape(x, [-1, x.shape[-1]]), matrix, numbers, precision)
    size = tf.shape(matrix)[1] if matrix.shape[1] is None else matrix.shape[1]
    return split_last(flat, x, size)


def split_last(values: tf.Tensor, like: tf.Tensor, *sizes: Any) -> tf.Tensor:
    """`values` with the leading axes of `like`, followed by `sizes`."""
    dynamic = tf.shape(like)
    leading = [dynamic[i] if n is None else n for i, n in enumerate(like.shape[:-1])]
    return tf.reshape(values, [*leading, *sizes])


def input_length(outputs: int, taps: int, hop: int) -> int:
    """The samples that `correlate` needs for `outputs` positions, both in whole hops."""
    return (-(-outputs // hop) + -(-(taps - 1) // hop)) * hop


def correlate(x: tf.Tensor, taps: np.ndarray, hop: int) -> tf.Tensor:
    """Slide taps [tap, phase] along x [..., length]; gives [..., position·phase].

    `hop` positions are computed per matrix row, and the length is a multiple of it.
    """
    width, phases = taps.shape
    reach = input_length(hop, width, hop) // hop
    matrix = np.zeros((reach * hop, hop, phases))
    for position in range(hop):
        matrix[position : position + width, position] = taps
    count = x.shape[-1] // hop - reach + 1
    blocks = split_last(x, x, x.shape[-1] // hop, hop)
    frames = tf.concat([blocks[..., i : i + count, :] for i in range(reach)], -1)
    return split_last(product(frames, matrix.reshape(reach * hop, -1)), x, count * hop * phases)


def running_sum(x: tf.Tensor, block: int, dtype: tf.DType) -> tf.Tensor:
    """The cumulative sum over the last axis, a multiple of `block` long, carried in `dtype`."""
    blocks = split_last(x, x, x.shape[-1] // block, block)
    within = tf.cast(product(blocks, np.triu(np.ones((block, block)))), dtype)
    before = tf.cumsum(within[..., -1], -1, exclusive=True)
    return split_last(before[..., None] + within, x, x.shape[-1])


def paste(into: tf.Tensor, part: tf.Tensor, axis: int, start: tf.Tensor) -> tf.Tensor:
    """`into`, with `part` written in place from `start` along `axis`."""
    corner = [start if i == axis else 0 for i in range(into.shape.rank)]
    return tf.ensure_shape(xla.dynamic_update_slice(into, part, tf.stack(corner)), into.shape)


def take(table: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    """table[..., index], where the leading axes of `index` broadcast to those of `table`."""
    leading = tf.shape(table)[:-1]
    rows = tf.reshape(tf.range(tf.reduce_prod(leading)), leading)[..., None]
    # A gather from a flat buffer vectorises; one through a fused reshape does not.
    (flat,) = settle(tf.reshape(settle(table)[0], [-1]))
    taken = tf.gather(flat, rows * table.shape[-1] + index)
    return tf.ensure_shape(taken, [*table.shape[:-1], index.shape[-1]])


def take_cells(tables: list[tf.Tensor], cell: tf.Tensor) -> list[tf.Tensor]:
    """From tables [cell, ..., row] and cell [row or 1, time] to [..., row, time] each."""
    table = settle(tf.stack(tables, 1))[0]
    if table.shape[0] == 1:
        return tf.unstack(table[0][..., None])
    if cell.shape[0] == 1:
        return [
            tf.transpose(tf.gather(x, cell[0]), [*range(1, x.shape.rank), 0])
            for x in tf.unstack(table, axis=1)
        ]
    within = tf.reshape(tf.range(tf.size(table[0])), tf.shape(table)[1:])[..., None]
    (flat,) = settle(tf.reshape(table, [-1]))
    taken = tf.gather(flat, cell * tf.size(within) + within)
    return tf.unstack(tf.ensure_shape(taken, [*table.shape[1:], cell.shape[1]]))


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
    start = tf.stack(memory)
    records = tf.repeat(start[None, :recorded], cells, 0)

    def one_cell(cell: tf.Tensor, values: tuple[tf.Tensor, tf.Tensor]) -> Any:
        old, records = values
        (new,) = settle(tf.where(cell < last, tf.stack(step(cell, tf.unstack(old))), old))
        return new, paste(records, new[None, :recorded], 0, cell + 1)

    if cells > 1:
        start, records = loop(one_cell, tf.reduce_max(last), (start, records))
    return tf.unstack(start), tf.unstack(records, axis=1)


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
