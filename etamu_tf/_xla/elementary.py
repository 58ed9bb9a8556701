"""Elementary functions and cubic tables that vectorise.

XLA vectorises `exp` and `log` on a CPU, and calls the C library for `expm1`, `log1p` and `atan2`,
at ten times the cost. In single precision these stand-ins are good to about 1e-6.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

# From the values at four nodes to the coefficients of their cubic between the middle two.
CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3)))
# Below this, five terms of a series are closer than the direct formula is after rounding.
_SERIES_END = 0.1


def horner(x: tf.Tensor, coefficients: Sequence[Any]) -> tf.Tensor:
    """The polynomial with the highest power's coefficient first."""
    return functools.reduce(lambda total, coefficient: x * total + coefficient, coefficients)


def hermite(
    u: Any, y0: tf.Tensor, y1: tf.Tensor, d0: tf.Tensor, d1: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Value and slope at u of the cubic with values y and slopes d at u = 0 and u = 1."""
    rise = y1 - y0
    square, cube = 3 * rise - 2 * d0 - d1, d0 + d1 - 2 * rise
    return y0 + u * (d0 + u * (square + u * cube)), d0 + u * (2 * square + 3 * u * cube)


def expm1(x: tf.Tensor) -> tf.Tensor:
    if x.dtype == tf.float64:
        return tf.math.expm1(x)
    series = x * horner(x, [1 / math.factorial(k) for k in range(5, 0, -1)])
    return tf.where(tf.abs(x) < _SERIES_END, series, tf.exp(x) - 1)


def log_of(x: tf.Tensor, rest: tf.Tensor) -> tf.Tensor:
    """ln x for x from 0 to 1, which keeps its relative precision near 1 through rest = 1 − x."""
    if x.dtype == tf.float64:
        return tf.where(x < rest, tf.math.log(tf.maximum(x, 1e-300)), tf.math.log1p(-rest))
    series = -rest * horner(rest, [1 / k for k in range(6, 0, -1)])
    return tf.where(rest < _SERIES_END, series, tf.math.log(tf.maximum(x, 1e-36)))


def atan2(y: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    if x.dtype == tf.float64:
        return tf.atan2(y, x)
    low, high = tf.minimum(tf.abs(x), tf.abs(y)), tf.maximum(tf.abs(x), tf.abs(y))
    # Counted from the axis or from the diagonal, the tangent is within tan(π/8).
    diagonal = low > math.tan(math.pi / 8) * high
    tangent = tf.where(diagonal, low - high, low) / tf.where(diagonal, low + high, high + 1e-37)
    angle = tangent * horner(-tangent * tangent, [1 / k for k in range(15, 0, -2)])
    angle = tf.where(diagonal, angle + math.pi / 4, angle)
    angle = tf.where(tf.abs(y) > tf.abs(x), math.pi / 2 - angle, angle)
    angle = tf.where(x < 0, math.pi - angle, angle)
    return tf.where(y < 0, -angle, angle)


class Grid(NamedTuple):
    """Even nodes for cubic interpolation. The two outer nodes bound no piece."""

    first: float
    last: float
    nodes: int

    @property
    def pieces(self) -> int:
        return self.nodes - 3

    def piece(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The first of the four nodes around x, and how far x is from the second to the third."""
        spacing = (self.last - self.first) / (self.nodes - 1)
        fraction = tf.maximum(
            tf.minimum((x - (self.first + spacing)) * (1 / spacing), self.pieces), 0
        )
        piece = tf.maximum(tf.minimum(tf.cast(fraction, tf.int32), self.pieces - 1), 0)
        return piece, fraction - tf.cast(piece, x.dtype)


def cubic(table: tf.Tensor, piece: tf.Tensor, fraction: tf.Tensor) -> tf.Tensor:
    """A piece of a table [piece, 4]. With four gathers, a GPU would launch a kernel for `piece`."""
    return horner(fraction, tf.unstack(tf.gather(table, piece), axis=-1))
