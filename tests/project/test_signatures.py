"""Every public name, argument and flag of the first release, f812ac8, is still there."""

import json
import pkgutil
from pathlib import Path

import pytest
import signatures

FIRST = json.loads((Path(__file__).parents[1] / "fixtures" / "interface_f812ac8.json").read_text())
# The model's phase gave wrong error rates in links that estimate the channel.
CORRECTED = {"etamu_tf.sionna": {"*phase='model'": "*phase='uniform'"}}
# Once a method, and now a block that is called in the same way.
CALLED_AS = {"EtaMuFlatFadingChannel.generate": "EtaMuGenerateFlatFadingChannel.call"}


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


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 *c=2", True),
        ("a=0 b=1 c=2 *d=3 **more", True),
        ("a b=2 *c=2", False),
        ("a *b=1 *c=2", False),
        ("a d=0 b=1 *c=2", False),
        ("a b=1", False),
        ("a b=1 *c=2 *d", False),
        ("z b=1 *c=2", False),
    ],
)
def test_the_comparison_sees_a_break(new, fits):
    assert accepts(new.split(), ["a", "b=1", "*c=2"]) == fits


def test_names_and_arguments():
    for name, old in FIRST["names"].items():
        now = CALLED_AS.get(name.removeprefix("etamu_tf.sionna."))
        new = signatures.describe(pkgutil.resolve_name(f"etamu_tf.sionna.{now}" if now else name))
        corrected = CORRECTED.get(name.rpartition(".")[0], {})
        assert old is None or accepts(new, [corrected.get(x, x) for x in old]), (name, new, old)


def test_flags():
    now = signatures.flags()
    for command, flags in FIRST["flags"].items():
        assert flags.items() <= now[command].items()
