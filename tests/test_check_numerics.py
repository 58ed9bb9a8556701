"""`tf.debugging.enable_check_numerics` changes no result, while it is on or afterwards."""

import contextlib
import inspect

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from etamu_tf import (
    EtaMu,
    analytic,
    crossing_statistics,
    fading,
    families,
    fit,
    phase_crossing_statistics,
)
from etamu_tf.layers import Combiner, EtaMuFading
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuTDL, simulate_link

pytestmark = pytest.mark.links

POINT = {"r": 0.8, "r_dot": 1.5, "theta": 0.4, "theta_dot": -2.0, "ebno_db": 5.0, "snr_db": 5.0}
POINT |= {"k": 1.3, "s": 0.7, "p": 0.2, "lam": 0.4, "beta": 1.1, "envelope": [0.3, 1.0, 1.2]}
POINT |= {"eta": 0.4, "mu": 0.8, "omega": 1.7, "max_doppler": 3.0}
OPS = [name for name in analytic.__all__ if name.islower()]


@contextlib.contextmanager
def checking():
    tf.debugging.enable_check_numerics()
    try:
        yield
    finally:
        tf.debugging.disable_check_numerics()


def assert_unchanged(compute):
    """The checked call comes first, so that it is the one whose graphs are kept."""
    with checking():
        checked = compute()
    for ours, plain in zip(tf.nest.flatten(checked), tf.nest.flatten(compute()), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-5)


def with_gradient(function, variables):
    with tf.GradientTape() as tape:
        total = sum(tf.reduce_sum(x) for x in tf.nest.flatten(function()) if x.dtype != bool)
    return total, tape.gradient(total, variables, unconnected_gradients="zero")


@pytest.mark.parametrize("name", OPS)
def test_analytic_ops_and_their_gradients(name):
    op = getattr(analytic, name)
    given = {k: POINT[k] for k in inspect.signature(op).parameters if k in POINT}
    if "combined" in name or "equivalent" in name or name == "capacity":
        given["mu"] = [0.8, 1.1] if "equivalent" not in name else [0.8, 0.8]
    if name == "markov_chain":
        given |= {"levels": [0.5, 1.0], "interval": 1e-5}
    given = {k: tf.Variable(x, dtype=tf.float64) for k, x in given.items()}
    assert_unchanged(lambda: with_gradient(lambda: op(**given), list(given.values())))


@pytest.mark.parametrize("combiner", ["egc", "selection"])
def test_other_combiners(combiner):
    mu = tf.Variable([0.8, 1.1], dtype=tf.float64)

    def lcr():
        return analytic.combined_lcr(0.8, 0.4, mu, 1.0, combiner, 3.0)

    assert_unchanged(lambda: with_gradient(lcr, mu))


def test_the_distribution():
    law = EtaMu(1.0, 0.8)
    assert_unchanged(lambda: [law.cdf(0.0), law.log_prob(1.0), law.sample(2, (1, 2)), law.stddev()])


@pytest.mark.parametrize("traced", [False, True])
def test_a_training_step(traced):
    x = tf.ones([3, 9], tf.complex64)

    def step():
        options = {"seed": 1, "trainable_parameters": ["eta", "mu"]}
        layer, no = EtaMuFading(0.5, 0.7, 1.0, 90.0, 1e4, 3, **options), tf.Variable(0.1)

        def run():
            weights = [*layer.trainable_weights, no]
            return with_gradient(lambda: abs(Combiner("egc")(*layer(x, no))[0]), weights)

        return (tf.function(run) if traced else run)()

    assert_unchanged(step)


def test_generating_and_measuring():
    def measured():
        h = fading.generate(1, [3], 3001, 0.5, 1.0, 1.0, 20.0, 1e3)
        counted = crossing_statistics(abs(h), [0.5, 1e-9], 1e3).lcr
        turns = phase_crossing_statistics(tf.math.angle(h), [0.5], 1e3).pcr
        return h, counted, turns, fit(abs(h).numpy(), 1e3).mu

    assert_unchanged(measured)


def test_sionna():
    matrix = [[1, 0.6], [0.6, 1]]
    with checking():
        model = EtaMuTDL("D", 1e-7, 3e9, min_speed=9, mu=0.6, num_rx_ant=2, rx_corr_mat=matrix)
        assert np.all(np.isfinite(model(3, 11, 28e3)[0]))
    assert_unchanged(lambda: simulate_link(0.5, 1.0, ebno_db=[0], num_batches=2, seed=1).ber)


@pytest.mark.parametrize("per", ["subcarrier", "tap"])
def test_a_traced_gradient_through_each_family_on_an_ofdm_grid(per):
    omega = tf.Variable(2.0)
    shadowed = families.shadowed(families.rice(2.0, omega, m=1.0), 3.0)

    def gradient(generate):
        power, found = with_gradient(lambda: abs(generate(2)) ** 2, omega)
        return found * omega / power

    for family in families.weibull(3.0, omega), shadowed:
        model = EtaMuChannel(family=family, delays=[0, 1e-6])
        generate = EtaMuGenerateOFDMChannel(model, ResourceGrid(1, 3, 3e5), per=per)
        with checking():
            np.testing.assert_allclose(tf.function(gradient)(generate), 1, rtol=1e-5)


def test_the_callers_ops_are_still_checked():
    with checking(), pytest.raises(tf.errors.InvalidArgumentError, match="Infinity or NaN"):
        _ = 2 * analytic.log_cdf(0.0, 0.5, 1.0)
