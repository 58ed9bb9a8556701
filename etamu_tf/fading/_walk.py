"""Run a method, and the phase on top of it: rows a tile at a time, and time a window at a time.

A row's position is a whole number of cells and a fraction of one, so precision does not fade along
a stream.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf.fading import _random
from etamu_tf.fading._lock import Coupling
from etamu_tf.fading._methods import Method, Rows, Times
from etamu_tf.fading._phase import Phase, Unrolling
from etamu_tf.fading._products import keep_shapes, paste
from etamu_tf.fading._shape import Shape

# The numbers that a stream keeps for each row: the fraction, and the most memory of any method
# (24) and of the phase (6).
STORED = 31


@dataclass(frozen=True)
class Walk:
    method: Method
    phase: Phase | None
    chunk: int | None  # samples per window; None if one window holds the whole block
    tile: int  # groups of antennas computed at a time


class Groups(NamedTuple):
    """The inputs, as [group, antenna, ...]. A first axis of size 1 is shared by all groups."""

    row: tf.Tensor
    shape: Shape
    step: tf.Tensor  # in cells per sample
    mixer: tf.Tensor | None
    coupling: Coupling | None
    cell: tf.Tensor | None = None  # of a stream
    stored: tf.Tensor | None = None


class Samples(NamedTuple):
    """Each is [..., row, time], or None where it is not needed. Slopes and rates are per cell."""

    level: tf.Tensor  # [2, row, time]
    slope: tf.Tensor | None
    direction_re: tf.Tensor | None
    direction_im: tf.Tensor | None
    rate: tf.Tensor | None


def run(
    walk: Walk, seed: tf.Tensor, groups: Groups, steps: Any, dtype: tf.DType, with_slope: bool
) -> tuple[Samples, list[tf.Tensor]]:
    """The samples and, for a stream, the new cell [row] and stored numbers [row, STORED]."""
    turned = walk.phase is not None
    needed = [True, with_slope, turned, turned, turned and with_slope]

    def tile(part: Groups) -> list[tf.Tensor]:
        return _Tile(walk, seed, part, dtype, needed).run(steps)

    count = groups.row.shape[0]
    if count is not None and count <= walk.tile:
        results = tile(groups)
    else:
        blanks = _blanks(tf.reshape(groups.row, [-1]), steps, dtype, needed)
        axes = [x.shape.rank - 2 for x in blanks]
        if groups.cell is not None:
            blanks += [_flat(groups.cell), _flat(groups.stored)]
        results = _by_tiles(tile, groups, walk.tile, blanks, [*axes, 0, 0])
    found = iter(results)
    return Samples(*(next(found) if wanted else None for wanted in needed)), list(found)


def _by_tiles(
    function: Callable[[Groups], list[tf.Tensor]],
    groups: Groups,
    tile: int,
    results: list[tf.Tensor],
    row_axes: list[int],
) -> list[tf.Tensor]:
    """`function(groups)` written over `results`, with at most `tile` groups in memory at a time."""
    known, antennas = groups.row.shape
    count = known or tf.shape(groups.row)[0]
    members = tf.range(tile if known else tf.minimum(tile, count))

    def one_tile(done: tf.Tensor, results: list[tf.Tensor]) -> Any:
        # The last tile overlaps the one before it, and repeats its rows exactly.
        first = tf.minimum(done, count - tf.size(members))

        def own(x: Any) -> Any:
            shared = x is None or x.shape.rank == 0 or x.shape[0] == 1
            return x if shared else tf.gather(x, first + members)

        parts = zip(results, function(tf.nest.map_structure(own, groups)), row_axes, strict=False)
        return done + tile, [paste(a, b, axis, first * antennas) for a, b, axis in parts]

    return tf.while_loop(lambda done, _: done < count, one_tile, (0, results))[1]


class _Position(NamedTuple):
    cell: tf.Tensor  # at which the next window starts, int64
    offset: tf.Tensor  # the time from there to the chunk's first sample, float64
    path: list[tf.Tensor]
    phase: list[tf.Tensor]


class _Tile:
    def __init__(
        self, walk: Walk, seed: tf.Tensor, groups: Groups, dtype: tf.DType, needed: list[bool]
    ) -> None:
        self._walk, self._groups, self._dtype, self._needed = walk, groups, dtype, needed

        def per_row(x: tf.Tensor) -> tf.Tensor:
            if x.shape.num_elements() != 1:
                x += tf.zeros_like(groups.row, x.dtype)
            return _flat(x)

        self._row, self._step = _flat(groups.row), per_row(groups.step)
        shape = Shape(*map(per_row, groups.shape))
        rows = Rows(_random.series_keys(seed, self._row), shape.freedom, groups.mixer)
        self._path = walk.method.path(rows, dtype)
        self._phase = None
        if walk.phase is not None:
            coupling = groups.coupling and groups.coupling._replace(
                angle=per_row(groups.coupling.angle), leader=per_row(groups.coupling.leader)
            )
            self._phase = Unrolling(walk.phase, rows, self._path, shape, coupling, dtype)

    def run(self, steps: Any) -> list[tf.Tensor]:
        """The samples that are needed, and then a stream's new cell and stored numbers."""
        if self._walk.chunk is None:
            like = tf.zeros([1])
        else:
            like = self._step if self._walk.method.fills_window else self._row
        cell, offset = (tf.zeros_like(like, dtype) for dtype in (tf.int64, tf.float64))
        phase = self._phase.memory if self._phase else []
        position = _Position(cell, offset, self._path.memory, phase)
        if self._walk.chunk is None:
            return self._window(position, steps, steps - 1)[0]
        if self._groups.cell is None:
            return self._chunks(position, steps, self._walk.chunk)[0]
        cell = _flat(self._groups.cell)
        position = _restore(position, cell, _flat(self._groups.stored))
        samples, position = self._chunks(position, steps, self._walk.chunk)
        return [*samples, position.cell, _store(position)]

    def _window(self, position: _Position, length: Any, reach: Any) -> tuple[Any, _Position, Any]:
        """`length` samples, the position moved towards sample `reach`, and if all rows got there.

        Samples before the window or past its last cell are wrong.
        """
        end = position.offset + self._step * tf.cast(reach, tf.float64)
        wanted = tf.cast(tf.clip_by_value(end, 0, 2**30), tf.int32)
        window = self._path.window(position.path, position.cell, wanted)
        times = Times(position.offset, self._step, length)
        samples, phase = [*window.sample(times), None, None, None], position.phase
        if self._phase is not None:
            sample, phase = self._phase.window(position.phase, position.cell, window)
            samples[2:] = sample(times)
        blanks = _blanks(self._row, length, self._dtype, self._needed)
        kept = [x for x, needed in zip(samples, self._needed, strict=True) if needed]
        cell = position.cell + tf.cast(window.last, tf.int64)
        offset = position.offset - tf.cast(window.last, tf.float64)
        moved = _Position(cell, offset, window.memory, phase)
        return keep_shapes(kept, blanks), moved, tf.reduce_all(window.last == wanted)

    def _chunks(self, position: _Position, steps: Any, chunk: int) -> tuple[Any, _Position]:
        """Each chunk takes as many windows as its slowest row needs."""
        padded = (steps + chunk - 1) // chunk * chunk

        def visit(done: tf.Tensor, position: _Position, old: Any, stores: Any) -> Any:
            count = tf.minimum(chunk, steps - done)
            samples, moved, arrived = self._window(position, chunk, count)
            ahead = Times(position.offset, self._step, chunk).all() >= 0
            new = [tf.where(ahead, a, b) for a, b in zip(samples, old, strict=True)]
            stores = [paste(a, b, a.shape.rank - 1, done) for a, b in zip(stores, new, strict=True)]
            count = tf.where(arrived, count, 0)
            moved = moved._replace(offset=moved.offset + self._step * tf.cast(count, tf.float64))
            return keep_shapes((done + count, moved, new, stores), start)

        blanks = (_blanks(self._row, n, self._dtype, self._needed) for n in (chunk, padded))
        start = (tf.constant(0), position, *blanks)
        _, position, _, stores = tf.while_loop(lambda done, *_: done < steps, visit, start)
        return [x[..., :steps] for x in stores], position


