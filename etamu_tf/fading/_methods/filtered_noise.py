"""Filtered noise: whole clusters of any length.

Each cluster is a Gaussian process on knots. Their sum of squares is smooth, unlike its root, so
that is what is interpolated to the samples: by the cubic through two knots' values and slopes, and
a quartic term. A window needs no memory of the one before it.
"""

import math
from dataclasses import dataclass

import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._methods._clusters import Clusters
from etamu_tf.fading._methods._knots import KNOTS_PER_CELL, Knots
from etamu_tf.fading._methods._reserve import Reserve
from etamu_tf.fading._numerics._products import barrier, hermite, take

# Keeps the autocorrelation within 0.002 over ten periods, and within 0.03 at any lag.
_FILTER_PERIODS = 256


@dataclass(frozen=True)
class FilteredNoise:
    clusters: Clusters
    knots: Knots
    cells: int
    reserve: Reserve | None = None  # where a stream's short calls find their coloured samples
    fills_window = True

    @classmethod
    def covering(cls, spectrum: Spectrum, clusters: Clusters, cells: int) -> "FilteredNoise":
        # A window starts up to a position early, and the quartic term looks two knots ahead.
        positions = math.ceil(KNOTS_PER_CELL * cells / spectrum.knots_per_noise) + 1
        return cls(clusters, Knots(spectrum, clusters.most, positions, _FILTER_PERIODS), cells)

    def numbers(self, samples: int) -> int:
        source = self.knots.filter_numbers if self.reserve is None else self.reserve.numbers
        return source + self.knots.numbers + 4 * samples

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        def window(memory: list[tf.Tensor], first: tf.Tensor, wanted: tf.Tensor) -> Window:
            position, skipped = self.knots.place(first)
            if self.reserve is None:
                coloured = self.knots.coloured(rows.keys, position, self.knots.needed, dtype)
            else:
                coloured = self.reserve.read(rows.reserve, position)
            both = self.knots.interpolate(self.clusters.used(rows, rows.mix(coloured)))
            return Window(
                lambda times: self._sample(rows, both, skipped, times),
                lambda: self._vectors(both, skipped),
                tf.minimum(wanted, self.cells - 1),
                memory,
            )

        return Path([], window)

    def _sample(
        self, rows: Rows, both: tf.Tensor, skipped: tf.Tensor, times: Times
    ) -> tuple[tf.Tensor, tf.Tensor]:
        y, d = barrier(*self.clusters.join(rows, both[:, 0], both[:, 1]))
        in_knots = Times(KNOTS_PER_CELL * times.first, KNOTS_PER_CELL * times.step, times.length)
        knot, u = in_knots.in_cells(KNOTS_PER_CELL * self.cells, y.dtype)
        knot, u = knot + skipped, u[:, None]
        y_at, d_at = hermite(u, take(y, knot), take(y, knot + 1), take(d, knot), take(d, knot + 1))
        if self.clusters.most > 1:
            y_at += take(barrier(_quartic_term(y, d))[0], knot) * tf.square(u * (1 - u))
        return self.clusters.root(rows, y_at, KNOTS_PER_CELL * d_at)

    def _vectors(self, both: tf.Tensor, skipped: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        middle = skipped + KNOTS_PER_CELL * tf.range(self.cells)[:, None] + 1
        per_angle = KNOTS_PER_CELL / self.knots.spectrum.cell_angle
        place, velocity = tf.unstack(take(both, middle), axis=1)
        return place, velocity * per_angle


def _quartic_term(y: tf.Tensor, d: tf.Tensor) -> tf.Tensor:
    """What the cubic misses between two knots, over u²(1 − u)², judged from the next knot.

    Without it a sum of squares is off by about 1e-5, which would show in fades below −40 dB.
    """
    value, slope = hermite(2.0, y[:-2], y[1:-1], d[:-2], d[1:-1])
    return (5.5 * (y[2:] - value) - 1.5 * (d[2:] - slope)) / 4
