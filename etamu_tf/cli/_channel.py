"""The channel of a command, from its flags or from a fit."""

import argparse
import inspect
import sys
from typing import Any

from etamu_tf import measure
from etamu_tf._core.interface.keywords import is_given
from etamu_tf._core.records.family import DEFINITIONS, PARAMETERS, checked_family
from etamu_tf._core.settings.link import DEFAULT_DOPPLER

# These are fields of the settings, and so have their flags already.
_FIELDS = ("eta", "mu", "omega", "format")


def add_family_flags(group: Any, nargs: str | None) -> None:
    """Add `--family`, and a flag for each parameter of any family."""
    names = [_hyphenated(name) for name in DEFINITIONS]
    text = "The fading distribution. Its parameters are flags. (default: eta-mu)"
    group.add_argument("--family", type=_hyphenated, choices=names, help=text)
    presets = [name for definition in DEFINITIONS.values() for name in definition.presets]
    text = "A usual set of parameters of shadowed-rice. Other flags replace them."
    group.add_argument("--shadowing", choices=presets, help=text)
    for name, parameter in PARAMETERS.items():
        if name not in _FIELDS:
            flag = "--" + _hyphenated(name)
            group.add_argument(flag, type=float, nargs=nargs, help=parameter.text.replace("`", ""))


def with_family(args: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """The `settings`, with the family of the flags in place of η, μ and Ω if it is another one."""
    name = (args.family or "eta-mu").replace("-", "_")
    definition = DEFINITIONS[name]
    own = ["format"] if name == "eta_mu" else []
    own += [x.name for x in definition.parameters]
    flags = {x: getattr(args, x) for x in (*PARAMETERS, "format") if is_given(getattr(args, x))}
    others = [x for x in flags if x not in own]
    if args.shadowing is not None and args.shadowing not in definition.presets:
        others.append("shadowing")
    if others:
        raise ValueError(
            f"--family {_hyphenated(name)} takes {_listed(own)}; got {_listed(others)}"
        )
    if name == "eta_mu":
        if flags.keys() <= set(_FIELDS):
            return settings
        flags |= {x: settings[x] for x in _FIELDS if settings.get(x) is not None}
    arguments = inspect.signature(definition.constructor).parameters.values()
    values = {x.name: x.default for x in arguments if x.default is not x.empty}
    values |= {**definition.presets.get(args.shadowing, {}), **flags}
    required = [x.name for x in definition.parameters if not x.optional]
    if missing := [x for x in required if values.get(x) is None]:
        raise ValueError(f"--family {_hyphenated(name)} needs {_listed(missing)}")
    kept = {key: x for key, x in settings.items() if key not in _FIELDS}
    return {**kept, "family": checked_family(name, values, values.get("format", 1))}


def from_fit(args: argparse.Namespace) -> dict[str, float]:
    """The values of `--fit` that no flag replaces, and its omega in any case."""
    is_eta_mu = args.family in (None, "eta-mu")
    if args.fit is None:
        if is_eta_mu and (args.eta is None or args.mu is None):
            raise ValueError("give --eta and --mu, or --fit FILE, or another --family")
        return {}
    if not is_eta_mu:
        raise ValueError(f"a fit is of the family eta-mu; got --family {args.family}")
    fitted = measure.load_fit(args.fit)
    if args.format != 1 and args.eta is None:
        raise ValueError(f"a fit's eta is in format 1; got --format {args.format}")
    if args.speed is not None:
        fitted.pop("max_doppler", None)
    elif args.max_doppler is None and "max_doppler" not in fitted:
        print(f"The fit has no Doppler; using {DEFAULT_DOPPLER:g} Hz.", file=sys.stderr)
    return {n: value for n, value in fitted.items() if n == "omega" or getattr(args, n) is None}


def _hyphenated(name: str) -> str:
    return name.replace("_", "-")


def _listed(names: list[str]) -> str:
    return ", ".join("--" + _hyphenated(name) for name in names)