def _blanks(row: tf.Tensor, steps: Any, dtype: tf.DType, needed: list[bool]) -> list[tf.Tensor]:
    blank = tf.zeros_like(row, dtype)[:, None] + tf.zeros([steps], dtype)
    pair = blank + tf.zeros([2, 1, 1], dtype)
    return [x for x, wanted in zip([pair, pair, *[blank] * 3], needed, strict=True) if wanted]


def _flat(x: tf.Tensor) -> tf.Tensor:
    """From [group, antenna, ...] to [row, ...]."""
    return tf.reshape(x, [-1, *x.shape[2:]])


def _store(position: _Position) -> tf.Tensor:
    parts = [position.offset, *(x for pair in position.path for x in tf.unstack(pair))]
    parts = [tf.cast(x, tf.float64) for x in parts + position.phase]
    return tf.pad(tf.stack(parts, 1), [[0, 0], [0, STORED - len(parts)]])


def _restore(fresh: _Position, cell: tf.Tensor, stored: tf.Tensor) -> _Position:
    """A row in cell 0 has its fresh memory, so a new stream needs to store nothing."""
    columns = iter(tf.unstack(stored, axis=1))
    offset = next(columns)
    path = [
        tf.where(cell == 0, x, tf.cast(tf.stack([next(columns), next(columns)]), x.dtype))
        for x in fresh.path
    ]
    return _Position(cell, offset, path, [tf.cast(next(columns), x.dtype) for x in fresh.phase])
