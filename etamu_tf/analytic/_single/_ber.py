"""The bit error rate over identical branches."""

import math

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike, as_real
from etamu_tf.analytic._numerics import _qam
from etamu_tf.analytic._single._apply import apply, model_arguments
from etamu_tf.analytic._single._scales import scales


def ber(
    ebno_db: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    num_bits_per_symbol: int = 2,
    num_branches: int = 1,
    *,
    format: int = 1,
) -> tf.Tensor:
    """The exact uncoded bit error rate, with a known channel and maximal-ratio combining.

    η, μ and Ω are those of each branch.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        ebno_db: Eb/N0 per branch at `omega` = 1, in dB.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        num_bits_per_symbol: An int: 1 for BPSK, or an even number up to 16 for Gray-coded square
            QAM.
        num_branches: The number of independent, identical branches, an integer >= 1.
        format: The format of `eta`, 1 or 2.

    Returns:
        The error rate. A tensor of the arguments' broadcast shape and floating dtype (float64 for
        plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(ber(10.0, eta=1.0, mu=0.5)), 5)
    0.02327
    """
    _qam.check_bits(num_bits_per_symbol)
    count = checks.check_count("num_branches", num_branches)
    # As an integer, the count has no say in the result's dtype.
    branches = tf.cast(as_real("num_branches", num_branches), tf.int64) if count is None else count
    arguments = {
        "ebno_db": (ebno_db, checks.FINITE),
        **model_arguments(eta, mu, omega, format),
        "num_branches": (branches, checks.POSITIVE),
    }
    bits = int(num_bits_per_symbol)
    return apply(_formula, arguments, _qam.craig_rule(bits)[0].size, format=format, bits=bits)


def _formula(
    ebno_db: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    branches: tf.Tensor,
    *,
    format: int,
    bits: int,
) -> tf.Tensor:
    rates, weights = _qam.craig_rule(bits)
    model = scales(eta, mu, omega, format)
    strong = (ebno_db * (math.log(10) / 10) + model.log_b)[..., None] + np.log(rates)
    weak = strong + tf.math.log(model.ratio)[..., None]
    log_mgf = -(mu * branches)[..., None] * (tf.nn.softplus(strong) + tf.nn.softplus(weak))
    return tf.reduce_sum(tf.exp(log_mgf) * weights, -1)
