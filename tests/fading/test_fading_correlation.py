import antenna_measures as antennas
import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf

from etamu_tf.fading import generate

pytestmark = pytest.mark.statistics

RHO = 0.6 + 0.5j
MATRIX = np.array([[1, RHO], [np.conj(RHO), 1]])


@pytest.mark.parametrize(("steps", "step"), [(5, 0.01), (3, 40.0)])
def test_rayleigh_gains_have_the_matrix(steps, step):
    h = generate(1, [30_000, 2], steps, 1.0, 0.5, 1.0, step, 1.0, correlation=MATRIX).numpy()
    product = h[:, 0, -1] * np.conj(h[:, 1, -1])
    checks.assert_close_mean(np.c_[product.real, product.imag], [RHO.real, RHO.imag])


def test_power_correlation_at_whole_clusters():
    eta, mu = 0.2, 1.5
    h = generate(2, [300_000, 2], 1, eta, mu, correlation=MATRIX).numpy()[..., 0]
    power = abs(h) ** 2 - 1
    variance = (1 + eta**2) / (1 + eta) ** 2 / mu
    wanted = RHO.real**2 + RHO.imag**2 * 2 * eta / (1 + eta**2)
    checks.assert_mean(power[:, 0] * power[:, 1] / variance, wanted)


@pytest.mark.parametrize("convert", [np.asarray, tf.constant])
def test_each_antenna_keeps_its_own_marginal(convert):
    mus = [0.05, 0.3, 0.6, 1.0, 1.37, 7.7, 33.3]
    matrix = 0.9 ** np.abs(np.subtract.outer(range(7), range(7)))
    options = {"correlation": matrix, "dtype": tf.complex128}
    h = generate(3, [70_000, 7], 2, 3.0, convert(mus), 2.0, 0.1, 1.0, **options).numpy()
    for antenna, mu in enumerate(mus):
        checks.assert_marginal(h[:, antenna, 1], 3.0, mu, 2.0)


@pytest.mark.parametrize("phase", ["model", "uniform"])
def test_fully_correlated_antennas_are_equal(phase):
    h = generate(
        4, [50, 3], 20, 0.5, 1.37, 1.0, 0.01, 1.0, correlation=np.ones((3, 3)), phase=phase
    )
    np.testing.assert_allclose(h[:, 0], h[:, 2], atol=1e-4)


def test_an_invalid_traced_matrix_gives_nan():
    @tf.function(jit_compile=True)
    def draw(matrix):
        return generate(5, [2, 2], 1, 0.5, 1.0, correlation=matrix)

    h = draw(tf.constant([[[1, 0.5], [0.5, 1]], [[1, 2], [2, 1]]])).numpy()
    assert np.isfinite(h[0]).all() and np.isnan(h[1]).all()


def test_a_traced_matrix_and_mu_serve_each_example():
    matrices = np.array([antennas.exponential(x, 3) for x in (0.3, 0.4 - 0.7j)])

    def draw(matrix, mu):
        return generate(7, [50, 2, 3], 1, 0.5, mu, correlation=matrix, dtype=tf.complex128)

    mu = tf.constant([[0.7], [2.2]], tf.float64)
    h = tf.function(draw, jit_compile=True)(tf.constant(matrices), mu)
    for k in 0, 1:
        np.testing.assert_allclose(h[:, k], draw(matrices[k], mu)[:, k], atol=1e-5)


def test_correlated_antennas_cross_as_theory_says_at_real_mu():
    """Quantile mapping gives 1.7 times the rate at the lower level."""
    step, levels = 1 / 500, 10 ** (np.array([-30, -10]) / 20)
    matrix, rates = antennas.exponential(0.7, 2), []
    for seed in range(5):
        h = generate(seed, [16_000, 2], 500, 0.05, 0.6, 1.0, step, 1.0, correlation=matrix)
        rate, _ = checks.crossings(tf.reshape(h, [-1, 500]), levels, step)
        rates.extend(rate.reshape(-1, 2, 2).mean(1))
    checks.assert_mean(rates, checks.lcr(levels, 0.05, 0.6), allowance=0.005)
