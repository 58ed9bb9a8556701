"""A stream's reserve: coloured samples, made ahead of time, that serve many short calls.

The Doppler filter is hundreds of periods long, and a slot covers a fraction of one. The reserve
only saves work: it holds the very numbers that the filter would give. Each row is `WORDS` int32
words: the position of its first sample, a label of what made it, and then the samples' bits.
"""

import zlib
from dataclasses import dataclass

import tensorflow as tf

from etamu_tf.fading._methods._knots import Knots
from etamu_tf.fading._numerics._products import barrier
from etamu_tf.fading._numerics._random import Keys

# A stream's state has this size before μ is known. At μ = 1 it lasts for 14 Jakes periods.
WORDS = 256
_HEAD = 2


@dataclass(frozen=True)
class Reserve:
    knots: Knots
    dtype: tf.DType
    numbers = WORDS

    @property
    def held(self) -> int:
        """The positions that it holds."""
        return 4 * (WORDS - _HEAD) // self.dtype.size // (2 * self.knots.clusters)

    @property
    def spare(self) -> int:
        """The positions that a window can move on before it runs out."""
        return self.held - self.knots.needed

    def serves(self, words: tf.Tensor, cell: tf.Tensor) -> tf.Tensor:
        """Whether words [..., WORDS] hold every row's window from its `cell` on."""
        passed = _passed(words, self.knots.place(cell)[0])
        return tf.reduce_all(
            (passed >= 0) & (passed <= self.spare) & (words[..., 1] == self._label)
        )

    def fill(self, keys: Keys, cell: tf.Tensor) -> tf.Tensor:
        """Words [row, WORDS] that start with each row's window at `cell`."""
        position = self.knots.place(cell)[0]
        coloured = self.knots.coloured(keys, position, self.held, self.dtype)
        rows = coloured.shape[-1]
        bits = tf.bitcast(tf.transpose(tf.reshape(coloured, [-1, rows])), tf.int32)
        head = tf.stack([tf.cast(position, tf.int32), tf.fill([rows], self._label)], 1)
        words = tf.concat([head, tf.reshape(bits, [rows, -1])], 1)
        return tf.pad(words, [[0, 0], [0, WORDS - words.shape[1]]])

    def read(self, words: tf.Tensor, position: tf.Tensor) -> tf.Tensor:
        """The samples [needed, cluster, 2, row] of the window at `position`."""
        rows, width = words.shape[0], self.dtype.size // 4
        per_position = 2 * self.knots.clusters * width
        (first,) = barrier(WORDS * tf.range(rows) + _HEAD + per_position * _passed(words, position))
        # Rows lie 1 kB apart, so reading along each and transposing takes half the time of a
        # gather across them.
        index = first[:, None] + tf.range(self.knots.needed * per_position)
        (flat,) = barrier(tf.reshape(words, [-1]))
        bits = tf.gather(flat, index if width == 1 else tf.reshape(index, [rows, -1, width]))
        (along_rows,) = barrier(tf.bitcast(bits, self.dtype))
        samples = tf.reshape(tf.transpose(along_rows), [self.knots.needed, -1, 2, rows])
        return barrier(samples)[0]

    @property
    def _label(self) -> int:
        """Never 0, which marks an empty reserve."""
        source = f"{self.knots.spectrum.name} {self.knots.clusters} {self.dtype.name}"
        return zlib.crc32(source.encode()) >> 1 | 1


def _passed(words: tf.Tensor, position: tf.Tensor) -> tf.Tensor:
    """Positions are stored modulo 2³², which leaves their difference right."""
    return tf.cast(position - tf.cast(words[..., 0], tf.int64), tf.int32)
