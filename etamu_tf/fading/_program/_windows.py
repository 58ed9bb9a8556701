"""The loop over time, for one tile of rows.

A row's time is a whole number of cells and an offset from there, so that precision does not fade
along a stream. Each window starts on a whole cell, with the *memory* that the method and the phase
have in that cell.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import keep_shapes, loop, paste
from etamu_tf.fading._methods import Window
from etamu_tf.fading._records import Call, Sizes, Stream

# The numbers that a stream keeps for each row: the offset, the memory of the kicked orbit (20) and
# that of the phase (2). The rest makes whole cache lines, which are sliced with no copy.
STORED = 32
# In cells. Two kernels may round one instant to either side of a cell's edge, by up to 1e-10 at the
# longest steps. A window therefore reaches this much further than its samples need.
_SLACK = 1e-8


class _Position(NamedTuple):
    cell: tf.Tensor  # at which the next window starts, int64 [row or 1]
    offset: tf.Tensor  # the time from there to the window's first sample, float64 [row or 1]
    memory: Any  # tensors [..., row]


def for_all(
    sizes: Sizes,
    call: Call,
    compute: Callable[[Window, Any], tuple[tf.Tensor, Any]],
    memory: Any,
    shape: list[Any],
    dtype: tf.DType,
) -> list[tf.Tensor]:
    """The output of `shape` [row, ..., length], and for a stream its new cell and stored numbers.

    `compute(window, memory)` gives a window's output and the memory for the next. `memory` is that
    of cell 0. The first `call.steps` samples of the output are right.
    """
    steps, length, samples = sizes.steps or call.steps, shape[-1], sizes.samples
    # A block needs its last sample, and a stream the first of the next call.
    last = steps - 1 if call.stream is None else steps
    one_window = sizes.covered and isinstance(length, int) and length == samples

    def visit(position: _Position, reach: Any) -> tuple[tf.Tensor, _Position, tf.Tensor]:
        """A window, the position moved towards its sample `reach`, and whether that was reached."""
        end = _later(position, call.step, reach).offset + _SLACK
        moved = tf.cast(tf.clip_by_value(end, 0, sizes.cells - 1), tf.int32)
        window = Window(
            first=position.cell,
            offset=position.offset,
            step=call.step,
            moved=moved,
            samples=samples,
            cells=sizes.cells,
            at_rest=sizes.at_rest,
            fixed=sizes.fixed,
            last=one_window and call.stream is None,
        )
        output, memory = compute(window, position.memory)
        cell = position.cell + tf.cast(moved, tf.int64)
        offset = position.offset - tf.cast(moved, tf.float64)
        return output, _Position(cell, offset, memory), tf.reduce_all(end < sizes.cells)

    def append(done: tf.Tensor, position: _Position, output: tf.Tensor) -> Any:
        # The first window is the short one, so that the output needs no padding.
        count = tf.minimum((room - done - 1) % samples + 1, steps - done)
        part, moved, arrived = visit(position, tf.minimum(count, last - done))
        if not sizes.covered:
            # The same samples are visited until each has lain in a window, and then it is kept.
            index = tf.range(samples, dtype=tf.float64)
            time = position.offset[:, None] + call.step[:, None] * index
            ahead = tf.reshape(time >= -2 * _SLACK, [-1, *[1] * (len(shape) - 2), samples])
            old = tf.slice(output, [*[0] * (len(shape) - 1), done], part.shape)
            part, count = tf.where(ahead, part, old), tf.where(arrived, count, 0)
        output = paste(output, part, done, axis=len(shape) - 1)
        return done + count, _later(moved, call.step, count), output

    rows = [1] if one_window else call.step.shape
    position = _Position(tf.zeros(rows, tf.int64), tf.zeros(rows, tf.float64), memory)
    if call.stream is not None:
        position = _restored(memory, call.stream)
    if one_window:
        output, position, _ = visit(position, last)
        position = _later(position, call.step, steps)
    else:
        room = tf.maximum(length, samples) if tf.is_tensor(length) else max(length, samples)
        start = (tf.constant(0), position, tf.zeros([*shape[:-1], room], dtype))
        if sizes.covered and sizes.steps:
            _, position, output = loop(lambda _, x: append(*x), -(-steps // samples), start)
        else:
            _, position, output = tf.while_loop(
                lambda done, *_: done < steps, lambda *x: keep_shapes(append(*x), start), start
            )
        output = output[..., :length]
    return [output] if call.stream is None else [output, position.cell, _stored(position)]


def _later(position: _Position, step: tf.Tensor, samples: Any) -> _Position:
    return position._replace(offset=position.offset + step * tf.cast(samples, tf.float64))


def _stored(position: _Position) -> tf.Tensor:
    parts = [position.offset, *tf.nest.flatten(position.memory)]
    parts = [tf.reshape(tf.cast(x, tf.float64), [-1, x.shape[-1]]) for x in parts]
    columns = once(tf.concat(parts, 0))
    return tf.pad(tf.transpose(columns), [[0, 0], [0, STORED - columns.shape[0]]])


def _restored(fresh: Any, stream: Stream) -> _Position:
    """A row in cell 0 has the `fresh` memory, so a new stream needs to store nothing."""
    parts, cell, stored = tf.nest.flatten(fresh), stream.cell, stream.stored
    counts = [1, *(x.shape[:-1].num_elements() for x in parts)]
    offset, *kept = tf.split(once(tf.transpose(stored[:, : sum(counts)])), counts)
    memory = [
        tf.where(cell == 0, x, tf.cast(tf.reshape(old, x.shape), x.dtype))
        for x, old in zip(parts, kept, strict=True)
    ]
    return _Position(cell, offset[0], tf.nest.pack_sequence_as(fresh, memory))
