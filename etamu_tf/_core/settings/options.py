"""Settings that are declared once, as dataclass fields, for both a function and a command."""

import dataclasses
import functools
import inspect
import re
import reprlib
import textwrap
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from etamu_tf._core import checks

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
