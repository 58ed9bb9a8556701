"""The choice between the two models of correlated antennas, and the matrices that each needs.

- `mixing="gains"` multiplies independent gains by the Hermitian root of the user's matrix.
- `mixing="clusters"` multiplies the Gaussians beneath the gains by a root: that of the user's
  matrix with `phase="model"`, and that of a stronger one with `phase="uniform"`.

Known values are worked out once, outside the graph.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.arguments import as_matrix, once_per_value
from etamu_tf._core.checks import known_value
from etamu_tf._core.mixing import ModelMixing, fall_back
from etamu_tf._core.tensors import nan_unless
from etamu_tf.fading._antennas import _stronger
from etamu_tf.fading._antennas._matrices import hermitian_root, is_valid, squared
from etamu_tf.fading._records import Antennas
from etamu_tf.fading._scattering import Scattering


def choose(
    mixing: ModelMixing,
    factors: Sequence[Any],
    uniform: bool,
    scattering: Scattering | None,
    span: float,
) -> str:
    """The model that runs: "gains" or "clusters".

    `scattering` holds arrays, and is None if η or μ is a tensor. `span` is an angle, as in
    `_stronger`, and is infinite for a stream and where it is not known.
    """
    rayleigh = scattering is not None and all(
        np.all(x == value) for x, value in zip(scattering, (0.5, 1), strict=True)
    )
    if mixing.given is not None:
        used = mixing.given
    elif rayleigh or not uniform or _clusters_meet(factors, scattering, span):
        used = "clusters"
    else:
        used = fall_back(mixing)
    if mixing.log is not None:
        mixing.log.used = used
    return used


def is_weak(factors: Sequence[Any]) -> bool:
    """Whether the matrix is known, and so near the identity that independent antennas meet it."""
    return _clusters_meet(factors, None, math.inf)


def prepare(factors: Sequence[Any], scattering: Scattering | None, span: Any) -> Antennas:
    """The roots of the `factors`, or with a `scattering` those of the stronger matrix.

    An invalid traced matrix gives NaN.
    """
    given = () if scattering is None else (*scattering, span)
    values: list[Any] = [known_value(x) for x in (*factors, *given)]
    if all(value is not None for value in values):
        if given:
            values[-1] = _rounded(values[-1])
        return _prepared_once(*values, count=len(factors))
    matrices = [tf.stop_gradient(as_matrix(x)) for x in factors]
    antennas = _prepared(matrices, [tf.stop_gradient(tf.cast(x, tf.float64)) for x in given])
    first, *others = antennas.roots
    for matrix, value in zip(matrices, values, strict=False):
        if value is None:
            first *= tf.cast(nan_unless(is_valid(matrix), tf.ones([], tf.float64)), first.dtype)
    return antennas._replace(roots=(first, *others))


def _prepared(matrices: list[tf.Tensor], given: list[tf.Tensor]) -> Antennas:
    if not given:
        return Antennas(tuple(map(hermitian_root, matrices)), tuple(matrices))
    roots, *rest = _stronger.solve(matrices, Scattering(*given[:2]), given[2])
    return Antennas(roots, tuple(map(squared, roots)), *rest)


@once_per_value
def _prepared_once(*arrays: np.ndarray, count: int) -> Antennas:
    with tf.init_scope():
        return _prepared(*_as_tensors(arrays, count))


def _clusters_meet(factors: Sequence[Any], scattering: Scattering | None, span: float) -> bool:
    values: list[Any] = [known_value(x) for x in factors]
    if any(value is None for value in values):
        return False
    given = () if scattering is None else (*scattering, _rounded(span))
    return _meet_once(*values, *map(np.asarray, given), count=len(factors))


@once_per_value
def _meet_once(*arrays: np.ndarray, count: int) -> bool:
    if _stronger.is_weak(arrays[:count]):
        return True
    if len(arrays) == count:
        return False
    antennas = _prepared_once(*arrays, count=count)
    stronger = _stronger.Stronger(antennas.roots, antennas.angle, antennas.half_span)
    with tf.init_scope():
        matrices, (*scattering, span) = _as_tensors(arrays, count)
        return _stronger.is_met(matrices, Scattering(*scattering), float(span), stronger)


def _as_tensors(
    arrays: Sequence[np.ndarray], count: int
) -> tuple[list[tf.Tensor], list[tf.Tensor]]:
    """The first `count` arrays as matrices, and the others as real tensors."""
    return [*map(as_matrix, arrays[:count])], [tf.constant(x, tf.float64) for x in arrays[count:]]


def _rounded(span: Any) -> np.ndarray:
    """All long spans give the same matrices, so they share one remembered result."""
    return np.asarray(math.inf if span > _stronger.SHORT_SPAN else span, float)
