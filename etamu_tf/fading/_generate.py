"""The public generators. Each call takes the three steps of `_draw`."""

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core import arguments
from etamu_tf._core.debugging import unchecked
from etamu_tf._core.tensors import TensorLike, without_autograph
from etamu_tf.fading._call import check
from etamu_tf.fading._choice import choose
from etamu_tf.fading._methods import _reserve
from etamu_tf.fading._program._windows import STORED
from etamu_tf.fading._run import run


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops.

    Their layout is private and may change between releases.

    Attributes:
        seed: The stream's seed.
        cursor: Each row's time.
        offset: What each row remembers of its past.
        reserve: Noise that is filtered ahead of time.

    >>> isinstance(initial_state(1, [8]), State)
    True
    """

    seed: tf.Tensor
    cursor: tf.Tensor
    offset: tf.Tensor
    reserve: tf.Tensor | None = None


@without_autograph
def generate(
    seed: TensorLike,
    shape: Sequence[TensorLike] | tf.Tensor,
    num_time_steps: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = 1,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tf.Tensor:
    """Draw complex η-μ gains, stationary from the first sample.

    η, μ, Ω and the Doppler are real numbers, arrays, tensors or variables that broadcast to
    `shape`. The gains are differentiable in all four.

    Args:
        seed: An integer, or an integer tensor [2]. Within one version, the same call with the same
            seed gives the same gains.
        shape: The sizes of the axes before time, as ints or scalar tensors. Each entry of that
            shape is a row, which is one gain over time.
        num_time_steps: The samples per row, an int or a scalar tensor.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. Zero gives block fading.
        sampling_frequency: Samples per second, a scalar in Hz. It is needed unless `max_doppler` is
            0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        correlation: None for independent rows, or a Hermitian, positive semidefinite matrix [...,
            A, A] with a unit diagonal for the A antennas on the last axis of `shape`, which share
            one Doppler.
        mixing: With "gains" the matrix is E[hᵢhⱼ*] at unit powers. With "clusters" it is that of
            the Gaussians beneath the gains, and each antenna stays exactly η-μ. None takes
            "clusters", and under the uniform phase warns where the two differ.
        dtype: tf.complex64 or tf.complex128.

    Returns:
        The complex gains [*shape, num_time_steps].

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or the call asks for
            more than 2³⁰ gains. In a graph, a parameter that is only known while running gives NaN
            in its rows instead.
        TypeError: If a parameter is not real.

    >>> h = generate(1, [2000, 4], 14, eta=0.5, mu=0.6, max_doppler=100, sampling_frequency=28e3)
    >>> h.shape, round(float(tf.reduce_mean(abs(h) ** 2)), 1)
    (TensorShape([2000, 4, 14]), 1.0)
    """
    parameters = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
    options = {"format": format, "phase": phase, "spectrum": spectrum, "dtype": dtype}
    options |= {"correlation": correlation, "mixing": mixing}
    return _draw(seed, shape, num_time_steps, parameters, sampling_frequency, (), **options)[0]


@without_autograph
def initial_state(seed: TensorLike, shape: Sequence[TensorLike] | tf.Tensor) -> State:
    """Start a stream, which `advance` continues from call to call.

    Args:
        seed: An integer, or an integer tensor [2]. Within one version, the same call with the same
            seed gives the same gains.
        shape: The sizes of the axes before time, as ints or scalar tensors. Each entry of that
            shape is a row, which is one gain over time.

    Returns:
        The `State` at time 0.

    Raises:
        ValueError: If the seed or a size is not an integer in its range.

    >>> state = initial_state(1, [8, 2])
    """
    sizes, known = arguments.sizes_of(shape, 1)
    position = tf.zeros(sizes, tf.int64), tf.zeros([*sizes, STORED], tf.float64)
    return State(arguments.seed_pair(seed), *position, _reserve.empty(sizes, known))


@without_autograph
def advance(
    state: State,
    num_time_steps: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = 1,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tuple[tf.Tensor, State]:
    """Draw the next gains of a stream.

    η, μ, Ω and the Doppler are real numbers, arrays, tensors or variables that broadcast to the
    stream's shape. η, Ω, the Doppler and the sampling frequency may change between calls, and the
    other arguments must not. How a stream is cut into calls changes it only by rounding.

    Args:
        state: The `State` from `initial_state` or from the last call.
        num_time_steps: The samples per row, an int or a scalar tensor.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. Zero gives block fading.
        sampling_frequency: Samples per second, a scalar in Hz. It is needed unless `max_doppler` is
            0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        correlation: None for independent rows, or a Hermitian, positive semidefinite matrix [...,
            A, A] with a unit diagonal for the A antennas on the last axis of `shape`, which share
            one Doppler.
        mixing: With "gains" the matrix is E[hᵢhⱼ*] at unit powers. With "clusters" it is that of
            the Gaussians beneath the gains, and each antenna stays exactly η-μ. None takes
            "clusters", and under the uniform phase warns where the two differ.
        dtype: tf.complex64 or tf.complex128.

    Returns:
        The complex gains [*shape, num_time_steps], and the `State` after them.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or the call asks for
            more than 2³⁰ gains. In a graph, a parameter that is only known while running gives NaN
            in its rows instead.
        TypeError: If `state` is not a state, or a parameter is not real.

    >>> start = initial_state(1, [8])
    >>> first, state = advance(start, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second, state = advance(state, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second.shape
    TensorShape([8, 14])
    """
    if not (isinstance(state, tuple | list) and len(state) in (3, 4)):
        raise TypeError(f"state must come from initial_state or advance; got {reprlib.repr(state)}")
    seed, *position = (tf.convert_to_tensor(x) for x in state if x is not None)
    shape = [tf.shape(position[0])[i] if n is None else n for i, n in enumerate(position[0].shape)]
    parameters = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
    options = {"format": format, "phase": phase, "spectrum": spectrum, "dtype": dtype}
    options |= {"correlation": correlation, "mixing": mixing}
    h, *moved = _draw(
        seed, shape, num_time_steps, parameters, sampling_frequency, position, **options
    )
    return h, State(seed, *moved)


@unchecked
def _draw(*arguments: Any, **options: Any) -> list[tf.Tensor]:
    call, known, layout = check(*arguments, **options)
    return run(choose(known), call, layout)
