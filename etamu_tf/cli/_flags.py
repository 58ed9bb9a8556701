"""A command's flags, from the fields of its settings, and the channel that they describe."""

import argparse
import inspect
import sys
from dataclasses import MISSING
from typing import Any

from etamu_tf._family import (
    DEFINITIONS,
    PARAMETERS,
    Family,
    checked_family,
    definition_of,
    is_given,
)
from etamu_tf._fitting.stored import fitted_family, read_fit
from etamu_tf._options import DEFAULT_DOPPLER, Option, options_of

# These are fields of the settings, and so have their flags already.
_FIELDS = ("eta", "mu", "omega", "format")


def add_flags(parser: argparse.ArgumentParser, settings: type) -> dict[str, Any]:
    """Add a flag for each field that has a group, and return their groups by name."""
    groups: dict[str, Any] = {}
    for name, default, kind, text, group, flag in _flagged(settings):
        if group not in groups:
            groups[group] = parser.add_argument_group(group)
        default = None if default is MISSING else default
        if default is not None and default is not False:
            values = default if isinstance(default, tuple) else [default]
            text += f" (default: {' '.join(x if isinstance(x, str) else f'{x:g}' for x in values)})"
        groups[group].add_argument(flag, dest=name, default=default, help=text, **kind.parsing)
    return groups


def given(args: argparse.Namespace, settings: type) -> dict[str, Any]:
    return {entry.name: getattr(args, entry.name) for entry in _flagged(settings)}


def hyphenated(name: str) -> str:
    """A Python name, as the command line spells it."""
    return name.replace("_", "-")


def _flagged(settings: type) -> list[Option]:
    return [entry for entry in options_of(settings) if entry.group]


def add_channel_flags(group: Any, nargs: str | None, fit_text: str) -> None:
    """Add `--family`, a flag for each parameter of any family, and `--fit`."""
    names = [hyphenated(name) for name in DEFINITIONS]
    text = "The fading distribution. Its parameters are flags. (default: eta-mu)"
    group.add_argument("--family", type=hyphenated, choices=names, help=text)
    presets = [name for definition in DEFINITIONS.values() for name in definition.presets]
    text = "A usual set of parameters of shadowed-rice. Other flags replace them."
    group.add_argument("--shadowing", choices=presets, help=text)
    for name, parameter in PARAMETERS.items():
        if name not in _FIELDS:
            flag = "--" + hyphenated(name)
            group.add_argument(flag, type=float, nargs=nargs, help=parameter.text.replace("`", ""))
    group.add_argument("--fit", metavar="FILE", help=fit_text)


def with_channel(
    args: argparse.Namespace, settings: dict[str, Any], fitted_power: bool
) -> dict[str, Any]:
    """The `settings` with the channel of `--family` or of `--fit`, whose values flags replace."""
    name, values = (args.family or "eta-mu").replace("-", "_"), {}
    if args.fit is not None:
        # Once only, since the file may be a pipe.
        fitted_name, stored = read_fit(args.fit)
        fitted = _fitted_for_command(fitted_family(fitted_name, stored), args, fitted_power)
        name, values = fitted.name, fitted.parameters
        settings = settings | _fitted_doppler(stored, args)
    elif DEFINITIONS[name].has_keywords and (args.eta is None or args.mu is None):
        raise ValueError("give --eta and --mu, or --fit FILE, or another --family")
    definition = DEFINITIONS[name]
    own = ["format"] if definition.has_keywords else []
    own += [x.name for x in definition.parameters]
    flags = {x: getattr(args, x) for x in (*PARAMETERS, "format") if is_given(getattr(args, x))}
    others = [x for x in flags if x not in own]
    if args.shadowing is not None and args.shadowing not in definition.presets:
        others.append("shadowing")
    if others:
        raise ValueError(f"--family {hyphenated(name)} takes {_listed(own)}; got {_listed(others)}")
    values |= {**definition.presets.get(args.shadowing, {}), **flags}
    if definition.has_keywords and values.keys() <= set(_FIELDS):
        return settings | values
    arguments = inspect.signature(definition.constructor).parameters.values()
    values = {x.name: x.default for x in arguments if x.default is not x.empty} | values
    required = [x.name for x in definition.parameters if not x.optional]
    if missing := [x for x in required if values.get(x) is None]:
        raise ValueError(f"--family {hyphenated(name)} needs {_listed(missing)}")
    kept = {key: x for key, x in settings.items() if key not in _FIELDS}
    return {**kept, "family": checked_family(name, values, values.get("format", 1))}


def _fitted_for_command(family: Family, args: argparse.Namespace, fitted_power: bool) -> Family:
    if args.family not in (None, hyphenated(family.name)):
        raise ValueError(
            f"the fit is of the family {hyphenated(family.name)}; got --family {args.family}"
        )
    if definition_of(family).has_keywords and args.format != 1 and args.eta is None:
        raise ValueError(f"a fit's eta is in format 1; got --format {args.format}")
    if fitted_power:
        return family
    print(
        f"The fit's omega ({family.omega:.4g}) is not used: it is in the trace's unit, and "
        "--ebno-db sets the received power.",
        file=sys.stderr,
    )
    return family.replace(omega=1.0)


def _fitted_doppler(fitted: dict[str, float], args: argparse.Namespace) -> dict[str, float]:
    if args.speed is not None or args.max_doppler is not None:
        return {}
    if "max_doppler" not in fitted:
        print(f"The fit has no Doppler; using {DEFAULT_DOPPLER:g} Hz.", file=sys.stderr)
        return {}
    return {"max_doppler": fitted["max_doppler"]}


def _listed(names: list[str]) -> str:
    return ", ".join("--" + hyphenated(name) for name in names)
