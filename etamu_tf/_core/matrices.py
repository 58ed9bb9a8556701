"""Arithmetic on complex128 correlation matrices [..., A, A], eagerly or in a graph."""

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla

from etamu_tf._core.correlation import CORRELATION_TOLERANCE


def eigh(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The real eigenvalues and the eigenvectors of Hermitian matrices, with no gradient."""
    if not tf.executing_eagerly():
        return _compiled_eigh(tf.stop_gradient(matrix))
    # A known matrix goes to LAPACK, which is many times quicker for large ones.
    values, vectors = np.linalg.eigh(matrix)
    return tf.constant(values), tf.constant(vectors)


def hermitian_root(matrix: tf.Tensor) -> tf.Tensor:
    """The Hermitian root of the nearest semidefinite matrix, with rows of unit norm.

    An eigendecomposition also serves singular matrices, where Cholesky's method fails.
    """
    values, vectors = eigh(matrix)
    magnitudes = tf.cast(tf.sqrt(tf.maximum(values, 0)), matrix.dtype)[..., None, :]
    root = tf.matmul(vectors * magnitudes, vectors, adjoint_b=True)
    return root * tf.cast(1 / tf.norm(tf.abs(root), axis=-1, keepdims=True), matrix.dtype)


def squared(root: tf.Tensor) -> tf.Tensor:
    return tf.matmul(root, root, adjoint_b=True)


def is_root_of(root: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    """[..., 1, 1]: true of a `hermitian_root` only if the `matrix` is a correlation matrix."""
    gaps = tf.abs(squared(root) - matrix)
    return tf.reduce_all(gaps < 100 * CORRELATION_TOLERANCE, [-2, -1], keepdims=True)


@tf.function(jit_compile=True, autograph=False)
def _compiled_eigh(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Under XLA `tf.linalg.eigh` stops at an error near 1e-6, which loses small eigenvalues."""
    values, vectors = xla.self_adjoint_eig(matrix, True, 100, 1e-15)
    values = tf.ensure_shape(tf.math.real(values), matrix.shape[:-1])
    return values, tf.ensure_shape(vectors, matrix.shape)
