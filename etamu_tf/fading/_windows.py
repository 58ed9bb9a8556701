"""The loop over time, for one tile of rows.

A row's time is a whole number of cells and an offset from there, so that precision does not fade
along a stream. Each window starts on a whole cell, with the *memory* that the method and the phase
have in that cell.

A method gives the in-phase and the quadrature component, each as a signed χ process with n = 2μ
degrees of freedom, which is the length of a vector of n clusters of unit power. Time is in cells,
and arrays have the rows on their last axis. A method is a frozen dataclass, so that equal methods
share one compiled program.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from etamu_tf._compat.tf_internals import paste
from etamu_tf.fading import _random
from etamu_tf.fading._antennas import mix
from etamu_tf.fading._call import Call, Options, Scattering, Stream
from etamu_tf.fading._xla import keep_shapes, loop, once


@dataclass(frozen=True)
class Sizes:
    """How a call is cut into windows of time and tiles of groups; see `_plan`."""

    samples: int  # of a window
    cells: int  # of a window
    covered: bool  # whether those cells are sure to hold those samples
    at_rest: bool = False  # whether all samples lie at time 0
    steps: int | None = None  # of the call, if the program serves no other number
    length: int | None = None  # the most steps that the program serves
    fixed: bool = False  # whether the program serves only the Doppler that it was cut to
    direct: bool = False  # whether the gains are computed straight into their final layout
    tile: int | None = None  # its groups; None for all of them


class Window(NamedTuple):
    """A stretch of time. Its tensors are [row], or [1] if all rows share them."""

    first: tf.Tensor  # the number of its first cell, int64
    offset: tf.Tensor  # the time from there to its first sample, float64
    step: tf.Tensor  # the time between samples, float64
    moved: tf.Tensor  # its cell in which the next window starts, int32; no later cell is read
    samples: int
    cells: int
    at_rest: bool  # whether all samples lie at time 0
    fixed: bool  # whether a loop should visit all cells, so that the compiler knows its length
    last: bool  # whether no window follows, so that the memory after it is not needed

    def times(self) -> tf.Tensor:
        """Of the samples, from the start of the window: float64 [sample, row or 1]."""
        return self.offset + self.step * tf.cast(tf.range(self.samples), tf.float64)[:, None]

    def middles(self) -> tf.Tensor:
        """Likewise of the middles of the cells, [cell, 1]. A block at rest has only time 0."""
        return tf.range(self.cells, dtype=tf.float64)[:, None] + (0.0 if self.at_rest else 0.5)

    def locate(self, dtype: tf.DType, per_cell: int = 1) -> tuple[tf.Tensor, tf.Tensor]:
        """Each sample's interval on a grid of `per_cell` a cell, and the share of it passed."""
        time = tf.clip_by_value(per_cell * self.times(), 0, per_cell * self.cells)
        interval = tf.minimum(tf.cast(time, tf.int32), per_cell * self.cells - 1)
        return once(interval, tf.cast(time - tf.cast(interval, tf.float64), dtype))


class Cluster(NamedTuple):
    """One signed process of each component."""

    value: tf.Tensor  # [sample, 2, row]
    slope: tf.Tensor  # its derivative, per cell
    position: tf.Tensor  # its value in mid-cell, [cell, 2, row]
    velocity: tf.Tensor  # its derivative there, over the rms angular frequency


class Motion(NamedTuple):
    """Of the vector x of all scaled clusters and its velocity v, in mid-cell, as [cell, row].

    Velocities are over the rms angular frequency.
    """

    xx: tf.Tensor  # the inner product of x with itself, which is R²
    xv: tf.Tensor  # that of x with v
    area: tf.Tensor  # the square of the area that x and v span
    # [cell − 1, row]: the areas of two neighbouring cells, times the cosine between their planes.
    overlap: tf.Tensor

    @classmethod
    def of_one_cluster(cls, scattering: Scattering, x: tf.Tensor, v: tf.Tensor) -> "Motion":
        """From x and v [cell, 2, row] before their scaling.

        One component is often nearly zero, and inner products would then lose the area to rounding.
        """
        scale = tf.cast(scattering.balance / (2 * scattering.dof), x.dtype)
        powers, scale = once(scattering.powers(x.dtype), scale)
        cross = once(scale * (x[:, 0] * v[:, 1] - x[:, 1] * v[:, 0]))
        xx, xv = (y[:, 0] * powers[0] + y[:, 1] * powers[1] for y in (x * x, x * v))
        return cls(xx, xv, cross * cross, cross[1:] * cross[:-1])


