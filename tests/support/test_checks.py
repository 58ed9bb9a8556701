"""Each shared check passes a right input, and fails one that is 5% off."""

import analytic_derivatives
import fading_checks as checks
import numpy as np
import pytest
import reference_traces
from scipy import special, stats

pytestmark = pytest.mark.quick

ETA = 0.5


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def gains(rng, size, eta, mu):
    x, y = np.sqrt(rng.gamma(mu, size=(2, size)) / mu) * rng.choice([-1, 1], (2, size))
    return (np.sqrt(eta) * x + 1j * y) / np.sqrt(1 + eta)


def only_the_first_passes(check, right, *wrong):
    check(right)
    for each in wrong:
        with pytest.raises(AssertionError):
            check(each)


def test_mean(rng):
    x = rng.exponential(size=30_000)
    only_the_first_passes(lambda x: checks.assert_mean(x, 1), x, 1.05 * x, x / 1.05, x * np.nan)
    with pytest.raises(AssertionError, match="too few samples"):
        checks.assert_mean(x[:1000], 1)


def test_close_mean(rng):
    x = rng.normal(0.3, size=30_000)
    only_the_first_passes(lambda x: checks.assert_close_mean(x, 0.3), x, x + 0.05, x - 0.05)


def test_same_mean(rng):
    x, peer = rng.exponential(size=(2, 60_000))
    only_the_first_passes(lambda x: checks.assert_same_mean(x, peer), x, 1.05 * x, x / 1.05)


@pytest.mark.parametrize("mu", [0.1, 0.3, 0.67, 4.0])
def test_marginal(rng, mu):
    size = max(20_000, int(15_000 / mu))
    h = gains(rng, size, ETA, mu)
    wrong = [h * 1.05**0.5, h / 1.05**0.5, gains(rng, size, ETA, 1.25 * mu), 1j * h]
    only_the_first_passes(lambda h: checks.assert_marginal(h, ETA, mu), h, *wrong)


@pytest.mark.parametrize("mu", [0.3, 1.37])
def test_circular_marginal(rng, mu):
    turn = np.exp(2j * np.pi * rng.random(60_000))
    h, other = (gains(rng, turn.size, ETA, x) for x in (mu, 1.25 * mu))
    wrong = [h * turn * 1.05**0.5, h * turn / 1.05**0.5, other * turn, h]
    only_the_first_passes(lambda h: checks.assert_circular_marginal(h, ETA, mu), h * turn, *wrong)


def test_close():
    x = np.array([0.5, 100.0])
    wrong = [x + [2e-6, 0], x * [1, 1 + 2e-6], x * np.nan]
    only_the_first_passes(lambda y: analytic_derivatives.assert_close(y, x, 1e-6), x, *wrong)


def test_the_counters_see_a_doppler_that_is_off(rng):
    step, levels = 0.02, np.array([0.5, 1.0])
    h = reference_traces.jakes(rng, 400, 4000, step).astype(np.complex64)
    h /= np.sqrt(np.mean(abs(h) ** 2))
    clarke = np.sqrt(2 * np.pi) * levels * np.exp(-(levels**2))
    np.testing.assert_allclose(checks.lcr(levels, 1.0, 0.5), clarke)
    np.testing.assert_allclose(checks.cdf(levels, 1.0, 0.5), stats.expon.cdf(levels**2))
    np.testing.assert_allclose(checks.pcr(1.0, 1.0, 0.5), 8**-0.5)
    for check in (
        lambda s: checks.assert_mean(checks.crossings(h, levels, s)[0], clarke, 0.005),
        lambda s: checks.assert_mean(checks.phase_crossings(h, 1.0, s, 1.0), 8**-0.5, 0.005),
        lambda s: checks.assert_close_mean(
            checks.autocorrelation(h, [19]), special.j0(2 * np.pi * 19 * s)
        ),
    ):
        only_the_first_passes(check, step, 1.05 * step, step / 1.05)
