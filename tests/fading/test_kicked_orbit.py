"""The kicked orbit below μ = ½, and across the μ at which the method changes."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf.fading import advance, generate, initial_state

pytestmark = pytest.mark.statistics

STEP = checks.FINE_STEP


@pytest.mark.parametrize(
    ("eta", "mu", "spectrum", "rows", "steps"),
    [
        (0.14, 0.44, "jakes", 100_000, 100),
        (1.0, 0.2, "gaussian", 100_000, 100),
        (0.5, 0.3, "jakes", 400, 50_000),
        (0.05, 0.2, "flat", 200, 100_000),
    ],
)
def test_blocks_and_long_rows_cross_as_theory_says(eta, mu, spectrum, rows, steps):
    # At a small η and μ, 2% of the fades at −30 dB would fall between the usual samples.
    step, scale = (STEP / 3, np.sqrt(2 / 3)) if spectrum == "flat" else (STEP, 1.0)
    draws = (
        generate(seed, [rows], steps, eta, mu, 1.0, step, 1.0, spectrum=spectrum)
        for seed in range(12 if spectrum == "flat" else 8)
    )
    checks.assert_deep_crossings(draws, eta, mu, scale, step=step)


@pytest.mark.parametrize("mu", [0.45, 0.49])
def test_the_power_autocorrelation_and_the_phase_crossings(mu):
    h = generate(2, [400], 50_000, 1.0, mu, 1.0, STEP, 1.0)
    for angle in 0.5, 1.2:
        rate = checks.phase_crossings(h, angle, STEP, 0.5)
        checks.assert_mean(rate, checks.pcr(angle, 0.5, mu), allowance=0.02)
    lags = np.arange(0, 100)
    found = checks.autocorrelation(abs(h[:, ::20].numpy()) ** 2 - 1, lags).mean(0)
    assert np.abs(found / found[0] - special.j0(2 * np.pi * 20 * STEP * lags) ** 2).max() < 0.07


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


@pytest.mark.parametrize("mu", [0.02, 0.1, 0.3])
def test_the_distribution_holds_after_many_kicks(mu):
    h = generate(7, [int(5000 / mu), 2], 2, 0.5, mu, 1.0, 3.3, 1.0, dtype=tf.complex128)
    checks.assert_marginal(h[..., 1], 0.5, mu)


@pytest.mark.parametrize("mu", [0.3, tf.constant([0.2, 0.67])], ids=["number", "tensor"])
def test_a_stream_does_not_depend_on_its_calls(mu):
    def go(state, steps):
        return advance(state, steps, 0.5, mu, 1.0, 0.1, 1.0, phase="uniform")

    start = state = initial_state(5, [50, 2])
    calls = []
    for _ in range(30):
        h, state = go(state, 14)
        calls.append(h)
    np.testing.assert_allclose(tf.concat(calls, -1), go(start, 420)[0], atol=1e-3)


@pytest.mark.parametrize("correlation", [None, [[1, 0.7], [0.7, 1]]])
@pytest.mark.filterwarnings("ignore:correlated clusters are least exact")
def test_the_doppler_gradient_is_the_slope_of_the_drawn_path(correlation):
    options = {"correlation": correlation, "dtype": tf.complex128}

    @tf.function(jit_compile=True)
    def real_part(doppler):
        with tf.GradientTape() as tape:
            tape.watch(doppler)
            h = generate(6, [2000, 2], 5, 0.5, 0.3, 1.0, doppler[:, None], 1.0, **options)
            last = tf.math.real(h[:, 1, -1])
        return last, tape.gradient(last, doppler)

    for doppler in 0.1, 2.003:  # between kicks, where the slope does not jump
        low, (_, gradient), high = (
            real_part(tf.fill([2000], np.float64(doppler + x))) for x in (-1e-9, 0, 1e-9)
        )
        gaps = abs((high[0] - low[0]) / 2e-9 - gradient)
        # In a few rows the tone is too weak and too fast for a finite difference.
        assert np.quantile(gaps, 0.95) < 1e-3 * np.std(gradient)
