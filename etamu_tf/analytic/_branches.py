"""The parameters of a set of diversity branches, checked against the ranges that the ops cover.

The last axis of every parameter counts the branches. Correlated branches are replaced by
independent ones with the same output, so that `_combiners` needs to know of no correlation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla

from etamu_tf import _checks as checks, _family as families
from etamu_tf._family import Family, family_of
from etamu_tf._tensors import (
    TensorLike,
    as_matrix,
    checked,
    eigh,
    hermitian_root,
    is_root_of,
    nan_unless,
    result_dtype,
    squared,
)
from etamu_tf.analytic._formulas import checked_arguments, envelope_of, require_eta_mu
from etamu_tf.analytic._moments import log_mgf_at

_MAX_BRANCHES = 64
_LEADING_AXES = "the parameters without their branch axis"

_POWER_RATIO = checks.for_branches(1e-12, 1)
_MEAN_SNR_DB = checks.for_branches(-120, 120)


class Branches(NamedTuple):
    """A general family and a Doppler, as float64 tensors [..., branches] of one shape."""

    family: Family
    doppler: tf.Tensor
    valid: tf.Tensor  # [...]
    arguments: tuple[TensorLike, ...]  # as given, for the result's dtype

    @property
    def size(self) -> int:
        return self.doppler.shape[-1]

    @property
    def envelope(self) -> Any:
        return envelope_of(self.family)

    @property
    def max_omega(self) -> tf.Tensor:
        """The strongest branch's power, [..., 1], as a constant to the gradient."""
        return tf.stop_gradient(tf.reduce_max(self.family.omega, -1, keepdims=True))

    def relative_to(self, power: tf.Tensor) -> Family:
        return families.with_values(self.family, omega=self.family.omega / power)

    def result(self, value: tf.Tensor) -> tf.Tensor:
        return tf.cast(nan_unless(self.valid, value), result_dtype(*self.arguments))


def read_branches(family: Family, max_doppler: TensorLike = 1.0, limited: bool = True) -> Branches:
    """Check and broadcast the arguments. `limited` applies the ranges of the exact ops."""
    given = (*family.parameters.values(), max_doppler)
    arguments = {"max_doppler": (max_doppler, checks.NON_NEGATIVE)}
    family, (doppler,), valid = checked_arguments(
        family, arguments, "branches" if limited else None
    )
    tensors = [doppler, *family.parameters.values()]
    zeros = sum(map(tf.zeros_like, tensors), tf.zeros([1], tf.float64))
    count = None if zeros.shape.rank is None else zeros.shape[-1]
    if not count or (limited and count > _MAX_BRANCHES):
        span = f"from 1 to {_MAX_BRANCHES}" if limited else ">= 1"
        raise ValueError(
            f"the last axis of the parameters counts the branches, so it must have a static "
            f"size {span}; got shape {zeros.shape}"
        )
    family = families.mapped(lambda _, x: x + zeros, family)
    valid = tf.reduce_all(valid & tf.equal(zeros, 0), -1)
    if limited:
        spread = tf.reduce_min(family.omega, -1) / tf.reduce_max(family.omega, -1)
        valid &= _inside("the smallest omega over the largest", spread, _POWER_RATIO)
    return Branches(family, doppler + zeros, valid, given)


def log_mgf_of_sum(family: Family, s: np.ndarray) -> tf.Tensor:
    """ln E[exp(−s·ΣRᵢ²)], as [..., len(s)]."""
    # A singular correlation matrix leaves branches with a μ of next to 0, outside the ops' ranges.
    return tf.reduce_sum(log_mgf_at(families.mapped(lambda _, x: x[..., None], family), s), -2)


def read_point(
    name: str, value: TensorLike, domain: checks.Domain, branches: Branches
) -> tuple[tf.Tensor, Branches]:
    """An argument with no branch axis, and `branches` with its validity and dtype."""
    (tensor,), valid = checked(**{name: (value, domain)})
    if tensor.shape.rank is not None:
        checks.check_broadcast({name: tensor.shape, _LEADING_AXES: branches.doppler.shape[:-1]})
    given = (*branches.arguments, value)
    return tensor, branches._replace(valid=branches.valid & valid, arguments=given)


def read_snr(name: str, snr_db: TensorLike, branches: Branches) -> tuple[tf.Tensor, Branches]:
    """The linear SNR at unit power, [..., 1], and `branches` with its validity and dtype."""
    decibels, branches = read_point(name, snr_db, checks.FINITE, branches)
    strongest = decibels + 10 / math.log(10) * tf.math.log(branches.max_omega[..., 0])
    valid = _inside(f"{name} + 10·log10(largest omega)", strongest, _MEAN_SNR_DB)
    snr = tf.exp(math.log(10) / 10 * decibels)[..., None]
    return snr, branches._replace(valid=branches.valid & valid)


def _inside(name: str, value: tf.Tensor, domain: checks.Domain) -> tf.Tensor:
    checks.check(name, value, domain)
    return domain.contains(value)


# --------------------------------------------------------------------------------------------------
# Correlated branches under MRC, as independent ones.
#
# The matrix is that of the Gaussians beneath the branches. Their 2M components have a real
# covariance matrix, and the output power is a sum of independent gamma variables of shape μ whose
# scales are its eigenvalues. Branches that share a Doppler keep the output's crossings too.


