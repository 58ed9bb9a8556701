"""μ < ½, and the other calls that a fractional cluster serves."""

import antennas
import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf.fading import advance, generate, initial_state
from etamu_tf.fading._methods.fractional_cluster import BetaQuantile

STEP = 1 / 500
LEVELS = 10 ** (np.array([-30, -20, -10, 0, 6]) / 20)


def test_the_amplitude_is_scipys_beta_quantile():
    share = np.array([1e-3, 0.02, 0.2, 0.5, 0.6, 0.9, 0.98, 0.9999])
    tail = np.geomspace(1e-7, 0.5, 200)[:, None]
    p, (a, b) = np.r_[tail, 1 - tail], np.array([share, 1 - share]) / 2

    @tf.function(jit_compile=True)
    def amplitude(age):
        return BetaQuantile(tf.constant(share), tf.float32)(age)

    found = amplitude(p[:, None] / 2 + 0 * share)
    for ours, wanted in zip(
        found, (special.betaincinv(a, b, p), special.betaincinv(b, a, 1 - p)), strict=False
    ):
        np.testing.assert_allclose(
            ours[:, 0].numpy().astype(float) ** 2, wanted, rtol=2e-5, atol=1e-30
        )


def assert_crossings(draws, eta, mu, scale=1.0, antennas=1):
    """The LCR and the time below each level, whose ratio is the AFD."""
    found = [checks.crossings(tf.reshape(h, [-1, h.shape[-1]]), LEVELS, STEP) for h in draws]
    rate, share = np.concatenate(found, 1).reshape(2, -1, antennas, len(LEVELS)).mean(2)
    # The allowance is for fades that fall between two samples.
    checks.assert_mean(rate, scale * checks.lcr(LEVELS, eta, mu), allowance=0.01)
    checks.assert_mean(share, checks.cdf(LEVELS, eta, mu))


@pytest.mark.parametrize(
    ("eta", "mu", "spectrum", "rows", "steps"),
    [
        (0.14, 0.44, "jakes", 100_000, 100),
        (1.0, 0.2, "gaussian", 100_000, 100),
        (0.5, 0.3, "jakes", 400, 50_000),
        (0.05, 0.2, "flat", 200, 50_000),
    ],
)
def test_blocks_and_long_rows_cross_as_theory_says(eta, mu, spectrum, rows, steps):
    draws = (
        generate(seed, [rows], steps, eta, mu, 1.0, STEP, 1.0, spectrum=spectrum)
        for seed in range(8)
    )
    assert_crossings(draws, eta, mu, np.sqrt(2 / 3) if spectrum == "flat" else 1.0)


def test_correlated_antennas_cross_as_theory_says():
    """Quantile mapping gives a third of the rate at the lowest level."""
    options = {"correlation": antennas.exponential(0.7, 2)}
    draws = (
        generate(seed, [4000, 2], 1250, 0.5, 0.3, 1.0, STEP, 1.0, **options) for seed in range(32)
    )
    assert_crossings(draws, 0.5, 0.3, antennas=2)


def test_one_row_has_the_whole_distribution():
    """At equal paces of the two components, the deep fades of a row are off by tens of percent."""
    envelope, levels = abs(generate(1, [8], 400_000, 1.0, 0.3, 1.0, 0.1, 1.0).numpy()), [0.1, 1.0]
    for row in envelope:
        checks.assert_mean(
            np.mean(row.reshape(20, -1, 1) < levels, 1), checks.cdf(levels, 1.0, 0.3)
        )


@pytest.mark.parametrize("mu", [0.45, 0.49])
def test_the_power_autocorrelation_and_the_phase_crossings(mu):
    h = generate(2, [400], 50_000, 1.0, mu, 1.0, STEP, 1.0)
    for angle in 0.5, 1.2:
        rate = checks.phase_crossings(h, angle, STEP, 0.5)
        checks.assert_mean(rate, checks.pcr(angle, 0.5, mu), allowance=0.02)
    lags = np.arange(0, 100)
    found = checks.autocorrelation(abs(h[:, ::20].numpy()) ** 2 - 1, lags).mean(0)
    assert np.abs(found / found[0] - special.j0(2 * np.pi * 20 * STEP * lags) ** 2).max() < 0.07


