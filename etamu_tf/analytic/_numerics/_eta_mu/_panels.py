"""Piecewise polynomials on [0, 1], through Chebyshev points on equal panels."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from numpy.polynomial import chebyshev


@dataclass(frozen=True)
class Panels:
    count: int
    points: int  # per panel, an odd number

    @property
    def nodes(self) -> np.ndarray:
        """[panel, point]."""
        return (np.arange(self.count)[:, None] + (1 + self._within) / 2) / self.count

    @property
    def _within(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(self.points) - self.points // 2) / self.points)

    def interpolate(self, values: tf.Tensor, table: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        """At `y`, the function number `table` among those with `values` [..., panel, point]."""
        values = tf.reshape(values, [-1, self.points])
        # Without the middle value, the fit rounds only the small change across a panel. It goes by
        # way of Chebyshev's polynomials, since a direct fit of the powers is ill conditioned.
        middle, eye = values[:, self.points // 2, None], np.eye(self.points)
        to_series = np.linalg.inv(chebyshev.chebvander(self._within, self.points - 1)).T
        to_powers = [np.resize(np.append(chebyshev.cheb2poly(x), 0 * x), self.points) for x in eye]
        series = tf.matmul(values - middle, to_series)
        powers = tf.matmul(series, np.array(to_powers)) + middle * eye[0]

        # The clip also keeps the index of an invalid level in range.
        panel = tf.clip_by_value(tf.cast(y * self.count, tf.int32), 0, self.count - 1)
        within = 2 * self.count * y - tf.cast(2 * panel + 1, tf.float64)
        row = self.count * table + panel
        # Under XLA, a gather from each column is faster than one gather of whole rows.
        *coefficients, total = (tf.gather(x, row) for x in tf.unstack(powers, self.points, 1))
        for coefficient in reversed(coefficients):
            total = total * within + coefficient
        return total


def numbered(like: tf.Tensor) -> tf.Tensor:
    """The number of each element's table."""
    return tf.reshape(tf.range(tf.size(like)), tf.shape(like))
