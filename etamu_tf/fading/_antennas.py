"""Correlated antennas: what is worked out from their matrix, and its use on the rows.

A known matrix is worked out once. In the compiled program, the antennas of a group are neighbouring
rows.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._checks import known_value, once_per_value
from etamu_tf._compat.tf_internals import dot
from etamu_tf._tensors import as_matrix, hermitian_root, is_root_of, squared
from etamu_tf.fading._xla import once

# Added to the diagonal, so that Cholesky's method serves a singular matrix.
_LOADING = 1e-10
# A conditional variance below this is taken for the loading's, and counts as zero.
_LEAST_VARIANCE = 1e-7


class Tree(NamedTuple):
    """How each antenna depends on the earlier ones. Each field is [..., 1, A]."""

    parent: Any  # the earlier antenna with which it correlates most, int64
    strength: Any  # the magnitude of that correlation; −1 for the first antenna
    # Whether that correlation is nearer to imaginary than to real, so that the antenna's in-phase
    # component follows its parent's quadrature component.
    crossed: Any
    # The standard deviation of its Gaussian, given all earlier ones. This is the diagonal of the
    # matrix's Cholesky factor.
    deviation: Any


class Antennas(NamedTuple):
    """The matrices of one call, with an entry for each Kronecker factor."""

    roots: tuple[Any, ...] = ()  # [..., A, A]
    trees: tuple[Tree, ...] = ()  # for correlated clusters


def prepare(factors: Sequence[Any], model: str) -> Antennas:
    """The roots of the Kronecker `factors`, and for the `model` "clusters" their trees.

    An invalid traced matrix has a root of NaN.
    """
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


def mix(roots: Sequence[tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    """Multiply each group's complex vector in x [..., 2, row] by the product of the `roots`.

    The axis of size 2 holds the real and the imaginary part. Each root is a Kronecker factor
    [group or 1, A, A]. The result is differentiable in x.
    """
    if not roots:
        return x

    @tf.custom_gradient
    def linear(x: tf.Tensor) -> Any:
        return _mixed(roots, x), lambda upstream: mix([*map(tf.linalg.adjoint, roots)], upstream)

    return linear(x)


def _mixed(roots: Sequence[tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    shape = [tf.shape(x)[axis] if n is None else n for axis, n in enumerate(x.shape)]
    antennas = after = math.prod(root.shape[-1] for root in roots)
    for root in roots:
        count, re, im = root.shape[-1], tf.math.real(root), tf.math.imag(root)
        before, after = antennas // after, after // count
        # [group, 2, antenna, 2, antenna]
        real = once(tf.stack([tf.stack([re, -im], -2), tf.stack([im, re], -2)], 1))
        grouped = tf.reshape(x, [-1, 2, shape[-1] // antennas, before, count, after])
        if root.shape[0] == 1:
            mixed = tf.transpose(dot(real[0], grouped, [(2, 1), (3, 4)]), [2, 0, 3, 4, 1, 5])
        else:
            mixed = dot(real, grouped, [(3, 1), (4, 4)], [(0, 2)])
            mixed = tf.transpose(mixed, [3, 1, 0, 4, 2, 5])
        x = once(tf.ensure_shape(tf.reshape(mixed, shape), x.shape))
    return x


def least(x: tf.Tensor, antennas: int) -> tf.Tensor:
    """x [row or 1], with each group's least value in all its rows."""
    if x.shape == [1]:
        return x
    return tf.repeat(tf.reduce_min(tf.reshape(x, [-1, antennas]), 1), antennas)


class Ancestry:
    """The trees of a tile's groups, for random numbers that are not Gaussian.

    A matrix can correlate Gaussians, but not such numbers as the age of a fractional cluster. Each
    antenna takes those of its parent instead, plus an offset of its own.
    """

    def __init__(self, trees: Sequence[Tree], rows: int) -> None:
        tree = functools.reduce(_product, trees)
        self._antennas = antennas = tree.parent.shape[-1]
        parent, strength, crossed, deviation = (
            tf.reshape(tf.broadcast_to(x, [rows // antennas, 1, antennas]), [rows]) for x in tree
        )
        self.is_first, self.deviation = strength < 0, deviation  # [row]
        parent = tf.cast(parent, tf.int32) + tf.range(rows) // antennas * antennas
        parents = tf.stack([parent + rows * tf.cast(x, tf.int32) for x in (crossed, ~crossed)])
        # The first antenna's parent is an extra place that holds zero.
        parents = tf.reshape(tf.where(self.is_first, 2 * rows, parents), [-1])
        self._parents = tf.concat([parents, [2 * rows]], 0)

    def summed(self, x: tf.Tensor) -> tf.Tensor:
        """x [count, 2, row], each added to that of all its ancestors.

        Each round doubles the generations that a sum covers.
        """
        total = once(tf.pad(tf.transpose(tf.reshape(x, [x.shape[0], -1])), [[0, 1], [0, 0]]))
        parents = self._parents
        for _ in range((self._antennas - 1).bit_length()):
            total, parents = once(total + tf.gather(total, parents), tf.gather(parents, parents))
        return once(tf.reshape(tf.transpose(total[:-1]), x.shape))


def _product(first: Tree, second: Tree) -> Tree:
    """The tree of a Kronecker product, whose Cholesky factor is the product of the factors' own."""
    a, b = Tree(*(x[..., None] for x in first)), Tree(*(x[..., None, :] for x in second))
    outer, inner = (tf.range(x.parent.shape[-1], dtype=tf.int64) for x in (first, second))
    size, along_first = inner.shape[0], a.strength > b.strength
    fields = (
        tf.where(along_first, a.parent * size + inner, outer[:, None] * size + b.parent),
        tf.maximum(a.strength, b.strength),
        tf.where(along_first, a.crossed, b.crossed),
        a.deviation * b.deviation,
    )
    return Tree(*(tf.reshape(x, [-1, 1, outer.shape[0] * size]) for x in fields))
