"""The OFDM channels in the ways that Sionna's blocks are used, and what they refuse."""

import copy

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special
from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel, OFDMChannel, exp_corr_mat
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

from etamu_tf import families
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuOFDMChannel, EtaMuTDL

GRID = ResourceGrid(4, 7, 3e5)
MODES = [lambda f: f, tf.function, lambda f: tf.function(f, jit_compile=True)]


def tdl(profile="A30", delay_spread=30e-9, **options):
    return EtaMuTDL(profile, delay_spread, 3.5e9, **{"min_speed": 30.0, **options})


def users(**options):
    """Two receivers and three transmitters, each link with its own profile."""
    delays = np.random.default_rng(1).uniform(0, 1e-6, [1, 2, 3, 2])
    sizes = {"num_rx": 2, "num_rx_ant": 2, "num_tx": 3}
    return EtaMuChannel(**{"max_doppler": 9e3, "delays": delays, **sizes, **options})


def seeded(function, *arguments):
    config.seed = 1
    return function(*arguments)


@pytest.mark.parametrize(
    "build",
    [
        lambda: tdl("D", [1e-7, 3e-7], mu=0.67, num_rx_ant=2),
        lambda: users(eta=0.5, mu=[0.5, 1.0]),
        lambda: TDL("A", 1e-7, 3.5e9, num_tx_ant=2),
    ],
)
@pytest.mark.parametrize("normalize", [False, True])
def test_per_tap_gives_the_values_of_sionnas_block(build, normalize):
    model = build()
    ours = EtaMuOFDMChannel(model, GRID, normalize, True, per="tap")
    theirs = OFDMChannel(model, GRID, normalize, True)
    x = tf.ones([2, 1, 1, 4, 7], tf.complex64)
    for found, wanted in zip(seeded(ours, x, 0.1), seeded(theirs, x, 0.1), strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-5)


def test_per_tap_has_the_gradients_of_sionnas_block():
    omega, spread = tf.Variable(2.0), tf.Variable(1e-7)
    model = tdl("A", spread, omega=omega)

    def gradients(generate):
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(tf.abs(generate(2) + 1) ** 2)
        return tape.gradient(loss, [omega, spread])

    ours = tf.function(lambda: gradients(EtaMuGenerateOFDMChannel(model, GRID, per="tap")))
    wanted = seeded(gradients, GenerateOFDMChannel(model, GRID))
    np.testing.assert_allclose(seeded(ours), wanted, rtol=1e-4)


@pytest.mark.oldest
@pytest.mark.parametrize("per", ["subcarrier", "tap"])
def test_a_seed_gives_the_same_gains_eagerly_in_a_graph_and_under_xla(per):
    generate = EtaMuGenerateOFDMChannel(
        users(eta=0.5, mu=1.5 if per == "tap" else 1.7), GRID, per=per
    )
    calls = [mode(lambda batch: generate(batch)) for mode in MODES]
    wanted, *others = (seeded(call, tf.constant(3)) for call in calls)
    assert wanted.shape == [3, 2, 2, 3, 1, 4, 7]
    for found in others:
        np.testing.assert_allclose(found, wanted, atol=1e-4)
    assert abs(calls[-1](tf.constant(3)) - wanted).numpy().min() > 0


def test_each_example_has_its_own_parameters_under_xla():
    mus, spreads = np.array([0.3, 1.0, 2.2]), np.array([0.0, 3e-7, 1e-7])

    def draw(mu, spread):
        model = tdl("A", spread, eta=0.5, mu=mu, min_speed=0.0, max_speed=30.0, precision="double")
        return EtaMuGenerateOFDMChannel(model, GRID, precision="double")(3)

    compiled = tf.function(draw, jit_compile=True)
    found = seeded(compiled, tf.constant(mus.reshape(3, 1, 1, 1, 1, 1)), tf.constant(spreads))
    assert found.dtype == tf.complex128
    for index, values in enumerate(zip(mus, spreads, strict=True)):
        np.testing.assert_allclose(found[index], seeded(draw, *values)[index], atol=1e-4)
    np.testing.assert_allclose(found[0], np.repeat(found[0, ..., :1], 7, -1))


def test_a_link_with_no_power_has_no_gain():
    model = users(family=families.rice(3.0), powers=np.reshape([1, 1, 0, 0], [1, 2, 1, 2]))
    h = EtaMuGenerateOFDMChannel(model, GRID)(3).numpy()
    assert h[:, 0].all() and not h[:, 1].any()


@pytest.mark.parametrize(
    "family",
    [
        families.eta_mu(0.5, 1.3),
        families.shadowed(families.kappa_mu(1.0, 1.5, dominant_doppler=4e3), 3.0, 1e-4),
    ],
    ids=["eta_mu", "kappa_mu"],
)
def test_a_continuous_model_goes_on_from_slot_to_slot(family):
    model = users(family=family, continuous=True)
    short, long = (EtaMuGenerateOFDMChannel(model, ResourceGrid(n, 7, 3e5)) for n in (4, 12))
    wanted = seeded(long, 3)
    model.reset()
    first = seeded(short, 3)
    model(3, 4, 3e5)  # the taps have a realisation of their own
    copied, second = copy.deepcopy(short), tf.function(lambda: short(3))()
    np.testing.assert_allclose(np.concatenate([first, second, short(3)], -2), wanted, atol=1e-4)
    np.testing.assert_allclose(copied(3), second, atol=1e-4)
    with pytest.raises(ValueError, match="batch_size must stay 3"):
        short(4)


