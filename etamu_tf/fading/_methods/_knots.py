"""Endless Gaussian processes with a given spectrum, known on a grid of knots.

Noise that is addressed by position is filtered near the Doppler rate, and interpolated to two knots
a cell. Any window of knots can therefore be computed by itself, and comes out the same each time.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods._clusters import noise
from etamu_tf.fading._numerics._products import barrier, correlate, product
from etamu_tf.fading._numerics._random import Keys

# At two knots a cell, a cubic between knots moves a Gaussian's power by at most 0.03%.
KNOTS_PER_CELL = 2
_INTERPOLATOR_TAPS = 24
# The coloured sample on which a window's first knot lies.
_FIRST = _INTERPOLATOR_TAPS // 2 - 1
# The positions that one matrix serves. They set the speed alone.
_FILTER_HOP, _INTERPOLATOR_HOP = 160, 8


@dataclass(frozen=True)
class Knots:
    """Positions count the noise, and the coloured samples that the filter makes of it."""

    spectrum: Spectrum
    clusters: int
    positions: int  # per window
    filter_periods: int

    @property
    def count(self) -> int:
        """The knots of a window."""
        return self.positions * self.spectrum.knots_per_noise

    @property
    def needed(self) -> int:
        """The coloured samples that a window needs."""
        return self.positions + _INTERPOLATOR_TAPS - 1

    @property
    def filter_numbers(self) -> int:
        return 4 * self.clusters * len(self._taps)

    @property
    def numbers(self) -> int:
        return 2 * (3 * self.clusters + 4) * self.count

    @property
    def _taps(self) -> np.ndarray:
        return _doppler_filter(self.spectrum, self.filter_periods)

    def place(self, cell: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The last position up to the start of an int64 `cell`, and the knots from there on."""
        cells = self.spectrum.knots_per_noise // KNOTS_PER_CELL
        return cell // cells, KNOTS_PER_CELL * tf.cast(cell % cells, tf.int32)

    def coloured(self, keys: Keys, first: tf.Tensor, length: int, dtype: tf.DType) -> tf.Tensor:
        """Samples [length, cluster, 2, row], from the int64 position `first` [row] on."""
        white = noise(keys, self.clusters, length + len(self._taps) - 1, dtype, first)
        return correlate(white, self._taps[:, None], _FILTER_HOP)

    def interpolate(self, coloured: tf.Tensor) -> tf.Tensor:
        """A window's values and slopes per knot, [knot, 2, ...], from the samples that it needs."""
        both = correlate(coloured, _interpolator(self.spectrum.knots_per_noise), _INTERPOLATOR_HOP)
        return barrier(tf.reshape(both, [self.count, 2, *both.shape[1:]]))[0]

    def at_zero(self, keys: Keys, dtype: tf.DType) -> tf.Tensor:
        """The values [cluster, 2, row] on the very first knot."""
        white = noise(keys, self.clusters, len(self._taps), dtype, _FIRST)
        return product(self._taps[None], white)[0]

    def echo(self, first: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
        """How the samples [needed, *first.shape] of a window change with the value at zero."""
        taps = self._taps
        echo = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
        position = tf.range(-_FIRST, self.needed - _FIRST, dtype=tf.int64)
        lag = tf.abs(first + tf.reshape(position, [-1, *[1] * first.shape.rank]))
        return tf.gather(tf.constant(echo, dtype), tf.minimum(lag, len(taps)))


@functools.cache
def _doppler_filter(spectrum: Spectrum, periods: int) -> np.ndarray:
    """Taps of unit energy, `periods` long, that colour white noise.

    A Gaussian lag window rounds the band edges so that the filter is finite. That widens the
    spectrum, so the band is first narrowed by as much: the second moment, on which every crossing
    rate rests, stays exact.
    """
    rate = KNOTS_PER_CELL * spectrum.cells_per_period / spectrum.knots_per_noise
    periods, width = (periods, periods / 5.5) if spectrum.band_limited else (6, math.inf)
    half = round(periods * rate / 2)
    lags = np.fft.fftfreq(16 * half) * 16 * half / rate
    narrowing = math.sqrt(1 - (width * spectrum.rms_angular_frequency) ** -2)
    wanted = spectrum.autocorrelation(narrowing * lags) * np.exp(-((lags / width) ** 2) / 2)
    response = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(wanted).real, 0))).real
    taps = np.roll(response, half)[: 2 * half + 1]
    return taps / np.linalg.norm(taps)


@functools.cache
def _interpolator(knots: int) -> np.ndarray:
    """Least-squares taps [tap, 2·knot] for the value and the slope at each knot after a sample."""
    omega = np.pi * np.linspace(-0.79, 0.79, 401)[:, None]
    waves = np.exp(1j * omega * (np.arange(_INTERPOLATOR_TAPS) - _FIRST))
    value = np.exp(1j * omega * np.arange(knots) / knots)
    wanted = np.hstack([value, 1j * omega / knots * value])
    solution = np.linalg.lstsq(waves, wanted, rcond=None)[0].real
    return np.stack(np.hsplit(solution, 2), -1).reshape(-1, 2 * knots)
