"""Fading distributions. Each function gives a frozen `Family`, for any `family=` keyword.

A parameter is a real number, an array, or a tensor or variable of TensorFlow, Keras or PyTorch. The
parameters broadcast together. Ω is always the mean power. Nothing here loads TensorFlow.
"""

import dataclasses as _dataclasses
from typing import Any

from etamu_tf import _checks as checks, _distributions as distributions
from etamu_tf._docstrings import documented as _documented
from etamu_tf._family import Family, Parameter, as_family, checked_family, define, is_shadowed

__all__ = ["Family", "alpha_mu", "eta_mu", "hoyt", "kappa_mu", "nakagami", "rayleigh", "rice"]
__all__ += ["shadowed", "shadowed_rice", "weibull"]

_ETA = Parameter(
    "eta",
    "η",
    "η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.",
    checks.eta_domain(1),
    log_range=(-20, 20),
)
_ETA = _dataclasses.replace(
    _ETA, in_format_2=_dataclasses.replace(_ETA, domain=checks.eta_domain(2), is_correlation=True)
)
_MU = Parameter(
    "mu",
    "μ",
    "μ: half the number of multipath clusters, any real number above 0. The generator takes up to "
    "10,000.",
    checks.POSITIVE,
    log_range=(-9, 9),
    gradual=False,
    generated=checks.GENERATED_MU,
)
_OMEGA = Parameter(
    "omega",
    "Ω",
    "Ω: the mean power E|h|², in the square of the amplitude's unit. The generator takes 0 too.",
    checks.NON_NEGATIVE,
    log_range=(-69, 69),
)
_M = Parameter(
    "m",
    "m",
    "Nakagami's m, > 0: of the envelope, or in κ-μ and shadowed Rice of the dominant component.",
    checks.POSITIVE,
    log_range=(-8, 9),
    gradual=False,
)
_Q = Parameter(
    "q", "q", "Hoyt's q: the I/Q amplitude ratio, > 0.", checks.POSITIVE, log_range=(-10, 10)
)

_CLUSTERS = _dataclasses.replace(
    _MU, text="μ: the number of multipath clusters, any real number > 0."
)
_ALPHA = Parameter(
    "alpha",
    "α",
    "α: the power of the envelope that is a sum of squared Gaussians, > 0. The generator takes "
    "0.25 to 20.",
    checks.POSITIVE,
    log_range=(-1.38, 2.99),
    generated=checks.closed(0.25, 20),
)
_KAPPA = Parameter(
    "kappa",
    "κ",
    "κ: the power of the dominant component over that of the scattered waves, linear and >= 0.",
    checks.NON_NEGATIVE,
    log_range=(-20, 18),
    generated=checks.closed(0, 1e8),
)
_K = _dataclasses.replace(
    _KAPPA, name="k", symbol="K", text="Rice's K-factor, linear (not in dB) and >= 0."
)
_B = Parameter("b", "b", "Half the power of the scattered waves, > 0.", checks.POSITIVE, (-69, 69))
_OMEGA_LOS = Parameter(
    "omega_los",
    "Ω_LoS",
    "The mean power of the line of sight, >= 0.",
    checks.NON_NEGATIVE,
    (-69, 69),
)
_DOMINANT_M = Parameter(
    "m",
    "m",
    "Nakagami's m of the dominant component's shadowing, > 0. The generator takes up to 10,000.",
    checks.Domain("a number > 0", 0.0, with_high=True),
    log_range=(-3, 9),
    optional=True,
    shared=True,
    gradual=False,
    generated=checks.GENERATED_MU,
)
_DOMINANT = (
    Parameter(
        "correlation_time",
        "correlation time (s)",
        "The correlation time of the dominant component's shadowing in seconds, > 0. Without one, "
        "the shadowing is constant within each realisation.",
        checks.POSITIVE,
        log_range=(-20, 20),
        optional=True,
        needs="m",
    ),
    Parameter(
        "dominant_doppler",
        "dominant Doppler (Hz)",
        "The Doppler shift of the dominant component in Hz, of either sign.",
        checks.FINITE,
        log_range=None,
    ),
    Parameter(
        "dominant_phase",
        "dominant phase (rad)",
        "The phase of the dominant component in radians. A value for each antenna gives them a "
        "steering vector.",
        checks.FINITE,
        log_range=None,
    ),
)
# Abdi, Lau, Alouini and Kaveh, 2003.
_SATELLITE = {
    "light": {"b": 0.158, "m": 19.4, "omega_los": 1.29},
    "average": {"b": 0.126, "m": 10.1, "omega_los": 0.835},
    "heavy": {"b": 0.063, "m": 0.739, "omega_los": 8.97e-4},
}

