"""Moments of the envelope, and what follows from them."""

import math

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike, checked, nan_unless, power_shares, result_dtype
from etamu_tf.analytic._numerics import _beta
from etamu_tf.analytic._numerics._powers import choose, product
from etamu_tf.analytic._single._apply import apply, model_arguments
from etamu_tf.analytic._single._scales import scales

_ORDER = checks.Domain("a finite number <= 10000", high=1e4, with_high=True)


def moment(
    k: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """E[Rᵏ], for any real order `k` up to 10000. It is infinite for k <= −4μ.

    The other arguments and the shapes are as for `pdf`.

    >>> round(float(moment(1, eta=1.0, mu=0.5)), 4)
    0.8862
    """
    arguments = {"k": (k, _ORDER), **model_arguments(eta, mu, omega, format)}
    return apply(_moment, arguments, _beta.SEARCHED_NODES, format=format)


def mgf(
    s: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The moment generating function of the power, with a minus sign: E[exp(−s·R²)].

    It is infinite for s <= −μ/max(Ω_X, Ω_Y). `s` is per unit of power; the other arguments and
    the shapes are as for `pdf`.

    >>> round(float(mgf(3.0, eta=1.0, mu=0.5)), 4)
    0.25
    """
    arguments = {"s": (s, checks.FINITE), **model_arguments(eta, mu, omega, format)}
    return apply(_mgf, arguments, format=format)


def estimate_mu(envelope: TensorLike, eta: TensorLike, *, format: int = 1) -> tf.Tensor:
    """The moment estimate of μ for a known η, from the mean and variance of the power.

    Args:
        envelope: Linear amplitudes, [..., samples], with at least two samples.
        eta: Broadcasts against the leading axes of `envelope`.
        format: 1 or 2.

    Returns:
        μ, of shape [...]. A constant envelope gives infinity, and one that is all zeros NaN.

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


def _moment(
    k: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, omega: tf.Tensor, *, format: int
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    diverges = k <= -4 * mu
    half = choose(diverges, 0.0, k / 2)
    log_mean = _beta.log_searched(
        lambda _, spread: half[..., None] * tf.math.log(spread), mu, model.ratio, tf.abs(half)
    )
    log_scale = tf.math.lgamma(2 * mu + half) - 2 * tf.math.lgamma(mu) + half * model.log_b
    return product(choose(diverges, math.inf, log_scale + log_mean))


def _mgf(
    s: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, omega: tf.Tensor, *, format: int
) -> tf.Tensor:
    in_phase, quadrature = (s * omega * share / mu for share in power_shares(eta, format))
    diverges = tf.minimum(in_phase, quadrature) <= -1
    log = sum(tf.math.log1p(choose(diverges, 0.0, part)) for part in (in_phase, quadrature))
    return product(choose(diverges, math.inf, -mu * log))
