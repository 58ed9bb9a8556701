"""A command's flags, from the fields of its settings."""

import argparse
from dataclasses import MISSING
from typing import Any

from etamu_tf._options import Option, options_of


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


def _flagged(settings: type) -> list[Option]:
    return [entry for entry in options_of(settings) if entry.group]
