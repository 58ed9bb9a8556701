"""η-μ as two gamma variables: R² = a·G₁ + b·G₂, with G ~ Gamma(μ) and a ≤ b."""

from typing import NamedTuple

import tensorflow as tf

from etamu_tf._family import Family
from etamu_tf._tensors import power_shares
from etamu_tf.analytic._numerics._powers import choose


class Scales(NamedTuple):
    mu: tf.Tensor
    ratio: tf.Tensor  # a/b
    log_b: tf.Tensor
    inverse_root_b: tf.Tensor

    @property
    def log_norm(self) -> tf.Tensor:
        """ln (ab)^−μ."""
        return -self.mu * (tf.math.log(self.ratio) + 2 * self.log_b)

    def gap(self, x: tf.Tensor) -> tf.Tensor:
        """z = r²/a − r²/b, from x = r²/b.

        The cap keeps z² finite. Past it, z changes a logarithm of about −x by less than rounding.
        """
        return tf.minimum(x, 1e100) * (1 / self.ratio - 1)


class Level(NamedTuple):
    r: tf.Tensor  # 1 where the level is infinite
    x: tf.Tensor  # r²/b
    infinite: tf.Tensor


def scales(family: Family) -> Scales:
    mu, omega = family.mu, family.omega
    in_phase, quadrature = power_shares(family.eta, family.format)
    # Either branch continues smoothly through a = b, so derivatives of every order are right
    # there. With minimum and maximum, or abs, they would not be.
    ordered = in_phase <= quadrature
    weak, strong = choose(ordered, in_phase, quadrature), choose(ordered, quadrature, in_phase)
    log_b = tf.math.log(omega) + tf.math.log(strong / mu)
    return Scales(mu, weak / strong, log_b, tf.sqrt(mu / strong) / tf.sqrt(omega))


def level(r: tf.Tensor, model: Scales) -> Level:
    infinite = r * model.inverse_root_b > 1e150
    x = tf.square(choose(infinite, 0.0, r) * model.inverse_root_b)
    return Level(choose(infinite, 1.0, r), x, infinite)
