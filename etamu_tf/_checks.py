"""The allowed values of every argument, and the errors for the rest.

This module does not import TensorFlow, so the command line can refuse bad input at once.
"""

import functools
import math
import numbers
import reprlib
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Domain:
    """An interval of real numbers. NaN is never inside."""

    text: str
    low: float = -math.inf
    high: float = math.inf
    with_low: bool = False
    with_high: bool = False

    def contains(self, x: Any) -> Any:
        """Test an array or a tensor, element by element."""
        above = x >= self.low if self.with_low else x > self.low
        below = x <= self.high if self.with_high else x < self.high
        return above & below


FINITE = Domain("a finite number")
POSITIVE = Domain("a finite number > 0", low=0.0)
NON_NEGATIVE = Domain("a finite number >= 0", low=0.0, with_low=True)
LEVEL = Domain("a number >= 0", low=0.0, with_low=True, with_high=True)
DECIBELS = Domain("a number in dB, or -inf", with_low=True)
PROBABILITY = Domain("a number from 0 to 1", 0.0, 1.0, with_low=True, with_high=True)
RELATIVE_ERROR = Domain("a number > 0 and <= 1", 0.0, 1.0, with_high=True)

_ETA = {
    1: Domain("a finite number > 0 in format 1", low=0.0),
    2: Domain("a number with -1 < eta < 1 in format 2", -1.0, 1.0),
}

# In Doppler periods per sample. Beyond this a wrong unit is likelier than a real channel.
STEP = Domain("at most 1000", 0.0, 1e3, with_low=True, with_high=True)

GENERATED_MU = Domain("a number > 0 and <= 10000", 0.0, 1e4, with_high=True)

PHASES = ("model", "uniform")
MIXINGS = ("gains", "clusters")
PRECISIONS = ("single", "double")
TDL_PROFILES = ("A", "B", "C", "D", "E", "A30", "B100", "C300")
MODULATIONS = ("qam", "psk")
COMBINERS = ("mrc", "egc", "selection")

# A Poisson count of 50 has a standard error of 14%. A rate from fewer crossings is marked.
MIN_CROSSINGS = 50


def closed(low: float, high: float) -> Domain:
    return Domain(f"a number from {low:g} to {high:g}", low, high, True, True)


def for_analytic(low: float, high: float) -> Domain:
    return Domain(f"from {low:g} to {high:g} in the analytic ops", low, high, True, True)


def for_branches(low: float, high: float, where: str = "") -> Domain:
    """With room for the rounding of a single-precision bound."""
    text = f"from {low:g} to {high:g} in the multi-branch ops{where}"
    return Domain(text, low - 6e-8 * abs(low), high + 6e-8 * abs(high), True, True)


def eta_domain(format: int) -> Domain:
    check_choice("format", format, tuple(_ETA))
    return _ETA[format]


def holds_tensor(value: Any) -> bool:
    """Whether `value`, or an entry of it if it is a list, is a tensor or a variable of any kind."""
    if isinstance(value, list | tuple):
        return any(map(holds_tensor, value))
    return hasattr(value, "shape") and not isinstance(value, np.ndarray | np.generic)


def is_distribution(value: Any) -> bool:
    """Whether it is one of TensorFlow Probability or of PyTorch."""
    # `torch.compile` cannot ask an array's type for an attribute.
    return not isinstance(value, np.ndarray) and hasattr(type(value), "event_shape")


def refuse_distribution(name: str, value: Any) -> None:
    if is_distribution(value):
        raise TypeError(
            f"{name} must be a number, an array or a tensor here; got a {type(value).__name__} "
            "distribution. Only the Sionna models draw from one, for a family's parameters, the "
            "Doppler, min_speed and the delay spread"
        )


def known_value(value: Any) -> np.ndarray | None:
    """`value` as an array, or None if it exists only once a graph runs."""
    if isinstance(value, int | float | np.ndarray):
        return np.asarray(value)
    if isinstance(value, list | tuple) and holds_tensor(value):
        parts = [known_value(part) for part in value]
        return None if any(part is None for part in parts) else np.asarray(parts)
    torch, tf = sys.modules.get("torch"), sys.modules.get("tensorflow")
    if torch is not None and isinstance(value, torch.Tensor):
        from etamu_tf._compat.torch_internals import is_traced

        if is_traced():
            return None
        return (value.double() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    if tf is None:
        return np.asarray(value)
    if isinstance(value, tf.Tensor):
        static = tf.get_static_value(value)
        return None if static is None else np.asarray(static)
    if tf.is_tensor(value) or hasattr(value, "__tf_tensor__"):
        if not tf.executing_eagerly() or type(value).__name__ == "KerasTensor":
            return None
        return np.asarray(tf.convert_to_tensor(value))
    return np.asarray(value)


def check(name: str, value: Any, domain: Domain) -> None:
    """Raise unless every element of `value` is in `domain`. A traced value passes."""
    refuse_distribution(name, value)
    try:
        array = known_value(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; got {reprlib.repr(value)}") from None
    if array is None:
        return
    if array.dtype.kind not in "iuf" and array.dtype.name != "bfloat16":
        raise TypeError(f"{name} must be real, {domain.text}; got {reprlib.repr(value)}")
    inside = domain.contains(array)
    if not np.all(inside):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(inside))[0])
        place = f" at index {list(index)}" if index else ""
        raise ValueError(f"{name} must be {domain.text}; got {array[index]!s}{place}")


