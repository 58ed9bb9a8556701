"""Moments of the envelope, the MGF of the power, and the moment estimate of μ.

The first two are methods of the family's `Envelope`. In η-μ the power has the variance
(Ω_X² + Ω_Y²)/μ, which `estimate_mu` solves for μ.
"""

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, checked, nan_unless, power_shares, result_dtype
from etamu_tf.analytic._family_base import Envelope
from etamu_tf.analytic._formulas import TEXTS, evaluate, formulas_of
from etamu_tf.analytic._numerics import product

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

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        k: The order, any real number up to 10,000.

    Returns:
        The moment, in the amplitude's unit to the power k.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(moment(1, eta=1.0, mu=0.5)), 4)
    0.8862
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_moment, family, {"k": (k, _ORDER)}, "log_moment")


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

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        s: A finite number, per unit of power.

    Returns:
        A pure number.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(mgf(3.0, eta=1.0, mu=0.5)), 4)
    0.25
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_mgf, family, {"s": (s, formulas_of(family).MGF_DOMAIN)}, "log_mgf")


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
    return evaluate(_log_mgf, family, {"s": (s, checks.FINITE)}, "log_mgf", ranges=None)


def _log_mgf(envelope: Envelope, s: tf.Tensor) -> tf.Tensor:
    return envelope.log_mgf(s)


def _moment(envelope: Envelope, k: tf.Tensor) -> tf.Tensor:
    return product(envelope.log_moment(k))


def _mgf(envelope: Envelope, s: tf.Tensor) -> tf.Tensor:
    return product(envelope.log_mgf(s))
