"""Settings that are declared once, as dataclass fields, for both a function and a command.

A field made by `option` is a keyword of the function, a line of its docstring and a flag of the
command. `ChannelOptions` has the fields that the link and the exports share. This module does not
import TensorFlow.
"""

import dataclasses
import functools
import inspect
import re
import reprlib
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from scipy import constants

from etamu_tf import _checks as checks, _family as families
from etamu_tf._family import Family, Parameter
from etamu_tf._spectra import SPECTRA

_P = ParamSpec("_P")
_S = TypeVar("_S")
_R = TypeVar("_R")

DEFAULT_DOPPLER = 100.0

_SHADOWING = {x.name: x.text for x in families.LOGNORMAL}
_FAMILY_KEYS = ("eta", "mu", "omega", "format", *_SHADOWING)


class Kind(NamedTuple):
    """The values of an option."""

    check: Callable[[str, Any], Any]  # from the name and the value to the value as plain data
    parsing: dict[str, Any]  # for argparse


class Option(NamedTuple):
    name: str
    default: Any
    kind: Kind
    text: str
    group: str  # of the command's help
    flag: str


def option(default: Any, kind: Kind, text: str, group: str = "", flag: str | None = None) -> Any:
    """A field. Its `default` is `dataclasses.MISSING` if it has none.

    Its `flag` is by default its name with hyphens.
    """
    return dataclasses.field(default=default, metadata={"option": (kind, text, group, flag)})


def options_of(settings: Any) -> list[Option]:
    """In the order of the signature."""
    options = []
    for field in sorted(dataclasses.fields(settings), key=lambda field: bool(field.kw_only)):
        kind, text, group, flag = field.metadata["option"]
        flag = flag or "--" + field.name.replace("_", "-")
        options.append(Option(field.name, field.default, kind, text, group, flag))
    return options


def check_options(settings: Any) -> None:
    """Replace each value by its checked form. None passes where it is the default."""
    for entry in options_of(settings):
        value = getattr(settings, entry.name)
        if value is not None or entry.default is not None:
            setattr(settings, entry.name, entry.kind.check(entry.name, value))


def taking(settings: Callable[_P, _S]) -> Callable[[Callable[[_S], _R]], Callable[_P, _R]]:
    """Give a function of `settings` the arguments of their class, and list them at `{options}`."""

    def decorate(function: Callable[[_S], _R]) -> Callable[_P, _R]:
        returned = function.__annotations__["return"]
        signature = inspect.signature(settings).replace(return_annotation=returned)

        @functools.wraps(function, assigned=("__module__", "__name__", "__qualname__"))
        def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            signature.bind(*args, **kwargs)
            return function(settings(*args, **kwargs))

        indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        listed = (textwrap.fill(f"{x.name}: {x.text}", 92, **indents) for x in options_of(settings))
        text = inspect.cleandoc(function.__doc__ or "")
        call.__doc__ = re.sub(r"    \w+: \{options\}", lambda _: "\n".join(listed), text)
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    return decorate


def _is_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {reprlib.repr(value)}")
    return bool(value)


ANYTHING = Kind(lambda _, value: value, {})
SWITCH = Kind(_is_switch, {"action": "store_true"})


def checked_later(kind: Kind) -> Kind:
    """The same flag, for a value that its settings check by themselves."""
    return ANYTHING._replace(parsing=kind.parsing)


def number(domain: checks.Domain, metavar: str | None = None) -> Kind:
    def check(name: str, value: Any) -> float:
        checks.check(name, value, domain)
        if np.ndim(value):
            raise ValueError(f"{name} must be one number; got {reprlib.repr(value)}")
        return float(value)

    return Kind(check, {"type": float, "metavar": metavar})


def numbers(most: int, *domains: checks.Domain, metavar: str | None = None) -> Kind:
    """A number or a list, as a tuple."""

    def check(name: str, value: Any) -> tuple[float, ...]:
        for domain in domains:
            checks.check(name, value, domain)
        array = np.asarray(value, float)
        if array.ndim > 1 or not 1 <= array.size <= most:
            raise ValueError(
                f"{name} must be a number or a list of 1 to {most}; got shape {list(array.shape)}"
            )
        # Adding zero turns -0.0 into 0.0.
        return tuple((array.ravel() + 0.0).tolist())

    return Kind(check, {"type": float, "nargs": "+", "metavar": metavar})


