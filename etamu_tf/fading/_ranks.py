"""The map between a χ variate and the half-normal variate of the same rank, for any real ν.

Both directions work in logarithms, since a χ variate with ν ≪ 1 degrees of freedom is mostly too
small for floating point. SciPy fills two tables once, over ln ν and over an argument in which the
map is smooth for every ν:

    to χ:       ln s − c   against   z + ln z
    to normal:  ln z       against   asinh((ln s − c)·√(1 + 2ν)),    with c = ½·ln(1 + ν).

Cubic interpolation along both axes gives the rank to 1e-5. ν is data, so one program serves all.
"""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from etamu_tf.fading._xla import horner, once, written

# From the values at four nodes to the coefficients of their cubic between the middle two.
CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3)))


class Grid(NamedTuple):
    """Even nodes for cubic interpolation. The two outer nodes bound no piece."""

    first: float
    last: float
    nodes: int

    def piece(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The first of the four nodes around x, and how far x is from the second to the third."""
        pieces = self.nodes - 3
        spacing = (self.last - self.first) / (self.nodes - 1)
        fraction = tf.maximum(tf.minimum((x - (self.first + spacing)) * (1 / spacing), pieces), 0)
        piece = tf.maximum(tf.minimum(tf.cast(fraction, tf.int32), pieces - 1), 0)
        return piece, fraction - tf.cast(piece, x.dtype)


# ν runs from 1e-6 to 20,000, and z from 2e-10 to 6.4, which
# leaves out a chance of 2e-10 at each end.
_LOG_DOF = Grid(-14.0, 10.25, 195)
_TO_CHI = Grid(-22.6, 8.5, 384)
_TO_NORMAL = Grid(-17.8, 3.2, 384)
_LEAST_DOF = 1e-6
# Below this ln x, P(a, x) = xᵃ/Γ(a + 1) to double precision.
_POWER_LAW = -37.0


class Ranks:
    """The map for ν = `dof` [row], or [1] if all rows share it. Arguments end in the row axis."""

    def __init__(self, dof: tf.Tensor, dtype: tf.DType) -> None:
        dof = tf.maximum(dof, _LEAST_DOF)
        self._shared = dof.shape.num_elements() == 1
        self._row, u = _LOG_DOF.piece(tf.math.log(dof))
        self._weights = tf.cast(horner(u, list(CUBIC[..., None])), dtype)
        self._centre, self._scale = once(
            tf.cast(tf.math.log1p(dof) / 2, dtype), tf.cast(tf.sqrt(1 + 2 * dof), dtype)
        )
        self._tables = self._for_rows(tf.constant(_tables(), dtype))

    def log_chi(self, normal: tf.Tensor) -> tf.Tensor:
        """ln s from z, whose sign is ignored."""
        size = tf.maximum(tf.abs(normal), 1e-10)
        argument = once(size + tf.math.log(size))
        return once(self._centre + self._read(0, argument, _TO_CHI))

    def normal(self, log_chi: tf.Tensor) -> tf.Tensor:
        """|z| from ln s."""
        x = once((log_chi - self._centre) * self._scale)
        stretched = once(tf.sign(x) * tf.math.log(tf.abs(x) + tf.sqrt(x * x + 1)))
        return once(tf.exp(once(self._read(1, stretched, _TO_NORMAL))))

    def _for_rows(self, tables: tf.Tensor) -> tf.Tensor:
        """[piece, coefficient]. If all rows share ν, it is interpolated to here."""
        if self._shared:
            near = tf.gather(tables, self._row + tf.range(4))
            tables = tf.add_n(tf.unstack(self._weights[..., None] * near))
            return once(tf.reshape(tables, [-1, 4]))
        self._weights = once(self._weights)
        # Without a barrier, the program would hold a copy of this constant for each use.
        return written([tf.reshape(tables, [-1, 4])])[0]

    def _read(self, direction: int, x: tf.Tensor, grid: Grid) -> tf.Tensor:
        (piece, fraction), size = grid.piece(x), grid.nodes - 3
        first = piece + direction * size
        if self._shared:
            return horner(fraction, self._coefficients(first))
        terms = [
            weight * horner(fraction, self._coefficients(first + (self._row + k) * 2 * size))
            for k, weight in enumerate(tf.unstack(self._weights))
        ]
        return tf.add_n(terms)

    def _coefficients(self, piece: tf.Tensor) -> list[tf.Tensor]:
        """One gather for all four. With four gathers, a GPU would launch a kernel for `piece`."""
        return tf.unstack(tf.gather(self._tables, piece), axis=-1)


def chi_square(normal: tf.Tensor, dof: tf.Tensor) -> tf.Tensor:
    """s² from z [*rows, time, subcarrier], for a ν that broadcasts to the rows.

    A row has many samples, so the table is interpolated to each ν first.
    """
    flat = tf.maximum(tf.reshape(dof, [-1]), _LEAST_DOF)
    row, u = _LOG_DOF.piece(tf.math.log(flat))
    near = tf.gather(tf.constant(_tables()[:, 0], normal.dtype), row + tf.range(4)[:, None])
    weights = tf.cast(horner(u, list(CUBIC[..., None])), normal.dtype)
    tables = once(tf.reshape(tf.add_n(tf.unstack(weights[..., None] * near)), [-1, 4]))
    first = tf.reshape(tf.range(tf.size(dof)) * (_TO_CHI.nodes - 3), tf.shape(dof))
    size = tf.maximum(tf.abs(normal), 1e-10)
    piece, fraction = _TO_CHI.piece(once(size + tf.math.log(size)))
    coefficients = tf.unstack(tf.gather(tables, first[..., None, None] + piece), axis=-1)
    square = tf.exp(2 * once(horner(fraction, coefficients)))
    return tf.cast(1 + dof, normal.dtype)[..., None, None] * square


@functools.cache
def _tables() -> np.ndarray:
    """[ν, direction, piece·coefficient]."""
    dof = np.exp(np.linspace(*_LOG_DOF))[:, None]
    a, centre = dof / 2, np.log1p(dof) / 2
    with np.errstate(all="ignore"):
        log_chi = _log_gamma_quantile(a, special.wrightomega(np.linspace(*_TO_CHI))) / 2
        log_level = centre + np.sinh(np.linspace(*_TO_NORMAL)) / np.sqrt(1 + 2 * dof)
        log_normal = _log_half_normal(a, 2 * log_level - np.log(2))
    values = np.stack([log_chi + np.log(2) / 2 - centre, np.clip(log_normal, -50, 4)], 1)
    return (sliding_window_view(values, 4, -1) @ CUBIC.T).reshape(len(values), 2, -1)


def _log_gamma_quantile(a: np.ndarray, z: np.ndarray) -> np.ndarray:
    """ln x of the Gamma(a) variate with the rank of the half-normal z."""
    below, above = special.erf(z / np.sqrt(2)), special.erfc(z / np.sqrt(2))
    low = below < 0.5
    x = np.hstack([special.gammaincinv(a, below[low]), special.gammainccinv(a, above[~low])])
    power_law = (np.where(low, np.log(below), np.log1p(-above)) + special.gammaln(1 + a)) / a
    return np.where(power_law < _POWER_LAW, power_law, np.log(x))


def _log_half_normal(a: np.ndarray, log_x: np.ndarray) -> np.ndarray:
    """The inverse of `_log_gamma_quantile`, as ln z."""
    tiny, power_law = log_x < _POWER_LAW, a * log_x - special.gammaln(1 + a)
    below = np.where(tiny, np.exp(power_law), special.gammainc(a, np.exp(log_x)))
    above = np.where(tiny, -np.expm1(power_law), special.gammaincc(a, np.exp(log_x)))
    return np.log(np.sqrt(2) * np.where(below < 0.5, special.erfinv(below), special.erfcinv(above)))
