"""Filtered noise: Gaussian clusters of any length.

White noise that is addressed by its position passes a Doppler filter, at a rate where the spectrum
fills three quarters of the band. A polyphase filter then gives the value and the slope on a grid of
two *knots* a cell, and a cubic through two knots gives the samples between them. Any window can so
be computed by itself, and comes out the same each time.
"""

import functools
import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._spectra import Spectrum
from etamu_tf.fading import _tiles
from etamu_tf.fading._call import Call, Options
from etamu_tf.fading._random import cluster_noise, row_keys
from etamu_tf.fading._windows import Window, correlated
from etamu_tf.fading._xla import correlate, hermite, once, row_slices, take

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
    reserve: Any  # None, or the `Reserve` in which a stream's short calls find the filter's output

    def clusters(
        self, call: Call, options: Options, window: Window, cluster: tf.Tensor, used: Any
    ) -> list[tf.Tensor]:
        """The value and slope [knot, cluster, 2, row], and the position and velocity by cell."""
        spectrum = options.spectrum
        position = window.first // cells_per_position(spectrum)
        if self.reserve is None or call.stream is None:
            needed = positions_read(spectrum, window.cells)
            noise = filtered(options, call.keys, cluster, position, needed)
        else:
            noise = self.reserve.read(call.stream.reserve, position)
        noise = correlated(call, options, noise) * used
        knots = correlate(noise, _interpolator(spectrum.knots_per_noise), _INTERPOLATOR_HOP)
        value, slope = once(*tf.unstack(tf.reshape(knots, [-1, 2, *knots.shape[1:]]), axis=1))
        middles = _first_knot(spectrum, window) + _KNOTS_PER_CELL * tf.range(window.cells)[:, None]
        position, velocity = take(value, middles + 1), take(slope, middles + 1)
        return [value, slope, position, velocity * (_KNOTS_PER_CELL / spectrum.cell_angle)]

    def interpolate(
        self, options: Options, window: Window, value: tf.Tensor, slope: tf.Tensor, squared: bool
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """From the knots to the samples, for one cluster or for a sum of `squared` ones."""
        y, d = once(value, slope)
        knot, u = window.locate(y.dtype, _KNOTS_PER_CELL)
        knot, u = knot + _first_knot(options.spectrum, window), u[:, None]
        value, slope = hermite(
            u, take(y, knot), take(y, knot + 1), take(d, knot), take(d, knot + 1)
        )
        if squared:
            value += take(once(_quartic_term(y, d)), knot) * tf.square(u * (1 - u))
        return value, _KNOTS_PER_CELL * slope


def cells_per_position(spectrum: Spectrum) -> int:
    """A *position* is the number of a sample of the white noise."""
    return spectrum.knots_per_noise // _KNOTS_PER_CELL


def positions_in(spectrum: Spectrum, cells: int) -> int:
    """A window starts up to a position early, and the quartic term looks two knots ahead."""
    return math.ceil(cells / cells_per_position(spectrum)) + 1


def positions_read(spectrum: Spectrum, cells: int) -> int:
    """The outputs of the Doppler filter that the polyphase filter needs for these cells."""
    return positions_in(spectrum, cells) + _INTERPOLATOR_TAPS - 1


def _first_knot(spectrum: Spectrum, window: Window) -> tf.Tensor:
    return _KNOTS_PER_CELL * tf.cast(window.first % cells_per_position(spectrum), tf.int32)


def filtered(options: Options, keys: tf.Tensor, cluster: Any, first: Any, length: int) -> tf.Tensor:
    """The filter's output [length, cluster, 2, row], from the int64 position `first` [row] on."""
    taps, dtype = doppler_filter(options.spectrum), options.dtype.real_dtype
    white = cluster_noise(keys, cluster, length + len(taps) - 1, dtype, first)
    return correlate(white, taps[:, None], _FILTER_HOP)


def _quartic_term(y: tf.Tensor, d: tf.Tensor) -> tf.Tensor:
    """What the cubic misses between two knots, over u²(1 − u)², judged from the next knot.

    Without it a sum of squares is off by about 1e-5, which would show in fades below −40 dB.
    """
    value, slope = hermite(2.0, y[:-2], y[1:-1], d[:-2], d[1:-1])
    return (5.5 * (y[2:] - value) - 1.5 * (d[2:] - slope)) / 4


@functools.cache
def doppler_filter(spectrum: Spectrum) -> np.ndarray:
    """Taps of unit energy.

    A Gaussian lag window rounds the band edges so that the filter is finite. That widens the
    spectrum, so the band is first narrowed by as much: the second moment, on which every crossing
    rate rests, stays exact.
    """
    rate = spectrum.cells_per_period / cells_per_position(spectrum)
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


# A stream's state has this size before μ is known. At μ = 1 it lasts for 14 Jakes periods.
WORDS = 256
# A reserve takes 1 kB a row. A stream of more rows than this does without.
_MOST_ROWS = 2**18
_HEAD = 3
# float32 holds the whole numbers below this exactly.
_EXACT = 2**24


@dataclass(frozen=True)
class Reserve:
    """A stream's reserve: filtered noise, made ahead of time, that serves many short calls.

    The Doppler filter is hundreds of periods long, and a slot covers a fraction of one. The reserve
    only saves work, since it holds the very numbers that the filter would give.

    Each row is `WORDS` float32 numbers, because TensorFlow keeps int32 tensors on the host. They
    are a label of what made them, the position of the first sample in two halves, and then the
    samples. A float64 sample is the sum of two words.
    """

    options: Options
    clusters: int
    cells: int  # of a call

    @property
    def needed(self) -> int:
        """The positions that a call reads."""
        return positions_read(self.options.spectrum, self.cells)

    @property
    def lasts_two_calls(self) -> bool:
        return self.spare >= positions_in(self.options.spectrum, self.cells)

    @property
    def spare(self) -> int:
        """The positions that a stream can move on before the reserve runs out."""
        return (WORDS - _HEAD) // self._words_per_position - self.needed

    def read(self, words: tf.Tensor, position: tf.Tensor) -> tf.Tensor:
        """The samples [needed, cluster, 2, row] from the int64 `position` [row] on."""
        dtype = self.options.dtype.real_dtype
        rows, passed = words.shape[0], tf.cast(position - _first_position(words), tf.int32)
        # Reading along each row and transposing takes half the time of a gather across the rows.
        first, per_position = _HEAD + self._words_per_position * passed, self._words_per_position
        along_rows = row_slices(words, first, self.needed * per_position)
        shape = [self.needed, self.clusters, 2, -1, rows]
        parts = tf.cast(tf.reshape(tf.transpose(along_rows), shape), dtype)
        return once(tf.add_n(tf.unstack(parts, axis=3)))

    def refilled(self, call: Any, groups: Any, tile: int | None) -> Any:
        """The stream of a `Call`, with a fresh reserve if any row would run out of its own."""
        cell, words = call.stream.cell.values, call.stream.reserve.values
        passed = self._position(cell) - _first_position(words)
        serves = (passed >= 0) & (passed <= self.spare) & (words[..., 0] == self._label)
        # The whole filter needs about four times the memory of a call that reads the reserve.
        kernel, inputs = _Refill(self, math.ceil((tile or 1) / 4)), (call.seed, call.stream.cell)
        fresh = tf.cond(
            tf.reduce_all(serves), lambda: words, lambda: _tiles.for_all(kernel, groups, inputs)[0]
        )
        return call.stream._replace(reserve=_tiles.PerGroup(tf.ensure_shape(fresh, words.shape)))

    def fill(self, group: tf.Tensor, seed: tf.Tensor, cell: tf.Tensor) -> tf.Tensor:
        """Words [group, antenna, WORDS] that start with what each row reads at its `cell`."""
        keys = row_keys(seed, group, self.options.antennas)
        position, length = tf.reshape(self._position(cell), [-1]), self.needed + self.spare
        clusters = tf.range(self.clusters)
        samples = filtered(self.options, keys, clusters, position, length)
        parts = [samples]
        if samples.dtype == tf.float64:
            # Masking the low bits splits a number in a way that a compiler cannot undo.
            bits = tf.bitwise.bitwise_and(tf.bitcast(samples, tf.int64), -(2**29))
            parts = [tf.bitcast(bits, tf.float64), samples - tf.bitcast(bits, tf.float64)]
        head = tf.stack([0 * position + self._label, position // _EXACT, position % _EXACT])
        body = tf.reshape(tf.stack(parts, 3), [-1, position.shape[0]])
        words = tf.transpose(tf.concat([tf.cast(x, tf.float32) for x in (head, body)], 0))
        words = tf.pad(words, [[0, 0], [0, WORDS - words.shape[1]]])
        return tf.reshape(words, [*cell.shape, WORDS])

    def _position(self, cell: tf.Tensor) -> tf.Tensor:
        return cell // cells_per_position(self.options.spectrum)

    @property
    def _words_per_position(self) -> int:
        return self.clusters * self.options.dtype.size // 4

    @property
    def _label(self) -> int:
        """Never 0, which marks an empty reserve."""
        source = f"{self.options.spectrum.name} {self.clusters} {self.options.dtype.name}"
        return zlib.crc32(source.encode()) % _EXACT | 1


class _Refill(NamedTuple):
    reserve: Reserve
    tile: int

    def outputs(self, inputs: Any) -> list[tuple[list[Any], tf.DType]]:
        return [([self.reserve.options.antennas, WORDS], tf.float32)]

    def __call__(self, group: tf.Tensor, inputs: Any) -> list[tf.Tensor]:
        return [_tiles.compiled(Reserve.fill, self.reserve)(group, *inputs)]


def empty(sizes: list[Any], known: list[int | None]) -> tf.Tensor:
    """The reserve of a new stream, whose rows have these sizes."""
    words = WORDS if math.prod(n or 1 for n in known) <= _MOST_ROWS else 0
    return tf.zeros([*sizes, words], tf.float32)


def _first_position(words: tf.Tensor) -> tf.Tensor:
    return tf.cast(words[..., 1], tf.int64) * _EXACT + tf.cast(words[..., 2], tf.int64)
