"""Random numbers addressed by row and position.

Each row reads its noise at its own pace and must find the same numbers however a stream
is cut into calls. TensorFlow's stateless ops have one counter per call, not one per row, so the
Threefry-2x32 block function (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3") is
applied here element by element. Its two words serve the in-phase and the quadrature
component.
A row's key, and the few uniform numbers that it needs, come from the SplitMix64 generator.
"""

import enum
import functools
import math
from typing import Any

import tensorflow as tf

from etamu_tf._core.seeds import long, row_words, split_mix, top
from etamu_tf.fading._numerics._complex import past_quarters
from etamu_tf.fading._numerics._xla import barrier

# The two uint32 words of a key, one pair per row.
Keys = tuple[tf.Tensor, tf.Tensor]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Use(enum.IntEnum):
    """Keeps the draws for different purposes apart."""

    NOISE = 0
    START = 1
    KICK = 2
    PHASE = 3
    LEADER = 4
    AGE = 5
    SWEEP = 6
    TONE = 7


def threefry(keys: Keys, low: tf.Tensor, high: tf.Tensor) -> Keys:
    """Two random words for each counter (low, high); everything broadcasts."""
    shape = functools.reduce(tf.broadcast_static_shape, (x.shape for x in (keys[0], low, high)))
    a, b = _rounds(*keys, low, high)
    return tf.ensure_shape(a, shape), tf.ensure_shape(b, shape)


@tf.function(input_signature=[tf.TensorSpec(None, tf.uint32)] * 4, autograph=False)
def _rounds(key0: tf.Tensor, key1: tf.Tensor, a: tf.Tensor, b: tf.Tensor) -> Keys:
    """Traced once for all shapes."""
    xor = tf.bitwise.bitwise_xor
    schedule = (key0, key1, xor(xor(key0, key1), _word(0x1BD11BDA)))
    a, b = a + key0, b + key1
    for block in range(1, 6):
        for distance in _ROTATIONS[(block - 1) % 2]:
            a += b
            left = tf.bitwise.left_shift(b, _word(distance))
            b = xor(tf.bitwise.bitwise_or(left, tf.bitwise.right_shift(b, _word(32 - distance))), a)
        a += schedule[block % 3]
        b += schedule[(block + 1) % 3] + _word(block)
    return a, b


def row_keys(seed: tf.Tensor, group: tf.Tensor, antennas: int) -> Keys:
    """For the rows of the groups with these numbers, from an int64 seed [2]."""
    rows = tf.reshape(group[:, None] * antennas + tf.range(antennas), [-1])
    return _split(*barrier(row_words(seed, rows)))


def cluster_noise(keys: Keys, cluster: Any, length: int, dtype: tf.DType, first: Any = 0) -> Any:
    """White noise [length, cluster, 2, row], from the int64 position `first` [row] on."""
    position = first + tf.range(length, dtype=tf.int64)[:, None, None]
    return normal(keys, Use.NOISE, position, dtype, cluster[:, None])


def normal(keys: Keys, use: Use, position: Any, dtype: tf.DType, cluster: Any = 0) -> tf.Tensor:
    """Standard normals [..., 2, row] for positions and clusters [..., row or 1], by Box–Muller."""
    size, angle = (tf.bitcast(word, tf.int32) for word in _draw(keys, use, position, cluster))
    # The angle is reduced as an integer, so a component near zero keeps its relative precision.
    quarters = tf.bitwise.right_shift(tf.bitwise.right_shift(angle, 29) + 1, 1)
    rest = (tf.cast(tf.bitwise.left_shift(angle, 2), dtype) + 2) * (math.pi * 2.0**-33)
    pair = past_quarters(quarters, rest) * tf.sqrt(2 * _exponential(size, dtype))
    return barrier(tf.stack(pair.computed_once().parts, -2))[0]


def uniform(keys: Keys, use: Use, index: int = 0) -> tf.Tensor:
    """A float64 number in (0, 1) for each row."""
    low, high = (tf.cast(word, tf.uint64) for word in keys)
    word = split_mix(tf.bitwise.left_shift(high, long(32)) + low, use.value + 16 * index)
    return barrier((tf.cast(top(word, 31), tf.float64) + 0.5) * 2.0**-31)[0]


def _exponential(word: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """−ln u for a uniform u. Both ends are counted from zero, so neither is lost to rounding."""
    near = tf.abs(tf.cast(word, dtype) + 0.5) * 2.0**-32
    value = -tf.math.log(tf.where(word < 0, near, 1 - near))
    if dtype == tf.float64:  # 1 − near is exact
        return value
    series = near * (1 + near * (1 / 2 + near * (1 / 3 + near / 4)))
    return tf.where((word >= 0) & (near < 2.0**-5), series, value)


def _draw(keys: Keys, use: Use, position: Any, cluster: Any) -> Keys:
    """The counter's top 4 bits hold the use, the next 15 the cluster, and 45 the position."""
    low, high = _split(tf.cast(position, tf.int64))
    return threefry(keys, low, high + _word(use << 28) + tf.cast(cluster, tf.uint32) * _word(2**13))


def _word(value: Any) -> tf.Tensor:
    return tf.constant(value, tf.uint32)


def _split(value: tf.Tensor) -> Keys:
    high = tf.bitwise.right_shift(value, tf.constant(32, value.dtype))
    return tf.cast(value, tf.uint32), tf.cast(high, tf.uint32)
