"""The methods that draw the in-phase and the quadrature component, and what they share.

A method gives each component as a signed χ process with n = 2μ degrees of freedom, which is the
length of a vector of n clusters of unit power. Time is in cells, and arrays have the rows on their
last axis. A method is a frozen dataclass, so that equal methods share one compiled program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from etamu_tf._xla.barriers import once
from etamu_tf.fading import _random
from etamu_tf.fading._antennas._groups import mix
from etamu_tf.fading._records import Call, Options, Sizes
from etamu_tf.fading._scattering import Scattering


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
