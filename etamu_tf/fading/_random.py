"""Random numbers addressed by series and position.

Each fading series reads its noise at its own pace and must find the same numbers however a stream
is cut into calls. TensorFlow's stateless ops have one counter per call, not one per row, so the
Threefry-2x32 block function (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3") is
applied here element by element.
"""

import enum
import functools
import math
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf.fading._products import settle, together

# The two uint32 words of a key, one pair per series.
Keys = tuple[tf.Tensor, tf.Tensor]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Use(enum.IntEnum):
    """Keeps the draws for different purposes apart."""

    NOISE = 0
    START = 1
    KICK = 2
    PHASE = 3
    CARRIER = 4
    GUIDE = 5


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
        for turn in _ROTATIONS[(block - 1) % 2]:
            a += b
            left = tf.bitwise.left_shift(b, _word(turn))
            b = xor(tf.bitwise.bitwise_or(left, tf.bitwise.right_shift(b, _word(32 - turn))), a)
        a += schedule[block % 3]
        b += schedule[(block + 1) % 3] + _word(block)
    return a, b


def series_keys(seed: tf.Tensor, rows: tf.Tensor) -> Keys:
    """Keys [2, row] for the in-phase and quadrature series, from an int64 seed [2]."""
    root = together(*threefry(_split(seed[0]), *_split(seed[1])))
    return tuple(together(*threefry(root, tf.cast(rows, tf.uint32), _word([[0], [1]]))))


def normal(keys: Keys, use: Use, position: Any, dtype: tf.DType, cluster: Any = 0) -> tf.Tensor:
    """A standard normal for each key, position and cluster, which broadcast."""
    word = _draw(keys, use, position, cluster)
    centred = (tf.cast(tf.bitcast(word, tf.int32), dtype) + 0.5) * 2.0**-31
    if dtype == tf.float32:  # the outermost words round to ±1
        centred = tf.clip_by_value(centred, -1 + 2.0**-24, 1 - 2.0**-24)
    return settle(math.sqrt(2) * tf.math.erfinv(centred))[0]


def noise(keys: Keys, clusters: int, length: int, dtype: tf.DType, first: Any = None) -> tf.Tensor:
    """White noise [*keys.shape, clusters, length], from the int64 position `first` on."""
    position = tf.range(length, dtype=tf.int64)
    if first is not None:
        position += first[..., None, None]
    keys = keys[0][..., None, None], keys[1][..., None, None]
    return normal(keys, Use.NOISE, position, dtype, np.arange(clusters)[:, None])


def uniform(keys: Keys, use: Use) -> tf.Tensor:
    """A float32 number in [0, 1) for each key."""
    return tf.cast(tf.bitwise.right_shift(_draw(keys, use, 0, 0), _word(8)), tf.float32) * 2.0**-24


def _draw(keys: Keys, use: Use, position: Any, cluster: Any) -> tf.Tensor:
    """One word. XLA would run the rounds again for the second, so it is not used.

    The top 12 bits of the counter hold the use and the cluster, and the other 52 the position.
    """
    low, high = _split(tf.cast(position, tf.int64))
    return settle(threefry(keys, low, high + _word(use << 28 | cluster << 20))[0])[0]


def _word(value: Any) -> tf.Tensor:
    return tf.constant(value, tf.uint32)


def _split(value: tf.Tensor) -> Keys:
    high = tf.bitwise.right_shift(value, tf.constant(32, tf.int64))
    return tf.cast(value, tf.uint32), tf.cast(high, tf.uint32)
