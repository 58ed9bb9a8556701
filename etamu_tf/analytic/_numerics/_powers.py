"""Products exp(log_smooth)·Π baseᵖᵒʷᵉʳ, with the right limits where a base is zero.

Every density and rate is such a product. Keeping the powers apart from the smooth part gives
values and gradients at r = 0 without ever forming 0·∞.
"""

import math
from typing import NamedTuple

import tensorflow as tf

_LOG_LARGEST = 709.78


class Power(NamedTuple):
    base: tf.Tensor
    exponent: tf.Tensor | float


def choose(condition: tf.Tensor, yes: tf.Tensor | float, no: tf.Tensor | float) -> tf.Tensor:
    """`tf.where` in float64, also for Python numbers."""
    return tf.where(condition, _float64(yes), _float64(no))


def product(log_smooth: tf.Tensor, *powers: Power) -> tf.Tensor:
    """The product itself. A factor of zero wins over an infinite one."""
    log, factor, infinite = log_smooth, _float64(1.0), tf.constant(False)
    for base, exponent in powers:
        exponent = _float64(exponent)
        zero = tf.equal(base, 0)
        log += exponent * tf.math.log(choose(zero, 1.0, base))
        factor *= choose(zero & (exponent > 0), _vanishing(base, zero, exponent), 1.0)
        infinite |= zero & (exponent < 0)
    infinite |= log > _LOG_LARGEST
    finite = tf.exp(choose(infinite, 0.0, log)) * factor
    return choose(infinite & (factor > 0), math.inf, finite)


def log_product(log_smooth: tf.Tensor, *powers: Power) -> tf.Tensor:
    """The logarithm of `product`."""
    log, vanishes = log_smooth, tf.constant(False)
    for base, exponent in powers:
        exponent = _float64(exponent)
        zero = tf.equal(base, 0)
        vanishes |= zero & (exponent > 0)
        log_base = tf.math.log(choose(zero & tf.equal(exponent, 0), 1.0, base))
        # An infinite element that the loss does not use must not spoil the exponent's gradient.
        log += tf.math.multiply_no_nan(log_base, exponent)
    return choose(vanishes & tf.math.is_nan(log), -math.inf, log)


def _vanishing(base: tf.Tensor, zero: tf.Tensor, exponent: tf.Tensor) -> tf.Tensor:
    """Zero where the base is, with the slope that baseᵉˣᵖᵒⁿᵉⁿᵗ has there: ∞, 1 or 0."""
    steep = zero & (exponent > 0) & (exponent < 1)
    whole = choose(tf.equal(exponent, 1), 1.0, choose(tf.equal(exponent, 2), base, 0.0))
    return choose(steep, tf.sqrt(choose(steep, base, 1.0)), whole * base)


def _float64(value: tf.Tensor | float) -> tf.Tensor:
    return tf.convert_to_tensor(value, tf.float64)
