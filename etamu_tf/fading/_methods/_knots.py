"""Endless Gaussian processes with a given spectrum, known on a grid of knots.

Noise that is addressed by position is filtered near the Doppler rate, and interpolated to two knots
a cell. Any window of knots can therefore be computed by itself, and comes out the same each time.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _random
from etamu_tf.fading._methods import Rows
from etamu_tf.fading._products import correlate, input_length, product
from etamu_tf.fading._spectra import Spectrum

# At two knots a cell, a cubic between knots moves a Gaussian's power by at most 0.03%.
KNOTS_PER_CELL = 2
# A window may start on every 24th knot, and its length is a multiple of 96 knots.
STRIDE = 24
_FRAME = 96
_INTERPOLATOR_TAPS = 24
# The filtered sample on which a window's first knot lies.
_FIRST = _INTERPOLATOR_TAPS // 2 - 1


def whole_frames(knots: float) -> int:
    return math.ceil(knots / _FRAME) * _FRAME


@dataclass(frozen=True)
class Knots:
    spectrum: Spectrum
    clusters: int
    count: int  # knots per window
    filter_periods: int

    @property
    def numbers(self) -> int:
        return 2 * (self.clusters * (len(self._taps) + 3 * self.count) + 4 * self.count)

    @property
    def _taps(self) -> np.ndarray:
        return _doppler_filter(self.spectrum, self.filter_periods)

    def at_zero(self, rows: Rows, dtype: tf.DType) -> tf.Tensor:
        """The values [2, row, cluster] on the very first knot."""
        taps = np.pad(self._taps, (_FIRST, 0))
        noise = _random.noise(rows.keys, self.clusters, len(taps), dtype)
        return rows.mix(product(noise, taps[:, None])[..., 0])

    def window(
        self, rows: Rows, stride: tf.Tensor, dtype: tf.DType, shift: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Values and slopes per knot [2, row, cluster, knot], from the int64 `stride` on.

        With `shift`, the process is the one whose very first value is larger by that much.
        """
        taps, per_noise = self._taps, self.spectrum.knots_per_noise
        hop = _FRAME // per_noise
        length = input_length(self.count // per_noise, _INTERPOLATOR_TAPS, hop)
        filter_hop = length if length <= 128 else 64
        first = stride * (STRIDE // per_noise)
        needed = input_length(length, len(taps), filter_hop)
        noise = _random.noise(rows.keys, self.clusters, needed, dtype, first)
        coloured = rows.mix(correlate(noise, taps[:, None], filter_hop)[..., :length])
        if shift is not None:
            echo = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
            lag = tf.abs(first[..., None] + tf.range(-_FIRST, length - _FIRST, dtype=tf.int64))
            reach = tf.gather(tf.constant(echo, dtype), tf.minimum(lag, len(taps)))
            coloured += shift[..., None] * reach[..., None, :]
        for_value, for_slope = _interpolator(per_noise)
        return correlate(coloured, for_value, hop), correlate(coloured, for_slope, hop)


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
def _interpolator(knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares taps [tap, knot] for the value and the slope at the knots after a sample."""
    omega = np.pi * np.linspace(-0.79, 0.79, 401)[:, None]
    waves = np.exp(1j * omega * (np.arange(_INTERPOLATOR_TAPS) - _FIRST))
    value = np.exp(1j * omega * np.arange(knots) / knots)
    solution = np.linalg.lstsq(waves, np.hstack([value, 1j * omega / knots * value]))[0].real
    return solution[:, :knots], solution[:, knots:]