@pytest.mark.parametrize(
    ("mu", "span"), [(0.15, 0.25), (0.3, 5.0), (0.55, 5.0), (tf.constant(1.37), 5.0)], ids=str
)
def test_the_powers_of_two_antennas_correlate_as_their_entry_squared(mu, span):
    entries = np.array([0.03, 0.5, -0.7, 0.7j, 0.99])
    found = antennas.power_correlation(entries, 1.0, mu, span, 12_000, "model")
    np.testing.assert_allclose(found, abs(entries) ** 2, atol=0.1)


@pytest.mark.parametrize(("whole", "phase"), [(0.5, "uniform"), (1.5, "uniform"), (1.0, "model")])
def test_nothing_jumps_as_2mu_passes_a_whole_number(whole, phase):
    def statistics(mu):
        h = generate(3, [1500], 800, 0.3, mu, 1.0, 0.025, 1.0, phase=phase).numpy()
        power = (abs(h) ** 2 - 1) * np.sqrt(mu)
        return np.c_[checks.autocorrelation(h, [4, 10]), checks.autocorrelation(power, [4, 10, 24])]

    at = statistics(whole)
    for mu in whole - 0.001, whole + 0.001:
        checks.assert_close_mean(statistics(mu) - at, 0)


@pytest.mark.parametrize(("mu", "phase"), [(0.3, "uniform"), (1.37, "uniform"), (0.67, "model")])
def test_one_seed_gives_the_same_long_row_eagerly_and_in_a_graph(mu, phase):
    def draw():
        return generate(4, [4], 20_000, 0.5, mu, 1.0, 0.05, 1.0, phase=phase)

    np.testing.assert_allclose(tf.function(draw)(), draw(), atol=1e-3)


@pytest.mark.parametrize("dtype", [tf.complex64, tf.complex128])
def test_a_stream_does_not_depend_on_its_calls(dtype):
    """It covers several sweeps of the amplitude, on antennas of unequal μ."""

    def go(state, steps):
        options = {"correlation": [[1, 0.8], [0.8, 1]], "mixing": "clusters", "phase": "uniform"}
        return advance(
            state, steps, 0.5, [[0.3, 0.3], [0.2, 0.4]], 1.0, 0.1, 1.0, dtype=dtype, **options
        )

    start = state = initial_state(5, [3, 2, 2])
    calls = []
    for _ in range(100):
        h, state = go(state, 14)
        calls.append(h)
    cut, whole = tf.concat(calls, -1), go(start, 1400)[0]
    # The phase is a sum over 2,240 cells, whose rounding adds up.
    of_envelope, of_gain = (2e-5, 1e-3) if dtype == tf.complex64 else (1e-8, 1e-8)
    np.testing.assert_allclose(abs(cut), abs(whole), atol=of_envelope)
    np.testing.assert_allclose(cut, whole, atol=of_gain)


def test_the_doppler_gradient_is_the_slope_of_the_drawn_path():
    @tf.function(jit_compile=True)
    def real_part(doppler):
        with tf.GradientTape() as tape:
            tape.watch(doppler)
            h = generate(6, [2000], 5, 0.5, 0.3, 1.0, doppler, 1.0, dtype=tf.complex128)
            last = tf.math.real(h[:, -1])
        return last, tape.gradient(last, doppler)

    for doppler in 0.1, 2.0:  # the amplitude is held, and it sweeps
        low, (_, gradient), high = (
            real_part(tf.fill([2000], np.float64(doppler + x))) for x in (-1e-9, 0, 1e-9)
        )
        gaps = abs((high[0] - low[0]) / 2e-9 - gradient)
        # In a few rows the tone is too weak and too fast for a finite difference.
        assert np.quantile(gaps, 0.95) < 1e-3 * np.std(gradient)