def test_a_change_of_eta_on_the_way_does_not_turn_the_phase():
    model = users(eta=1.0, mu=0.5, max_doppler=3e5, continuous=True)
    generate = EtaMuGenerateOFDMChannel(model, ResourceGrid(4, 1, 3e5))
    for _ in range(3):
        generate(3)
    model.max_doppler = 0.0
    before = generate(3)
    model.eta = 0.5
    assert abs(np.angle(generate(3) / before)).max() < 0.15


@pytest.mark.parametrize("mode", [MODES[0], MODES[2]], ids=["eager", "xla"])
def test_gradients_in_the_parameters(mode):
    values = eta, mu, omega = [tf.Variable(x, dtype=tf.float64) for x in (0.5, 0.8, 2.0)]
    model = EtaMuChannel(eta, mu, omega, 9e3, delays=[0, 1e-6], precision="double")
    generate = EtaMuGenerateOFDMChannel(model, GRID, precision="double")

    def loss():
        return tf.reduce_mean(tf.abs(generate(64) + 1) ** 3)

    @mode
    def gradients():
        with tf.GradientTape() as tape:
            found = loss()
        return tape.gradient(found, [eta, omega])

    for variable, found in zip(values[::2], seeded(gradients), strict=True):
        ends = [(variable.assign_add(x), seeded(loss))[1] for x in (1e-6, -2e-6, 1e-6)]
        np.testing.assert_allclose(found, (ends[0] - ends[1]) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("build", [families.nakagami, lambda m: families.kappa_mu(0.0, m)])
def test_the_gradient_in_mu_is_that_of_the_mean_envelope(build):
    m = tf.Variable(np.full([100_000, 1, 1, 1, 1, 1], 1.4))
    generate = EtaMuGenerateOFDMChannel(EtaMuChannel(family=build(m)), ResourceGrid(1, 1, 3e5))
    with tf.GradientTape() as tape:
        envelope = tf.abs(seeded(generate, 100_000))
    mean = special.gamma(1.9) / special.gamma(1.4) / 1.4**0.5
    wanted = mean * (special.digamma(1.9) - special.digamma(1.4) - 0.5 / 1.4)
    checks.assert_mean(np.ravel(tape.gradient(envelope, m)), wanted)


def test_a_gradient_in_the_speed_is_nan_and_no_other_with_it():
    speed, omega = tf.Variable(30.0), tf.Variable(1.0)
    generate = EtaMuGenerateOFDMChannel(tdl(min_speed=speed, omega=omega), GRID)
    with tf.GradientTape(persistent=True) as tape:
        eager, traced = (tf.abs(f(2)) for f in (generate, tf.function(generate)))
    assert np.isnan(tape.gradient(eager, speed)) and np.isnan(tape.gradient(traced, speed))
    assert tape.gradient(eager, omega) > 0 and tape.gradient(traced, omega) > 0


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "D", "delay_spread": 1e-7}, r"line of sight.*rice\(k\)"),
        ({"num_rx_ant": 2, "rx_corr_mat": exp_corr_mat(0.5, 2)}, "correlated antennas"),
        ({"mu": np.linspace(1, 2, 12)}, r"mu for each path; got shape \[12\]"),
        ({"phase": "model"}, "phase='model'"),
        ({"mu": 501.0}, "at most 1000 clusters.*got 1002"),
        ({"family": families.kappa_mu(2.0, 0.4)}, "only for mu >= 0.5"),
    ],
)
def test_what_cannot_be_made_right_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=f"{message}.*per='tap'"):
        EtaMuGenerateOFDMChannel(tdl(**options), GRID)(2)


def test_a_model_is_checked_again_after_a_change():
    model = tdl(num_rx_ant=2)
    generate = EtaMuGenerateOFDMChannel(model, GRID)
    wanted = seeded(generate, 2)
    model.rx_corr_mat = np.eye(2)
    np.testing.assert_array_equal(seeded(generate, 2), wanted)
    model.rx_corr_mat = exp_corr_mat(0.5, 2)
    with pytest.raises(ValueError, match="correlated antennas"):
        generate(2)


def test_traced_values_that_are_refused_give_nan_in_their_examples():
    def draw(mu):
        model = EtaMuChannel(family=families.kappa_mu(2.0, mu))
        return EtaMuGenerateOFDMChannel(model, GRID)(4)

    h = tf.function(draw)(tf.reshape([0.4, 1.5, 2000.0, -1.0], [4, 1, 1, 1, 1, 1])).numpy()
    assert np.isnan(h[[0, 2, 3]]).all() and np.isfinite(h[1]).all()


@pytest.mark.quick
def test_bad_arguments():
    class Own(EtaMuChannel):
        def __call__(self, *sizes):
            a, tau = super().__call__(*sizes)
            return 2 * a, tau

    for model in TDL("A", 1e-7, 3.5e9), Own(1.0, 0.5):
        with pytest.raises(TypeError, match=f"got {type(model).__name__}. per='tap'"):
            EtaMuOFDMChannel(model, GRID)
    with pytest.raises(ValueError, match="per must be one of 'subcarrier', 'tap'; got 'path'"):
        EtaMuOFDMChannel(tdl(), GRID, per="path")
    with pytest.raises(TypeError, match="'mu'"):
        EtaMuOFDMChannel(tdl(), GRID, mu=2.0)
    for batch in None, 0:
        with pytest.raises((ValueError, TypeError), match="batch_size"):
            EtaMuGenerateOFDMChannel(tdl(), GRID)(batch)
    with pytest.raises(ValueError, match="asks for"):
        EtaMuGenerateOFDMChannel(tdl(), ResourceGrid(14, 4096, 3e4))(20_000)
