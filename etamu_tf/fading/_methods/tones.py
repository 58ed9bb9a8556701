"""Tones: whole clusters over a short block, each a sum of tones with Gaussian amplitudes.

The tones lie at the positive nodes of the spectrum's Gauss quadrature rule, and their powers are
its weights. The autocorrelation is then that rule applied to cos(2πfτ), which is exact to rounding
up to a lag that grows with the count.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._methods._clusters import Clusters, noise
from etamu_tf.fading._numerics._plane import turned
from etamu_tf.fading._numerics._products import barrier, product

# How far the clusters' autocorrelation may be off within the block.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Tones:
    spectrum: Spectrum
    clusters: Clusters
    most: int  # a call sounds the fewest tones that serve its span, and the rest stay silent
    cells: int
    fills_window = True

    def numbers(self, samples: int) -> int:
        return 2 * (self.clusters.most + 1) * (samples + 2 * self.most + 2 * self.cells)

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        frequencies, sizes = self._sounded(rows.span)
        per_cell = frequencies[:, None] / self.spectrum.cells_per_period
        omega, sizes = (tf.cast(x, dtype) for x in (2 * math.pi * per_cell, sizes[:, None]))
        drawn = noise(rows.keys, self.clusters.most, 2 * self.most, dtype)
        amplitudes = self.clusters.used(rows, rows.mix(drawn))

        def gaussians(time: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            turns = per_cell * time[:, None]
            (turns,) = barrier(tf.cast(turns - tf.floor(turns), dtype))
            cos, sin = (turned(turns) * sizes).computed_once().parts
            return _sum(amplitudes, cos, sin), _sum(amplitudes, -omega * sin, omega * cos)

        def window(memory: list[tf.Tensor], first: tf.Tensor, wanted: tf.Tensor) -> Window:
            start = tf.cast(first, tf.float64)

            def sample(times: Times) -> tuple[tf.Tensor, tf.Tensor]:
                value, slope = self.clusters.join(rows, *gaussians(start + times.all()))
                if times.step.shape != [1]:  # XLA does not vectorise the sums with their use
                    (value,) = barrier(value)
                return self.clusters.root(rows, value, slope)

            def vectors() -> tuple[tf.Tensor, tf.Tensor]:
                middles = tf.range(self.cells, dtype=tf.float64)[:, None] + 0.5
                value, slope = gaussians(start + middles)
                return value, slope / self.spectrum.cell_angle

            return Window(sample, vectors, wanted, memory)

        return Path([], window)

    def _sounded(self, span: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The frequency and the rms size of each tone."""
        counts = range(1, self.most + 1)
        rules = [np.pad(_rule(self.spectrum, k), [(0, 0), (0, self.most - k)]) for k in counts]
        too_few = span > tf.constant([_reach(self.spectrum, k) for k in counts[:-1]], tf.float64)
        rule = tf.gather(np.array(rules), tf.reduce_sum(tf.cast(too_few, tf.int32)))
        return rule[0], tf.sqrt(rule[1])


def _sum(amplitudes: tf.Tensor, cos: tf.Tensor, sin: tf.Tensor) -> tf.Tensor:
    """Amplitudes [2·tone, cluster, 2, row] times waves [time, tone, row or 1]."""
    times, tones, rows = cos.shape
    if rows == 1:
        return product(tf.reshape(tf.concat([cos, sin], -1), [times, -1]), amplitudes)
    waves = [wave[:, tone, None, None] for tone in range(tones) for wave in (cos, sin)]
    return tf.add_n([amplitudes[k] * wave for k, wave in enumerate(waves)])


@functools.cache
def _rule(spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = spectrum.gauss_rule(2 * count)
    return nodes[count:], weights[count:] / weights[count:].sum()


@functools.cache
def _reach(spectrum: Spectrum, count: int) -> float:
    """The longest span that `count` tones serve, in periods."""
    lags = np.geomspace(1e-3, count, 1024)
    frequencies, powers = _rule(spectrum, count)
    reached = np.cos(2 * np.pi * np.outer(lags, frequencies)) @ powers
    return float(lags[np.argmax(np.abs(reached - spectrum.autocorrelation(lags)) > _TOLERANCE) - 1])


def count_for(spectrum: Spectrum, span: float, most: int) -> int | None:
    """The fewest tones that serve a block of `span` periods, or None if `most` are too few."""
    if span > _reach(spectrum, most):
        return None
    return next(count for count in range(1, most + 1) if span <= _reach(spectrum, count))
