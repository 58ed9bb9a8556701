"""The parameters of a set of diversity branches, checked against the ranges that the ops cover."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._family import Family
from etamu_tf._tensors import TensorLike, checked, nan_unless, result_dtype
from etamu_tf.analytic._families import envelope_of
from etamu_tf.analytic._single._apply import read
from etamu_tf.analytic._single._moments import log_mgf_at

MAX_BRANCHES = 64
LEADING_AXES = "the parameters without their branch axis"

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
    def unit(self) -> tf.Tensor:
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
    family, (doppler,), valid = read(family, arguments, "branches" if limited else None)
    tensors = [doppler, *family.parameters.values()]
    zeros = sum(map(tf.zeros_like, tensors), tf.zeros([1], tf.float64))
    count = None if zeros.shape.rank is None else zeros.shape[-1]
    if not count or (limited and count > MAX_BRANCHES):
        span = f"from 1 to {MAX_BRANCHES}" if limited else ">= 1"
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
        checks.check_broadcast({name: tensor.shape, LEADING_AXES: branches.doppler.shape[:-1]})
    given = (*branches.arguments, value)
    return tensor, branches._replace(valid=branches.valid & valid, arguments=given)


def read_snr(name: str, snr_db: TensorLike, branches: Branches) -> tuple[tf.Tensor, Branches]:
    """The linear SNR at unit power, [..., 1], and `branches` with its validity and dtype."""
    decibels, branches = read_point(name, snr_db, checks.FINITE, branches)
    strongest = decibels + 10 / math.log(10) * tf.math.log(branches.unit[..., 0])
    valid = _inside(f"{name} + 10·log10(largest omega)", strongest, _MEAN_SNR_DB)
    snr = tf.exp(math.log(10) / 10 * decibels)[..., None]
    return snr, branches._replace(valid=branches.valid & valid)


def _inside(name: str, value: tf.Tensor, domain: checks.Domain) -> tf.Tensor:
    checks.check(name, value, domain)
    return domain.contains(value)
