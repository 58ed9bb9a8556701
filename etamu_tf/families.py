"""Fading distributions. Each function gives a frozen `Family`, for any `family=` keyword.

A parameter is a real number, an array, or a tensor or variable of TensorFlow, Keras or PyTorch. The
parameters broadcast together. Ω is always the mean power. Nothing here loads TensorFlow.
"""

import dataclasses as _dataclasses
from typing import Any

from etamu_tf._core import checks as _checks
from etamu_tf._core.interface.docstrings import documented as _documented
from etamu_tf._core.records.family import Family, Parameter, checked_family, define

__all__ = ["Family", "eta_mu", "hoyt", "nakagami", "rayleigh"]

_ETA = Parameter(
    "eta",
    "η",
    "η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.",
    _checks.eta_domain(1),
    log_range=(-20, 20),
)
_ETA = _dataclasses.replace(
    _ETA, in_format_2=_dataclasses.replace(_ETA, domain=_checks.eta_domain(2), is_correlation=True)
)
_MU = Parameter(
    "mu",
    "μ",
    "μ: half the number of multipath clusters, any real number above 0. The generator takes up to "
    "10,000.",
    _checks.POSITIVE,
    log_range=(-9, 9),
    gradual=False,
    generated=_checks.GENERATED_MU,
)
_OMEGA = Parameter(
    "omega",
    "Ω",
    "Ω: the mean power E|h|², > 0, in the square of the amplitude's unit.",
    _checks.POSITIVE,
    log_range=(-69, 69),
)
_M = Parameter("m", "m", "Nakagami's m, > 0.", _checks.POSITIVE, log_range=(-8, 9), gradual=False)
_Q = Parameter(
    "q", "q", "Hoyt's q: the I/Q amplitude ratio, > 0.", _checks.POSITIVE, log_range=(-10, 10)
)

_RESULT = {
    "result": """
    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.
    """
}


@_documented(_RESULT)
@define("η-μ", _ETA, _MU, _OMEGA)
def eta_mu(eta: Any, mu: Any, omega: Any = 1.0, *, format: int = 1) -> Family:
    """η-μ fading: 2μ clusters of scattered waves, whose components differ in power.

    {result}

    >>> eta_mu(0.5, 0.67)
    eta_mu(eta=0.5, mu=0.67, omega=1.0)
    """
    return checked_family("eta_mu", {"eta": eta, "mu": mu, "omega": omega}, format)


@_documented(_RESULT)
@define("Nakagami-m", _M, _OMEGA, general=lambda m, omega: eta_mu(1.0, m / 2, omega))
def nakagami(m: Any, omega: Any = 1.0) -> Family:
    """Nakagami-m fading, which is η-μ with η = 1 and μ = m/2.

    {result}

    >>> nakagami(3.0).mu
    1.5
    """
    return checked_family("nakagami", {"m": m, "omega": omega})


@_documented(_RESULT)
@define("Hoyt", _Q, _OMEGA, general=lambda q, omega: eta_mu(q * q, 0.5, omega))
def hoyt(q: Any, omega: Any = 1.0) -> Family:
    """Hoyt (Nakagami-q) fading, which is η-μ with η = q² in format 1 and μ = ½.

    {result}

    >>> hoyt(0.5).eta
    0.25
    """
    return checked_family("hoyt", {"q": q, "omega": omega})


@_documented(_RESULT)
@define("Rayleigh", _OMEGA, general=lambda omega: eta_mu(1.0, 0.5, omega))
def rayleigh(omega: Any = 1.0) -> Family:
    """Rayleigh fading, which is η-μ with η = 1 and μ = ½.

    {result}

    >>> rayleigh(2.0)
    rayleigh(omega=2.0)
    """
    return checked_family("rayleigh", {"omega": omega})
