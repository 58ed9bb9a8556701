"""Random numbers addressed by row and position.

Each row reads its noise at its own pace, and must find the same numbers however a stream is cut
into calls. TensorFlow's stateless ops have one counter per call, not one per row. So each row has a
64-bit key, and a number is the entry of that key's SplitMix64 sequence at a scrambled counter
(Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014). The scrambling
keeps the sequences of two rows from ever running in step.
"""

import enum
import math
from typing import Any

import tensorflow as tf

from etamu_tf.fading._xla import once, past_quarters, stacked


class Use(enum.IntEnum):
    """Keeps the draws for different purposes apart."""

    NOISE = 0
    START = 1
    KICK = 2
    PHASE = 3
    ARC = 4
    AGE = 5
    SWEEP = 6
    TONE = 7
    START_TIME = 8


def row_keys(seed: tf.Tensor, group: tf.Tensor, antennas: int) -> tf.Tensor:
    """A uint64 key for each row of the groups with these numbers, from an int64 seed [2]."""
    rows = tf.reshape(group[:, None] * antennas + tf.range(antennas), [-1])
    return once(row_words(seed, rows))


def cluster_noise(
    keys: tf.Tensor, cluster: Any, length: int, dtype: tf.DType, first: Any = 0
) -> Any:
    """White noise [length, cluster, 2, row], from the int64 position `first` [row] on."""
    position = first + tf.range(length, dtype=tf.int64)[:, None, None]
    return normal(keys, Use.NOISE, position, dtype, cluster[:, None])


def normal(
    keys: tf.Tensor, use: Use, position: Any, dtype: tf.DType, cluster: Any = 0
) -> tf.Tensor:
    """Standard normals [..., 2, row] for positions and clusters [..., row or 1], by Box–Muller."""
    word = _word(keys, use, position, cluster)
    magnitude, angle = top(word, 32), tf.cast(word, tf.int32)
    # The angle is reduced as an integer, so a component near zero keeps its relative precision.
    quarters = tf.bitwise.right_shift(tf.bitwise.right_shift(angle, 29) + 1, 1)
    rest = (tf.cast(tf.bitwise.left_shift(angle, 2), dtype) + 2) * (math.pi * 2.0**-33)
    pair = past_quarters(quarters, rest) * tf.sqrt(2 * _exponential(magnitude, dtype))
    return once(stacked(pair.once().parts, -2))


def uniform(keys: tf.Tensor, use: Use, index: int = 0) -> tf.Tensor:
    """A float64 number in (0, 1) for each row."""
    return once((tf.cast(top(_word(keys, use, index, 0), 31), tf.float64) + 0.5) * 2.0**-31)


def _exponential(word: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """−ln u for a uniform u. Both ends are counted from zero, so neither is lost to rounding."""
    near = tf.abs(tf.cast(word, dtype) + 0.5) * 2.0**-32
    value = -tf.math.log(tf.where(word < 0, near, 1 - near))
    if dtype == tf.float64:  # 1 − near is exact
        return value
    series = near * (1 + near * (1 / 2 + near * (1 / 3 + near / 4)))
    return tf.where((word >= 0) & (near < 2.0**-5), series, value)


def _word(keys: tf.Tensor, use: Use, position: Any, cluster: Any) -> tf.Tensor:
    """The counter's top 4 bits hold the use, the next 15 the cluster, and 45 the position."""
    counter = long(use << 60) + tf.cast(cluster, tf.uint64) * long(2**45)
    return split_mix(keys, split_mix(long(0), counter + tf.cast(position, tf.uint64)))


def uniforms(seed: tf.Tensor, count: Any) -> tf.Tensor:
    """`count` float64 numbers in [0, 1), with nothing to compile.

    TensorFlow's own ops give other numbers under XLA than outside it.
    """
    return tf.cast(top(row_words(seed, tf.range(count)), 31), tf.float64) * 2.0**-31


def split_mix(seed: tf.Tensor, index: Any) -> tf.Tensor:
    """The number `index`, from 1 on, of the SplitMix64 sequence with a uint64 `seed`."""
    word = seed + tf.cast(index, tf.uint64) * long(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        word = tf.bitwise.bitwise_xor(word, tf.bitwise.right_shift(word, long(shift)))
        word *= long(factor)
    return word


def row_words(seed: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    # The seed is unstacked as int64, since a GPU has no kernel to unstack uint64.
    first, second = (tf.bitcast(x, tf.uint64) for x in tf.unstack(seed))
    return split_mix(split_mix(split_mix(first, 1) + second, 1), rows + 1)


def top(word: tf.Tensor, bits: int) -> tf.Tensor:
    return tf.cast(tf.bitwise.right_shift(word, long(64 - bits)), tf.int32)


def long(value: int) -> tf.Tensor:
    return tf.constant(value, tf.uint64)
