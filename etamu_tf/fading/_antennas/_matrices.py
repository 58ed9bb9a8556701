"""What the generator needs of a correlation matrix. Known values are worked out once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import mixing
from etamu_tf._core.arguments import as_matrix, is_fixed
from etamu_tf._core.checks import known_value
from etamu_tf._core.correlation import once_per_value
from etamu_tf._core.matrices import hermitian_root, is_root_of, squared
from etamu_tf._core.records.channel import Channel
from etamu_tf.fading._records import Antennas, Tree

# Added to the diagonal, so that Cholesky's method serves a singular matrix.
_LOADING = 1e-10
# A conditional variance below this is taken for the loading's, and counts as zero.
_LEAST_VARIANCE = 1e-7


def choose_mixing(channel: Channel) -> mixing.Mixing:
    """The model that correlates the antennas, which is None if they are known to be independent."""
    if not channel.factors:
        return mixing.Mixing()
    matrices = map(known_value, channel.factors)
    independent = all(x is not None and np.all(x == np.eye(x.shape[-1])) for x in matrices)
    family, mu = channel.family, known_value(channel.family.mu)
    balanced = 1 if family.format == 1 else 0
    is_known = is_fixed([family.eta, family.mu])
    rayleigh = is_known and bool(np.all(family.eta == balanced) and np.all(mu == 0.5))
    used = mixing.choose(channel.mixing, channel.phase == "uniform", rayleigh, independent)
    if independent:
        return mixing.Mixing()
    if used == "clusters" and mu is not None and np.any(mu < 0.5):
        mixing.warn_once("small mu", channel.mixing.log)
    return mixing.Mixing(used)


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
