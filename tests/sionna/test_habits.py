"""The constructors, attributes and calls of Sionna's own classes, tried on ours."""

import inspect

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel import (
    FlatFadingChannel,
    GenerateFlatFadingChannel,
    KroneckerModel,
    RayleighBlockFading,
    exp_corr_mat,
)
from sionna.phy.channel.tr38901 import TDL

from etamu_tf.sionna import (
    EtaMuChannel,
    EtaMuFlatFadingChannel,
    EtaMuGenerateFlatFadingChannel,
    EtaMuTDL,
)

pytestmark = pytest.mark.oldest

PROFILE = ("D", 1e-7, 3.5e9)
BUILDERS = {
    "tdl": lambda **x: EtaMuTDL(*PROFILE, **{"min_speed": 3.0, **x}),
    "channel": lambda **x: EtaMuChannel(**{"eta": 1.0, "mu": 0.5, "max_doppler": 30.0, **x}),
    "flat": lambda **x: EtaMuFlatFadingChannel(2, 2, **x),
}


def drawn(model):
    config.seed = 1
    return model.generate(3) if hasattr(model, "generate") else model(3, 14, 28e3)[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "same_constructor"),
    [
        (BUILDERS["tdl"], lambda: TDL(*PROFILE), True),
        (BUILDERS["channel"], lambda: RayleighBlockFading(1, 1, 1, 1), False),
        (BUILDERS["flat"], lambda: FlatFadingChannel(2, 2), True),
        (
            lambda: EtaMuGenerateFlatFadingChannel(2, 2),
            lambda: GenerateFlatFadingChannel(2, 2),
            True,
        ),
    ],
)
def test_every_argument_and_attribute_of_sionnas_class_is_there(ours, theirs, same_constructor):
    def arguments(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    ours, theirs = ours(), theirs()
    assert {name for name in dir(theirs) if name[0] != "_"} <= set(dir(ours))
    call = "call" if hasattr(theirs, "call") else "__call__"
    assert arguments(getattr(ours, call)) == arguments(getattr(theirs, call))
    own, wanted = arguments(ours.__init__), arguments(theirs.__init__)
    assert {x[0] for x in wanted} <= {x[0] for x in own}
    positional = [x for x in wanted if x[0] != "kwargs"]
    assert not same_constructor or own[: len(positional)] == positional


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *((kind, *pair) for kind in BUILDERS for pair in (("eta", 0.2), ("mu", 2.3), ("omega", 4))),
        ("channel", "max_doppler", 300.0),
        ("channel", "num_rx_ant", 2),
        ("tdl", "min_speed", 20.0),
        ("tdl", "max_speed", 20.0),
        ("tdl", "los_angle_of_arrival", 0.1),
    ],
)
def test_a_new_value_gives_the_gains_of_a_new_model(kind, name, value):
    start = {"mu": 0.67}
    model = BUILDERS[kind](**start)
    before = drawn(model)
    with pytest.raises((ValueError, TypeError), match=name):
        setattr(model, name, np.nan)
    np.testing.assert_array_equal(drawn(model), before)
    setattr(model, name, value)
    assert getattr(model, name) == value and not np.array_equal(drawn(model), before)
    np.testing.assert_array_equal(drawn(model), drawn(BUILDERS[kind](**start | {name: value})))


def test_a_traced_function_follows_variables():
    speed, omega = tf.Variable(0.0), tf.Variable(1.0)
    model = EtaMuTDL("A30", 30e-9, 3e9, min_speed=speed, omega=omega, mu=0.67)
    draw = tf.function(lambda: model(4000, 2, 1e4)[0][:, 0, 0, 0, 0])
    config.seed = 1
    np.testing.assert_array_equal(*tf.unstack(draw(), axis=-1))
    speed.assign(10.0), omega.assign(4.0)
    slope = 2 * (np.pi * 10 * 3e9 / SPEED_OF_LIGHT / 1e4) ** 2
    checks.assert_mean(np.mean(abs(np.diff(draw())[..., 0]) ** 2 / model.mean_powers, 1), 4 * slope)


def test_the_doppler_of_a_tdl_sets_its_speed_and_the_format_is_fixed():
    model = BUILDERS["tdl"]()
    model.max_doppler = 350.0
    assert model.min_speed == model.max_speed == pytest.approx(SPEED_OF_LIGHT * 1e-7)
    with pytest.raises(AttributeError, match="format is fixed"):
        model.format = 2


