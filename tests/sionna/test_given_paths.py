"""Paths from elsewhere: zero and extreme powers, and a delay profile for each example."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import analytic, families
from etamu_tf.fading import generate
from etamu_tf.sionna import EtaMuChannel, EtaMuTDL

pytestmark = pytest.mark.links

MOVING = {"max_doppler": 0.01, "sampling_frequency": 1.0, "phase": "uniform"}


@pytest.mark.parametrize(
    "family",
    [
        families.eta_mu(0.5, 0.3),
        families.eta_mu(0.5, 1.0),
        families.rice(2.0),
        families.weibull(3.0),
    ],
    ids=lambda family: family.name,
)
def test_the_gains_scale_with_the_root_of_any_power(family):
    omega = np.array([0.0, 1e-60, 1e-40, 1.0, 1e70])

    @tf.function
    def draw(omega):
        with tf.GradientTape() as tape:
            tape.watch(omega)
            h = generate(1, [5], 2, family=family.replace(omega=omega), **MOVING)
            loss = tf.reduce_sum(tf.math.real(h[:4]))
        return h, tape.gradient(loss, omega)

    (h, gradient), (unit, _) = draw(tf.constant(omega)), draw(tf.ones(5, tf.float64))
    np.testing.assert_allclose(h, np.sqrt(omega)[:, None] * unit.numpy(), rtol=1e-5)
    assert np.isfinite(gradient).all()
    assert np.isnan(draw(tf.constant([1e80, 1e-100, -1, 1, 1], tf.float64))[0][:, 0]).tolist() == [
        1,
        1,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize("omega", [1e80, 1e-100])
def test_a_power_beyond_single_precision_is_refused(omega):
    with pytest.raises(ValueError, match="omega must be 0, or from 1e-60 to 1e\\+70, in single"):
        generate(1, [2], 1, 1.0, 1.0, omega)
    found, unit = (generate(1, [2], 1, 1.0, 1.0, x, dtype=tf.complex128) for x in (omega, 1.0))
    np.testing.assert_allclose(found, np.sqrt(omega) * unit, rtol=1e-12)


def test_the_analytic_ops_have_no_zero_power():
    with pytest.raises(ValueError, match="omega must be a finite number > 0; got 0"):
        analytic.cdf(1.0, family=families.rayleigh(0.0))


@pytest.mark.parametrize("traced", [False, True])
def test_each_example_has_its_own_delays_and_powers(traced):
    model = EtaMuChannel(
        0.5, 1.0, 2.0, num_rx=2, num_rx_ant=2, delays=[0, 1e-6], rx_corr_mat=np.eye(2)
    )
    delays = np.float32([[0, 1e-7], [2e-7, 3e-7], [0, 0]])
    powers = np.float32([[[[3, 1]], [[1, 1]]], [[[5, 0]], [[0, 2]]], [[[0, 0]], [[1, 0]]]])

    def draw(delays, powers):
        model.delays, model.powers = delays, powers
        return model(3, 1)

    draw, found = tf.function(draw, jit_compile=True) if traced else draw, []
    for given in powers, np.ones_like(powers):
        config.seed = 1
        found.append(draw(*map(tf.constant if traced else np.array, (delays, given))))
    (a, tau), (equal, _) = found
    shares = powers / np.maximum(powers.sum(-1, keepdims=True), 1)
    np.testing.assert_allclose(
        a, np.sqrt(2 * shares)[:, :, None, :, None, :, None] * equal, rtol=1e-5
    )
    np.testing.assert_array_equal(tau, np.broadcast_to(delays[:, None, None], [3, 2, 1, 2]))


def test_a_profile_that_does_not_fit_is_refused():
    model = EtaMuChannel(1.0, 1.0, delays=np.zeros([3, 2]), powers=[1, 0])
    for name, value in (
        ("powers", [1, 1, 1]),
        ("delays", np.zeros([1, 2, 1, 2])),
        ("powers", np.ones([1, 1, 2])),
    ):
        with pytest.raises(ValueError, match=f"{name} must have one value per path"):
            setattr(model, name, value)
    with pytest.raises(ValueError, match="the batch axis of delays must broadcast"):
        model(4, 1)
    assert model.mean_powers.numpy().tolist() == [1, 0]


def test_a_tdl_follows_a_variable_delay_spread():
    spread = tf.Variable(1e-7)
    model = EtaMuTDL("A", spread, 3.5e9)
    traced = tf.function(lambda: model(2, 1, 1e4)[1])
    traced()
    spread.assign(3e-7)
    for tau in traced(), model(2, 1, 1e4)[1]:
        np.testing.assert_allclose(tau, TDL("A", 3e-7, 3.5e9)(2, 1, 1e4)[1], rtol=1e-6)


def test_each_example_has_its_own_delay_spread():
    """TDL-A has 23 taps, so at this batch the spreads would also fit the taps."""
    spreads = np.linspace(1e-8, 1e-6, 23)
    model = EtaMuTDL("A", spreads, 3.5e9)
    wanted = np.outer(spreads, TDL("A", 1.0, 3.5e9).delays)
    np.testing.assert_allclose(model(23, 1, 1e4)[1][:, 0, 0], wanted, rtol=1e-6)
    with pytest.raises(ValueError, match="batch axis of delays"):
        model(8, 1, 1e4)
    for bad in -1.0, np.ones([2, 23]):
        with pytest.raises(ValueError, match="delay_spread must be"):
            model.delay_spread = bad
