"""The power, bit error rate and capacity at a combiner's output."""

import numpy as np
import pytest
import reference_diversity as reference
from numpy.testing import assert_allclose
from scipy import special

from etamu_tf import analytic

METHODS = ("mrc", "egc", "selection")
PAIRS = [
    [(0.3, 0.6, 1.0), (5.0, 1.4, 0.4)],
    [(1e-4, 0.1, 1.0), (1e4, 0.2, 1e-3)],
    [(0.5, 50.0, 1.0), (0.01, 0.1, 2.0)],
]


def q(x):
    return special.ndtr(-x)


def qam16(ebno):
    x = np.sqrt(0.8 * ebno)
    return (3 * q(x) + 2 * q(3 * x) - q(5 * x)) / 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("branches", PAIRS)
def test_two_unequal_branches_against_a_twofold_integral(method, branches):
    arguments = (*reference.columns(branches), method)

    def mean(function, decibels):
        return [
            reference.two_branch_mean(lambda p, s=10 ** (d / 10): function(s * p), branches, method)
            for d in decibels
        ]

    assert_allclose(analytic.combined_power(*arguments), mean(lambda p: p, [0]), rtol=1e-6)
    assert_allclose(analytic.combined_ber([-10, 20], *arguments, 4), mean(qam16, [-10, 20]), 1e-6)
    capacity = analytic.capacity([-100, 5, 100], *arguments)
    assert_allclose(capacity * np.log(2), mean(np.log1p, [-100, 5, 100]), rtol=1e-6)


def test_two_rayleigh_branches():
    decibels = np.array([-20.0, 0.0, 20.0, 60.0, 110.0])
    snr = 10 ** (decibels / 10)
    egc = -np.expm1(np.log1p(-1 / (1 + snr) ** 2) / 2) / 2
    assert_allclose(analytic.combined_ber(decibels, 1.0, [0.5, 0.5], 1.0, "egc", 1), egc, 1e-8)
    snr = snr[:3]
    selection = (1 - 2 * np.sqrt(snr / (1 + snr)) + np.sqrt(snr / (2 + snr))) / 2
    ber = analytic.combined_ber(decibels[:3], 1.0, [0.5, 0.5], 1.0, "selection")
    assert_allclose(ber, selection, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_one_branch_is_the_single_branch_result(method):
    decibels = np.array([-110.0, 0.0, 25.0, 120.0])[:, None]
    eta, mu = np.array([[1e-6, 0.05], [1.0, 0.05], [1e6, 3.0], [1.0, 100.0]]).T
    ber = analytic.combined_ber(decibels, eta[:, None], mu[:, None], 1.0, method, 4)
    assert_allclose(ber, analytic.ber(decibels, eta, mu, 1.0, 4), rtol=1e-6, atol=1e-300)

    snr = 10 ** (np.array([-10.0, 10.0, 120.0]) / 10)
    rayleigh = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
    assert_allclose(analytic.capacity([-10, 10, 120], 1.0, 0.5, 1.0, method), rayleigh, rtol=1e-8)


def test_many_branches():
    selection = analytic.combined_power(1.0, [0.5] * 64, 1.0, "selection")
    assert_allclose(selection, np.sum(1 / np.arange(1, 65)), rtol=1e-8)

    x, step = np.linspace(0.5, 2.0, 20001, retstep=True)
    peaked = 0.5 + np.trapezoid(1 - special.gammainc(200, 200 * x) ** 64, dx=step)
    assert_allclose(analytic.combined_power(1.0, [100] * 64, 1.0, "selection"), peaked, rtol=1e-6)

    ber = analytic.combined_ber([0, 20], 0.2, [0.7] * 8, 2.0, "mrc", 6)
    assert_allclose(ber, analytic.ber([0, 20], 0.2, 0.7, 2.0, 6, 8), rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_five_unequal_branches_against_sampling(method):
    eta, mu, omega = np.array([[0.1, 1, 4, 0.5, 30], [0.3, 1, 0.6, 2.5, 0.8], [1, 2, 0.5, 0.2, 1]])
    rng = np.random.default_rng(3)
    size = (400_000, 5)
    r = np.sqrt(sum(rng.gamma(mu, scale, size) for scale in reference.scales(eta, mu, omega)))
    power = {"mrc": (r**2).sum(1), "egc": r.sum(1) ** 2 / 5, "selection": r.max(1) ** 2}[method]
    for samples, value in [
        (power, analytic.combined_power(eta, mu, omega, method)),
        (q(np.sqrt(2 * power)), analytic.combined_ber(0.0, eta, mu, omega, method)),
        (np.log2(1 + power), analytic.capacity(0.0, eta, mu, omega, method)),
    ]:
        error = 4 * samples.std() / np.sqrt(samples.size)
        assert abs(samples.mean() - value) < error < 0.02 * value


def test_bad_input():
    with pytest.raises(ValueError, match="num_bits_per_symbol"):
        analytic.combined_ber(0.0, 0.5, [1, 1], num_bits_per_symbol=3)
    with pytest.raises(ValueError, match="ebno_db must be a finite number"):
        analytic.combined_ber(np.nan, 0.5, [1, 1])
    with pytest.raises(ValueError, match=r"snr_db \+ .* from -120 to 120"):
        analytic.capacity(100.0, 0.5, 1.0, 1e3)
    with pytest.raises(ValueError, match="method"):
        analytic.combined_power(0.5, [1, 1], method="MRC")
