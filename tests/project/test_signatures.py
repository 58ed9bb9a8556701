"""Every public name, argument and flag of the earlier releases is still there."""

import pytest
import signatures

pytestmark = [pytest.mark.quick, pytest.mark.oldest]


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
    assert signatures.accepts(new.split(), ["a", "b=1", "*c=2"]) == fits


def test_names_and_arguments_of_the_first_release():
    names = {}
    for name, old in signatures.released("f812ac8")["names"].items():
        # The model's phase gave wrong error rates in links that estimate the channel.
        if old and name.rpartition(".")[0] == "etamu_tf.sionna":
            old = [x.replace("*phase='model'", "*phase='uniform'") for x in old]
        # Once a method, and now a block that is called in the same way.
        name = name.replace(
            "EtaMuFlatFadingChannel.generate", "EtaMuGenerateFlatFadingChannel.call"
        )
        names[name] = old
    signatures.assert_kept(names)


@pytest.mark.parametrize("release", ["dd6faee", "4dfcb65"])
def test_names_and_arguments_of_later_releases(release):
    signatures.assert_kept(signatures.released(release)["names"])


@pytest.mark.parametrize("release", ["f812ac8", "dd6faee", "4dfcb65"])
def test_flags(release):
    now = signatures.flags()
    for command, flags in signatures.released(release)["flags"].items():
        assert flags.items() <= now[command].items()
