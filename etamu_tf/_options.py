"""Settings that are declared once, as dataclass fields, for both a function and a command."""

import dataclasses
import functools
import inspect
import re
import reprlib
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from etamu_tf import _checks as checks, _family as families
from etamu_tf._family import Family, Parameter, family_of, refuse_beside_family

_P = ParamSpec("_P")
_S = TypeVar("_S")
_R = TypeVar("_R")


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


def same_as(settings: Any, name: str) -> Any:
    """The field `name` of another class."""
    field = settings.__dataclass_fields__[name]
    return dataclasses.field(default=field.default, metadata=field.metadata)


def options_of(settings: Any) -> list[Option]:
    options = []
    for field in dataclasses.fields(settings):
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


def unchecked(kind: Kind) -> Kind:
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


def whole(value: Any) -> Any:
    """A whole float as an int, since a MATLAB file stores counts so."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def count(low: int, high: int) -> Kind:
    return Kind(lambda name, value: checks.check_count(name, whole(value), low, high), _COUNT)


def choice(allowed: Collection[Any], parsed: bool = True) -> Kind:
    """With `parsed`, it is argparse that refuses other values on the command line."""
    kind = type(next(iter(allowed)))

    def check(name: str, value: Any) -> Any:
        checks.check_choice(name, value, allowed)
        return kind(value)

    return Kind(check, {"type": kind, "choices": tuple(allowed)} if parsed else _COUNT)


_COUNT = {"type": int, "metavar": "N"}


# MERGED: The family among the settings of a command, and the form in which it is stored.
#
# η-μ is stored as the keys `eta`, `mu`, `omega` and `format`, and those of any lognormal shadowing.
# Any other family is stored under the key `family`, as a dict of its `name` and its parameters. Each
# key is a keyword too, and the keyword `family` takes that dict.

_SHADOWING = {x.name: x for x in families.LOGNORMAL}
_KEYS = ("eta", "mu", "omega", "format", *_SHADOWING)


def family_option() -> Any:
    text = (
        "A `Family` from `etamu_tf.families`, or the dict in which one is stored, in place of "
        "`eta`, `mu`, `omega` and `format`."
    )
    return option(None, ANYTHING, text)


def shadowing_option(name: str) -> Any:
    return option(None, ANYTHING, f"{_SHADOWING[name].text} It goes with `eta` and `mu`.")


def settle_family(settings: Any, kind_of: Callable[[Parameter], Kind]) -> None:
    """Put the checked family into `settings.family`, whichever way it was given."""
    given = from_stored(settings.family) if isinstance(settings.family, dict) else settings.family
    family = family_of(given, settings.eta, settings.mu, settings.omega, whole(settings.format))
    shadowing = {name: x for name in _SHADOWING if (x := getattr(settings, name)) is not None}
    if given is not None:
        refuse_beside_family(**shadowing)
    family = families.with_values(family, **shadowing)
    families.check_complete(family)
    kinds = {x.name: kind_of(x) for x in families.declared(family)}
    settings.family = families.mapped(lambda name, x: kinds[name].check(name, _now(x)), family)
    families.check_generated(families.general(settings.family))


def with_family(settings: Mapping[str, Any], family: Family) -> dict[str, Any]:
    """The other `settings`, after the family in its stored form."""
    values = {name: np.asarray(x).tolist() for name, x in family.parameters.items()}
    stored: dict[str, Any] = {"family": {"name": family.name, **values}}
    if families.definition_of(family).has_keywords:
        stored = {**values, "format": family.format}
    return stored | {name: x for name, x in settings.items() if name not in (*_KEYS, "family")}


def family_in(settings: Mapping[str, Any]) -> Family:
    """The inverse of `with_family`."""
    if "family" in settings:
        return from_stored(settings["family"])
    return from_stored({"name": "eta_mu", **{x: settings[x] for x in _KEYS if x in settings}})


def from_stored(stored: Mapping[str, Any]) -> Family:
    values = dict(stored)
    name, format = values.pop("name", None), whole(values.pop("format", 1))
    checks.check_choice("the family's name", name, tuple(families.DEFINITIONS))
    allowed = [x.name for x in families.DEFINITIONS[name].parameters]
    for key in values:
        checks.check_choice(f"each parameter of {name}", key, allowed)
    return families.checked_family(name, values, format)


def _now(value: Any) -> Any:
    return checks.known_value(value) if checks.holds_tensor(value) else value
