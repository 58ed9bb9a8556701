"""Parameters that are distributions of TensorFlow Probability, and estimated covariances."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from random_parameter_checks import GRID, RandomChecks, seeded
from sionna.phy import config
from sionna.phy.channel import OFDMChannel
from sionna.phy.ofdm import LMMSEInterpolator, LSChannelEstimator, ResourceGrid
from tensorflow_probability import distributions as tfd

from etamu_tf import _checks, _distributions, families, layers
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuTDL, covariance_matrices


@pytest.mark.programs
class TestRandom(RandomChecks):
    uniform, gamma, normal, lognormal = tfd.Uniform, tfd.Gamma, tfd.Normal, tfd.LogNormal
    finite = staticmethod(lambda: tfd.FiniteDiscrete([0.0, 1.0], probs=[0.5, 0.5]))
    tensor = staticmethod(tf.constant)

    def test_a_seed_gives_the_same_gains_eagerly_in_a_graph_and_under_xla(self):
        generate = EtaMuGenerateOFDMChannel(self.tdl(omega=tfd.Gamma(2.0, 2.0)), GRID)
        wanted = seeded(generate, 3)
        for call, batch in (tf.function(generate), tf.constant(3)), (xla(generate), 3):
            np.testing.assert_allclose(seeded(call, batch), wanted, atol=1e-4)
            assert np.all(call(batch) != wanted)


def xla(function):
    return tf.function(function, jit_compile=True)


def test_a_continuous_model_keeps_its_values_from_an_eager_call_to_a_compiled_one():
    model = EtaMuChannel(1.0, 0.5, tfd.Gamma(2.0, 2.0), continuous=True)
    np.testing.assert_allclose(model(3, 1)[0], xla(lambda: model(3, 1)[0])(), 1e-5)


@pytest.mark.oldest
def test_a_distribution_may_be_built_in_a_graph_and_may_follow_a_variable():
    def power(distribution):
        return tf.reduce_mean(
            abs(EtaMuChannel(family=families.nakagami(2e4, distribution))(3, 1)[0]) ** 2
        )

    low = tf.Variable(1.0)
    for draw in (
        lambda: power(tfd.Uniform(2 * low, 2.001 * low)),
        lambda: power(tfd.Deterministic(low)) * 2,
    ):
        draw = tf.function(draw)
        for value in 1.0, 3.0:
            low.assign(value)
            assert float(draw()) == pytest.approx(2 * value, rel=0.02)
    with pytest.raises(ValueError, match="omega must be .* from -1 to 1"):
        tf.function(lambda: power(tfd.Uniform(-1.0, 1.0)))()


@pytest.mark.programs
def test_known_bounds_change_no_gain_and_those_in_a_variable_are_not_trusted():
    def draw(low, fastest):
        family = families.nakagami(tfd.Uniform(low, 3.0))
        model = EtaMuChannel(family=family, max_doppler=tfd.Uniform(10.0, fastest))
        return tf.function(lambda: model(200, 14, 1e3)[0], autograph=False)

    low, fastest = tf.Variable(1.0), tf.Variable(12.0)
    free = draw(low, fastest)
    np.testing.assert_allclose(seeded(free), seeded(draw(1.0, 12.0)), atol=2e-3)
    low.assign(0.6), fastest.assign(20.0)
    assert np.mean(abs(seeded(free) - seeded(draw(0.6, 20.0))) > 2e-3) < 0.01


def test_a_variable_beside_a_distribution_has_its_gradient():
    omega = tf.Variable(2.0)
    model = EtaMuChannel(tfd.Uniform(0.1, 1.0), 1.0, omega)
    with tf.GradientTape() as tape:
        power = tf.reduce_sum(abs(model(3, 1)[0]) ** 2)
    assert float(tape.gradient(power, omega)) == pytest.approx(float(power) / 2, rel=1e-5)


def test_a_draw_on_an_open_end_is_moved_inside():
    ends, domain = np.array([-1.0, 0.3, 1.0]), _checks.eta_domain(2)
    found = _distributions.inside(ends, domain, np.where)
    assert domain.contains(found).all() and np.allclose(found, ends) and found[1] == 0.3


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [(tfd.Beta(2.0, 3.0), 0.4), (tfd.FiniteDiscrete([1.0, 3.0], probs=[0.75, 0.25]), 1.5)],
)
def test_a_distribution_that_was_sampled_before_gives_its_mean(distribution, mean):
    for shape in 3, [4], [2, 2]:
        distribution.sample(shape, seed=(0, 0))
    h = seeded(EtaMuChannel(1.0, 0.5, distribution), 40_000, 1)[0]
    checks.assert_mean(np.ravel(abs(h) ** 2), mean)


def test_a_layer_refuses_a_distribution():
    with pytest.raises(TypeError, match="m must be .* Only the Sionna models"):
        layers.EtaMuFading(family=families.nakagami(tfd.Uniform(1.0, 2.0)))


@pytest.mark.links
def test_sionnas_lmmse_estimator_has_the_error_that_the_covariances_predict():
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0]}
    grid = ResourceGrid(4, 10, 3e5, num_guard_carriers=(1, 2), dc_null=True, **pilots)
    model = EtaMuTDL("A", tfd.Uniform(3e-8, 3e-7), 3.5e9, max_speed=500.0, mu=1.3, omega=2.0)
    generate = EtaMuGenerateOFDMChannel(model, grid)
    config.seed = 1
    matrices = covariance_matrices(generate, grid, batch_size=20_000, num_batches=2)
    interpolator = LMMSEInterpolator(grid.pilot_pattern, *matrices, order="f-t")
    h, kept = generate(20_000), grid.effective_subcarrier_ind
    x = np.zeros([4, 10], "complex64")
    x[0, kept] = grid.pilot_pattern.pilots[0, 0]
    noise = np.random.default_rng(1).normal(0, 0.1**0.5, [20_000, 1, 1, 4, 10, 2]) @ [1, 1j]
    y = h[:, :, :, 0, 0] * x + noise.astype("complex64")
    found, variance = LSChannelEstimator(grid, interpolator=interpolator)(y, 0.2)
    errors = abs(found - tf.gather(h, kept, axis=-1))[..., 0, :] ** 2
    checks.assert_mean(np.mean(errors, -1).ravel(), np.mean(variance[..., 0, :]))


def test_refusals_of_covariance_matrices():
    model = EtaMuChannel(1.0, 0.5)
    generate = EtaMuGenerateOFDMChannel(model, GRID, per="tap")
    for wrong in OFDMChannel(model, GRID), model, 3:
        with pytest.raises(TypeError, match="generate must give OFDM channels"):
            covariance_matrices(wrong)
    with pytest.raises(ValueError, match=r"got complex64 of shape \[64, 2\]"):
        covariance_matrices(lambda batch: tf.ones([batch, 2], tf.complex64))
    with pytest.raises(ValueError, match="num_batches must be an integer >= 1; got 0"):
        covariance_matrices(generate, num_batches=0)
    with pytest.raises(
        ValueError, match="4 symbols and 7 subcarriers; got ResourceGrid of 4 and 8"
    ):
        covariance_matrices(generate, ResourceGrid(4, 8, 3e5))
