"""Checks of the generator's arguments, shared with the layers and the Sionna models."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.spectra import SPECTRA
from etamu_tf._core.tensors import checked

MAX_GAINS = 2**30


class Kronecker(NamedTuple):
    """A `correlation` that is the Kronecker product of its factors."""

    factors: tuple[Any, ...]


class Bounded(NamedTuple):
    """A traced `max_doppler` with a known limit, which picks the method. It has no gradient."""

    value: Any
    limit: float


def is_fixed(value: Any) -> bool:
    """Numbers and arrays shape the program. Tensors never do, so they change with no retracing."""
    return not any(tf.is_tensor(v) or hasattr(v, "__tf_tensor__") for v in tf.nest.flatten(value))


def as_matrix(matrix: Any) -> tf.Tensor:
    if is_fixed(matrix):
        return tf.constant(np.asarray(matrix, np.complex128))
    return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)


def domains(format: int) -> dict[str, checks.Domain]:
    return {
        "eta": checks.eta_domain(format),
        "mu": checks.GENERATED_MU,
        "omega": checks.POSITIVE,
        "max_doppler": checks.NON_NEGATIVE,
    }


def check_model(
    given: Mapping[str, Any], shape: Sequence[int | None], format: int, phase: str, spectrum: str
) -> tuple[list[tf.Tensor], tf.Tensor]:
    """The `given` parameters as float64 tensors, and where the traced ones are valid."""
    checks.check_choice("phase", phase, checks.PHASES)
    checks.check_choice("spectrum", spectrum, tuple(SPECTRA))
    allowed = domains(format)
    tensors, valid = checked(**{name: (value, allowed[name]) for name, value in given.items()})
    for name, tensor in zip(given, tensors, strict=True):
        check_fits(name, tensor.shape.as_list(), shape)
    return tensors, valid


def check_fits(name: str, given: Sequence[int | None], shape: Sequence[int | None]) -> None:
    """Raise unless `given` broadcasts to `shape` without enlarging it."""
    pairs = zip(reversed(given), reversed(shape), strict=False)
    if len(given) > len(shape) or any(g not in (1, None, s) and s is not None for g, s in pairs):
        raise ValueError(f"{name} must broadcast to shape {list(shape)}; got shape {list(given)}")


def check_rate(sampling_frequency: Any) -> tuple[tf.Tensor, tf.Tensor]:
    (rate,), valid = checked(sampling_frequency=(sampling_frequency, checks.POSITIVE))
    if rate.shape.rank != 0:
        raise ValueError(f"sampling_frequency must be a scalar; got shape {rate.shape.as_list()}")
    return rate, valid


def rate_for(max_doppler: Any, sampling_frequency: Any) -> Any:
    """Only block fading can do without a sampling frequency."""
    if sampling_frequency is not None:
        return sampling_frequency
    if is_fixed(max_doppler) and not np.any(max_doppler):
        return 1.0
    raise ValueError(
        "sampling_frequency must be a number > 0, in Hz, unless max_doppler is 0; got None with "
        f"max_doppler {reprlib.repr(max_doppler)}"
    )


def complex_dtype(dtype: Any) -> tf.DType:
    for allowed in (tf.complex64, tf.complex128):
        if allowed == dtype:
            return allowed
    raise ValueError(f"dtype must be tf.complex64 or tf.complex128; got {dtype!r}")


def seed_pair(seed: Any) -> tf.Tensor:
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        if -(2**63) <= seed < 2**63:
            return tf.constant([0, seed], tf.int64)
    elif not is_fixed(seed) or np.asarray(seed).dtype.kind in "iu":
        tensor = tf.convert_to_tensor(np.asarray(seed) if is_fixed(seed) else seed)
        if tensor.dtype.is_integer and tensor.shape in ([], [2]):
            tensor = tf.cast(tensor, tf.int64)
            return tensor if tensor.shape.rank else tf.stack([0, tensor])
    raise ValueError(f"seed must be a 64-bit integer or a pair of them; got {reprlib.repr(seed)}")


def known_steps(num_time_steps: Any) -> int | None:
    """The checked number of steps, or None if it exists only once the graph runs.

    Shape inference can evaluate a sum of constants, which is what `TimeChannel` passes.
    """
    steps = checks.check_count("num_time_steps", num_time_steps, 1, MAX_GAINS)
    if steps is None and (steps := tf.zeros([tf.cast(num_time_steps, tf.int32), 0]).shape[0]):
        checks.check_count("num_time_steps", steps, 1, MAX_GAINS)
    return steps


def sizes_of(shape: Any, steps: int) -> tuple[list[Any], list[Any]]:
    """Each size as an int or a traced scalar, and as an int or None."""
    if tf.is_tensor(shape) and shape.shape.rank == 1:
        value = checks.known_value(shape)
        shape = tf.unstack(shape) if value is None else value
    if isinstance(shape, str) or tf.is_tensor(shape) or not np.iterable(shape):
        raise ValueError(f"shape must be a sequence of sizes; got {reprlib.repr(shape)}")
    known = [checks.check_count("each size in shape", size) for size in shape]
    total = steps * math.prod(n or 1 for n in known)
    if total > MAX_GAINS:
        raise ValueError(
            f"shape {known} with num_time_steps {steps} asks for {total} gains; one call gives at "
            f"most {MAX_GAINS}, so draw in batches or continue a stream"
        )
    sizes = [tf.cast(s, tf.int32) if n is None else n for s, n in zip(shape, known, strict=True)]
    return sizes, known
