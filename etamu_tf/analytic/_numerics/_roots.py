"""Roots of increasing functions by Newton's method, with their derivatives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from etamu_tf.analytic._numerics._powers import choose

# From x to the function's value over its slope there.
Step = Callable[[tf.Tensor], tf.Tensor]

_MOST_STEPS = 100
_CLOSE = 1e-5


class Bracket(NamedTuple):
    low: tf.Tensor
    guess: tf.Tensor
    high: tf.Tensor
    steepness: tf.Tensor  # the inverse of the distance over which the function's slope changes


def solve(newton_step: Step, bracket: Bracket) -> tf.Tensor:
    """The root, with no gradient. A step that would leave the bracket halves it instead."""
    start = tf.maximum(tf.minimum(bracket.guess, bracket.high), bracket.low)
    low, high = (tf.broadcast_to(end, tf.shape(start)) for end in (bracket.low, bracket.high))

    def advance(
        x: tf.Tensor, low: tf.Tensor, high: tf.Tensor, _: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        step = newton_step(x)
        low, high = choose(step < 0, x, low), choose(step > 0, x, high)
        moving = tf.abs(step) * bracket.steepness > _CLOSE
        guess = x - step
        lost = moving & ((guess < low) | (guess > high))
        return choose(lost, (low + high) / 2, guess), low, high, moving

    x, _, _, moving = tf.while_loop(
        lambda *state: tf.reduce_any(state[-1]),
        advance,
        (start, low, high, tf.ones_like(start, tf.bool)),
        shape_invariants=(tf.TensorShape(None),) * 4,
        maximum_iterations=_MOST_STEPS,
    )
    return tf.stop_gradient(tf.ensure_shape(choose(moving, math.nan, x), start.shape))


def with_derivatives(newton_step: Step, root: tf.Tensor) -> tf.Tensor:
    """The root with its first three derivatives, so that the search is not differentiated.

    Each Newton step from the root doubles the number of right Taylor terms.
    """
    for _ in range(2):
        root -= newton_step(root)
    return root
