"""The ways to draw the in-phase and quadrature parts, and the interface that they share.

A part has unit power per cluster: it is a χ process with n = 2μ degrees of freedom, and it
carries a sign. A method is a frozen dataclass of its own settings, so equal methods share one
compiled program. It hands out the path a window of cells at a time. Time is in cells.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from etamu_tf.fading._antennas import _groups
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._products import barrier


class Rows(NamedTuple):
    """What differs between rows. An axis of size 1 is shared by all of them."""

    keys: _random.Keys  # [row]
    freedom: tf.Tensor  # n, float64 [row]
    mixers: tuple[tf.Tensor, ...]  # the roots of correlated antennas
    span: tf.Tensor  # the most Doppler periods that any row of the call covers
    reserve: tf.Tensor | None  # of a stream, [row, word]

    @property
    def antennas(self) -> int:
        return math.prod(mixer.shape[-1] for mixer in self.mixers)

    def mix(self, noise: tf.Tensor) -> tf.Tensor:
        """Correlate the antennas, which are neighbouring rows, in noise [..., 2, row]."""
        return _groups.mix(self.mixers, noise)

    def normals(self, use: _random.Use, count: int, dtype: tf.DType, draw: Any = 0) -> Any:
        """The `count` standard normals [2, row] of an int64 `draw` [row], correlated by antenna."""
        position = count * draw + tf.range(count, dtype=tf.int64)[:, None]
        return tf.unstack(self.mix(_random.normal(self.keys, use, position, dtype)))


class Times(NamedTuple):
    """The instants first + step·(0, …, length − 1), counted from the start of a window."""

    first: tf.Tensor  # float64 [row]
    step: tf.Tensor  # float64 [row]
    length: int

    def all(self) -> tf.Tensor:
        """float64 [time, row]."""
        return self.first + self.step * tf.cast(tf.range(self.length), tf.float64)[:, None]

    def in_cells(self, cells: int, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
        """Each instant's cell, and its place in it from 0 to 1."""
        time = tf.clip_by_value(self.all(), 0, cells)
        cell = tf.minimum(tf.cast(time, tf.int32), cells - 1)
        return barrier(cell, tf.cast(time - tf.cast(cell, tf.float64), dtype))


class Window(NamedTuple):
    """A stretch of the path. It holds for each row up to the end of that row's cell `last`."""

    # The level and its slope per cell, each [time, 2, row].
    sample: Callable[[Times], tuple[tf.Tensor, tf.Tensor]]
    # The vector whose length is the level, and its velocity over the rms angular frequency, in the
    # middle of each cell: [cell, axis, 2, row]. The first axis is a signed cluster.
    vectors: Callable[[], tuple[tf.Tensor, tf.Tensor]]
    last: tf.Tensor  # int32 [row]
    memory: list[tf.Tensor]  # for a window that starts at the cell `last`


class Path(NamedTuple):
    """One realisation for each row."""

    memory: list[tf.Tensor]  # for the window that starts at cell 0; each [2, row]
    # From (memory, first cell, the last cell wanted of this window) to the window.
    window: Callable[[list[tf.Tensor], tf.Tensor, tf.Tensor], Window]
    # A Gaussian cluster and its velocity in the middle of cell 0, if the first axis is not one.
    cluster: tuple[tf.Tensor, tf.Tensor] | None = None


class Method(Protocol):
    @property
    def cells(self) -> int:
        """The most cells in a window."""

    @property
    def fills_window(self) -> bool:
        """Whether every window holds that many, if they are wanted."""

    def numbers(self, samples: int) -> int:
        """About how many numbers a row needs in memory at once."""

    def path(self, rows: Rows, dtype: tf.DType) -> Path: ...
