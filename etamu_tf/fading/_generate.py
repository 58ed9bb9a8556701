"""The public generators. Each call takes the three steps of `_draw`."""

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core import arguments
from etamu_tf._core.tensors import TensorLike, without_autograph
from etamu_tf.fading._call import check
from etamu_tf.fading._choice import choose
from etamu_tf.fading._methods import _reserve
from etamu_tf.fading._program._windows import STORED
from etamu_tf.fading._run import run


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops.

    Their layout is private and may change between releases.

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
    """Draw complex η-μ gains of shape [*shape, num_time_steps], stationary from the first sample.

    Args:
        seed: An integer, or an integer tensor of shape [2]. The same call with the same seed gives
            the same gains. Eager and traced calls round differently, which can part long rows.
        shape: The axes before time. Rows are independent unless `correlation` is given.
        num_time_steps: Samples per row.
        eta, mu, omega: The fading parameters, with omega = E|h|². They broadcast to `shape`.
        max_doppler: In Hz; broadcasts to `shape`. Zero gives block fading.
        sampling_frequency: In Hz. Needed unless max_doppler is 0.
        format: 1 if eta is the I/Q power ratio, 2 if it is the I/Q correlation.
        phase: "model" for the phase law of the η-μ model, "uniform" for a circular gain with the
            dynamics of `spectrum`, which a receiver that estimates its channel needs.
        spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ = max_doppler/√2).
        correlation: A matrix [..., A, A] for the A rows on the last axis of `shape`, which must
            share one Doppler. With phase "uniform" it is E[hᵢhⱼ*] at unit powers. With "model" it
            correlates the Gaussians beneath the gains.
        dtype: tf.complex64 or tf.complex128.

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
    """The start of a stream of rows of shape `shape`, for `advance`.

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
    """The next gains [*shape, num_time_steps] of a stream, and the state after them.

    The arguments are those of `generate`. How a stream is cut into calls does not change it,
    beyond rounding. eta, omega, max_doppler and sampling_frequency may change between calls; the
    other arguments must not.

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


def _draw(*arguments: Any, **options: Any) -> list[tf.Tensor]:
    call, known, layout = check(*arguments, **options)
    return run(choose(known), call, layout)
