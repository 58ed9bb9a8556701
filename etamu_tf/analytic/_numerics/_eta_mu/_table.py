"""The tilted beta integral for many levels at once, from a piecewise polynomial.

In y = c/(c + z) the logarithm of the integral, less its asymptote μ·ln y, is smooth on all of
[0, 1]. A table built from the quadrature rule therefore serves every level, whatever the others
are, and carries the gradients in μ and the ratio.
"""

import math

import numpy as np
import tensorflow as tf

from etamu_tf._tensors import static_shape
from etamu_tf.analytic._numerics._eta_mu import _beta
from etamu_tf.analytic._numerics._eta_mu._panels import Panels, numbered

_PANELS = Panels(32, 9)
_MOST_TABLES = 64
_LEVELS_PER_TABLE = 1024


def pays(eta: tf.Tensor, mu: tf.Tensor, *others: tf.Tensor) -> bool:
    """Whether enough levels share each (η, μ) for a table to be the cheaper way."""
    shared, whole = static_shape(eta, mu), static_shape(eta, mu, *others)
    if shared is None:
        return False
    tables = math.prod(shared)
    if whole is None:
        return tables == 1
    return 0 < tables <= _MOST_TABLES and math.prod(whole) >= _LEVELS_PER_TABLE * tables


def log_tilted(z: tf.Tensor, mu: tf.Tensor, ratio: tf.Tensor | None) -> tf.Tensor:
    """`_beta.log_tilted`, to within rounding."""
    if ratio is not None:
        mu += tf.zeros_like(ratio)
        ratio = tf.reshape(ratio + tf.zeros_like(mu), [-1, 1, 1])
    flat_mu = tf.reshape(mu, [-1, 1, 1])
    nodes = _PANELS.nodes
    values = _beta.log_tilted(_knee(flat_mu) * (1 / nodes - 1), flat_mu, ratio)
    y = 1 / (1 + z / _knee(mu))
    smooth = _PANELS.interpolate(values - flat_mu * np.log(nodes), numbered(mu), y)
    return smooth + mu * tf.math.log(y)


def _knee(mu: tf.Tensor) -> tf.Tensor:
    return tf.stop_gradient(2 * mu + 8)