def _as_int(value: Any) -> Any:
    """A whole float as an int, since a MATLAB file stores counts so."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def count(low: int, high: int) -> Kind:
    return Kind(
        lambda name, value: checks.check_count(name, _as_int(value), low, high),
        {"type": int, "metavar": "N"},
    )


def choice(allowed: Collection[Any]) -> Kind:
    kind = type(next(iter(allowed)))

    def check(name: str, value: Any) -> Any:
        checks.check_choice(name, value, allowed)
        return kind(value)

    return Kind(check, {"type": kind, "choices": tuple(allowed)})


@dataclasses.dataclass(kw_only=True)
class ChannelOptions:
    """The keywords that describe a channel. A subclass adds `eta`, `mu` and `omega` before them."""

    max_doppler: float | None = option(
        None,
        number(checks.NON_NEGATIVE, "HZ"),
        f"In Hz; {DEFAULT_DOPPLER:g} by default, and 0 is block fading.",
        "channel",
    )
    speed: float | None = option(
        None,
        number(checks.NON_NEGATIVE, "M/S"),
        "In m/s. With the carrier, sets the Doppler.",
        "channel",
    )
    carrier_frequency: float | None = option(
        None, number(checks.POSITIVE, "HZ"), "In Hz. Goes with the speed.", "channel"
    )
    format: int = option(
        families.FORMAT, checked_later(choice((1, 2))), "The format of eta.", "channel"
    )
    family: Any = option(
        None,
        ANYTHING,
        "A `Family` from `etamu_tf.families`, or the dict in which one is stored, in place of "
        "`eta`, `mu`, `omega` and `format`.",
    )
    sigma_db: Any = option(None, ANYTHING, f"{_SHADOWING['sigma_db']} It goes with `eta` and `mu`.")
    shadowing_time: Any = option(
        None, ANYTHING, f"{_SHADOWING['shadowing_time']} It goes with `eta` and `mu`."
    )
    spectrum: str = option("jakes", choice(SPECTRA), "The Doppler spectrum.", "channel")


def doppler_of(max_doppler: Any, speed: Any, carrier_frequency: Any) -> Any:
    """The maximum Doppler shift in Hz, from whichever of the two ways it is given in."""
    if speed is None and carrier_frequency is None:
        return DEFAULT_DOPPLER if max_doppler is None else max_doppler
    if max_doppler is not None or speed is None or carrier_frequency is None:
        raise ValueError(
            "give either max_doppler, or both speed and carrier_frequency; got "
            f"max_doppler={max_doppler}, speed={speed}, carrier_frequency={carrier_frequency}"
        )
    return speed * carrier_frequency / constants.speed_of_light + 0.0


def settle_family(settings: Any, kind_of: Callable[[Parameter], Kind]) -> None:
    """Put the checked family into `settings.family`, whichever way it was given."""
    given = _from_dict(settings.family) if isinstance(settings.family, dict) else settings.family
    format = _as_int(settings.format)
    family = families.family_of(given, settings.eta, settings.mu, settings.omega, format)
    shadowing = {name: x for name in _SHADOWING if (x := getattr(settings, name)) is not None}
    if given is not None:
        families.refuse_beside_family(**shadowing)
    family = families.with_values(family, **shadowing)
    families.check_complete(family)
    kinds = {x.name: kind_of(x) for x in families.declared(family)}

    def checked(name: str, x: Any) -> Any:
        return kinds[name].check(name, checks.known_value(x) if checks.holds_tensor(x) else x)

    settings.family = families.mapped(checked, family)
    families.check_generated(families.general(settings.family))


def stored_settings(settings: Mapping[str, Any], family: Family) -> dict[str, Any]:
    """The `settings` as files hold them, with the family first. Each key is a keyword too.

    η-μ is stored as the keys `eta`, `mu`, `omega` and `format`, and those of any lognormal
    shadowing. Any other family is stored under `family`, as a dict of its `name` and parameters.
    """
    values = {name: np.asarray(x).tolist() for name, x in family.parameters.items()}
    stored: dict[str, Any] = {"family": {"name": family.name, **values}}
    if families.definition_of(family).has_keywords:
        stored = {**values, "format": family.format}
    return stored | {key: x for key, x in settings.items() if key not in (*_FAMILY_KEYS, "family")}


def stored_family(settings: Mapping[str, Any]) -> Family:
    """The family in what `stored_settings` returns."""
    keywords = {key: settings[key] for key in _FAMILY_KEYS if key in settings}
    return _from_dict(settings.get("family", {"name": "eta_mu", **keywords}))


def _from_dict(stored: Mapping[str, Any]) -> Family:
    values = dict(stored)
    name, format = values.pop("name", None), _as_int(values.pop("format", 1))
    checks.check_choice("the family's name", name, tuple(families.DEFINITIONS))
    for key in values:
        checks.check_choice(f"each parameter of {name}", key, families.parameter_names(name))
    return families.checked_family(name, values, format)
