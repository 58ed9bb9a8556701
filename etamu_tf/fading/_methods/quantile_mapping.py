"""Quantile mapping: the nearest whole number of clusters, with each level moved to the same rank.

The marginal is exact, and correlated antennas stay together for ever, since the map has no memory.
The map also scales the slope, so the crossing rate is not exact.
"""

from dataclasses import dataclass

import tensorflow as tf

from etamu_tf.fading._methods import Method, Path, Rows, Times, Window
from etamu_tf.fading._methods._ranks import Ranks

# The step in ln(level) of the central difference that gives the map's slope. The table's error
# and the map's curvature then each move the slope by less than 0.1%.
_DIFFERENCE = 0.01


@dataclass(frozen=True)
class QuantileMapping:
    parent: Method  # of whole clusters
    most_clusters: int
    fills_window = True

    @property
    def cells(self) -> int:
        return self.parent.cells

    def numbers(self, samples: int) -> int:
        return self.parent.numbers(samples) + 8 * samples

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        clusters = tf.clip_by_value(tf.round(rows.freedom), 1, self.most_clusters)
        parent = self.parent.path(rows._replace(freedom=clusters), dtype)
        source, target = Ranks(clusters, dtype), Ranks(rows.freedom, dtype)

        def gain(size: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            """The new level over the old one [..., row], and the power law between them."""
            log_size = tf.math.log(tf.maximum(size, 1e-18))
            low, middle, high = (
                target.log_chi(source.normal(log_size + k * _DIFFERENCE)) for k in (-1, 0, 1)
            )
            return tf.exp(middle - log_size), (high - low) / (2 * _DIFFERENCE)

        def window(memory: list[tf.Tensor], first: tf.Tensor, wanted: tf.Tensor) -> Window:
            whole = parent.window(memory, first, wanted)

            def sample(times: Times) -> tuple[tf.Tensor, tf.Tensor]:
                level, slope = whole.sample(times)
                factor, power = gain(tf.abs(level))
                return level * factor, slope * factor * power

            def vectors() -> tuple[tf.Tensor, tf.Tensor]:
                place, velocity = whole.vectors()
                square = tf.reduce_sum(place * place, 1, keepdims=True)
                growth = tf.math.divide_no_nan(tf.reduce_sum(place * velocity, 1, True), square)
                factor, power = gain(tf.sqrt(square))
                return place * factor, (velocity + (power - 1) * growth * place) * factor

            return whole._replace(sample=sample, vectors=vectors)

        return parent._replace(window=window)
