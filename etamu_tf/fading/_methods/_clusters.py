"""From a whole number of Gaussian clusters to a part."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf.fading._methods import Rows
from etamu_tf.fading._numerics._plane import sign
from etamu_tf.fading._numerics._random import Keys, Use, normal


@dataclass(frozen=True)
class Clusters:
    """Each row sums the first n of `most` clusters."""

    most: int
    equal: bool  # whether every row sums them all

    @classmethod
    def of(cls, freedom: np.ndarray) -> "Clusters":
        return cls(int(freedom.max()), bool(freedom.min() == freedom.max()))

    def used(self, rows: Rows, gaussians: tf.Tensor) -> tf.Tensor:
        """Gaussians [time, cluster, 2, row], with zeros for those that a row does not sum."""
        if self.equal:
            return gaussians
        used = rows.freedom > tf.range(self.most, dtype=tf.float64)[:, None, None]
        return gaussians * tf.cast(used, gaussians.dtype)

    def join(self, rows: Rows, value: tf.Tensor, slope: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """A row's only Gaussian, or else their sum of squares, which is smooth; and its slope."""
        first = value[:, 0], slope[:, 0]
        if self.most == 1:
            return first
        pairs = [(value[:, k], slope[:, k]) for k in range(self.most)]
        joined = tf.add_n([x * x for x, _ in pairs]), tf.add_n([2 * x * dx for x, dx in pairs])
        return self._unless_single(rows, first, joined)

    def root(self, rows: Rows, value: tf.Tensor, slope: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The signed level and its slope, from what `join` gives."""
        if self.most == 1:
            return value, slope
        signs = sign(rows.normals(Use.START, 1, value.dtype)[0])
        norm = tf.sqrt(tf.abs(value))
        rooted = signs * norm, signs * slope / (2 * tf.maximum(norm, 1e-4))
        return self._unless_single(rows, (value, slope), rooted)

    def _unless_single(
        self, rows: Rows, single: tuple[tf.Tensor, tf.Tensor], several: tuple[tf.Tensor, tf.Tensor]
    ) -> tuple[tf.Tensor, tf.Tensor]:
        if self.equal:
            return several
        one = rows.freedom == 1
        return tf.where(one, single[0], several[0]), tf.where(one, single[1], several[1])


def noise(keys: Keys, clusters: int, length: int, dtype: tf.DType, first: Any = 0) -> tf.Tensor:
    """White noise [length, cluster, 2, row], from the int64 position `first` [row] on."""
    position = first + tf.range(length, dtype=tf.int64)[:, None, None]
    return normal(keys, Use.NOISE, position, dtype, np.arange(clusters)[:, None])
