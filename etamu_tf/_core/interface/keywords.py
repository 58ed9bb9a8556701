"""From the public arguments `eta`, `mu`, `omega`, `format` and `family` to one `Family`."""

import reprlib
from typing import Any

from etamu_tf._core import checks
from etamu_tf._core.records.family import Family


class _DefaultFloat(float):
    """A default that can be told from the same number when a caller passes it."""


class _DefaultInt(int):
    """Likewise."""


OMEGA: float = _DefaultFloat(1.0)
RAYLEIGH_MU: float = _DefaultFloat(0.5)
FORMAT: int = _DefaultInt(1)


def is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _DefaultFloat | _DefaultInt)


def family_of(family: Any, eta: Any, mu: Any, omega: Any = OMEGA, format: Any = FORMAT) -> Family:
    """The family that the caller means. Its values are checked where they are used."""
    if family is not None:
        refuse_beside_family(eta=eta, mu=mu, omega=omega, format=format)
        return as_family(family)
    if isinstance(eta, Family):
        raise TypeError(f"eta must be real; got {eta!r}. Pass a family by its keyword, family=")
    if eta is None or mu is None:
        raise TypeError(
            f"give eta and mu, or family; got eta={reprlib.repr(eta)}, mu={reprlib.repr(mu)}"
        )
    checks.check_choice("format", format, (1, 2))
    values = {"eta": eta, "mu": mu, "omega": omega}
    plain = [(name, float(x) if isinstance(x, _DefaultFloat) else x) for name, x in values.items()]
    return Family("eta_mu", tuple(plain), int(format))


def family_or_rayleigh(family: Any, eta: Any, mu: Any, omega: Any, format: Any) -> Family:
    """As `family_of`, where the components have equal powers unless `eta` is given."""
    if family is None and eta is None:
        eta = 0.0 if format == 2 else 1.0
    return family_of(family, eta, mu, omega, format)


def as_family(family: Any) -> Family:
    if not isinstance(family, Family):
        raise TypeError(
            "family must come from etamu_tf.families, such as families.nakagami(2.0); got "
            f"{reprlib.repr(family)}"
        )
    return family


def refuse_beside_family(**arguments: Any) -> None:
    for name, value in arguments.items():
        if is_given(value):
            raise ValueError(
                f"give either family or {name}, since a family holds all its parameters; got "
                f"both, with {name}={reprlib.repr(value)}"
            )
