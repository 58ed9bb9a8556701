import sys

import fading_checks as checks
import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import (
    ChannelModel,
    FlatFadingChannel,
    KroneckerModel,
    PerColumnModel,
    exp_corr_mat,
)
from sionna.phy.channel.tr38901 import TDL

from etamu_tf._compat import startup
from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel, EtaMuTDL

pytestmark = pytest.mark.oldest


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def test_shapes_delays_and_powers():
    model = EtaMuChannel(
        [0.1, 2.0], [0.6, 1.5], 4.0, 50.0, 2, 3, 2, 1, delays=[0, 1e-6], powers=[3, 1]
    )
    a, tau = model(tf.constant(2000), 4, 1e4)
    assert isinstance(model, ChannelModel)
    assert a.shape == [2000, 2, 3, 2, 1, 2, 4] and tau.shape == [2000, 2, 2, 2]
    np.testing.assert_allclose(tau[7, 1, 0], [0, 1e-6])
    checks.assert_circular_marginal(a[..., 0, 0], 0.1, 0.6, 3.0)
    checks.assert_circular_marginal(a[..., 1, -1], 2.0, 1.5, 1.0)


def test_config_seed_rules_in_every_mode_also_after_tracing():
    model = EtaMuTDL("D", 1e-7, 3.5e9, min_speed=1, max_speed=3, eta=0.5, mu=1.0)
    draws = []
    for wrap in (lambda f: f, tf.function, tf.function(jit_compile=True)):
        draw = wrap(lambda size: model(size, 14, 28e3)[0])
        first = draw(tf.constant(3))
        assert not np.any(first == draw(tf.constant(3)))
        config.seed = 5
        draws.append(draw(tf.constant(3)))
    np.testing.assert_allclose(draws[1:], [draws[0]] * 2, atol=1e-5)


def test_precision(monkeypatch):
    a, tau = EtaMuChannel(0.5, 1.0, precision="double")(2, 1, 1.0)
    assert (a.dtype, tau.dtype) == (tf.complex128, tf.float64)
    monkeypatch.setattr(config, "precision", "double")
    assert EtaMuTDL("A", 1e-7, 3.5e9)(2, 1, 1.0)[0].dtype == tf.complex128
    assert EtaMuFlatFadingChannel(1, 1).generate(2).dtype == tf.complex128


def test_a_model_works_inside_keras_before_sionna_has_a_generator(monkeypatch):
    monkeypatch.setattr(config, "_tf_rng", None)
    channel = EtaMuFlatFadingChannel(2, 3, eta=0.5, mu=1.0)

    class Wrapped(keras.layers.Layer):
        def call(self, x):
            return channel(x)

    x = keras.Input([2], dtype="complex64")
    assert keras.Model(x, Wrapped()(x))(tf.ones([5, 2], tf.complex64)).shape == [5, 3]


@pytest.mark.parametrize("profile", ["A", "D", "B100"])
def test_rayleigh_tdl_matches_sionnas(profile):
    arguments = {"min_speed": 10.0, "max_speed": 30.0, "los_angle_of_arrival": 0.3}
    ours, theirs = (kind(profile, 100e-9, 3.5e9, **arguments) for kind in (EtaMuTDL, TDL))
    (a, tau), (b, their_tau) = ours(20_000, 4, 1500.0), theirs(20_000, 4, 1500.0)
    np.testing.assert_array_equal(tau, their_tau)
    a, b = (x.numpy()[:, 0, 0, 0, 0] / np.sqrt(theirs.mean_powers)[:, None] for x in (a, b))
    checks.assert_mean(np.mean(abs(a) ** 2, -1), 1.0)
    for taps in (slice(0, 1), slice(1, None)):
        gap = np.mean((a * np.conj(a[..., :1]) - b * np.conj(b[..., :1]))[:, taps], 1)
        checks.assert_close_mean(np.c_[gap.real, gap.imag], 0)
    if ours.los:  # the K factor shows in the spread of the first tap's power
        k = float(theirs.k_factor)
        checks.assert_mean(np.mean((abs(a[:, 0]) ** 2 - 1) ** 2, -1), (1 + 2 * k) / (1 + k) ** 2)


def test_taps_have_their_own_parameters_and_a_new_delay_spread_applies():
    mu = np.where(np.arange(12) == 3, 2.3, 0.6)
    model = EtaMuTDL("A30", 30e-9, 3.5e9, eta=0.2, mu=mu, omega=2.0)
    a = model(30_000, 1, 1e4)[0]
    for tap in (3, 4):
        checks.assert_circular_marginal(
            a[..., tap, 0], 0.2, mu[tap], 2 * float(model.mean_powers[tap])
        )
    scaled = EtaMuTDL("A", 1e-7, 3.5e9)
    before = scaled(1, 1, 1.0)[1]
    scaled.delay_spread = 2e-7
    np.testing.assert_allclose(scaled(1, 1, 1.0)[1], 2 * before, rtol=1e-6)


