"""The finite-state Markov chain of an envelope.

A state is the range between two levels. Its probability is a difference of the CDF, and the LCR
gives the rate of the steps to its neighbours.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of, mapped
from etamu_tf._tensors import TensorLike, as_real, nan_unless, result_dtype, without_autograph
from etamu_tf.analytic import _envelope
from etamu_tf.analytic._formulas import TEXTS

# The chain leaves out steps past a neighbouring state, and two crossings within one interval. While
# each state lasts for this many intervals on average, those are a few percent of its transitions.
_LEAST_STAY = 3.0


class MarkovChain(NamedTuple):
    """The result of `markov_chain`. The state below the lowest level comes first.

    Attributes:
        transitions: The probability [from, to] of each step. Each row sums to 1.
        probabilities: The stationary probability [state] of each state.

    >>> chain = markov_chain([1.0], 1.0, 0.5, max_doppler=10.0, interval=1e-3)
    >>> chain.probabilities.numpy().round(3)
    array([0.632, 0.368])
    """

    transitions: tf.Tensor
    probabilities: tf.Tensor


@without_autograph
@documented(TEXTS)
def markov_chain(
    levels: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike | None = None,
    interval: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> MarkovChain:
    """The finite-state Markov chain of the envelope, for a network simulator.

    The levels divide the envelope into states. The probability of a step across a level is the LCR
    there, times the interval, over the probability of the state that is left. All the other real
    arguments are single numbers, tensors or variables.

    Args:
        levels: Increasing linear amplitudes [states − 1], > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. It is required.
        interval: The time of one step in seconds, > 0. It is required.

    Returns:
        A `MarkovChain` of tensors.

    Raises:
        ValueError: If a value is outside its range, or the interval is over a third of the mean
            stay in any state. In a graph, a value that is only known while running gives NaN.
        TypeError: If a numeric argument is not real, or is missing.

    >>> markov_chain([1.0], 1.0, 0.5, max_doppler=10.0, interval=1e-3).transitions.numpy().round(3)
    array([[0.985, 0.015],
           [0.025, 0.975]])
    """
    family = family_of(family, eta, mu, omega, format)
    dtype = result_dtype(levels, max_doppler, interval, *family.parameters.values())
    if checks.known_value(levels) is not None:
        checks.check_increasing("levels", levels, checks.POSITIVE)
    checks.check("interval", interval, checks.POSITIVE)
    checks.check("max_doppler", max_doppler, checks.NON_NEGATIVE)
    r, family = tf.reshape(as_real("levels", levels), [-1]), mapped(_scalar, family)
    doppler, interval = _scalar("max_doppler", max_doppler), _scalar("interval", interval)

    # Each state's probability is a difference in the nearer tail, which keeps its digits.
    below = tf.pad(_envelope.cdf(r, family=family), [[1, 0]])
    above = tf.pad(_envelope.survival(r, family=family), [[0, 1]])
    one = tf.ones([1], tf.float64)
    by_cdf, by_survival = (
        tf.concat([below[1:], one], 0) - below,
        tf.concat([one, above[:-1]], 0) - above,
    )
    probabilities = tf.where(below < 0.5, by_cdf, by_survival)
    crossings = interval * _envelope.lcr(r, family=family, max_doppler=doppler, spectrum=spectrum)
    up, down = crossings / probabilities[:-1], crossings / probabilities[1:]
    leaving = tf.pad(up, [[0, 1]]) + tf.pad(down, [[1, 0]])
    _check_interval(leaving, interval)
    steps = tf.pad(tf.linalg.diag(up), [[0, 1], [1, 0]]) + tf.pad(
        tf.linalg.diag(down), [[1, 0], [0, 1]]
    )
    valid = tf.reduce_all((leaving <= 1 / _LEAST_STAY) & (probabilities > 0)) & (interval > 0)
    results = steps + tf.linalg.diag(1 - leaving), probabilities
    return MarkovChain(*(tf.cast(nan_unless(valid, x), dtype) for x in results))


def _scalar(name: str, value: TensorLike) -> tf.Tensor:
    tensor = as_real(name, value)
    if tensor.shape.num_elements() != 1:
        raise ValueError(f"{name} must be one number; got shape {tensor.shape.as_list()}")
    return tf.reshape(tensor, [])


def _check_interval(leaving: tf.Tensor, interval: tf.Tensor) -> None:
    known, seconds = checks.known_value(leaving), checks.known_value(interval)
    if known is None or seconds is None or np.all(known <= 1 / _LEAST_STAY):
        return
    if not np.isfinite(known).all():
        state = np.argmin(np.isfinite(known))
        raise ValueError(f"levels must leave every state some probability; state {state} has none")
    stay = seconds / known.max()
    raise ValueError(
        f"interval must be at most {stay / _LEAST_STAY:.3g} s, a third of the mean stay in state "
        f"{known.argmax()}; got {seconds:g}. Take fewer levels, or count the chain from samples "
        "with measure.markov_chain"
    )
