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
    """The moment E[Rᵏ] of the envelope. It is infinite for k <= −4μ.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        k: The order, any real number up to 10,000.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The moment, in the amplitude's unit to the power k. A tensor of the arguments' broadcast
        shape and floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(moment(1, eta=1.0, mu=0.5)), 4)
    0.8862
    """
    arguments = {"k": (k, _ORDER), **model_arguments(eta, mu, omega, format)}
    return apply(_moment, arguments, _beta.SEARCHED_NODES, format=format)


def mgf(
    s: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The moment generating function of the power, with a minus sign: E[exp(−s·R²)].

    It is infinite for s <= −μ/max(Ω_X, Ω_Y).

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        s: A finite number, per unit of power.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        A pure number. A tensor of the arguments' broadcast shape and floating dtype (float64 for
        plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(mgf(3.0, eta=1.0, mu=0.5)), 4)
    0.25
    """
    arguments = {"s": (s, checks.FINITE), **model_arguments(eta, mu, omega, format)}
    return apply(_mgf, arguments, format=format)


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