def covariance(h):
    flat = np.reshape(h, [len(h), -1])
    products = (flat[:, :, None] * np.conj(flat[:, None])).reshape(len(h), -1)
    return np.c_[products.real, products.imag]


@pytest.mark.parametrize(("rx", "tx"), [(2, 3), (3, 2)])
def test_correlation_follows_sionnas_conventions_and_keeps_the_marginal(rx, tx):
    r_rx, r_tx = exp_corr_mat(0.5 + 0.6j, rx), exp_corr_mat(0.3 - 0.6j, tx)
    columns = PerColumnModel(exp_corr_mat(0.8 * np.exp(1j * np.arange(tx)), rx))
    for model in (columns, KroneckerModel(r_tx, r_rx)):
        theirs = covariance(FlatFadingChannel(tx, rx, model).generate(40_000))
        checks.assert_close_mean(
            covariance(EtaMuFlatFadingChannel(tx, rx, model).generate(40_000)) - theirs, 0
        )
    sizes = {"num_rx_ant": rx, "num_tx_ant": tx}
    for matrices in (
        {"rx_corr_mat": r_rx, "tx_corr_mat": r_tx},
        {"spatial_corr_mat": np.kron(r_rx, np.conj(r_tx))},
    ):
        tdl = EtaMuTDL("A30", 30e-9, 3.5e9, **sizes, **matrices)
        a = tdl(40_000, 1, 1.0)[0][..., 1, 0] / np.sqrt(tdl.mean_powers[1])
        checks.assert_close_mean(covariance(a) - theirs, 0)

    omega = 1.0 + np.arange(rx * tx).reshape(rx, tx)
    channel = EtaMuFlatFadingChannel(
        tx, rx, model, eta=0.2, mu=1.37, omega=omega, mixing="clusters"
    )
    h = channel.generate(30_000)
    for i, j in np.ndindex(rx, tx):
        checks.assert_circular_marginal(h[:, i, j], 0.2, 1.37, omega[i, j])


def test_flat_channel_applies_its_matrix_under_xla():
    channel = EtaMuFlatFadingChannel(
        2, 3, KroneckerModel(exp_corr_mat(0.5, 2)), True, eta=0.5, mu=1.0, mixing="clusters"
    )
    x = tf.complex(tf.ones([20_000, 2]), [0.0, 1.0])
    y, h = tf.function(channel, jit_compile=True)(x, 0.25)
    checks.assert_mean(abs(y - channel.apply(x, h)) ** 2, 0.25)
    checks.assert_circular_marginal(h[:, 2, 1], 0.5, 1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: EtaMuChannel(0.5, 0), "mu must be"),
        (lambda: EtaMuChannel(0.5, 1, num_rx_ant=0), "num_rx_ant must be"),
        (lambda: EtaMuChannel(0.5, 1, delays=[0, 1e-6], powers=[1]), "one value per delay"),
        (lambda: EtaMuChannel(0.5, 1, powers=[-3.0]), "powers must be .*; got -3"),
        (lambda: EtaMuChannel(0.5, 1, delays=[]), "delays must have one value per path"),
        (lambda: EtaMuChannel(0.5, 1, rx_corr_mat=np.eye(2)), "rx_corr_mat must have shape"),
        (lambda: EtaMuTDL("F", 1e-7, 3.5e9), "model must be one of"),
        (lambda: EtaMuTDL("A", 1e-7, 3.5e9, min_speed=3, max_speed=1), "max_speed must be"),
        (lambda: EtaMuTDL("A", 1e-7, 3.5e9, mu=[1, 2]), "mu must broadcast"),
        (lambda: EtaMuFlatFadingChannel(2, 2, spatial_corr=np.eye(2)), "KroneckerModel"),
        (lambda: EtaMuFlatFadingChannel(2, 2)(tf.ones([4, 3], tf.complex64)), r"\[batch, 2\]"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("version", ["0.19.2", "2.0.1", "3.0.0"])
def test_other_releases_of_sionna_are_refused(monkeypatch, version):
    monkeypatch.setattr(startup.metadata, "version", lambda _: version)
    monkeypatch.delitem(vars(sys.modules["etamu_tf.sionna"]), "EtaMuTDL", raising=False)
    with pytest.raises(ImportError, match=f"needs Sionna 1.x, or Sionna 2 from 2.1.*{version}"):
        from etamu_tf.sionna import EtaMuTDL  # noqa: F401
