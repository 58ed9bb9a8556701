"""From a whole number of Gaussian clusters to a component."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from etamu_tf.fading._methods import Rows
from etamu_tf.fading._plane import sign
from etamu_tf.fading._random import Use


@dataclass(frozen=True)
class Clusters:
    """Each row sums the first n of `most` clusters."""

    most: int
    equal: bool  # whether every row sums them all

    @classmethod
    def of(cls, freedom: np.ndarray) -> "Clusters":
        return cls(int(freedom.max()), bool(freedom.min() == freedom.max()))

    def used(self, rows: Rows, gaussians: tf.Tensor) -> tf.Tensor:
        """Gaussians [2, row, cluster, time], with zeros for those that a row does not sum."""
        if self.equal:
            return gaussians
        used = rows.freedom[:, None] > tf.range(self.most, dtype=tf.float64)
        return gaussians * tf.cast(used, gaussians.dtype)[..., None]

    def join(self, rows: Rows, value: tf.Tensor, slope: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """A row's only Gaussian, or else their sum of squares, which is smooth; and its slope."""
        first = value[..., 0, :], slope[..., 0, :]
        if self.most == 1:
            return first
        pairs = [(value[..., k, :], slope[..., k, :]) for k in range(self.most)]
        joined = tf.add_n([x * x for x, _ in pairs]), tf.add_n([2 * x * dx for x, dx in pairs])
        return self._unless_single(rows, first, joined)

    def root(self, rows: Rows, value: tf.Tensor, slope: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The signed level and its slope, from what `join` gives."""
        if self.most == 1:
            return value, slope
        signs = sign(rows.normals(Use.START, 1, value.dtype)[0])[..., None]
        norm = tf.sqrt(tf.abs(value))
        rooted = signs * norm, signs * slope / (2 * tf.maximum(norm, 1e-4))
        return self._unless_single(rows, (value, slope), rooted)

    def _unless_single(
        self, rows: Rows, single: tuple[tf.Tensor, tf.Tensor], several: tuple[tf.Tensor, tf.Tensor]
    ) -> tuple[tf.Tensor, tf.Tensor]:
        if self.equal:
            return several
        one = rows.freedom[:, None] == 1
        return tf.where(one, single[0], several[0]), tf.where(one, single[1], several[1])


def cells_first(gaussians: tf.Tensor) -> tf.Tensor:
    """From [2, row, cluster, cell] to the layout of `Window.vectors`."""
    return tf.transpose(gaussians, [3, 2, 0, 1])
