"""Moments of the envelope, and what follows from them."""

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, checked, nan_unless, power_shares, result_dtype
from etamu_tf.analytic._families import Envelope, formulas_of
from etamu_tf.analytic._numerics._powers import product
from etamu_tf.analytic._single._apply import apply
from etamu_tf.analytic._single._texts import TEXTS

_ORDER = checks.Domain("a finite number <= 10000", high=1e4, with_high=True)


@documented(TEXTS)
def moment(
    k: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The moment E[Rᵏ] of the envelope.

    It is infinite at and below k = −4μ in η-μ, −2μ in κ-μ and −αμ in α-μ.

    {tensor}

    Args:
        k: The order, any real number up to 10,000.

    Returns:
        The moment, in the amplitude's unit to the power k.

    {errors}

    >>> round(float(moment(1, eta=1.0, mu=0.5)), 4)
    0.8862
    """
    family = family_of(family, eta, mu, omega, format)
    return apply(_moment, family, {"k": (k, _ORDER)}, "log_moment")


@documented(TEXTS)
def mgf(
    s: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The moment generating function of the power, with a minus sign: E[exp(−s·R²)].

    In η-μ it is infinite for s <= −μ/max(Ω_X, Ω_Y). α-μ and lognormal shadowing need s >= 0.

    {tensor}

    Args:
        s: A finite number, per unit of power.

    Returns:
        A pure number.

    {errors}

    >>> round(float(mgf(3.0, eta=1.0, mu=0.5)), 4)
    0.25
    """
    family = family_of(family, eta, mu, omega, format)
    domain = formulas_of(families.general(family)).MGF_DOMAIN
    return apply(_mgf, family, {"s": (s, domain)}, "log_mgf")


def estimate_mu(envelope: TensorLike, eta: TensorLike, *, format: int = 1) -> tf.Tensor:
    """The moment estimate of μ for a known η, from the mean and variance of the power.

    Args:
        envelope: Real linear amplitudes [..., samples].
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            It broadcasts against [...].
        format: The format of `eta`, 1 or 2.

    Returns:
        μ, a tensor [...]. A constant envelope gives infinity, and one that is all zeros NaN.

    Raises:
        ValueError: If there are fewer than two samples, a value is outside its range, or the shapes
            do not broadcast.

    >>> round(float(estimate_mu([0.0, 1.0, 1.0, 2.0], eta=1.0)), 4)
    0.5
    """
    (r,), inside = checked(envelope=(envelope, checks.NON_NEGATIVE))
    (shape,), valid = checked(eta=(eta, checks.eta_domain(format)))
    if r.shape.rank is not None:
        if r.shape.rank == 0 or r.shape[-1] in (0, 1):
            raise ValueError(
                f"envelope must have at least 2 samples on its last axis; got shape {r.shape}"
            )
        if shape.shape.rank is not None:
            checks.check_broadcast({"envelope's leading axes": r.shape[:-1], "eta": shape.shape})
    power = tf.square(r / tf.stop_gradient(tf.reduce_max(r, -1, keepdims=True)))
    mean, variance = tf.nn.moments(power, [-1])
    in_phase, quadrature = power_shares(shape, format)
    estimate = (in_phase**2 + quadrature**2) * mean**2 / variance
    valid &= tf.reduce_all(inside, -1)
    return tf.cast(nan_unless(valid, estimate), result_dtype(envelope, eta))


def log_mgf_at(family: Family, s: np.ndarray) -> tf.Tensor:
    """ln of the MGF, without a check of the ops' ranges."""
    return apply(_log_mgf, family, {"s": (s, checks.FINITE)}, "log_mgf", ranges=None)


def _log_mgf(envelope: Envelope, s: tf.Tensor) -> tf.Tensor:
    return envelope.log_mgf(s)


def _moment(envelope: Envelope, k: tf.Tensor) -> tf.Tensor:
    return product(envelope.log_moment(k))


def _mgf(envelope: Envelope, s: tf.Tensor) -> tf.Tensor:
    return product(envelope.log_mgf(s))
