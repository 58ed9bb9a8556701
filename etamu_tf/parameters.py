"""The two formats of η, the special cases of the model, and validation.

These functions are plain arithmetic: numbers give numbers, arrays give arrays, and tensors give
differentiable tensors.
"""

from typing import Any, NamedTuple

import numpy as np

from etamu_tf._core import checks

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

    >>> eta, mu, omega = Parameters(0.5, 1.0, 1.0)
    """

    eta: Any
    mu: Any
    omega: Any


def validate(
    eta: Any, mu: Any, omega: Any = 1.0, max_doppler: Any = 0.0, *, format: int = 1
) -> None:
    """Raise a ValueError that names the first argument outside the model's range.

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

    >>> format1_to_format2(0.25)
    0.6
    """
    return _bilinear(_operand("eta", eta, checks.eta_domain(1)))


def format2_to_format1(eta: Any) -> Any:
    """The I/Q power ratio that gives the same envelope as the correlation `eta`.

    >>> format2_to_format1(0.6)
    0.25
    """
    return _bilinear(_operand("eta", eta, checks.eta_domain(2)))


def from_rayleigh(omega: Any = 1.0, *, format: int = 1) -> Parameters:
    """Rayleigh fading of mean power `omega`.

    >>> from_rayleigh()
    Parameters(eta=1.0, mu=0.5, omega=1.0)
    """
    return _in_format(1.0, 0.5, omega, format)


def from_hoyt(q: Any = None, omega: Any = 1.0, *, b: Any = None, format: int = 1) -> Parameters:
    """Hoyt fading, from either the amplitude ratio `q` or the imbalance `b` = (q²−1)/(q²+1).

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
    """Nakagami-m fading, as the balanced case η = 1, μ = m/2.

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
