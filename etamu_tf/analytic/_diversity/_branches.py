"""The parameters of a set of diversity branches, checked against the ranges that the ops cover."""

import math
from typing import NamedTuple

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike, checked, nan_unless, power_shares, result_dtype
from etamu_tf.parameters import validate

MAX_BRANCHES = 64


def _closed(low: float, high: float, where: str = "") -> checks.Domain:
    """From `low` to `high`, with room for the rounding of a single-precision bound."""
    text = f"from {low:g} to {high:g} in the multi-branch ops{where}"
    return checks.Domain(text, low - 6e-8 * abs(low), high + 6e-8 * abs(high), True, True)


# The quadrature rules are sized, and tested, for these ranges.
_ETA = {1: _closed(1e-6, 1e6), 2: _closed(-0.999998, 0.999998, ", format 2")}
_MU = _closed(0.05, 100)
_POWER_RATIO = _closed(1e-12, 1)
_MEAN_SNR_DB = _closed(-120, 120)


class Branches(NamedTuple):
    """Float64 tensors [..., branches] of one shape. `eta` is in format 1."""

    eta: tf.Tensor
    mu: tf.Tensor
    omega: tf.Tensor
    doppler: tf.Tensor
    valid: tf.Tensor  # [...]
    arguments: tuple[TensorLike, ...]  # as given, for the result's dtype

    @property
    def size(self) -> int:
        return self.mu.shape[-1]

    @property
    def scales(self) -> tuple[tf.Tensor, tf.Tensor]:
        """The scales of the gamma variables X² and Y²."""
        x, y = power_shares(self.eta, 1)
        return x * self.omega / self.mu, y * self.omega / self.mu

    @property
    def unit(self) -> tf.Tensor:
        """The strongest branch's power, [..., 1], as a constant to the gradient."""
        return tf.stop_gradient(tf.reduce_max(self.omega, -1, keepdims=True))

    def result(self, value: tf.Tensor) -> tf.Tensor:
        return tf.cast(nan_unless(self.valid, value), result_dtype(*self.arguments))


def read_branches(
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike,
    format: int,
    max_doppler: TensorLike = 1.0,
    *,
    limited: bool = True,
) -> Branches:
    """Check and broadcast the arguments. `limited` applies the ranges of the exact ops."""
    validate(eta, mu, omega, max_doppler, format=format)
    tensors, valid = checked(
        eta=(eta, _ETA[format] if limited else checks.eta_domain(format)),
        mu=(mu, _MU if limited else checks.POSITIVE),
        omega=(omega, checks.POSITIVE),
        max_doppler=(max_doppler, checks.NON_NEGATIVE),
    )
    given = (eta, mu, omega, max_doppler)
    zeros = sum(map(tf.zeros_like, tensors), tf.zeros([1], tf.float64))
    count = None if zeros.shape.rank is None else zeros.shape[-1]
    if not count or (limited and count > MAX_BRANCHES):
        span = f"from 1 to {MAX_BRANCHES}" if limited else ">= 1"
        raise ValueError(
            f"the last axis of eta, mu and omega counts the branches, so it must have a static "
            f"size {span}; got shape {zeros.shape}"
        )
    shape, mu, omega, doppler = (tensor + zeros for tensor in tensors)
    valid = tf.reduce_all(valid & tf.equal(zeros, 0), -1)
    if limited:
        spread = tf.reduce_min(omega, -1) / tf.reduce_max(omega, -1)
        valid &= _inside("the smallest omega over the largest", spread, _POWER_RATIO)
    weak, strong = power_shares(shape, format)
    return Branches(shape if format == 1 else weak / strong, mu, omega, doppler, valid, given)


def read_point(
    name: str, value: TensorLike, domain: checks.Domain, branches: Branches
) -> tuple[tf.Tensor, Branches]:
    """An argument with no branch axis, and `branches` with its validity and dtype."""
    (tensor,), valid = checked(**{name: (value, domain)})
    if tensor.shape.rank is not None:
        leading = "eta, mu and omega without their branch axis"
        checks.check_broadcast({name: tensor.shape, leading: branches.mu.shape[:-1]})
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
