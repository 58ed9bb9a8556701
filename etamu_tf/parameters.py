"""The two formats of η, the special cases of the model, and validation.

These functions are plain arithmetic: numbers give numbers, arrays give arrays, and tensors give
differentiable tensors. `Parameters` does not remember the format of its η, whereas a family from
`etamu_tf.families` does.
"""

from typing import Any, NamedTuple

import numpy as np

from etamu_tf import _checks as checks

__all__ = [
    "Parameters",
    "format1_to_format2",
    "format2_to_format1",
    "from_hoyt",
    "from_nakagami",
    "from_rayleigh",
    "validate",
]

_HOYT_B = checks.Domain("a number with -1 < b < 1", -1.0, 1.0)


class Parameters(NamedTuple):
    """η, μ and Ω, in the order that the analytic ops and the layers take them.

    Attributes:
        eta: η, a number, array or tensor.
        mu: μ, likewise.
        omega: Ω, the mean power, likewise.

    >>> eta, mu, omega = Parameters(0.5, 1.0, 1.0)
    """

    eta: Any
    mu: Any
    omega: Any


def validate(
    eta: Any, mu: Any, omega: Any = 1.0, max_doppler: Any = 0.0, *, format: int = 1
) -> None:
    """Check the model's parameters. Each is a real number, array or tensor of any shape.

    Args:
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, > 0.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, >= 0.
        format: The format of `eta`, 1 or 2.

    Raises:
        ValueError: Naming the first argument that is outside the model's range.
        TypeError: If an argument is not real.

    >>> validate(0.5, [1.0, 0.0])
    Traceback (most recent call last):
    ValueError: mu must be a finite number > 0; got 0.0 at index [1]
    """
    checks.check("eta", eta, checks.eta_domain(format))
    checks.check("mu", mu, checks.POSITIVE)
    checks.check("omega", omega, checks.POSITIVE)
    checks.check("max_doppler", max_doppler, checks.NON_NEGATIVE)


def format1_to_format2(eta: Any) -> Any:
    """The I/Q correlation that gives the same envelope as the power ratio `eta`.

    Args:
        eta: η in format 1, > 0. A number, array or tensor of any shape.

    Returns:
        η in format 2, (1 − η)/(1 + η), of the same shape and kind.

    Raises:
        ValueError: If a known value is outside its range.

    >>> format1_to_format2(0.25)
    0.6
    """
    return _bilinear(_operand("eta", eta, checks.eta_domain(1)))


def format2_to_format1(eta: Any) -> Any:
    """The I/Q power ratio that gives the same envelope as the correlation `eta`.

    Args:
        eta: η in format 2, between −1 and 1. A number, array or tensor of any shape.

    Returns:
        η in format 1, (1 − η)/(1 + η), of the same shape and kind.

    Raises:
        ValueError: If a known value is outside its range.

    >>> format2_to_format1(0.6)
    0.25
    """
    return _bilinear(_operand("eta", eta, checks.eta_domain(2)))


def from_rayleigh(omega: Any = 1.0, *, format: int = 1) -> Parameters:
    """The parameters of Rayleigh fading: η = 1 in format 1, and μ = ½.

    Args:
        omega: The mean power, > 0. A number, array or tensor of any shape.
        format: The format of the result's η, 1 or 2.

    Returns:
        `Parameters`, with η in the given format.

    Raises:
        ValueError: If a known value is outside its range.

    >>> from_rayleigh()
    Parameters(eta=1.0, mu=0.5, omega=1.0)
    """
    return _in_format(1.0, 0.5, omega, format)


def from_hoyt(q: Any = None, omega: Any = 1.0, *, b: Any = None, format: int = 1) -> Parameters:
    """The parameters of Hoyt fading: η = q² in format 1, and μ = ½.

    Args:
        q: The I/Q amplitude ratio, > 0. A number, array or tensor of any shape.
        omega: The mean power, > 0. A number, array or tensor of any shape.
        b: In place of `q`, the imbalance (q² − 1)/(q² + 1), between −1 and 1.
        format: The format of the result's η, 1 or 2.

    Returns:
        `Parameters`, with η in the given format.

    Raises:
        ValueError: Unless exactly one of `q` and `b` is given, or if a known value is outside its
            range.

    >>> from_hoyt(q=0.5)
    Parameters(eta=0.25, mu=0.5, omega=1.0)
    """
    if (q is None) == (b is None):
        raise ValueError(f"give exactly one of q and b; got q={q!r}, b={b!r}")
    if q is None:
        return _in_format(_bilinear(-_operand("b", b, _HOYT_B)), 0.5, omega, format)
    q = _operand("q", q, checks.POSITIVE)
    # A negative traced q cannot raise; keeping its sign keeps the result out of range.
    return _in_format(q * abs(q), 0.5, omega, format)


def from_nakagami(m: Any, omega: Any = 1.0, *, format: int = 1) -> Parameters:
    """The parameters of Nakagami-m fading: η = 1 in format 1, and μ = m/2.

    Args:
        m: Nakagami's m, > 0. A number, array or tensor of any shape.
        omega: The mean power, > 0. A number, array or tensor of any shape.
        format: The format of the result's η, 1 or 2.

    Returns:
        `Parameters`, with η in the given format.

    Raises:
        ValueError: If a known value is outside its range.

    >>> from_nakagami(3.0)
    Parameters(eta=1.0, mu=1.5, omega=1.0)
    """
    return _in_format(1.0, _operand("m", m, checks.POSITIVE) / 2, omega, format)


def _bilinear(eta: Any) -> Any:
    return (1 - eta) / (1 + eta)


def _operand(name: str, value: Any, domain: checks.Domain) -> Any:
    checks.check(name, value, domain)
    return np.asarray(value, float) if isinstance(value, list | tuple) else value


def _in_format(eta: Any, mu: Any, omega: Any, format: int) -> Parameters:
    checks.eta_domain(format)
    omega = _operand("omega", omega, checks.POSITIVE)
    return Parameters(eta if format == 1 else _bilinear(eta), mu, omega)
