"""Spatial correlation, applied to the Gaussians beneath the gains."""

from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._checks import known_value
from etamu_tf._tensors import nan_unless
from etamu_tf.fading._arguments import CORRELATION_TOLERANCE, is_fixed


def as_matrix(matrix: Any) -> tf.Tensor:
    if is_fixed(matrix):
        return tf.constant(np.asarray(matrix, np.complex128))
    return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)


def real_root(matrix: Any) -> tf.Tensor:
    """A real [..., 2A, 2A] mixer of (antenna, part) pairs whose rows have unit norm.

    An eigendecomposition also serves fully correlated antennas, where Cholesky's method fails.
    A known matrix is decomposed once, outside the graph. An invalid traced one gives NaN.
    """
    value = known_value(matrix)
    if value is None:
        return _root(tf.stop_gradient(as_matrix(matrix)))
    with tf.init_scope():
        return _root(as_matrix(value))


def _root(matrix: tf.Tensor) -> tf.Tensor:
    re, im = tf.math.real(matrix), tf.math.imag(matrix)
    blocks = tf.stack([tf.stack([re, -im], -1), tf.stack([im, re], -1)], -3)
    size = 2 * matrix.shape[-1]
    real = tf.reshape(blocks, tf.concat([tf.shape(matrix)[:-2], [size, size]], 0))
    values, vectors = tf.linalg.eigh(real)
    root = tf.matmul(
        vectors * tf.sqrt(tf.maximum(values, 0))[..., None, :], vectors, adjoint_b=True
    )
    root /= tf.norm(root, axis=-1, keepdims=True)
    off = tf.abs(tf.matmul(root, root, adjoint_b=True) - real)
    valid = tf.reduce_all(off < 100 * CORRELATION_TOLERANCE, [-2, -1], keepdims=True)
    return tf.ensure_shape(nan_unless(valid, root), [*matrix.shape[:-2], size, size])


def mix(root: tf.Tensor | None, noise: tf.Tensor) -> tf.Tensor:
    """Correlate noise [group, antenna, 2, ...] with a root [group, 2A, 2A]."""
    if root is None:
        return noise
    flat = tf.reshape(noise, [tf.shape(noise)[0], root.shape[-1], -1])
    mixed = tf.matmul(tf.cast(root, noise.dtype), flat)
    return tf.ensure_shape(tf.reshape(mixed, tf.shape(noise)), noise.shape)
