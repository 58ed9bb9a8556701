"""The public interface as data. As a script it prints that of the importable release."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

MODULES = ["", *(f".{name}" for name in ("analytic", "cli", "combining", "fading", "layers"))]
MODULES += [f".{name}" for name in ("families", "measure", "parameters", "plot", "sionna")]
HOOKS = ("compute_output_spec", "get_config", "from_config", "extra_repr")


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


def released(name):
    path = Path(__file__).parents[1] / "fixtures" / f"interface_{name}.json"
    return json.loads(path.read_text())


def accepts(new, old):
    """Whether every call that fits the arguments `old` means the same under `new`."""

    def same(a, b):
        return a == b or ("=" not in b and a.startswith(b + "="))

    def positional(arguments):
        return [x for x in arguments if not x.startswith("*")]

    if len(positional(new)) < len(positional(old)):
        return False
    kept = all(map(same, positional(new), positional(old)))
    kept &= all(any(same(a, b) or same("*" + a, b) for a in new) for b in old)
    return kept and all("=" in a or a.startswith("**") or a in old or "*" + a in old for a in new)


def assert_kept(names):
    for name, old in names.items():
        new = describe(pkgutil.resolve_name(name))
        assert old is None or accepts(new, old), (name, new, old)


def public_callables(name):
    """Each function, class and method that the project defines in this module."""
    module = importlib.import_module(name)
    for value in (getattr(module, public) for public in module.__all__):
        if inspect.isfunction(value):
            yield value
        elif inspect.isclass(value) and not is_record(value):
            yield value
            methods = (getattr(value, x) for x in members(value) if x not in HOOKS)
            functions = filter(inspect.isfunction, methods)
            yield from (x for x in functions if x.__module__.startswith("etamu_tf"))


def is_record(cls):
    return issubclass(cls, tuple) or dataclasses.is_dataclass(cls)


def assert_documented(module):
    """Each docstring has just its arguments, in their order, and its result and its errors."""
    for value in public_callables(module):
        text = inspect.getdoc(value) or ""
        signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
        section = re.search(r"^Args:\n((?:    .*\n?)+)", text, re.M)
        listed = re.findall(r"^    \**(\w+): ", section[1] if section else "", re.M)
        assert listed == [x for x in signature.parameters if x != "self"], value
        assert not re.search(r"^\{\w+\}$", text, re.M), value
        if not inspect.isclass(value) and signature.return_annotation is not None:
            assert "\nReturns:\n" in text, value
        assert "\nRaises:\n" in text or "." in value.__qualname__, value


if __name__ == "__main__":
    print(json.dumps({"names": interface(), "flags": flags()}, indent=1))
