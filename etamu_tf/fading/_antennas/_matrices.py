"""What the generator needs of a correlation matrix. Known values are worked out once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.arguments import as_matrix
from etamu_tf._core.checks import known_value
from etamu_tf._core.correlation import once_per_value
from etamu_tf._core.matrices import hermitian_root, is_root_of, squared
from etamu_tf.fading._records import Antennas, Tree

# Added to the diagonal, so that Cholesky's method serves a singular matrix.
_LOADING = 1e-10
# A conditional variance below this is taken for the loading's, and counts as zero.
_LEAST_VARIANCE = 1e-7


def is_identity(factors: Sequence[Any]) -> bool:
    """Whether the antennas are known to be independent."""
    values = map(known_value, factors)
    return all(x is not None and np.all(x == np.eye(x.shape[-1])) for x in values)


def prepare(factors: Sequence[Any], model: str | None) -> Antennas:
    """The roots of the Kronecker `factors`, and for the `model` "clusters" their trees.

    An invalid traced matrix has a root of NaN.
    """
    if model is None:
        return Antennas()
    roots, trees = zip(*(_prepared(x, model == "clusters") for x in factors), strict=True)
    return Antennas(roots, trees if model == "clusters" else ())


def _prepared(factor: Any, clusters: bool) -> tuple[tf.Tensor, Tree | None]:
    if (value := known_value(factor)) is not None:
        return _prepared_once(value, clusters=clusters)
    matrix = tf.stop_gradient(as_matrix(factor))
    root = hermitian_root(matrix)
    tree = _tree(squared(root)) if clusters else None
    return tf.where(is_root_of(root, matrix), root, tf.constant(np.nan, root.dtype)), tree


@once_per_value
def _prepared_once(matrix: np.ndarray, clusters: bool) -> tuple[tf.Tensor, Tree | None]:
    with tf.init_scope():
        root = hermitian_root(as_matrix(matrix))
        return root, _tree(squared(root)) if clusters else None


def _tree(matrix: tf.Tensor) -> Tree:
    count = matrix.shape[-1]
    # Of equal entries the first wins, whatever their rounding.
    earlier = tf.where(np.tri(count, k=-1, dtype=bool), tf.round(1e5 * tf.abs(matrix)) / 1e5, -1)
    parent = tf.argmax(earlier, -1)
    re, im = (
        tf.reduce_sum(part(matrix) * tf.one_hot(parent, count, dtype=tf.float64), -1)
        for part in (tf.math.real, tf.math.imag)
    )
    lower = tf.linalg.cholesky(matrix + _LOADING * tf.eye(count, dtype=matrix.dtype))
    variance = tf.maximum(tf.abs(tf.linalg.diag_part(lower)) ** 2 - _LEAST_VARIANCE, 0)
    fields = parent, tf.reduce_max(earlier, -1), tf.abs(im) > tf.abs(re), tf.sqrt(variance)
    return Tree(*(x[..., None, :] for x in fields))
