"""The inverse of the envelope's CDF."""

import math

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike
from etamu_tf.analytic._numerics import _contour
from etamu_tf.analytic._numerics._powers import choose
from etamu_tf.analytic._single._apply import apply, model_arguments
from etamu_tf.analytic._single._scales import Scales, scales

_MOST_STEPS = 100
_CLOSE = 1e-5


def quantile(
    p: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The inverse of `cdf`. Its derivatives are right up to the third.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        p: The outage probability, from 0 to 1.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The level, a linear amplitude. A tensor of the arguments' broadcast shape and floating dtype
        (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(quantile(0.5, eta=1.0, mu=0.5)), 4)
    0.8326
    """
    arguments = {"p": (p, checks.PROBABILITY), **model_arguments(eta, mu, omega, format)}
    return apply(_formula, arguments, _contour.NODES, format=format)


def _formula(
    p: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, omega: tf.Tensor, *, format: int
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    inner = choose((p > 0) & (p < 1), p, 0.5)
    log_x = tf.stop_gradient(_solve(tf.stop_gradient(inner), Scales(*map(tf.stop_gradient, model))))
    # Each Newton step from the root doubles the number of right Taylor terms, and so carries
    # the derivatives without differentiating the search.
    for _ in range(2):
        log_x -= _newton_step(log_x, inner, model)
    r = tf.exp((log_x + model.log_b) / 2)
    return choose(tf.equal(p, 0), 0.0, choose(tf.equal(p, 1), math.inf, r))


def _solve(p: tf.Tensor, model: Scales) -> tf.Tensor:
    """ln(r²/b) at the quantile, by Newton's method inside a bracket that shrinks."""
    mu = model.mu
    # The CDF is at most x^μ/Γ(μ+1), and the survival function at most 4^μ·e^(−x/2).
    low = (tf.math.log(p) + tf.math.lgamma(mu + 1)) / mu - 1
    high = tf.math.log(2 * (mu * math.log(4) - tf.math.log1p(-p)) + 1)
    mean = tf.math.log(mu * (1 + model.ratio))
    start = tf.maximum(tf.minimum(mean, high), low)
    low, high = (tf.broadcast_to(end, tf.shape(start)) for end in (low, high))

    def advance(
        log_x: tf.Tensor, low: tf.Tensor, high: tf.Tensor, _: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        step = _newton_step(log_x, p, model)
        low, high = choose(step < 0, log_x, low), choose(step > 0, log_x, high)
        moving = tf.abs(step) * tf.sqrt(1 + mu) > _CLOSE
        guess = log_x - step
        lost = moving & ((guess < low) | (guess > high))
        return choose(lost, (low + high) / 2, guess), low, high, moving

    log_x, _, _, moving = tf.while_loop(
        lambda *state: tf.reduce_any(state[-1]),
        advance,
        (start, low, high, tf.ones_like(start, tf.bool)),
        shape_invariants=(tf.TensorShape(None),) * 4,
        maximum_iterations=_MOST_STEPS,
    )
    return tf.ensure_shape(choose(moving, math.nan, log_x), start.shape)


def _newton_step(log_x: tf.Tensor, p: tf.Tensor, model: Scales) -> tf.Tensor:
    """The step towards the root of ln(tail/target), in whichever tail `p` lies."""
    x = tf.exp(log_x)
    upper, log_integral, slope = _contour.tail(x, model.gap(x), model.mu)
    log_tail = model.mu * (2 * log_x - tf.math.log(model.ratio)) + log_integral
    log_target = choose(upper, tf.math.log1p(-p), tf.math.log(p))
    return (log_tail - log_target) / slope
