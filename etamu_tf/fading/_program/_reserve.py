"""A stream's reserve: filtered noise, made ahead of time, that serves many short calls.

The Doppler filter is hundreds of periods long, and a slot covers a fraction of one. The reserve
only saves work, since it holds the very numbers that the filter would give.

Each row is `WORDS` float32 numbers, because TensorFlow keeps int32 tensors on the host. They are a
label of what made them, the position of the first sample in two halves, and then the samples. A
float64 sample is the sum of two words.
"""

import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._xla import tiles
from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import row_slices
from etamu_tf.fading._methods import filtered_noise
from etamu_tf.fading._random import row_keys
from etamu_tf.fading._records import Options

# A stream's state has this size before μ is known. At μ = 1 it lasts for 14 Jakes periods.
WORDS = 256
# A reserve takes 1 kB a row. A stream of more rows than this does without.
_MOST_ROWS = 2**18
_HEAD = 3
# float32 holds the whole numbers below this exactly.
_EXACT = 2**24


@dataclass(frozen=True)
class Reserve:
    options: Options
    clusters: int
    cells: int  # of a call

    @property
    def needed(self) -> int:
        """The positions that a call reads."""
        return filtered_noise.positions_read(self.options.spectrum, self.cells)

    @property
    def lasts_two_calls(self) -> bool:
        return self.spare >= filtered_noise.positions_in(self.options.spectrum, self.cells)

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
            tf.reduce_all(serves), lambda: words, lambda: tiles.for_all(kernel, groups, inputs)[0]
        )
        return call.stream._replace(reserve=tiles.PerGroup(tf.ensure_shape(fresh, words.shape)))

    def fill(self, group: tf.Tensor, seed: tf.Tensor, cell: tf.Tensor) -> tf.Tensor:
        """Words [group, antenna, WORDS] that start with what each row reads at its `cell`."""
        keys = row_keys(seed, group, self.options.antennas)
        position, length = tf.reshape(self._position(cell), [-1]), self.needed + self.spare
        clusters = tf.range(self.clusters)
        samples = filtered_noise.filtered(self.options, keys, clusters, position, length)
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
        return cell // filtered_noise.cells_per_position(self.options.spectrum)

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
        return [tiles.compiled(Reserve.fill, self.reserve)(group, *inputs)]


def empty(sizes: list[Any], known: list[int | None]) -> tf.Tensor:
    """The reserve of a new stream, whose rows have these sizes."""
    words = WORDS if math.prod(n or 1 for n in known) <= _MOST_ROWS else 0
    return tf.zeros([*sizes, words], tf.float32)


def _first_position(words: tf.Tensor) -> tf.Tensor:
    return tf.cast(words[..., 1], tf.int64) * _EXACT + tf.cast(words[..., 2], tf.int64)
