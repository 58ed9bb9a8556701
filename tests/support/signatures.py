"""The public interface as data. As a script it prints that of the importable release."""

import dataclasses
import importlib
import inspect
import json

MODULES = ["", *(f".{name}" for name in ("analytic", "cli", "combining", "fading", "layers"))]
MODULES += [f".{name}" for name in ("measure", "parameters", "plot", "sionna")]


def describe(value):
    """Each argument as text, with `*` before one that needs its keyword; None for a constant."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(value).parameters.values()
    ]


def members(cls):
    """The public members that the project's own classes define."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("etamu_tf")]
    names = {name for base in own for name in vars(base) if name[0] != "_" or name == "__call__"}
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return sorted(names - {field.name for field in fields})


def interface():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module("etamu_tf" + suffix)
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = describe(value)
            if inspect.isclass(value):
                found |= {f"{path}.{x}": describe(getattr(value, x)) for x in members(value)}
    return found


def flags():
    """By command, each flag with its number of values and its default."""
    from etamu_tf.cli import _parser

    (commands,) = (action.choices for action in _parser()._actions if action.dest == "command")
    return {
        name: {f: repr((a.nargs, a.default)) for a in parser._actions for f in a.option_strings}
        for name, parser in commands.items()
    }


if __name__ == "__main__":
    print(json.dumps({"names": interface(), "flags": flags()}, indent=1))
