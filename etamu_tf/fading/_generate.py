"""The public generators: check the arguments, make a plan, run the compiled program."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks
from etamu_tf._tensors import TensorLike, checked
from etamu_tf.fading._correlation import as_matrix, check_correlation
from etamu_tf.fading._gains import Recipe, compiled
from etamu_tf.fading._plan import make_plan

MAX_GAINS = 2**30
MU = _checks.Domain("a number with 0 < mu <= 10000", 0.0, 1e4, with_high=True)
_STEP = _checks.Domain("at most 1000", 0.0, 1e3, with_low=True, with_high=True)


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops."""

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
    sampling_frequency: TensorLike = 1.0,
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
        sampling_frequency: In Hz.
        format: 1 if eta is the I/Q power ratio, 2 if it is the I/Q correlation.
        phase: "model" for the phase law of the η-μ model, "uniform" for a circular gain.
        spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ = max_doppler/√2).
        correlation: A matrix [..., A, A] that correlates the Gaussians beneath the A rows on the
            last axis of `shape`. Those rows must share one Doppler.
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
    sizes = [*_sizes(shape, 1)[0], 2, 2]
    return State(_seed(seed), tf.zeros(sizes, tf.int64), tf.zeros(sizes, tf.float64))


def advance(
    state: State,
    num_time_steps: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike = 1.0,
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
    shape = [tf.shape(cursor)[i] if n is None else n for i, n in enumerate(cursor.shape[:-2])]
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


def check_model(
    eta: Any, mu: Any, omega: Any, max_doppler: Any, format: int
) -> tuple[list[tf.Tensor], tf.Tensor]:
    """The parameters as float64 tensors, and where the traced ones are valid."""
    return checked(
        eta=(eta, _checks.eta_domain(format)),
        mu=(mu, MU),
        omega=(omega, _checks.POSITIVE),
        max_doppler=(max_doppler, _checks.NON_NEGATIVE),
    )


def check_options(phase: str, spectrum: str) -> None:
    _checks.check_choice("phase", phase, _checks.PHASES)
    _checks.check_choice("spectrum", spectrum, tuple(_checks.SECOND_MOMENT))


def check_fits(name: str, given: Sequence[int | None], shape: Sequence[int | None]) -> None:
    """Raise unless `given` broadcasts to `shape` without enlarging it."""
    pairs = zip(reversed(given), reversed(shape), strict=False)
    if len(given) > len(shape) or any(g not in (1, None, s) and s is not None for g, s in pairs):
        raise ValueError(f"{name} must broadcast to shape {list(shape)}; got shape {list(given)}")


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
    check_options(phase, spectrum)
    dtype = _complex_dtype(dtype)
    steps = _checks.check_count("num_time_steps", num_time_steps, 1, MAX_GAINS)
    sizes, known = _sizes(shape, steps or 1)
    tensors, valid = check_model(eta, mu, omega, max_doppler, format)
    for name, tensor in zip(("eta", "mu", "omega", "max_doppler"), tensors, strict=True):
        check_fits(name, tensor.shape.as_list(), known)
    (rate,), rate_valid = checked(sampling_frequency=(sampling_frequency, _checks.POSITIVE))
    if rate.shape.rank != 0:
        raise ValueError(f"sampling_frequency must be a scalar; got shape {rate.shape.as_list()}")
    tensors[3] = step = tensors[3] / rate
    valid &= rate_valid & _STEP.contains(step)

    known_doppler, known_rate = (
        _checks.known_value(max_doppler),
        _checks.known_value(sampling_frequency),
    )
    if known_doppler is not None and known_rate is not None:
        _checks.check("max_doppler / sampling_frequency", known_doppler / known_rate, _STEP)
    if _is_fixed(max_doppler):
        doppler_bound = float(np.max(max_doppler))
    step_bound = 0.0 if doppler_bound == 0 else None
    if doppler_bound is not None and known_rate is not None:
        step_bound = doppler_bound / float(known_rate)

    antennas = 1
    if correlation is not None:
        correlation = _checked_correlation(correlation, known, step)
        antennas = correlation.shape[-1]

    def plan(freedom: np.ndarray | None) -> Any:
        return make_plan(
            freedom=freedom,
            step=step_bound,
            shared_step=step.shape.num_elements() == 1,
            steps=steps,
            groups=None if None in known else math.prod(known) // antennas,
            antennas=antennas,
            correlated=correlation is not None,
            stream=position is not None,
            spectrum=spectrum,
        )

    envelope = plan(2 * np.asarray(mu, float) if _is_fixed(mu) else None)
    recipe = Recipe(
        envelope=envelope,
        phase=plan(np.ones(())) if phase == "uniform" and envelope.whole != 1 else None,
        uniform=phase == "uniform",
        format=format,
        dtype=dtype,
        shape=tuple(known),
        steps=steps,
        differentiable=not (
            _is_fixed(mu)
            and (_is_fixed(max_doppler) or doppler_bound is not None)
            and (known_rate is not None)
        ),
    )
    length = tf.cast(num_time_steps, tf.int32) if steps is None else steps
    return compiled(recipe)(_seed(seed), sizes, length, tensors, valid, correlation, position)


def _is_fixed(value: Any) -> bool:
    """Numbers and arrays shape the program. Tensors never do, so they change with no retracing."""
    return not any(tf.is_tensor(v) or hasattr(v, "__tf_tensor__") for v in tf.nest.flatten(value))


def _complex_dtype(dtype: Any) -> tf.DType:
    for allowed in (tf.complex64, tf.complex128):
        if allowed == dtype:
            return allowed
    raise ValueError(f"dtype must be tf.complex64 or tf.complex128; got {dtype!r}")


def _seed(seed: Any) -> tf.Tensor:
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        if -(2**63) <= seed < 2**63:
            return tf.constant([0, seed], tf.int64)
    elif not _is_fixed(seed) or np.asarray(seed).dtype.kind in "iu":
        tensor = tf.convert_to_tensor(np.asarray(seed) if _is_fixed(seed) else seed)
        if tensor.dtype.is_integer and tensor.shape in ([], [2]):
            tensor = tf.cast(tensor, tf.int64)
            return tensor if tensor.shape.rank else tf.stack([0, tensor])
    raise ValueError(f"seed must be a 64-bit integer or a pair of them; got {reprlib.repr(seed)}")


def _sizes(shape: Any, steps: int) -> tuple[list[Any], list[Any]]:
    """Each size as an int or a traced scalar, and as an int or None."""
    if tf.is_tensor(shape) and shape.shape.rank == 1:
        value = _checks.known_value(shape)
        shape = tf.unstack(shape) if value is None else value
    if isinstance(shape, str) or not np.iterable(shape) or tf.is_tensor(shape):
        raise ValueError(f"shape must be a sequence of sizes; got {reprlib.repr(shape)}")
    known = [_checks.check_count("each size in shape", size) for size in shape]
    if (total := steps * math.prod(n or 1 for n in known)) > MAX_GAINS:
        raise ValueError(
            f"shape {known} with num_time_steps {steps} asks for {total} gains; one call gives at "
            f"most {MAX_GAINS}, so draw in batches or continue a stream"
        )
    return [
        tf.cast(s, tf.int32) if n is None else n for s, n in zip(shape, known, strict=True)
    ], known


def _checked_correlation(matrix: Any, shape: list[Any], step: tf.Tensor) -> tf.Tensor:
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    check_correlation("correlation", matrix, shape[-1])
    matrix = as_matrix(matrix)
    check_fits("correlation's leading axes", matrix.shape[:-2].as_list(), shape[:-1])
    if step.shape.rank and step.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {step.shape.as_list()}"
        )
    return matrix
