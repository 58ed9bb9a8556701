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

import tensorflow as tf

from etamu_tf.fading._products import settle, split_last

# The two uint32 words of a key, one pair per series.
Keys = tuple[tf.Tensor, tf.Tensor]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Use(enum.IntEnum):
    """Keeps the draws for different purposes apart."""

    NOISE = 0
    SIGN = 1
    LEVEL = 2
    SIDEWAYS = 3
    ROTATION = 4


def threefry(keys: Keys, low: tf.Tensor, high: tf.Tensor) -> Keys:
    """Two random words for each counter (low, high); everything broadcasts."""
    shape = functools.reduce(tf.broadcast_static_shape, (x.shape for x in (keys[0], low, high)))
    return settle(*(tf.ensure_shape(word, shape) for word in _rounds(*keys, low, high)))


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


def series_keys(seed: tf.Tensor, rows: tf.Tensor, process: int) -> Keys:
    """Keys [*rows.shape, 2] for the in-phase and quadrature series, from an int64 seed [2]."""
    root = threefry(_split(seed[0]), *_split(seed[1]))
    parts = _word([2 * process, 2 * process + 1])
    return threefry(root, tf.cast(rows, tf.uint32)[..., None], parts)


def normals(
    keys: Keys, use: Use, clusters: int, pairs: int, dtype: tf.DType, first: Any = None
) -> tf.Tensor:
    """Standard normals [*keys.shape, clusters, 2·pairs], from pair `first` (int64) on."""
    position = tf.range(pairs, dtype=tf.int64)
    if first is not None:
        position += first[..., None, None]
    low, high = _split(position)
    label = _word([[_label(use, cluster)] for cluster in range(clusters)])
    words = threefry((keys[0][..., None, None], keys[1][..., None, None]), low, high + label)
    pair = settle(*(_normal(word, dtype) for word in words))
    return split_last(tf.stack(pair, -1), pair[0], 2 * pairs)


def normal_pair(keys: Keys, use: Use, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """Two standard normals, each shaped as the keys."""
    a, b = threefry(keys, _word(0), _word(_label(use)))
    return settle(_normal(a, dtype), _normal(b, dtype))


def uniform(keys: Keys, use: Use, dtype: tf.DType) -> tf.Tensor:
    """A uniform number in (0, 1], shaped as the keys."""
    return _uniform(threefry(keys, _word(0), _word(_label(use, 1)))[0], dtype)


def log_chi_square(keys: Keys, use: Use, freedom: tf.Tensor) -> tf.Tensor:
    """ln of a χ² variate, shaped as the keys; −∞ for zero degrees of freedom.

    Marsaglia and Tsang's rejection method at shape + 1, then a uniform's power to step back down,
    which in logarithms cannot underflow. TensorFlow's gamma sampler has no XLA kernel.
    """
    dtype = freedom.dtype
    d = freedom / 2 + 2 / 3

    def attempt(count: tf.Tensor, log_cube: tf.Tensor, done: tf.Tensor) -> tuple[tf.Tensor, ...]:
        a, b = threefry(keys, tf.cast(count, tf.uint32), _word(_label(use)))
        (z,) = settle(_normal(a, dtype))
        t = z * tf.math.rsqrt(9 * d)
        proposal = 3 * tf.math.log1p(tf.maximum(t, -1))
        bound = z * z / 2 + d * (proposal - t * (3 + t * (3 + t)))
        accept = tf.math.log(_uniform(b, dtype)) < bound
        return count + 1, tf.where(done, log_cube, proposal), done | accept

    start = (0, tf.zeros_like(keys[0], dtype), tf.zeros_like(keys[0], tf.bool))
    _, log_cube, _ = tf.while_loop(lambda _, __, done: ~tf.reduce_all(done), attempt, start)
    step_down = tf.math.log(uniform(keys, use, dtype)) * 2 / freedom
    return tf.where(
        freedom > 0, tf.math.log(2 * d) + log_cube + step_down, tf.constant(-math.inf, dtype)
    )


def _word(value: Any) -> tf.Tensor:
    return tf.constant(value, tf.uint32)


def _label(use: Use, cluster: int = 0) -> int:
    """The top 12 bits of a counter; the other 52 are the position."""
    return use << 28 | cluster << 20


def _split(value: tf.Tensor) -> Keys:
    high = tf.bitwise.right_shift(value, tf.constant(32, tf.int64))
    return tf.cast(value, tf.uint32), tf.cast(high, tf.uint32)


def _uniform(word: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    return (tf.cast(word, dtype) + 0.5) * 2.0**-32


def _normal(word: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    centred = (tf.cast(tf.bitcast(word, tf.int32), dtype) + 0.5) * 2.0**-31
    if dtype == tf.float32:  # the outermost words round to ±1
        centred = tf.clip_by_value(centred, -1 + 2.0**-24, 1 - 2.0**-24)
    return math.sqrt(2) * tf.math.erfinv(centred)