# An eigenvalue of the matrix below this, for each branch, is the rounding of a zero.
_ROUNDING = 1e-14
# The μ of a branch that a singular matrix leaves out. It changes no digit of a result.
_NO_MU = 1e-30
# Values that differ by no more than the rounding of single precision count as equal.
_EQUAL = 2e-7
_ONCE = "with a correlation, the combined ops have only first derivatives in eta, mu and omega"


def decorrelated(branches: Branches, correlation: TensorLike | None, method: str) -> Branches:
    """Independent branches whose combined output has the same statistics."""
    checks.check_choice("method", method, checks.COMBINERS)
    if correlation is None:
        return branches
    if method != "mrc":
        raise checks.NotCovered(f"with a correlation, method must be 'mrc'; got {method!r}")
    require_eta_mu(branches.family, "a correlation")
    shape = checks.check_correlation("correlation", correlation, None)
    if shape[-1] is None or shape[-1] > _MAX_BRANCHES or branches.size not in (1, shape[-1]):
        raise ValueError(
            f"correlation must have one row for each branch, and at most {_MAX_BRANCHES}; got "
            f"shape {shape} for parameters of shape {branches.doppler.shape.as_list()}"
        )
    checks.check_broadcast(
        {"correlation's leading axes": shape[:-2], _LEADING_AXES: branches.doppler.shape[:-1]}
    )
    mu, same_mu = _shared("mu", branches.family.mu)
    doppler, same_doppler = _shared("max_doppler", branches.doppler)
    root, kept, is_valid = _root(tf.stop_gradient(as_matrix(correlation)))
    valid = branches.valid & same_mu & same_doppler & is_valid

    # A value that turns out to be invalid while running must not keep the solver from ending.
    scales = [
        tf.where(valid[..., None], x, 1) + tf.zeros_like(kept, x.dtype)
        for x in branches.envelope.component_scales
    ]
    found = _eigenvalues(tf.concat(scales, -1), root)
    # They fall, and a singular matrix ends them with two zeros for each of its own.
    strongest = tf.stop_gradient(found[..., :1])
    first, second = (tf.where(kept, found[..., k::2], strongest) for k in (0, 1))
    zeros = tf.zeros_like(first)
    mu = tf.where(kept, mu + zeros, _NO_MU)
    family = family_of(None, second / first, mu, mu * (first + second))
    return branches._replace(family=family, doppler=doppler + zeros, valid=valid)


def _shared(name: str, values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The one value [..., 1] that all branches must have, and whether they do."""
    mean = tf.reduce_mean(values, -1, keepdims=True)
    equal = tf.reduce_all(tf.abs(values - mean) <= _EQUAL * mean, -1)
    if (known := checks.known_value(equal)) is not None and not known.all():
        got = np.asarray(checks.known_value(values))[~known][0]
        raise checks.NotCovered(
            f"with a correlation, {name} must be equal in all branches; got {got}"
        )
    return mean, equal


def _root(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """A root [..., 2M, 2M] of the components' correlation, [..., M] true up to the rank, and
    whether the matrix is valid."""
    root = hermitian_root(matrix)
    valid = is_root_of(root, matrix)
    eye = tf.eye(matrix.shape[-1], dtype=matrix.dtype)
    values, vectors = eigh(tf.where(valid, squared(root), eye))
    kept = values > _ROUNDING * matrix.shape[-1]
    root = vectors * tf.cast(tf.sqrt(tf.where(kept, values, 0)), matrix.dtype)[..., None, :]
    re, im = tf.math.real(root), tf.math.imag(root)
    real = tf.concat([tf.concat([re, -im], -1), tf.concat([im, re], -1)], -2)
    return real, kept[..., ::-1], valid[..., 0, 0]


def _eigenvalues(scales: tf.Tensor, root: tf.Tensor) -> tf.Tensor:
    """Those of the covariance of components with the powers `scales` [..., 2M], largest first.

    They come from the singular values of its root, which keep twice the digits of a weak one. The
    gradient uses no gap between them, so it holds where they repeat, as they do at η = 1.
    """

    @tf.custom_gradient
    def eigenvalues(scales: tf.Tensor) -> Any:
        unit = tf.reduce_max(scales, -1, keepdims=True)
        singular, vectors = _svd(tf.stop_gradient(tf.sqrt(scales / unit)[..., None] * root))
        values = tf.stop_gradient(unit) * singular**2

        def backward(upstream: tf.Tensor) -> tf.Tensor:
            gradient = tf.linalg.matvec(vectors**2, upstream * values) / scales
            return tf.raw_ops.PreventGradient(input=gradient, message=_ONCE)

        return values, backward

    return eigenvalues(scales)


def _svd(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The singular values and the left singular vectors."""
    return tf.linalg.svd(matrix)[:2] if tf.executing_eagerly() else _compiled_svd(matrix)


@tf.function(jit_compile=True, autograph=False)
def _compiled_svd(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Under XLA `tf.linalg.svd` stops at an error near 1e-6."""
    values, vectors, _ = xla.svd(matrix, 100, 1e-15)
    return tf.ensure_shape(values, matrix.shape[:-1]), tf.ensure_shape(vectors, matrix.shape)