def test_inherited_fields_are_those_of_tdl():
    given = {"num_sinusoids": 8, "los_angle_of_arrival": 0.3, "max_speed": 30.0, "num_rx_ant": 2}
    given |= {"rx_corr_mat": exp_corr_mat(0.5, 2)}
    ours = EtaMuTDL(*PROFILE, **given)
    ours.min_speed, ours.num_tx_ant = 5.0, 3
    for name, value in vars(TDL(*PROFILE, min_speed=5.0, num_tx_ant=3, **given)).items():
        assert np.array_equal(getattr(ours, name), value), name
    with pytest.raises(AttributeError, match="only available|no attribute"):
        _ = ours.no_such_name


@pytest.mark.parametrize("kind", ["channel", "flat"])
def test_keywords_of_sionna_0_are_ignored_as_sionna_1_ignores_them(kind):
    build = BUILDERS[kind]
    model = build(mu=0.67, add_awgn=True, dtype=tf.complex64)
    np.testing.assert_array_equal(drawn(model), drawn(build(mu=0.67)))
    with pytest.warns(UserWarning, match="Use precision"):
        assert build(dtype=tf.complex128).cdtype == FlatFadingChannel(1, 1, dtype="x").cdtype
    with pytest.raises(TypeError, match="'mue'"):
        build(mue=2)


@pytest.mark.parametrize("kind", ["flat", "tdl"])
def test_each_example_has_its_own_matrix_with_the_batch_size_as_a_tensor(kind):
    rho = np.tile([0.8, -0.3], 15_000)

    @tf.function(jit_compile=kind == "flat")
    def draw(batch, matrix):
        if kind == "flat":
            channel = EtaMuFlatFadingChannel(1, 2)
            channel.generate.spatial_corr = KroneckerModel(r_rx=matrix)
            assert channel.spatial_corr is channel.generate.spatial_corr
            return channel.generate(batch)[..., 0]
        return model(batch, 1, 1)[0][:, 0, :, 0, 0, 1, 0] / np.sqrt(power)

    matrix = exp_corr_mat(rho, 2)
    in_sionnas_axes = matrix[:, None, None, None, None]
    model = EtaMuTDL("A30", 30e-9, 3e9, num_rx_ant=2, rx_corr_mat=in_sionnas_axes)
    power = float(model.mean_powers[1])
    config.seed = 1
    h = draw(tf.constant(len(rho)), matrix).numpy()
    checks.assert_close_mean((h[:, 0] * h[:, 1].conj()).real.reshape(-1, 2), [0.8, -0.3])


@pytest.mark.parametrize("shape", [[4, 4, 2], [1, 5, 2], [4, 1, 2]])
def test_x_of_rank_3_is_treated_as_in_sionna(shape):
    x = tf.complex(tf.random.stateless_normal(shape, [1, 2]), 1.0)
    y, h = EtaMuFlatFadingChannel(2, 3, return_channel=True, mu=0.67)(x)
    theirs = FlatFadingChannel(2, 3, return_channel=True)
    assert [y.shape, h.shape] == [part.shape for part in theirs(x)]
    np.testing.assert_array_equal(y, theirs.apply(x, h))


def test_x_that_sionna_cannot_multiply_is_named():
    with pytest.raises(ValueError, match=r"got \[4, 5, 2\]"):
        BUILDERS["flat"]()(tf.ones([4, 5, 2], tf.complex64))


@pytest.mark.parametrize("speeds", [(30.0, None), (0.0, 30.0)])
def test_one_snapshot_has_no_doppler_limit(speeds):
    config.seed = 1
    model = EtaMuTDL("D", 1e-7, 28e9, 20, 0.5, *speeds, mu=0.67)
    a = model(30_000, 1, 1)[0][:, 0, 0, 0, 0, :, 0]
    checks.assert_mean(abs(a.numpy()) ** 2, model.mean_powers)
    with pytest.raises(ValueError, match="max_doppler / sampling_frequency"):
        model(2, 2, 1)


def test_block_fading_needs_no_sampling_frequency():
    sizes = {"num_rx": 2, "num_rx_ant": 3, "num_tx": 4, "num_tx_ant": 5}
    ours, theirs = EtaMuChannel(0.5, 0.67, **sizes), RayleighBlockFading(**sizes)
    (a, tau), (b, their_tau) = ours(2, 14), theirs(2, 14)
    assert a.shape == b.shape and all(getattr(ours, n) == getattr(theirs, n) for n in sizes)
    np.testing.assert_array_equal(tau, their_tau)
    np.testing.assert_array_equal(a[..., 0], a[..., -1])
    with pytest.raises(ValueError, match="sampling_frequency must be"):
        BUILDERS["channel"]()(2, 14)