class Components(NamedTuple):
    level: tf.Tensor  # [sample, 2, row]
    slope: Any = None  # its derivative, per cell
    power: Any = None  # its square, where that costs less than the level itself
    motion: Any = None  # a `Motion`
    # The position and velocity [2, row] of one cluster in the middle of the window's first cell.
    # Correlated antennas align their phases with it.
    reference: Any = None

    @classmethod
    def still(cls, level: tf.Tensor, window: Window) -> "Components":
        """For a window at rest, from its one level [2, row]."""
        zeros = tf.zeros([window.samples, 1, 1], level.dtype) + tf.zeros_like(level)
        return cls(level + zeros, zeros)


# From a window and the memory in its first cell, to the components and the memory in cell `moved`.
Draw = Callable[[Window, list[tf.Tensor]], tuple[Components, list[tf.Tensor]]]


class Method(Protocol):
    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        """The memory in cell 0, and the function that draws a window of these sizes."""


def correlated(call: Call, options: Options, noise: tf.Tensor) -> tf.Tensor:
    """Gaussians [..., 2, row] with the antennas' correlation, if it applies to the clusters."""
    return mix(call.antennas.roots, noise) if options.correlated else noise


def normals(call: Call, options: Options, use: _random.Use, count: int, first: Any = 0) -> Any:
    """`correlated` standard normals [count, 2, row], from the int64 position `first` [row] on."""
    position = first + tf.range(count, dtype=tf.int64)[:, None]
    noise = _random.normal(call.keys, use, position, options.dtype.real_dtype)
    return correlated(call, options, noise)


# The numbers that a stream keeps for each row: the offset, the memory of the kicked orbit (20) and
# that of the phase (2). The rest makes whole cache lines, which are sliced with no copy. The last
# number is left to `_subcarriers`.
STORED = 32
# In cells. Two kernels may round one instant to either side of a cell's edge, by up to 1e-10 at the
# longest steps. A window therefore reaches this much further than its samples need.
_SLACK = 1e-8


class _Position(NamedTuple):
    cell: tf.Tensor  # at which the next window starts, int64 [row or 1]
    offset: tf.Tensor  # the time from there to the window's first sample, float64 [row or 1]
    memory: Any  # tensors [..., row]


def _start_time(call: Call, sizes: Sizes) -> tf.Tensor:
    """Where in cell 0 all rows start, float64 [1]. Its key is that of no row."""
    if sizes.cells == 1:
        return tf.zeros([1], tf.float64)
    key = _random.row_words(call.seed, tf.constant([-1]))
    return _random.uniform(key, _random.Use.START_TIME) * tf.cast(call.random_start, tf.float64)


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

    rows, start_time = [1] if one_window else call.step.shape, _start_time(call, sizes)
    position = _Position(tf.zeros(rows, tf.int64), tf.broadcast_to(start_time, rows), memory)
    if call.stream is not None:
        position = _restored(memory, start_time, call.stream)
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


def _restored(fresh: Any, start_time: tf.Tensor, stream: Stream) -> _Position:
    """A row in cell 0 has the `fresh` memory, so a new stream needs to store nothing."""
    parts, cell, stored = tf.nest.flatten(fresh), stream.cell, stream.stored
    counts = [1, *(x.shape[:-1].num_elements() for x in parts)]
    offset, *kept = tf.split(once(tf.transpose(stored[:, : sum(counts)])), counts)
    memory = [
        tf.where(cell == 0, x, tf.cast(tf.reshape(old, x.shape), x.dtype))
        for x, old in zip(parts, kept, strict=True)
    ]
    offset = tf.where((cell == 0) & (offset[0] == 0), start_time, offset[0])
    return _Position(cell, offset, tf.nest.pack_sequence_as(fresh, memory))
