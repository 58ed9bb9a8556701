import mpmath as mp
import numpy as np
import pytest
import tensorflow as tf
from analytic_derivatives import assert_close, differences, hessian, value_and_gradient
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from etamu_tf import analytic


@mp.workdps(90)
def hypergeometric_moment(k, eta, mu, omega):
    k, eta, mu = map(mp.mpf, (k, eta, mu))
    h, imbalance = (2 + 1 / eta + eta) / 4, (1 - eta) / (1 + eta)
    front = mp.rf(2 * mu, k / 2) * (omega / (2 * mu)) ** (k / 2) / h ** (mu + k / 2)
    return float(front * mp.hyp2f1(mu + k / 4 + 0.5, mu + k / 4, mu + 0.5, imbalance**2))


@pytest.mark.parametrize("mu", [0.001, 0.13, 1.07, 50.3])
@pytest.mark.parametrize("eta", [1e-30, 1e-4, 0.3, 1.0, 40.0])
def test_moments_of_any_order(eta, mu):
    orders = [-3.97 * mu, -2.001 * mu, -0.7 * mu, 0.31, 1.0, 7.7, 61.3]
    expected = [hypergeometric_moment(k, eta, mu, 1.5) for k in orders]
    assert_allclose(analytic.moment(orders, eta, mu, 1.5), expected, rtol=1e-10)


def test_even_moments_at_any_mu():
    mu = np.geomspace(1e-3, 1e5, 9)
    expected = [1 + 0 * mu, 2 + 0 * mu, 4 * (1 + (0.2**2 + 0.8**2) / mu)]
    assert_allclose(analytic.moment([[0], [2], [4]], 0.25, mu, 2.0), expected, rtol=1e-8)


def test_highest_order():
    expected = hypergeometric_moment(1e4, 0.3, 2.1, 1.5e-3)
    assert 0 < expected < np.inf
    assert_allclose(analytic.moment(1e4, 0.3, 2.1, 1.5e-3), expected, rtol=1e-9)


def test_divergent_moments_and_mgf_are_infinite():
    assert_array_equal(analytic.moment([-2.0, -9.0], 0.3, 0.5), np.inf)
    assert_array_equal(analytic.mgf([-1.0, -9.0], 1.0, 0.5), np.inf)


@pytest.mark.parametrize("s", [-0.4, 0.0, 3.0])
def test_mgf_is_the_mean_over_the_density(s):
    r = np.linspace(0, 14, 4001)
    mean = integrate.simpson(np.exp(-s * r**2) * analytic.pdf(r, 0.3, 1.5, 2.0), x=r)
    assert_allclose(analytic.mgf(s, 0.3, 1.5, 2.0), mean, rtol=1e-9)


def test_estimate_mu():
    rng, mu = np.random.default_rng(3), np.array([0.6, 3.0])
    parts = rng.gamma(mu[:, None, None], size=(2, 2, 200_000))
    envelope = 1e-100 * np.sqrt(0.3 * parts[:, 0] + parts[:, 1])
    blocks = analytic.estimate_mu(envelope.reshape(2, 50, -1), 0.3)
    error = 4 * np.std(blocks, -1) / np.sqrt(50)
    estimate = analytic.estimate_mu(envelope, 0.3)
    assert np.all(np.abs(estimate - mu) < error) and np.all(error < 0.04 * mu)
    compiled = tf.function(lambda r: analytic.estimate_mu(r, 7 / 13, format=2), jit_compile=True)
    assert_allclose(compiled(envelope), estimate, rtol=1e-10)


def test_estimate_mu_needs_samples():
    for envelope in (1.0, [1.0], [1.0, -1.0]):
        with pytest.raises(ValueError, match="^envelope must"):
            analytic.estimate_mu(envelope, 0.3)
    with pytest.raises(ValueError, match="broadcast"):
        analytic.estimate_mu(np.ones((2, 5)), [0.3] * 3)
    assert analytic.estimate_mu([0.3] * 7, 0.3) == np.inf


@pytest.mark.parametrize("m", [0.2, 1.0, 300.0])
def test_nakagami_quantile(m):
    p = np.array([0, 1e-50, 1e-6, 0.3, 0.5, 0.999, 1 - 1e-13, 1])
    assert_allclose(analytic.quantile(p, 1.0, m / 2), stats.nakagami.ppf(p, m), rtol=1e-10)


def test_quantile_inverts_both_tails_everywhere():
    rng, count = np.random.default_rng(0), 2000
    eta = 10 ** (rng.uniform(-30, 30, count) * rng.random(count) ** 3)
    mu = 10 ** rng.uniform(-3, 5, count)
    p = 0.5 * 10 ** (-np.minimum(300, 200 * mu) * rng.random(count) ** 4)
    assert_close(analytic.log_cdf(analytic.quantile(p, eta, mu), eta, mu), np.log(p), 1e-8)
    p = 1 - 0.5 * 10 ** -rng.uniform(0, 15, count)
    assert_close(analytic.log_survival(analytic.quantile(p, eta, mu), eta, mu), np.log1p(-p), 1e-8)


def test_quantile_hessian():
    point = np.array([[0.01, 0.5, 0.99], [1.0, 0.2, 9.0], [0.3, 1.0, 20.0]])
    expected = differences(
        lambda *x: value_and_gradient(analytic.quantile, *x)[1], *point, step=2e-5
    )
    assert_close(hessian(analytic.quantile, *point), expected, 1e-6)
