"""The channel of a command, from its flags or from a fit."""

import argparse
import inspect
import sys
from typing import Any

from etamu_tf._core.settings.fit import fitted_family, read_fit
from etamu_tf._core.settings.link import DEFAULT_DOPPLER
from etamu_tf._family import DEFINITIONS, PARAMETERS, Family, checked_family, is_given
from etamu_tf.cli._common import hyphenated

# These are fields of the settings, and so have their flags already.
_FIELDS = ("eta", "mu", "omega", "format")


def add_family_flags(group: Any, nargs: str | None) -> None:
    """Add `--family`, and a flag for each parameter of any family."""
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


def with_channel(
    args: argparse.Namespace, settings: dict[str, Any], fitted_power: bool
) -> dict[str, Any]:
    """The `settings` with the channel of `--family` or of `--fit`, whose values flags replace."""
    name, values = (args.family or "eta-mu").replace("-", "_"), {}
    if args.fit is not None:
        # Once only, since the file may be a pipe.
        fitted_name, stored = read_fit(args.fit)
        fitted = _for_command(fitted_family(fitted_name, stored), args, fitted_power)
        name, values = fitted.name, fitted.parameters
        settings = settings | _fitted_doppler(stored, args)
    elif name == "eta_mu" and (args.eta is None or args.mu is None):
        raise ValueError("give --eta and --mu, or --fit FILE, or another --family")
    definition = DEFINITIONS[name]
    own = ["format"] if name == "eta_mu" else []
    own += [x.name for x in definition.parameters]
    flags = {x: getattr(args, x) for x in (*PARAMETERS, "format") if is_given(getattr(args, x))}
    others = [x for x in flags if x not in own]
    if args.shadowing is not None and args.shadowing not in definition.presets:
        others.append("shadowing")
    if others:
        raise ValueError(f"--family {hyphenated(name)} takes {_listed(own)}; got {_listed(others)}")
    values |= {**definition.presets.get(args.shadowing, {}), **flags}
    if name == "eta_mu" and values.keys() <= set(_FIELDS):
        return settings | values
    arguments = inspect.signature(definition.constructor).parameters.values()
    values = {x.name: x.default for x in arguments if x.default is not x.empty} | values
    required = [x.name for x in definition.parameters if not x.optional]
    if missing := [x for x in required if values.get(x) is None]:
        raise ValueError(f"--family {hyphenated(name)} needs {_listed(missing)}")
    kept = {key: x for key, x in settings.items() if key not in _FIELDS}
    return {**kept, "family": checked_family(name, values, values.get("format", 1))}


def _for_command(family: Family, args: argparse.Namespace, fitted_power: bool) -> Family:
    if args.family not in (None, hyphenated(family.name)):
        raise ValueError(
            f"the fit is of the family {hyphenated(family.name)}; got --family {args.family}"
        )
    if family.name == "eta_mu" and args.format != 1 and args.eta is None:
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
