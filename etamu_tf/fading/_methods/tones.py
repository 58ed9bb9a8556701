"""Tones: Gaussian clusters over a short block, each a sum of tones with Gaussian amplitudes.

The tones lie at the positive nodes of the spectrum's Gauss quadrature rule, and their powers are
its weights. The autocorrelation is then that rule applied to cos(2πfτ), which is exact to rounding
up to a lag that grows with the number of tones.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import product
from etamu_tf._xla.complex import rotation
from etamu_tf.fading._methods import Window, correlated
from etamu_tf.fading._random import cluster_noise
from etamu_tf.fading._records import Call, Options

# How far the clusters' autocorrelation may be off within the block.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Tones:
    most: int  # a call uses the fewest tones that cover its span, and the rest have no power

    @staticmethod
    def count_for(spectrum: Spectrum, span: float, most: int) -> int | None:
        """The fewest tones that cover `span` Doppler periods, or None if `most` are too few."""
        if span > _reach(spectrum, most):
            return None
        return next(count for count in range(1, most + 1) if span <= _reach(spectrum, count))

    def clusters(
        self, call: Call, options: Options, window: Window, cluster: tf.Tensor, used: Any
    ) -> list[tf.Tensor]:
        """The value and slope [sample, cluster, 2, row], and the position and velocity by cell."""
        spectrum, dtype = options.spectrum, options.dtype.real_dtype
        frequencies, powers = self._rule_for(spectrum, call.span)
        per_cell = frequencies[:, None] / spectrum.cells_per_period
        omega = tf.cast(2 * math.pi * per_cell, dtype)
        rms = tf.cast(tf.sqrt(powers[:, None]), dtype)
        noise = cluster_noise(call.keys, cluster, 2 * self.most, dtype)
        amplitudes = correlated(call, options, noise) * used

        def at(time: tf.Tensor) -> list[tf.Tensor]:
            cycles = per_cell * (tf.cast(window.first, tf.float64) + time)[:, None]
            cycles = once(tf.cast(cycles - tf.floor(cycles), dtype))
            cos, sin = (rotation(cycles) * rms).once().parts
            return [_sum(amplitudes, cos, sin), _sum(amplitudes, -omega * sin, omega * cos)]

        position, velocity = at(window.middles())
        return [*at(window.times()), position, velocity / spectrum.cell_angle]

    def interpolate(
        self, options: Options, window: Window, value: tf.Tensor, slope: tf.Tensor, squared: bool
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Tones are computed at the samples themselves."""
        # With a Doppler for each row, XLA does not vectorise the sums together with their use.
        return value if window.step.shape == [1] else once(value), slope

    def _rule_for(self, spectrum: Spectrum, span: tf.Tensor) -> list[tf.Tensor]:
        counts = range(1, self.most + 1)
        rules = [np.pad(_rule(spectrum, k), [(0, 0), (0, self.most - k)]) for k in counts]
        too_few = span > tf.constant([_reach(spectrum, k) for k in counts[:-1]], tf.float64)
        return tf.unstack(tf.gather(np.array(rules), tf.reduce_sum(tf.cast(too_few, tf.int32))))


def _sum(amplitudes: tf.Tensor, cos: tf.Tensor, sin: tf.Tensor) -> tf.Tensor:
    """Amplitudes [2·tone, cluster, 2, row] times waves [time, tone, row or 1]."""
    times, tones, rows = cos.shape
    if rows == 1:
        return product(tf.reshape(tf.concat([cos, sin], -1), [times, -1]), amplitudes)
    waves = [wave[:, tone, None, None] for tone in range(tones) for wave in (cos, sin)]
    return tf.add_n([amplitudes[k] * wave for k, wave in enumerate(waves)])


@functools.cache
def _rule(spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the powers of `count` tones."""
    nodes, weights = spectrum.gauss_rule(2 * count)
    return nodes[count:], weights[count:] / weights[count:].sum()


@functools.cache
def _reach(spectrum: Spectrum, count: int) -> float:
    """The longest span that `count` tones cover, in Doppler periods."""
    lags = np.geomspace(1e-3, count, 1024)
    frequencies, powers = _rule(spectrum, count)
    reached = np.cos(2 * np.pi * np.outer(lags, frequencies)) @ powers
    return float(lags[np.argmax(np.abs(reached - spectrum.autocorrelation(lags)) > _TOLERANCE) - 1])
