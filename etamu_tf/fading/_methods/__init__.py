"""The methods that draw the in-phase and the quadrature component, and what they share.

A method gives each component as a signed χ process with n = 2μ degrees of freedom, which is the
length of a vector of n clusters of unit power. Time is in cells, and arrays have the rows on their
last axis. A method is a frozen dataclass, so that equal methods share one compiled program.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._antennas._groups import mix
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._xla import barrier
from etamu_tf.fading._records import Call, Options, Sizes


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

    def times(self) -> tf.Tensor:
        """Of the samples, from the start of the window: float64 [sample, row or 1]."""
        return self.offset + self.step * tf.cast(tf.range(self.samples), tf.float64)[:, None]

    def middles(self) -> tf.Tensor:
        """Likewise of the middles of the cells, [cell, 1]. A block at rest has only time 0."""
        return tf.range(self.cells, dtype=tf.float64)[:, None] + 0.5 * (not self.at_rest)

    def locate(self, dtype: tf.DType, per_cell: int = 1) -> tuple[tf.Tensor, tf.Tensor]:
        """Each sample's interval on a grid of `per_cell` a cell, and the share of it passed."""
        time = tf.clip_by_value(per_cell * self.times(), 0, per_cell * self.cells)
        interval = tf.minimum(tf.cast(time, tf.int32), per_cell * self.cells - 1)
        return barrier(interval, tf.cast(time - tf.cast(interval, tf.float64), dtype))


class Cluster(NamedTuple):
    """One signed process of each component."""

    value: tf.Tensor  # [sample, 2, row]
    slope: tf.Tensor  # its derivative, per cell
    position: tf.Tensor  # its value in mid-cell, [cell, 2, row]
    velocity: tf.Tensor  # its derivative there, over the rms angular frequency


class Motion(NamedTuple):
    """Inner products of the vector x of all scaled clusters and its velocity v, in mid-cell.

    Velocities are over the rms angular frequency. The first three are [cell, row]. The others pair
    each cell with the next, and are [cell − 1, row].
    """

    xx: tf.Tensor
    xv: tf.Tensor
    vv: tf.Tensor
    x_next_x: tf.Tensor
    x_next_v: tf.Tensor
    v_next_x: tf.Tensor
    v_next_v: tf.Tensor

    @classmethod
    def of(cls, call: Call, axes: Sequence[Sequence[tf.Tensor]], *others: "Motion") -> "Motion":
        """From `axes` that end in a position and a velocity [cell, 2, row], plus `others`."""
        motions = list(others)
        for *_, x, v in axes:
            (powers,) = barrier(call.scattering.powers(x.dtype))
            pairs = [(x, x), (x, v), (v, v), *((a[:-1], b[1:]) for a in (x, v) for b in (x, v))]
            products = (a * b * powers for a, b in pairs)
            motions.append(cls(*(both[:, 0] + both[:, 1] for both in products)))
        return cls(*map(tf.add_n, zip(*motions, strict=True)))


class Components(NamedTuple):
    level: tf.Tensor  # [sample, 2, row]
    slope: Any = None  # its derivative, per cell
    power: Any = None  # its square, where that costs less than the level itself
    motion: Any = None  # a `Motion`
    # The position and velocity [2, row] of one cluster in the middle of the window's first cell.
    # Correlated antennas align their phases with it.
    reference: Any = None
    # x × v [cell, row], for the rows with n ≤ 1 if there may be any with n < 1. One component of
    # such a row is often nearly zero, and the inner products would then lose this to rounding.
    cross: Any = None


# From a window and the memory in its first cell, to the components and the memory in cell `moved`.
Draw = Callable[[Window, list[tf.Tensor]], tuple[Components, list[tf.Tensor]]]


class Method(Protocol):
    def numbers(self, spectrum: Spectrum, samples: int, cells: int) -> int:
        """About how many numbers a row needs in memory for one window."""

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        """The memory in cell 0, and the function that draws a window of these sizes."""


def cross_product(call: Call, only: Cluster) -> tf.Tensor:
    """`Components.cross`, from a row's only cluster."""
    x, v = only.position, only.velocity
    scale = tf.cast(call.scattering.balance / (2 * call.scattering.dof), x.dtype)
    return barrier(scale)[0] * (x[:, 0] * v[:, 1] - x[:, 1] * v[:, 0])


def correlated(call: Call, options: Options, noise: tf.Tensor) -> tf.Tensor:
    """Gaussians [..., 2, row] with the antennas' correlation, if it applies to the clusters."""
    return mix(call.antennas.roots, noise) if options.correlated else noise


def normals(call: Call, options: Options, use: _random.Use, count: int, first: Any = 0) -> Any:
    """`correlated` standard normals [count, 2, row], from the int64 position `first` [row] on."""
    position = first + tf.range(count, dtype=tf.int64)[:, None]
    noise = _random.normal(call.keys, use, position, options.dtype.real_dtype)
    return correlated(call, options, noise)
