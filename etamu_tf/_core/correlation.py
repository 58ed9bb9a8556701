"""The check of a correlation matrix. This module does not import TensorFlow."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from etamu_tf._core import checks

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
    value = checks.known_value(matrix)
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
