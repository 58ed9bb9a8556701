"""Tones: whole clusters over a short block, each a sum of tones with Gaussian amplitudes.

The tones lie at the positive nodes of the spectrum's Gauss quadrature rule, and their powers are
its weights. The autocorrelation is then that rule applied to cos(2πfτ), which is exact to rounding
up to a lag that grows with the count. The whole block is one window.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _random
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._methods._clusters import Clusters, cells_first
from etamu_tf.fading._products import product
from etamu_tf.fading._spectra import Spectrum

# How far the clusters' autocorrelation may be off within the block.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Tones:
    spectrum: Spectrum
    clusters: Clusters
    count: int
    cells: int
    fills_window = True

    def numbers(self, samples: int) -> int:
        return 2 * (self.clusters.most + 1) * (samples + 2 * self.count + 2 * self.cells)

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        frequencies, powers = _rule(self.spectrum, self.count)
        omega = 2 * np.pi / self.spectrum.cells_per_period * frequencies[:, None]
        noise = rows.mix(_random.noise(rows.keys, self.clusters.most, 2 * self.count, dtype))
        amplitudes = self.clusters.used(rows, noise)

        def gaussians(time: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            angle, scale = omega * time[:, None], np.sqrt(powers)[:, None]
            cos, sin = scale * tf.cos(angle), scale * tf.sin(angle)
            return _sum(amplitudes, cos, sin), _sum(amplitudes, -omega * sin, omega * cos)

        def sample(times: Times) -> tuple[tf.Tensor, tf.Tensor]:
            return self.clusters.root(rows, *self.clusters.join(rows, *gaussians(times.all())))

        def vectors() -> tuple[tf.Tensor, tf.Tensor]:
            value, slope = gaussians(tf.range(self.cells, dtype=tf.float64)[None] + 0.5)
            return cells_first(value), cells_first(slope) / self.spectrum.cell_angle

        return Path([], lambda memory, first, wanted: Window(sample, vectors, wanted, memory))


def _sum(amplitudes: tf.Tensor, *halves: tf.Tensor) -> tf.Tensor:
    """Amplitudes [2, row, cluster, wave] times waves [row or 1, wave, time]."""
    waves = tf.cast(tf.concat(halves, 1), amplitudes.dtype)
    if waves.shape[0] == 1:
        return product(amplitudes, waves[0])
    return tf.add_n([amplitudes[..., k, None] * waves[:, None, k] for k in range(waves.shape[1])])


@functools.cache
def _rule(spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = spectrum.gauss_rule(2 * count)
    return nodes[count:], weights[count:] / weights[count:].sum()


@functools.lru_cache(maxsize=256)
def count_for(spectrum: Spectrum, span: float, most: int) -> int | None:
    """The fewest tones that serve a block of `span` periods, or None if `most` are too few."""
    if span > most:
        return None
    lags = np.linspace(0, span, 16 * math.ceil(span) + 16)
    wanted = spectrum.autocorrelation(lags)
    for count in range(1, most + 1):
        frequencies, powers = _rule(spectrum, count)
        reached = np.cos(2 * np.pi * np.outer(lags, frequencies)) @ powers
        if np.abs(reached - wanted).max() <= _TOLERANCE:
            return count
    return None
