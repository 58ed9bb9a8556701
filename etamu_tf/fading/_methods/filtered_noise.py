"""Filtered noise: Gaussian clusters of any length.

White noise that is addressed by its position passes a Doppler filter, at a rate where the spectrum
fills three quarters of the band. A polyphase filter then gives the value and the slope on a grid of
two *knots* a cell, and a cubic through two knots gives the samples between them. Any window can so
be computed by itself, and comes out the same each time.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Window, correlated
from etamu_tf.fading._methods._reserve import Reserve
from etamu_tf.fading._numerics._elementary import hermite
from etamu_tf.fading._numerics._random import cluster_noise
from etamu_tf.fading._numerics._xla import barrier, correlate, take
from etamu_tf.fading._records import Call, Options

# At two knots a cell, a cubic between knots moves a Gaussian's power by at most 0.03%.
_KNOTS_PER_CELL = 2
# The Doppler filter's length keeps the autocorrelation within 0.002 over ten periods, and within
# 0.03 at any lag.
_FILTER_PERIODS = 256
_INTERPOLATOR_TAPS = 24
# The positions that one matrix product serves. They set the speed alone.
_FILTER_HOP, _INTERPOLATOR_HOP = 160, 8


@dataclass(frozen=True)
class FilteredNoise:
    reserve: Reserve | None = None  # where a stream's short calls find their filtered noise

    @classmethod
    def from_reserve(cls, options: Options, clusters: int, cells: int) -> "FilteredNoise | None":
        """For a call of one window, if a stream's reserve would last for two or more such calls."""
        spectrum, positions = options.spectrum, _positions(options.spectrum, cells)
        needed = positions + _INTERPOLATOR_TAPS - 1
        reserve = Reserve(_filtered, options, clusters, _cells_per_position(spectrum), needed)
        return cls(reserve) if reserve.spare >= positions else None

    def numbers(self, spectrum: Spectrum, clusters: int, samples: int, cells: int) -> int:
        noise = 256 if self.reserve else 4 * clusters * len(_doppler_filter(spectrum))
        knots = _positions(spectrum, cells) * spectrum.knots_per_noise
        return noise + 2 * (3 * clusters + 4) * knots + 4 * samples

    def clusters(
        self, call: Call, options: Options, window: Window, cluster: tf.Tensor, used: Any
    ) -> list[tf.Tensor]:
        """The value and slope [knot, cluster, 2, row], and the position and velocity by cell."""
        spectrum = options.spectrum
        position = window.first // _cells_per_position(spectrum)
        if self.reserve is None:
            needed = _positions(spectrum, window.cells) + _INTERPOLATOR_TAPS - 1
            noise = _filtered(options, call.keys, cluster, position, needed)
        else:
            noise = self.reserve.read(call, position)
        noise = correlated(call, options, noise) * used
        knots = correlate(noise, _interpolator(spectrum.knots_per_noise), _INTERPOLATOR_HOP)
        value, slope = barrier(*tf.unstack(tf.reshape(knots, [-1, 2, *knots.shape[1:]]), axis=1))
        middles = _first_knot(spectrum, window) + _KNOTS_PER_CELL * tf.range(window.cells)[:, None]
        position, velocity = take(value, middles + 1), take(slope, middles + 1)
        return [value, slope, position, velocity * (_KNOTS_PER_CELL / spectrum.cell_angle)]

    def interpolate(
        self, options: Options, window: Window, value: tf.Tensor, slope: tf.Tensor, squared: bool
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """From the knots to the samples, for one cluster or for a sum of `squared` ones."""
        y, d = barrier(value, slope)
        knot, u = window.locate(y.dtype, _KNOTS_PER_CELL)
        knot, u = knot + _first_knot(options.spectrum, window), u[:, None]
        value, slope = hermite(
            u, take(y, knot), take(y, knot + 1), take(d, knot), take(d, knot + 1)
        )
        if squared:
            value += take(barrier(_quartic_term(y, d))[0], knot) * tf.square(u * (1 - u))
        return value, _KNOTS_PER_CELL * slope


def _cells_per_position(spectrum: Spectrum) -> int:
    return spectrum.knots_per_noise // _KNOTS_PER_CELL


def _positions(spectrum: Spectrum, cells: int) -> int:
    """A window starts up to a position early, and the quartic term looks two knots ahead."""
    return math.ceil(cells / _cells_per_position(spectrum)) + 1


def _first_knot(spectrum: Spectrum, window: Window) -> tf.Tensor:
    return _KNOTS_PER_CELL * tf.cast(window.first % _cells_per_position(spectrum), tf.int32)


def _filtered(
    options: Options, keys: tf.Tensor, cluster: Any, first: Any, length: int
) -> tf.Tensor:
    """The filter's output [length, cluster, 2, row], from the int64 position `first` [row] on."""
    taps, dtype = _doppler_filter(options.spectrum), options.dtype.real_dtype
    white = cluster_noise(keys, cluster, length + len(taps) - 1, dtype, first)
    return correlate(white, taps[:, None], _FILTER_HOP)


def _quartic_term(y: tf.Tensor, d: tf.Tensor) -> tf.Tensor:
    """What the cubic misses between two knots, over u²(1 − u)², judged from the next knot.

    Without it a sum of squares is off by about 1e-5, which would show in fades below −40 dB.
    """
    value, slope = hermite(2.0, y[:-2], y[1:-1], d[:-2], d[1:-1])
    return (5.5 * (y[2:] - value) - 1.5 * (d[2:] - slope)) / 4


@functools.cache
def _doppler_filter(spectrum: Spectrum) -> np.ndarray:
    """Taps of unit energy.

    A Gaussian lag window rounds the band edges so that the filter is finite. That widens the
    spectrum, so the band is first narrowed by as much: the second moment, on which every crossing
    rate rests, stays exact.
    """
    rate = spectrum.cells_per_period / _cells_per_position(spectrum)
    periods, width = (
        (_FILTER_PERIODS, _FILTER_PERIODS / 5.5) if spectrum.band_limited else (6, np.inf)
    )
    half = round(periods * rate / 2)
    lags = np.fft.fftfreq(16 * half) * 16 * half / rate
    narrowing = math.sqrt(1 - (width * spectrum.rms_angular_frequency) ** -2)
    wanted = spectrum.autocorrelation(narrowing * lags) * np.exp(-((lags / width) ** 2) / 2)
    response = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(wanted).real, 0))).real
    taps = np.roll(response, half)[: 2 * half + 1]
    return taps / np.linalg.norm(taps)


@functools.cache
def _interpolator(knots: int) -> np.ndarray:
    """Least-squares taps [tap, 2·knot] for the value and slope at each knot after a position."""
    omega = np.pi * np.linspace(-0.79, 0.79, 401)[:, None]
    waves = np.exp(1j * omega * (np.arange(_INTERPOLATOR_TAPS) - (_INTERPOLATOR_TAPS // 2 - 1)))
    value = np.exp(1j * omega * np.arange(knots) / knots)
    wanted = np.hstack([value, 1j * omega / knots * value])
    solution = np.linalg.lstsq(waves, wanted, rcond=None)[0].real
    return np.stack(np.hsplit(solution, 2), -1).reshape(-1, 2 * knots)
