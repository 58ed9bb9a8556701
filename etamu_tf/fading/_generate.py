"""The public generators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tensorflow as tf

from etamu_tf._core.interface.docstrings import documented
from etamu_tf._core.interface.keywords import FORMAT, OMEGA, as_family, family_of
from etamu_tf._core.mixing import Mixing
from etamu_tf._core.records.channel import Channel
from etamu_tf._core.records.family import Family
from etamu_tf._core.tensors import TensorLike, without_autograph
from etamu_tf.fading import _internal
from etamu_tf.fading._state import State

_TEXTS = {
    "seed": """An integer, or an integer tensor [2]. Within one version, the same call with the same
        seed gives the same gains.""",
    "shape": """The sizes of the axes before time, as ints or scalar tensors. Each entry of that
        shape is a row, which is one gain over time.""",
    "correlation": """None for independent rows, or a Hermitian, positive semidefinite matrix [...,
        A, A] with a unit diagonal for the A antennas on the last axis of `shape`. They share one
        Doppler, and any dominant component and shadowing, also if the matrix is the identity.""",
    "dtype": "tf.complex64 or tf.complex128.",
    "errors": """
    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, `family` comes with a
            parameter that it replaces, or the call asks for more than 2³⁰ gains. In a graph, a
            parameter that is only known while running gives NaN in its rows instead.
        TypeError: If a parameter is not real or is missing, or `state` is not a state.
    """,
}


@without_autograph
@documented(_TEXTS)
def generate(
    seed: TensorLike,
    shape: Sequence[TensorLike] | tf.Tensor,
    num_time_steps: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tf.Tensor:
    """Draw complex fading gains, stationary from the first sample.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to `shape`. The gains are differentiable in all of them.

    Returns:
        The complex gains [*shape, num_time_steps].

    {errors}

    >>> h = generate(1, [2000, 4], 14, eta=0.5, mu=0.6, max_doppler=100, sampling_frequency=28e3)
    >>> h.shape, round(float(tf.reduce_mean(abs(h) ** 2)), 1)
    (TensorShape([2000, 4, 14]), 1.0)
    """
    family = family_of(family, eta, mu, omega, format)
    channel = _channel(
        family, max_doppler, sampling_frequency, phase, spectrum, correlation, mixing, dtype
    )
    return _internal.generate(seed, shape, num_time_steps, channel)


@without_autograph
@documented(_TEXTS)
def initial_state(
    seed: TensorLike, shape: Sequence[TensorLike] | tf.Tensor, *, family: Family | None = None
) -> State:
    """Start a stream, which `advance` continues from call to call.

    Args:
        family: The stream's `Family`, or None. κ-μ and shadowing keep more tensors in the state.
            Without this, the first `advance` adds them, which a `tf.while_loop` does not allow.

    Returns:
        The `State` at time 0.

    Raises:
        ValueError: If the seed or a size is not an integer in its range.

    >>> state = initial_state(1, [8, 2])
    """
    return _internal.initial_state(seed, shape, None if family is None else as_family(family))


@without_autograph
@documented(_TEXTS)
def advance(
    state: State,
    num_time_steps: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tuple[tf.Tensor, State]:
    """Draw the next gains of a stream.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to the stream's shape. The Doppler, the sampling frequency and the fading parameters
    other than μ and m may change between calls, and the other arguments must not. How a stream is
    cut into calls changes it only by rounding.

    Args:
        state: The `State` from `initial_state` or from the last call.

    Returns:
        The complex gains [*shape, num_time_steps], and the `State` after them.

    {errors}

    >>> start = initial_state(1, [8])
    >>> first, state = advance(start, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second, state = advance(state, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second.shape
    TensorShape([8, 14])
    """
    family = family_of(family, eta, mu, omega, format)
    channel = _channel(
        family, max_doppler, sampling_frequency, phase, spectrum, correlation, mixing, dtype
    )
    return _internal.advance(state, num_time_steps, channel)


def _channel(
    family: Family,
    doppler: Any,
    rate: Any,
    phase: str,
    spectrum: str,
    correlation: Any,
    mixing: Any,
    dtype: Any,
) -> Channel:
    channel = Channel(family, doppler, rate, phase, spectrum, mixing=Mixing(mixing), dtype=dtype)
    if correlation is None:
        return channel
    return replace(channel, factors=(correlation,), antenna_axes=(-1,))
