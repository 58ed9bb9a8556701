"""Random words from a seed, by the SplitMix64 generator. They are the same with and without XLA."""

from typing import Any

import tensorflow as tf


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
