"""Run a method, and the phase on top of it, for one tile of rows, a window of time at a time.

A row's position is a whole number of cells and a fraction of one, so precision does not fade along
a stream.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf.fading._antennas._mixing import Antennas
from etamu_tf.fading._methods import Method, Rows, Times
from etamu_tf.fading._methods._reserve import Reserve
from etamu_tf.fading._numerics._plane import Point
from etamu_tf.fading._numerics._products import barrier, keep_shapes, paste
from etamu_tf.fading._phase._unrolling import Phase, Unrolling
from etamu_tf.fading._scattering import Scattering

# The numbers that a stream keeps for each row: the fraction, and the most memory of any method
# (24) and of the phase (3). The rest makes whole cache lines, which are sliced with no copy.
STORED = 32
# In cells. Two kernels may round one instant to either side of a cell's edge, by up to 1e-10 at the
# longest steps. A window therefore reaches this much further, and counts from twice as far back.
_SLACK = 1e-8


@dataclass(frozen=True)
class Plan:
    method: Method
    phase: Phase | None
    chunk: int  # samples computed at a time
    covered: bool  # whether one window is sure to hold a chunk
    direct: bool  # whether the gains are computed straight into their final layout
    tile: int | None  # groups of antennas computed at a time; None for all of them
    reserve: Reserve | None = None  # that the method reads


class Samples(NamedTuple):
    """Each is [time, ..., row], or None where it is not needed. Slopes and rates are per cell."""

    level: tf.Tensor  # [time, 2, row]
    slope: tf.Tensor | None
    direction_re: tf.Tensor | None
    direction_im: tf.Tensor | None
    rate: tf.Tensor | None


class Output(NamedTuple):
    """What becomes of the samples."""

    of: Callable[[Samples], tf.Tensor]  # gives [row, ..., time]
    leading: list[int]  # the sizes before time
    dtype: tf.DType
    with_slope: bool


class _Position(NamedTuple):
    cell: tf.Tensor  # at which the next window starts, int64
    offset: tf.Tensor  # the time from there to the chunk's first sample, float64
    path: list[tf.Tensor]
    phase: list[tf.Tensor]


class Windows:
    """The inputs are [row], or [1] if all rows share them. `step` is in cells per sample."""

    def __init__(
        self,
        plan: Plan,
        rows: Rows,
        shape: Scattering,
        step: tf.Tensor,
        coupling: Antennas | None,
        turn: Point,
        output: Output,
    ) -> None:
        self._plan, self._step, self._output = plan, step, output
        self._rows, self._dtype = rows.keys[0].shape[0], output.dtype.real_dtype
        self._path = plan.method.path(rows, self._dtype)
        self._phase = None
        if plan.phase is not None:
            self._phase = Unrolling(
                plan.phase, rows, self._path, shape, coupling, turn, self._dtype
            )
        turned, sloped = self._phase is not None, output.with_slope
        self._needed = [True, sloped, turned, turned, turned and sloped]

    def block(self, steps: Any, length: Any) -> tf.Tensor:
        """The output for `length` samples, of which the first `steps` are right."""
        if self._is_one_window(length):
            return self._emit(self._window(self._start(1), steps - 1)[0])
        rows = self._step.shape[0] if self._plan.method.fills_window else self._rows
        return self._chunks(self._start(rows), steps, length, steps - 1)[0]

    def stream(
        self, steps: Any, length: Any, cell: tf.Tensor, stored: tf.Tensor
    ) -> list[tf.Tensor]:
        """As `block`, from a `cell` [row] and numbers [row, STORED]. Gives the new ones too."""
        position = _restore(self._start(self._rows), cell, stored)
        if self._is_one_window(length):
            samples, position, _ = self._window(position, steps)
            output, position = self._emit(samples), self._later(position, steps)
        else:
            output, position = self._chunks(position, steps, length, steps)
        return [output, position.cell, _store(position)]

    def _is_one_window(self, length: Any) -> bool:
        return self._plan.covered and isinstance(length, int) and length == self._plan.chunk

    def _start(self, rows: int) -> _Position:
        cell, offset = (tf.zeros([rows], dtype) for dtype in (tf.int64, tf.float64))
        return _Position(cell, offset, self._path.memory, self._phase.memory if self._phase else [])

    def _later(self, position: _Position, samples: Any) -> _Position:
        return position._replace(offset=position.offset + self._step * tf.cast(samples, tf.float64))

    def _window(self, position: _Position, reach: Any) -> tuple[list[tf.Tensor], _Position, Any]:
        """A chunk, the position moved towards sample `reach`, and whether all rows got there.

        Samples before the window or past its last cell are wrong.
        """
        end = self._later(position, reach).offset
        most = self._plan.method.cells - 1 if self._plan.covered else 2**30
        wanted = tf.cast(tf.clip_by_value(end + _SLACK, 0, most), tf.int32)
        window = self._path.window(position.path, position.cell, wanted)
        times = Times(position.offset, self._step, self._plan.chunk)
        samples, phase = [*window.sample(times), None, None, None], position.phase
        if self._phase is not None:
            sample, phase = self._phase.window(position.phase, position.cell, window)
            samples[2:] = sample(times)
        kept = [x for x, needed in zip(samples, self._needed, strict=True) if needed]
        cell = position.cell + tf.cast(window.last, tf.int64)
        offset = position.offset - tf.cast(window.last, tf.float64)
        moved = _Position(cell, offset, window.memory, phase)
        return kept, moved, tf.reduce_all(window.last == wanted)

    def _emit(self, samples: list[tf.Tensor]) -> tf.Tensor:
        found = iter(samples)
        return self._output.of(Samples(*(next(found) if x else None for x in self._needed)))

    def _chunks(
        self, position: _Position, steps: Any, length: Any, reach: Any
    ) -> tuple[tf.Tensor, _Position]:
        """Each chunk takes as many windows as its slowest row needs, up to the sample `reach`."""
        chunk, covered = self._plan.chunk, self._plan.covered
        room = tf.maximum(length, chunk) if tf.is_tensor(length) else max(length, chunk)

        def visit(done: tf.Tensor, position: _Position, old: Any, store: tf.Tensor) -> Any:
            # The first chunk is the short one, so that the output needs no padding and no copy.
            count = tf.minimum((room - done - 1) % chunk + 1, steps - done)
            new, moved, arrived = self._window(position, tf.minimum(count, reach - done))
            if not covered:
                ahead = Times(position.offset, self._step, chunk).all() >= -2 * _SLACK
                new = old = [
                    tf.where(ahead if a.shape.rank == 2 else ahead[:, None], a, b)
                    for a, b in zip(new, old, strict=True)
                ]
                count = tf.where(arrived, count, 0)
            store = paste(store, self._emit(new), done, store.shape.rank - 1)
            return keep_shapes((done + count, self._later(moved, count), old, store), start)

        sizes = [[2, self._rows]] * 2 + [[self._rows]] * 3
        old = [
            tf.zeros([chunk, *size], self._dtype)
            for size, needed in zip(sizes, self._needed, strict=True)
            if needed and not covered
        ]
        store = tf.zeros([*self._output.leading, room], self._output.dtype)
        start = (tf.constant(0), position, old, store)
        _, position, _, store = tf.while_loop(lambda done, *_: done < steps, visit, start)
        return store[..., :length], position


def _store(position: _Position) -> tf.Tensor:
    parts = [position.offset[None], *position.path, *(x[None] for x in position.phase)]
    (columns,) = barrier(tf.concat([tf.cast(x, tf.float64) for x in parts], 0))
    return tf.pad(tf.transpose(columns), [[0, 0], [0, STORED - columns.shape[0]]])


def _restore(fresh: _Position, cell: tf.Tensor, stored: tf.Tensor) -> _Position:
    """A row in cell 0 has its fresh memory, so a new stream needs to store nothing."""
    used = 1 + 2 * len(fresh.path) + len(fresh.phase)
    columns = iter(tf.unstack(barrier(tf.transpose(stored[:, :used]))[0]))
    offset = next(columns)
    path = [
        tf.where(cell == 0, x, tf.cast(tf.stack([next(columns), next(columns)]), x.dtype))
        for x in fresh.path
    ]
    return _Position(cell, offset, path, [tf.cast(next(columns), x.dtype) for x in fresh.phase])