class NotCovered(ValueError):
    """A valid model for which there is no right result."""


def covered(condition: Any, message: str) -> Any:
    """The `condition`, an array or a tensor. If it is known to be false anywhere, this raises."""
    known = known_value(condition)
    if known is not None and not np.all(known):
        raise NotCovered(message)
    return condition


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    plain = isinstance(value, str | numbers.Integral) and not isinstance(value, bool)
    if not (plain and value in allowed):
        choices = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {choices}; got {reprlib.repr(value)}")


def check_count(name: str, value: Any, low: int = 1, high: int | None = None) -> int | None:
    """Return `value` as an int, or None if it is traced."""
    array = known_value(value)
    if array is None:
        return None
    whole = array.ndim == 0 and array.dtype.kind in "iu"
    if not (whole and low <= array and (high is None or array <= high)):
        span = f">= {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}; got {reprlib.repr(array.tolist())}")
    return int(array)


def check_increasing(name: str, value: Any, domain: Domain) -> np.ndarray:
    """Return known values as a list that increases."""
    check(name, value, domain)
    array = np.asarray(known_value(value), float)
    if array.ndim > 1 or not array.size or np.any(np.diff(array.ravel()) <= 0):
        raise ValueError(f"{name} must be a list that increases; got {reprlib.repr(value)}")
    return array.ravel()


def check_broadcast(shapes: Mapping[str, Sequence[int | None]]) -> None:
    """Raise unless the named shapes broadcast together. An unknown size fits any."""
    try:
        np.broadcast_shapes(*([1 if n is None else n for n in s] for s in shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} {list(s)}" for name, s in shapes.items() if len(s))
        raise ValueError(f"shapes must broadcast together; got {listed}") from None


# Leaves room for matrices that were computed in single precision.
CORRELATION_TOLERANCE = 1e-4
# Results for arrays of up to 16 MiB, a complex matrix of 1,024 antennas, are remembered.
_REMEMBERED_BYTES = 2**24 + 2**16


def once_per_value(function: Callable[..., Any]) -> Callable[..., Any]:
    """Remember the last few results of a function of arrays and hashable keywords."""

    @functools.lru_cache(maxsize=8)
    def remembered(*frozen: tuple[str, tuple[int, ...], bytes], **options: Any) -> Any:
        arrays = (np.frombuffer(data, kind).reshape(shape) for kind, shape, data in frozen)
        return function(*arrays, **options)

    def call(*arrays: np.ndarray, **options: Any) -> Any:
        if sum(x.nbytes for x in arrays) > _REMEMBERED_BYTES:
            return function(*arrays, **options)
        return remembered(*((x.dtype.str, x.shape, x.tobytes()) for x in arrays), **options)

    return call


def check_correlation(name: str, matrix: Any, size: int | None) -> list[Any]:
    """The shape of a Hermitian, semidefinite `matrix` [..., size, size] with a unit diagonal."""
    value = known_value(matrix)
    shape = list(matrix.shape if value is None else value.shape)
    if len(shape) < 2 or shape[-2] != shape[-1] or size not in (None, shape[-1]):
        raise ValueError(f"{name} must have shape [..., {size}, {size}]; got {shape}")
    if value is None:
        return shape
    if value.dtype.kind not in "iufc" or not np.all(np.isfinite(value)):
        raise ValueError(f"{name} must hold finite numbers; got {value}")
    gap = np.abs(value - np.conj(np.swapaxes(value, -1, -2))).max()
    if gap > CORRELATION_TOLERANCE:
        raise ValueError(f"{name} must be Hermitian; got one {gap:.3g} off its conjugate transpose")
    diagonal = np.diagonal(value, axis1=-2, axis2=-1)
    if np.abs(diagonal - 1).max() > CORRELATION_TOLERANCE:
        raise ValueError(
            f"{name} must have ones on its diagonal (omega sets the powers); got {diagonal.real}"
        )
    least = _least_eigenvalue(value)
    if least < -CORRELATION_TOLERANCE:
        raise ValueError(f"{name} must be positive semidefinite; got an eigenvalue {least:.3g}")
    return shape


@once_per_value
def _least_eigenvalue(matrix: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(matrix).min())
