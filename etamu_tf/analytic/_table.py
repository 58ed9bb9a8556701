"""The tilted beta integral for many levels at once, from a piecewise polynomial.

In y = c/(c + z) the logarithm of the integral, less its asymptote μ·ln y, is smooth on all of
[0, 1]. A table built from the quadrature rule therefore serves every level, whatever the others
are, and carries the gradients in μ and the ratio.
"""

import math

import numpy as np
import tensorflow as tf

from etamu_tf.analytic import _beta
from etamu_tf.analytic._apply import static_shape

_PANELS = 32
_POINTS = 9
_MOST_TABLES = 64
_LEVELS_PER_TABLE = 1024

_CHEBYSHEV = np.sin(np.pi * (np.arange(_POINTS) - _POINTS // 2) / _POINTS)
_Y = (np.arange(_PANELS)[:, None] + (1 + _CHEBYSHEV) / 2) / _PANELS
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_CHEBYSHEV, increasing=True)).T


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
    values = _beta.log_tilted(_knee(flat_mu) * (1 / _Y - 1), flat_mu, ratio) - flat_mu * np.log(_Y)
    values = tf.reshape(values, [-1, _POINTS])
    # Without the middle value, the fit rounds only the small change across a panel.
    middle = values[:, _POINTS // 2, None]
    table = tf.matmul(values - middle, _TO_COEFFICIENTS) + middle * np.eye(_POINTS)[0]

    y = 1 / (1 + z / _knee(mu))
    # The clip also keeps the index of an invalid level in range.
    panel = tf.clip_by_value(tf.cast(y * _PANELS, tf.int32), 0, _PANELS - 1)
    within = 2 * _PANELS * y - tf.cast(2 * panel + 1, tf.float64)
    row = _PANELS * tf.reshape(tf.range(tf.size(mu)), tf.shape(mu)) + panel
    # Under XLA, a gather from each column is faster than one gather of whole rows.
    *coefficients, total = (tf.gather(column, row) for column in tf.unstack(table, _POINTS, 1))
    for coefficient in reversed(coefficients):
        total = total * within + coefficient
    return total + mu * tf.math.log(y)


def _knee(mu: tf.Tensor) -> tf.Tensor:
    return tf.stop_gradient(2 * mu + 8)
