"""Checks of the generator's arguments, shared with the layers and the Sionna models."""

import functools
import math
import reprlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.correlation import check_correlation
from etamu_tf._core.debugging import unchecked
from etamu_tf._core.mixing import check_mixing
from etamu_tf._core.process import refuse_fork
from etamu_tf._core.records import family as families
from etamu_tf._core.records.channel import Channel
from etamu_tf._core.records.family import Family
from etamu_tf._core.spectra import SPECTRA
from etamu_tf._core.tensors import as_real, checked

MAX_GAINS = 2**30
_SINGLE_POWERS = 1e-60, 1e70


def is_fixed(value: Any) -> bool:
    """Numbers and arrays shape the program. Tensors never do, so they change with no retracing."""
    return not any(tf.is_tensor(v) or hasattr(v, "__tf_tensor__") for v in tf.nest.flatten(value))


def as_matrix(matrix: Any) -> tf.Tensor:
    if is_fixed(matrix):
        return tf.constant(np.asarray(matrix, np.complex128))
    return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)


def real(name: str, value: Any) -> Any:
    """In float64. Numbers stay out of tensors, since a tensor may need a gradient."""
    return np.asarray(value, float) if is_fixed(value) else as_real(name, value)


@unchecked
def check_channel(channel: Channel, shape: Sequence[int | None]) -> tuple[Channel, tf.Tensor]:
    """The channel with its general family and `real` values, and where its tensors are valid.

    A known value outside its range raises. XLA drops assertions, so a traced value cannot.
    """
    refuse_fork()
    checks.check_choice("phase", channel.phase, checks.PHASES)
    checks.check_choice("spectrum", channel.spectrum, tuple(SPECTRA))
    check_mixing(channel.mixing.given)
    family, conditions = _checked_family(channel.family, shape)
    if (general := families.general(family)) is not family:
        family, more = _checked_family(general, shape)
        conditions += more
    doppler = _checked_value("max_doppler", channel.max_doppler, checks.NON_NEGATIVE, shape)
    if tf.is_tensor(doppler):
        conditions.append(checks.NON_NEGATIVE.contains(doppler))
    conditions += _check_power(family.omega, complex_dtype(channel.dtype))
    _check_factors(channel.factors, shape, doppler)
    channel = replace(channel, family=family, max_doppler=doppler)
    return channel, functools.reduce(tf.logical_and, conditions, tf.constant(True))


def _checked_family(family: Family, shape: Sequence[int | None]) -> tuple[Family, list[Any]]:
    families.check_complete(family)
    domains = {x.name: x.generated or x.domain for x in families.declared(family)}
    family = families.mapped(lambda name, x: _checked_value(name, x, domains[name], shape), family)
    return family, [domains[n].contains(x) for n, x in family.parameters.items() if tf.is_tensor(x)]


def _checked_value(name: str, value: Any, domain: checks.Domain, shape: Sequence[Any]) -> Any:
    checks.check(name, value, domain)
    value = real(name, value)
    check_fits(name, list(value.shape), shape)
    return value


def _check_power(omega: Any, dtype: tf.DType) -> list[Any]:
    """In single precision the gains must be finite, and have room for fades of 150 dB."""
    if dtype == tf.complex128:
        return []
    known, (least, most) = checks.known_value(omega), _SINGLE_POWERS
    if known is None:
        return [(omega == 0) | ((omega >= least) & (omega <= most))]
    if (outside := known[(known != 0) & ((known < least) | (known > most))]).size:
        raise ValueError(
            f"omega must be 0, or from {least:g} to {most:g}, in single precision; got "
            f"{outside[0]}. "
            "Use double precision"
        )
    return []


def _check_factors(factors: Sequence[Any], shape: Sequence[int | None], doppler: Any) -> None:
    if not factors:
        return
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    for matrix in factors:
        sizes = check_correlation("correlation", matrix, shape[-1] if len(factors) == 1 else None)
        check_fits("correlation's leading axes", sizes[:-2], shape[:-1])
    if len(doppler.shape) and doppler.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {list(doppler.shape)}"
        )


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
