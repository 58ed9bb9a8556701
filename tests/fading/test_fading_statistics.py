"""The generator's law, measured from its output."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats

from etamu_tf.fading import generate

pytestmark = pytest.mark.statistics

STEP = 1 / 200
REAL = [0.55, 0.6, 0.75, 1.37, 2.3]


def levels_for(mu):
    return 10 ** (np.array([-20 if mu < 0.8 else -8 if mu < 2 else -5, -3, 0, 3]) / 20)


def assert_crossings(h, mu, step, etas=(0.05, 1.0, 20.0)):
    for eta in etas:
        levels = levels_for(mu)
        rate, share = checks.crossings(h, levels, step, eta)
        # The allowance is for fades that fall between two samples.
        checks.assert_mean(rate, checks.lcr(levels, eta, mu), allowance=0.005)
        checks.assert_mean(share, checks.cdf(levels, eta, mu))


def assert_phase_crossings(h, mu, step, eta=0.5):
    for angle in (0.5, 1.2):
        rate = checks.phase_crossings(h, angle, step, eta)
        checks.assert_mean(rate, checks.pcr(angle, eta, mu), allowance=0.005)


@pytest.mark.parametrize("mu", [0.6, 1.0, 1.37])
def test_long_traces_cross_as_theory_says(mu):
    h = generate(1, [100], {0.6: 250_000, 1.0: 100_000, 1.37: 150_000}[mu], 1.0, mu, 1.0, STEP, 1.0)
    assert_crossings(h, mu, STEP)
    assert_phase_crossings(h, mu, STEP)
    h = h[:20].numpy()
    # Each trace is ergodic: its own mean power is near the ensemble's.
    assert np.abs(np.mean(abs(h) ** 2, 1) - 1).max() < 0.15
    # Continuous: no step exceeds what a Gaussian slope allows.
    assert np.abs(np.diff(h.real)).max() < 6.5 * np.pi * STEP / np.sqrt(2 * mu)


@pytest.mark.parametrize("mu", [*REAL, 0.5, 1.0])
def test_many_short_blocks_cross_as_theory_says(mu):
    step = 1 / 250
    h = generate(2, [1_200_000], 14, 1.0, mu, 1.0, step, 1.0)
    checks.assert_marginal(h[:100_000, 0], 1.0, mu)
    checks.assert_marginal(h[:100_000, -1], 1.0, mu)
    assert_phase_crossings(h, mu, step)
    assert_crossings(h, mu, step, etas=[0.05])


def test_deep_fades_at_real_mu():
    """Quantile mapping gives 1.7 times the rate here."""
    step, level = 1 / 600, [10 ** (-30 / 20)]
    parts = [
        checks.crossings(generate(seed, [64], 50_000, 0.05, 0.6, 1.0, step, 1.0), level, step)
        for seed in range(56)
    ]
    rate, share = np.concatenate(parts, 1)
    checks.assert_mean(rate, checks.lcr(level, 0.05, 0.6))
    checks.assert_mean(share, checks.cdf(level, 0.05, 0.6))


@pytest.mark.parametrize(("mu", "draws"), [(0.9, 5), (1.0, 12)])
def test_fades_between_knots_are_deep_enough(mu, draws):
    """A plain cubic through the squared norm, or a smaller parent, is 6% to 20% off here."""
    level, shares = 0.016, []
    for seed in range(draws):
        h = generate(seed, [100], 30_000, 1.0, mu, 4 * mu, 0.023, 1.0).numpy()
        shares.extend(np.mean(abs(h.view(np.float32)) < level, 1))
    checks.assert_mean(shares, stats.chi(2 * mu).cdf(level))


MIXED = np.array([0.5, 0.5005, *REAL, 1.0, 10.0, 50.0])


@pytest.fixture(scope="module")
def mixed():
    """Rows of different μ in one call, 25 samples a period."""
    return generate(4, [60, len(MIXED)], 15_000, 1.0, MIXED, 1.0, 0.04, 1.0).numpy()


@pytest.mark.parametrize("column", range(len(MIXED)))
def test_power_autocorrelation_follows_j0_squared(mixed, column):
    mu, lags = MIXED[column], np.arange(0, 100)
    h = mixed[:, column]
    power = (2 * np.concatenate([h.real, h.imag]) ** 2 - 1) * np.sqrt(mu)
    measured = checks.autocorrelation(power, lags).mean(0)
    assert np.abs(measured / measured[0] - special.j0(2 * np.pi * 0.04 * lags) ** 2).max() < 0.05
    checks.assert_mean(np.mean(power**2, 1), 1.0)
    levels = np.sqrt(stats.gamma(2 * mu, scale=0.5 / mu).ppf([0.4, 0.7]))
    rate, _ = checks.crossings(h, levels, 0.04)
    checks.assert_mean(rate, checks.lcr(levels, 1.0, mu), allowance=0.01)


@pytest.mark.parametrize("mus", [[0.1, 0.3, 0.49, 0.6], [0.5, 1.37, 12.3]])
def test_marginal_is_exact_from_first_sample_to_last(mus):
    h = generate(
        5, [max(20_000, int(3600 / mus[0])), len(mus)], 9, 0.2, mus, 3.0, 0.03, 1.0
    ).numpy()
    for column, mu in enumerate(mus):
        for sample in (0, 1, 3, -1):
            checks.assert_marginal(h[:, column, sample], 0.2, mu, 3.0)


@pytest.mark.promise
def test_blocks_of_a_period_cross_as_theory_says():
    """The process must start in its stationary state, slope included."""
    h = generate(6, [80_000], 200, 1.0, 0.6, 1.0, STEP, 1.0)
    assert_crossings(h, 0.6, STEP, etas=[0.05])
    checks.assert_mean(abs(h[:, 1] - h[:, 0]) ** 2, (np.pi * STEP) ** 2 / 0.6)


def test_zero_doppler_is_block_fading():
    mus = np.array([0.02, 0.3, 0.5, 1.0, 1.37, 5000.0])
    h = generate(8, [200_000, len(mus)], 3, 4.0, mus, dtype=tf.complex128).numpy()
    np.testing.assert_array_equal(h[..., 0], h[..., 2])
    for column, mu in enumerate(mus):
        checks.assert_marginal(h[:, column, 0], 4.0, mu)
    quadrant = 2 * (h[:, 3, 0].real > 0) + (h[:, 3, 0].imag > 0)
    checks.assert_mean(np.eye(4)[quadrant], 0.25)


def test_eta_only_scales_the_parts():
    balanced, skewed = (generate(9, [4], 14, eta, 1.0, 1.0, 1, 1e3).numpy() for eta in (1.0, 0.05))
    scaled = (0.05**0.5 * balanced.real + 1j * balanced.imag) * (2 / 1.05) ** 0.5
    np.testing.assert_allclose(skewed, scaled, rtol=1e-6)


def test_format_2_has_equal_powers_and_correlation_eta():
    h = generate(10, [400_000], 1, -0.6, 1.37, 2.0, format=2).numpy()[:, 0]
    checks.assert_mean(np.c_[h.real**2, h.imag**2, h.real * h.imag], [1, 1, -0.6])
    checks.assert_marginal(h * np.exp(0.25j * np.pi), 4.0, 1.37, 2.0)


SPECTRA = {
    "jakes": (lambda lag: special.j0(2 * np.pi * lag), 1 / 2),
    "flat": (lambda lag: np.sinc(2 * lag), 1 / 3),
    "gaussian": (lambda lag: np.exp(-((np.pi * lag) ** 2)), 1 / 2),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize(("rows", "steps"), [(20_000, 250), (100, 50_000)])
def test_rayleigh_is_a_gaussian_process_with_the_spectrum(spectrum, rows, steps):
    wanted, moment = SPECTRA[spectrum]
    h = generate(11, [rows], steps, 1.0, 0.5, 1.0, 0.02, 1.0, spectrum=spectrum).numpy()
    lags = np.arange(0, 200, 9)
    checks.assert_close_mean(checks.autocorrelation(h, lags), wanted(0.02 * lags))
    rate, _ = checks.crossings(h, [1.0], 0.02)
    checks.assert_mean(rate, 2 * np.sqrt(np.pi * moment) / np.e, allowance=0.005)


@pytest.mark.parametrize(
    ("spectrum", "rows", "steps"),
    [("flat", 500_000, 10), ("gaussian", 500_000, 10), ("gaussian", 100, 20_000)],
)
def test_other_spectra_at_real_mu(spectrum, rows, steps):
    h = generate(12, [rows], steps, 0.5, 0.6, 1.0, 0.01, 1.0, spectrum=spectrum).numpy()
    rate, _ = checks.crossings(h, [0.3, 1.0], 0.01)
    scale = np.sqrt(2 * SPECTRA[spectrum][1])
    checks.assert_mean(rate, scale * checks.lcr([0.3, 1.0], 0.5, 0.6), allowance=0.005)


@pytest.mark.parametrize("mu", [0.5, 1.0])
def test_uniform_phase_keeps_the_envelope_and_is_circular(mu):
    arguments = (13, [40_000], 50, 0.1, mu, 1.0, 0.05, 1.0)
    h, model = generate(*arguments, phase="uniform").numpy(), generate(*arguments).numpy()
    np.testing.assert_allclose(abs(h), abs(model), rtol=1e-5)
    assert stats.kstest(np.angle(h[:, 7]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    checks.assert_close_mean(np.mean(h * h, 1).real, 0)
    # J₀ is 0.009 at this lag, and negative where a gain that keeps its quadrant cannot be.
    assert checks.autocorrelation(h, [12]).mean() < -0.25


def test_both_phases_are_clarke_at_rayleigh():
    h = generate(14, [20_000], 100, 1.0, 0.5, 1.0, 0.02, 1.0, phase="uniform").numpy()
    lags = np.arange(0, 80, 7)
    checks.assert_close_mean(checks.autocorrelation(h, lags), special.j0(2 * np.pi * 0.02 * lags))


@pytest.mark.parametrize(
    ("mu", "steps", "step"), [(1.0, 20, 0.02), (0.6, 20, 0.005), (1.0, 100, 3.3)]
)
def test_each_row_has_its_own_doppler(mu, steps, step):
    rows = 40_000 if step < 1 else 1000
    h = generate(15, [rows, 3], steps, 1.0, mu, [1.0, 2.0, 3.0], [0, step / 4, step], 1.0).numpy()
    np.testing.assert_allclose(h[:, 0, 0], h[:, 0, -1], rtol=1e-5)
    if step < 1:
        speed = np.mean(abs(np.diff(h[:, 1:])) ** 2, -1)
        checks.assert_mean(speed, np.pi**2 / mu * np.array([2 / 16, 3]) * step**2, allowance=0.01)
    else:
        power = 2**0.5 * (abs(h[:, 2]) ** 2 / 3 - 1)
        wanted = special.j0(2 * np.pi * step * np.arange(3)) ** 2
        checks.assert_close_mean(checks.autocorrelation(power, range(3)), wanted)


def test_a_million_samples_in_one_row():
    h = generate(17, [], 1_000_000, 0.5, 0.6, 1.0, 0.02, 1.0).numpy()
    rate, share = checks.crossings(h.reshape(100, -1), [0.7], 0.02)
    checks.assert_mean(np.c_[rate, share], [checks.lcr(0.7, 0.5, 0.6), checks.cdf(0.7, 0.5, 0.6)])
