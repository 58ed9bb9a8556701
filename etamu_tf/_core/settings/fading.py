"""The family among the settings of a command, and the form in which it is stored.

η-μ is stored as the keys `eta`, `mu`, `omega` and `format`, and those of any lognormal shadowing.
Any other family is stored under the key `family`, as a dict of its `name` and its parameters. Each
key is a keyword too, and the keyword `family` takes that dict.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from etamu_tf._core import checks
from etamu_tf._core.interface.keywords import family_of, refuse_beside_family
from etamu_tf._core.records import family as families
from etamu_tf._core.records.family import Family, Parameter
from etamu_tf._core.settings.options import ANYTHING, Kind, option, whole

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
    if family.name == "eta_mu":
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
