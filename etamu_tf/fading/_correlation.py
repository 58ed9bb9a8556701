"""Spatial correlation, applied to the Gaussians beneath the gains."""

from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._checks import known_value

# Leaves room for matrices that were computed in single precision.
_TOLERANCE = 1e-4


def check_correlation(name: str, matrix: Any, size: int | None) -> None:
    """Raise unless `matrix` is [..., size, size], Hermitian, semidefinite, with a unit diagonal."""
    value = known_value(matrix)
    shape = list(matrix.shape if value is None else value.shape)
    if len(shape) < 2 or shape[-2] != shape[-1] or size not in (None, shape[-1]):
        raise ValueError(f"{name} must have shape [..., {size}, {size}]; got {shape}")
    if value is None:
        return
    if value.dtype.kind not in "iufc" or not np.all(np.isfinite(value)):
        raise ValueError(f"{name} must hold finite numbers; got {value}")
    if (gap := np.abs(value - np.conj(np.swapaxes(value, -1, -2))).max()) > _TOLERANCE:
        raise ValueError(f"{name} must be Hermitian; got one {gap:.3g} off its conjugate transpose")
    diagonal = np.diagonal(value, axis1=-2, axis2=-1)
    if np.abs(diagonal - 1).max() > _TOLERANCE:
        raise ValueError(
            f"{name} must have ones on its diagonal (omega sets the powers); got {diagonal.real}"
        )
    if (least := np.linalg.eigvalsh(value).min()) < -_TOLERANCE:
        raise ValueError(f"{name} must be positive semidefinite; got an eigenvalue {least:.3g}")


def as_matrix(matrix: Any) -> tf.Tensor:
    if tf.is_tensor(matrix) or hasattr(matrix, "__tf_tensor__"):
        return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)
    return tf.constant(np.asarray(matrix, np.complex128))


def real_root(matrix: tf.Tensor) -> tf.Tensor:
    """A real [..., 2A, 2A] mixer of (antenna, part) pairs whose rows have unit norm.

    An eigendecomposition also serves fully correlated antennas, where Cholesky's method fails.
    """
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
    valid = tf.reduce_all(off < 100 * _TOLERANCE, [-2, -1], keepdims=True)
    return tf.where(valid, root, tf.constant(np.nan, root.dtype))


def mix(root: tf.Tensor | None, noise: tf.Tensor) -> tf.Tensor:
    """Correlate noise [group, antenna, 2, ...] with a root [group, 2A, 2A]."""
    if root is None:
        return noise
    flat = tf.reshape(noise, [tf.shape(noise)[0], root.shape[-1], -1])
    mixed = tf.matmul(tf.cast(root, noise.dtype), flat)
    return tf.ensure_shape(tf.reshape(mixed, tf.shape(noise)), noise.shape)
