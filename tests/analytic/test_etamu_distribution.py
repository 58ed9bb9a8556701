import subprocess
import sys

import keras
import mpmath as mp
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from analytic_derivatives import differences, value_and_gradient
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from etamu_tf import EtaMu, analytic

pytestmark = [pytest.mark.oldest, pytest.mark.colab]

SEED = (1, 2)


def test_methods_match_scipy_for_nakagami():
    law, exact = EtaMu(1.0, 0.8, 4.0), stats.nakagami(1.6, scale=2)
    r = np.array([-1.0, 0.0, 0.3, 2.0, 9.0])
    pairs = {"prob": "pdf", "log_prob": "logpdf", "cdf": "cdf", "log_cdf": "logcdf"}
    pairs |= {"survival_function": "sf", "log_survival_function": "logsf"}
    for ours, theirs in pairs.items():
        assert_allclose(getattr(law, ours)(r), getattr(exact, theirs)(r), rtol=1e-10, atol=1e-13)
    assert_allclose(law.quantile(0.3), exact.ppf(0.3), rtol=1e-11)
    assert_allclose([law.mean(), law.stddev()], [exact.mean(), exact.std()], rtol=1e-11)


@pytest.mark.parametrize("mu", [499.0, 501.0, 1e5])
@mp.workdps(30)
def test_variance_at_large_mu(mu):
    expected = [float(1 - mp.rf(m, 0.5) ** 2 / m) for m in (2 * mu, mu)]
    assert_allclose(EtaMu([1.0, 1e-30], mu).variance(), expected, rtol=1e-6)


def test_batch_shapes_slicing_and_dtype():
    law = EtaMu(tf.constant([[-0.3], [0.5]]), [0.5, 1.0, 2.0], format=2)
    assert (law.batch_shape, law.event_shape, law.dtype) == ((2, 3), (), tf.float32)
    sample = law.sample(4, seed=SEED)
    assert (sample.shape, sample.dtype) == ((4, 2, 3), tf.float32)
    assert_allclose(law[0, 1:].log_prob(0.7), law.log_prob(0.7)[0, 1:], rtol=1e-6)
    assert_allclose(tf.function(lambda d: d.cdf(0.7))(law), law.cdf(0.7), rtol=1e-6)
    assert len(np.unique(EtaMu(0.5, 1.0, [1.0, 1.0]).sample(seed=SEED))) == 2


@pytest.mark.parametrize("xla", [False, True])
def test_samples_have_the_right_law_and_gradients(xla):
    count, point = 20_000, np.array([[0.3, 1.0, 20.0], [0.1, 0.6, 4.0], [1.0, 2.0, 0.5]])

    @tf.function(jit_compile=xla)
    def draw(*inputs):
        return value_and_gradient(lambda *x: EtaMu(*x).sample(seed=SEED), *inputs)

    sample, gradient = draw(*np.repeat(point[:, None], count, 1))
    for uniform in analytic.cdf(sample, *point).numpy().T:
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    expected = differences(lambda *x: analytic.moment(1, *x), *point)
    error = np.std(gradient, 1) / np.sqrt(count)
    assert np.all(np.abs(np.mean(gradient, 1) - expected) < 4 * error)


@pytest.mark.parametrize("kind", ["transformed", "plain", "keras"])
def test_variables_are_read_at_every_call(kind):
    one = np.float64(1)
    mu = {
        "transformed": lambda: tfp.util.TransformedVariable(one, tfp.bijectors.Exp()),
        "plain": lambda: tf.Variable(one),
        "keras": lambda: keras.Variable(one, dtype="float64"),
    }[kind]()
    law = EtaMu(0.4, mu)
    mu.assign(2 * one)
    with tf.GradientTape() as tape:
        value = law.log_prob(0.7)
    (slope,) = tape.gradient(value, tape.watched_variables())
    expected = differences(lambda m: analytic.log_pdf(0.7, 0.4, m), 2.0)[0]
    assert_allclose(slope, expected * (2 if kind == "transformed" else 1), rtol=1e-8)
    assert kind == "keras" or len(law.trainable_variables) == 1


def test_hamiltonian_monte_carlo_samples_it():
    law = EtaMu(0.4, 1.3)
    kernel = tfp.mcmc.TransformedTransitionKernel(
        tfp.mcmc.HamiltonianMonteCarlo(law.log_prob, 0.25, 3),
        law.experimental_default_event_space_bijector(),
    )

    @tf.function(jit_compile=True)
    def chains(start):
        return tfp.mcmc.sample_chain(
            1, start, kernel=kernel, num_burnin_steps=15, trace_fn=None, seed=SEED
        )

    assert stats.kstest(law.cdf(chains(np.ones(4000))[0]), "uniform").pvalue > 1e-3


def test_bad_input():
    with pytest.raises(ValueError, match="^mu must be"):
        EtaMu(0.5, 0.0)
    with pytest.raises(ValueError, match="broadcast"):
        EtaMu([0.5, 1.0], [1.0, 2.0, 3.0])
    with pytest.raises(tf.errors.InvalidArgumentError, match="value must be"):
        EtaMu(0.5, 1.0, validate_args=True).log_prob(-1.0)
    traced = tf.function(lambda mu: EtaMu(0.5, mu).sample(seed=SEED))
    assert_array_equal(np.isnan(traced(np.array([-1.0, np.nan, 1.0]))), [True, True, False])


def test_importing_the_ops_leaves_tfp_alone():
    code = "import sys, etamu_tf.analytic; sys.exit('tensorflow_probability' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