_SIBLING = {"mu": _CLUSTERS.text, "m": f"{_DOMINANT_M.text} With None it is not shadowed."}


@_documented()
@define("η-μ", _ETA, _MU, _OMEGA, additive=True, has_keywords=True)
def eta_mu(eta: Any, mu: Any, omega: Any = 1.0, *, format: int = 1) -> Family:
    """η-μ fading: 2μ clusters of scattered waves, whose components differ in power.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> eta_mu(0.5, 0.67)
    eta_mu(eta=0.5, mu=0.67, omega=1.0)
    """
    return checked_family("eta_mu", {"eta": eta, "mu": mu, "omega": omega}, format)


@_documented()
@define("Nakagami-m", _M, _OMEGA, general=lambda m, omega: eta_mu(1.0, m / 2, omega))
def nakagami(m: Any, omega: Any = 1.0) -> Family:
    """Nakagami-m fading, which is η-μ with η = 1 and μ = m/2.

    Args:
        m: Nakagami's m, > 0.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> nakagami(3.0).mu
    1.5
    """
    return checked_family("nakagami", {"m": m, "omega": omega})


@_documented()
@define("Hoyt", _Q, _OMEGA, general=lambda q, omega: eta_mu(q * abs(q), 0.5, omega))
def hoyt(q: Any, omega: Any = 1.0) -> Family:
    """Hoyt (Nakagami-q) fading, which is η-μ with η = q² in format 1 and μ = ½.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> hoyt(0.5).eta
    0.25
    """
    return checked_family("hoyt", {"q": q, "omega": omega})


@_documented()
@define("Rayleigh", _OMEGA, general=lambda omega: eta_mu(1.0, 0.5, omega))
def rayleigh(omega: Any = 1.0) -> Family:
    """Rayleigh fading, which is η-μ with η = 1 and μ = ½.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> rayleigh(2.0)
    rayleigh(omega=2.0)
    """
    return checked_family("rayleigh", {"omega": omega})


@_documented(_SIBLING)
@define("κ-μ", _KAPPA, _CLUSTERS, _OMEGA, _DOMINANT_M, *_DOMINANT, additive=True)
def kappa_mu(
    kappa: Any,
    mu: Any,
    omega: Any = 1.0,
    *,
    m: Any = None,
    correlation_time: Any = None,
    dominant_doppler: Any = 0.0,
    dominant_phase: Any = 0.0,
) -> Family:
    """κ-μ fading: μ clusters of scattered waves, and a dominant component such as a line of sight.

    With `m`, the dominant component fades as Nakagami-m, which is the κ-μ shadowed model. The
    antennas of a path share that shadowing.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> kappa_mu(3.0, 1.5, m=2.0).m
    2.0
    """
    return checked_family(
        "kappa_mu",
        {
            "kappa": kappa,
            "mu": mu,
            "omega": omega,
            "m": m,
            "correlation_time": correlation_time,
            "dominant_doppler": dominant_doppler,
            "dominant_phase": dominant_phase,
        },
    )


@_documented(_SIBLING)
@define(
    "Rice",
    _K,
    _OMEGA,
    _DOMINANT_M,
    *_DOMINANT,
    general=lambda k, **others: kappa_mu(k, 1.0, **others),
)
def rice(
    k: Any,
    omega: Any = 1.0,
    *,
    m: Any = None,
    correlation_time: Any = None,
    dominant_doppler: Any = 0.0,
    dominant_phase: Any = 0.0,
) -> Family:
    """Rice fading, which is κ-μ with μ = 1: a line of sight plus a complex Gaussian process.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> rice(4.0).kappa
    4.0
    """
    return checked_family(
        "rice",
        {
            "k": k,
            "omega": omega,
            "m": m,
            "correlation_time": correlation_time,
            "dominant_doppler": dominant_doppler,
            "dominant_phase": dominant_phase,
        },
    )


