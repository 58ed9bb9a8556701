"""The public generators: check the arguments, choose a method, run the compiled program."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks
from etamu_tf._tensors import TensorLike, power_shares
from etamu_tf.fading import _arguments, _correlation
from etamu_tf.fading._choice import Request, choose
from etamu_tf.fading._gains import Recipe, compiled
from etamu_tf.fading._shape import Shape
from etamu_tf.fading._spectra import SPECTRA
from etamu_tf.fading._walk import STORED


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops.

    Their layout is private and may change between releases.

    >>> isinstance(initial_state(1, [8]), State)
    True
    """

    seed: tf.Tensor
    cursor: tf.Tensor
    offset: tf.Tensor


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
    dtype: Any = tf.complex64,
) -> tf.Tensor:
    """Draw complex η-μ gains of shape [*shape, num_time_steps], stationary from the first sample.

    Args:
        seed: An integer, or an integer tensor of shape [2]. The same seed gives the same gains.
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
    parameters = (eta, mu, omega, max_doppler, sampling_frequency)
    options = {"format": format, "phase": phase, "spectrum": spectrum, "dtype": dtype}
    return draw(seed, shape, num_time_steps, *parameters, correlation=correlation, **options)[0]


def initial_state(seed: TensorLike, shape: Sequence[TensorLike] | tf.Tensor) -> State:
    """The start of a stream of rows of shape `shape`, for `advance`.

    >>> state = initial_state(1, [8, 2])
    """
    sizes = _arguments.sizes_of(shape, 1)[0]
    position = tf.zeros(sizes, tf.int64), tf.zeros([*sizes, STORED], tf.float64)
    return State(_arguments.seed_pair(seed), *position)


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
    if not (isinstance(state, tuple | list) and len(state) == len(State._fields)):
        raise TypeError(f"state must come from initial_state or advance; got {reprlib.repr(state)}")
    seed, cursor, offset = (tf.convert_to_tensor(x) for x in state)
    shape = [tf.shape(cursor)[i] if n is None else n for i, n in enumerate(cursor.shape)]
    parameters = (eta, mu, omega, max_doppler, sampling_frequency)
    options = {"format": format, "phase": phase, "spectrum": spectrum, "dtype": dtype}
    h, position = draw(
        seed,
        shape,
        num_time_steps,
        *parameters,
        correlation=correlation,
        position=(cursor, offset),
        **options,
    )
    return h, State(seed, *position)


@tf.autograph.experimental.do_not_convert
def draw(
    seed: Any,
    shape: Any,
    num_time_steps: Any,
    eta: Any,
    mu: Any,
    omega: Any,
    max_doppler: Any,
    sampling_frequency: Any,
    *,
    format: int,
    phase: str,
    spectrum: str,
    dtype: Any,
    correlation: Any = None,
    position: tuple[tf.Tensor, tf.Tensor] | None = None,
    doppler_bound: float | None = None,
) -> tuple[tf.Tensor, Any]:
    """`generate` and `advance`. `doppler_bound` promises a limit on a traced `max_doppler`."""
    steps = _checks.check_count("num_time_steps", num_time_steps, 1, _arguments.MAX_GAINS)
    sizes, known = _arguments.sizes_of(shape, steps or 1)
    given = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
    (*tensors, doppler), valid = _arguments.check_model(given, known, format, phase, spectrum)
    sampling_frequency = _arguments.rate_for(max_doppler, sampling_frequency)
    rate, rate_valid = _arguments.check_rate(sampling_frequency)
    step = doppler / rate
    valid &= rate_valid & _arguments.STEP.contains(step)
    if _arguments.is_fixed(max_doppler):
        doppler_bound = float(np.max(max_doppler))
    step_bound = _step_bound(max_doppler, doppler_bound, sampling_frequency)
    antennas = 1 if correlation is None else _count_antennas(correlation, known, step)
    request = Request(
        spectrum=SPECTRA[spectrum],
        freedom=2 * np.asarray(mu, float) if _arguments.is_fixed(mu) else None,
        step=step_bound,
        shared_step=step.shape.num_elements() == 1,
        steps=steps,
        groups=None if None in known else math.prod(known) // antennas,
        antennas=antennas,
        correlated=correlation is not None,
        unequal_antennas=correlation is not None and tensors[1].shape[-1:].num_elements() != 1,
        stream=position is not None,
        uniform=phase == "uniform",
    )
    recipe = Recipe(
        choice=choose(request),
        cells_per_period=request.spectrum.cells_per_period,
        uniform=request.uniform,
        format=format,
        dtype=_arguments.complex_dtype(dtype),
        shape=tuple(known),
        steps=steps,
        differentiable=doppler_bound is None or not _arguments.is_fixed([mu, sampling_frequency]),
        shape_varies=not _arguments.is_fixed([eta, mu]),
    )
    length = tf.cast(num_time_steps, tf.int32) if steps is None else steps
    mixing: tuple[Any, Any] = None, None
    if correlation is not None and request.uniform:
        span = math.inf if request.stream else request.span
        if span is None:
            periods = tf.where(_arguments.STEP.contains(step), step, tf.zeros_like(step))
            span = tf.reduce_max(periods) * tf.cast(length - 1, tf.float64)
        angle = span * request.spectrum.rms_angular_frequency
        mixing = _correlation.prepare(correlation, _known_shape(tensors, format), angle)
    elif correlation is not None:
        mixing = _correlation.prepare(correlation, None, None)
    seed = _arguments.seed_pair(seed)
    return compiled(recipe)(seed, sizes, length, [*tensors, step], valid, *mixing, position)


def _known_shape(parameters: list[tf.Tensor], format: int) -> Shape:
    """As arrays, where the values are known before the graph runs."""
    eta, mu = (x if (value := _checks.known_value(x)) is None else value for x in parameters[:2])
    return Shape(power_shares(eta, format)[0], 2 * mu)


def _step_bound(max_doppler: Any, doppler_bound: float | None, rate: Any) -> float | None:
    """The most Doppler periods per sample, where that is known before the graph runs."""
    doppler, rate = _checks.known_value(max_doppler), _checks.known_value(rate)
    if rate is None:
        return 0.0 if doppler_bound == 0 else None
    if (largest := doppler if doppler_bound is None else doppler_bound) is not None:
        _checks.check("max_doppler / sampling_frequency", largest / rate, _arguments.STEP)
    return None if doppler_bound is None else doppler_bound / float(rate)


def _count_antennas(matrix: Any, shape: list[Any], step: tf.Tensor) -> int:
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    sizes = _arguments.check_correlation("correlation", matrix, shape[-1])
    _arguments.check_fits("correlation's leading axes", sizes[:-2], shape[:-1])
    if step.shape.rank and step.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {step.shape.as_list()}"
        )
    return sizes[-1]
