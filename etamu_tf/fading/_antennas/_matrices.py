"""Arithmetic on complex128 correlation matrices [..., A, A], eagerly or in a graph."""

from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.arguments import CORRELATION_TOLERANCE
from etamu_tf.fading._numerics._xla import eigh


def hermitian_root(matrix: tf.Tensor) -> tf.Tensor:
    """The Hermitian root of the nearest semidefinite matrix, with rows of unit norm.

    An eigendecomposition also serves singular matrices, where Cholesky's method fails.
    """
    # A known matrix goes to LAPACK, which is many times quicker for large ones.
    values, vectors = np.linalg.eigh(matrix) if tf.executing_eagerly() else eigh(matrix)
    magnitudes = tf.sqrt(tf.maximum(tf.math.real(values), 0))[..., None, :]
    root = tf.matmul(scaled(vectors, magnitudes), vectors, adjoint_b=True)
    return scaled(root, 1 / tf.norm(tf.abs(root), axis=-1, keepdims=True))


def squared(root: tf.Tensor) -> tf.Tensor:
    return tf.matmul(root, root, adjoint_b=True)


def is_valid(matrix: tf.Tensor) -> tf.Tensor:
    """[..., 1, 1]: whether a matrix is Hermitian and semidefinite, with a unit diagonal."""
    gaps = tf.abs(squared(hermitian_root(matrix)) - matrix)
    return tf.reduce_all(gaps < 100 * CORRELATION_TOLERANCE, [-2, -1], keepdims=True)


def kronecker(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    leading = tf.broadcast_dynamic_shape(tf.shape(first)[:-2], tf.shape(second)[:-2])
    known = tf.broadcast_static_shape(first.shape[:-2], second.shape[:-2])
    first, second = (
        tf.reshape(tf.broadcast_to(x, tf.concat([leading, x.shape[-2:]], 0)), [-1, *x.shape[-2:]])
        for x in (first, second)
    )
    sizes = [first.shape[-1] * second.shape[-1]] * 2
    pairs = first[:, :, None, :, None] * second[:, None, :, None, :]
    return tf.ensure_shape(tf.reshape(pairs, tf.concat([leading, sizes], 0)), [*known, *sizes])


def scaled(z: tf.Tensor, real: Any, imaginary: Any = None) -> tf.Tensor:
    """z with its real part times `real`, and its imaginary part times `imaginary` or `real`."""
    imaginary = real if imaginary is None else imaginary
    re, im = tf.math.real(z) * real, tf.math.imag(z) * imaginary
    return tf.complex(re + 0 * im, im + 0 * re)