def _from_abdi(b: Any, omega_los: Any, **others: Any) -> Family:
    return kappa_mu(omega_los / (2 * b), 1.0, 2 * b + omega_los, **others)


@_documented()
@define(
    "Shadowed Rice",
    _B,
    _dataclasses.replace(_DOMINANT_M, optional=False),
    _OMEGA_LOS,
    *_DOMINANT,
    general=_from_abdi,
    presets=_SATELLITE,
)
def shadowed_rice(
    b: Any,
    m: Any = None,
    omega_los: Any = None,
    *,
    correlation_time: Any = None,
    dominant_doppler: Any = 0.0,
    dominant_phase: Any = 0.0,
) -> Family:
    """Abdi's model of land mobile satellite links: Rice fading whose line of sight is shadowed.

    It is κ-μ with μ = 1, κ = omega_los/(2b), and the mean power Ω = 2b + omega_los.

    Args:
        b: Half the power of the scattered waves, > 0. Or, in place of all three parameters, the
            name of a usual set: "light", "average" or "heavy" shadowing.
        m: Nakagami's m of the line of sight, > 0.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> round(shadowed_rice("average").omega, 3)
    1.087
    """
    values = {
        "b": b,
        "m": m,
        "omega_los": omega_los,
        "correlation_time": correlation_time,
        "dominant_doppler": dominant_doppler,
        "dominant_phase": dominant_phase,
    }
    if isinstance(b, str):
        checks.check_choice("the name of the shadowing", b, tuple(_SATELLITE))
        if m is not None or omega_los is not None:
            raise ValueError(f"{b!r} sets m and omega_los; got m={m!r}, omega_los={omega_los!r}")
        values |= _SATELLITE[b]
    return checked_family("shadowed_rice", values)


@_documented(_SIBLING)
@define("α-μ", _ALPHA, _CLUSTERS, _OMEGA)
def alpha_mu(alpha: Any, mu: Any, omega: Any = 1.0) -> Family:
    """α-μ fading: the envelope to the power α has a gamma distribution of the shape μ.

    α = 2 is Nakagami-m fading with m = μ. Ω is the mean power, and not the literature's E[R^α].

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> alpha_mu(2.5, 1.2)
    alpha_mu(alpha=2.5, mu=1.2, omega=1.0)
    """
    return checked_family("alpha_mu", {"alpha": alpha, "mu": mu, "omega": omega})


@_documented()
@define("Weibull", _ALPHA, _OMEGA, general=lambda alpha, omega: alpha_mu(alpha, 1.0, omega))
def weibull(alpha: Any, omega: Any = 1.0) -> Family:
    """Weibull fading of the shape α, which is α-μ with μ = 1.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> weibull(2.5).mu
    1.0
    """
    return checked_family("weibull", {"alpha": alpha, "omega": omega})


@_documented()
def shadowed(family: Family, sigma_db: Any, correlation_time: Any = None) -> Family:
    """A family under lognormal shadowing, at the same mean power.

    All antennas and paths of a link share the shadowing.

    Args:
        family: A `Family` that has no lognormal shadowing yet.
        correlation_time: T in seconds, > 0: the level in dB has the autocorrelation exp(−(τ/T)²).
            None holds the shadowing for each realisation. The result has it as `shadowing_time`,
            since a dominant component may have a `correlation_time` of its own.

    Returns:
        A `Family`.

    Raises:
        ValueError: If a known value is outside its range, or the shapes do not broadcast.
        TypeError: If a parameter is not real.

    >>> shadowed(rayleigh(), 6.0, correlation_time=0.5)
    shadowed(rayleigh(omega=1.0), 6.0, 0.5)
    """
    if is_shadowed(as_family(family)):
        raise ValueError(f"family must have no lognormal shadowing yet; got {family!r}")
    distributions.check("sigma_db", sigma_db, checks.NON_NEGATIVE)
    if correlation_time is not None:
        distributions.check("correlation_time", correlation_time, checks.POSITIVE)
    return family.replace(sigma_db=sigma_db, shadowing_time=correlation_time)
