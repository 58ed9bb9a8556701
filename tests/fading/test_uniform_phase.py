"""The uniform phase's gain beside a Gaussian one with the same spectrum."""

import functools

import antenna_measures as antennas
import fading_checks as checks
import gain_measures as gain
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf.fading import generate

pytestmark = pytest.mark.statistics

ETAS = np.array([0.001, 0.1, 1.0])
WHOLE, REAL = (0.5, 1.0, 1.5), (0.501, 1.001, 0.55, 0.67, 1.37, 5.2)


@functools.lru_cache(maxsize=2)
def drawn(spectrum, where, mus):
    """[row, η, μ, time]."""
    return gain.draw(where, 8000, [len(ETAS), len(mus)], ETAS[:, None], mus, spectrum=spectrum)


def assert_near_the_spectrum(h, spectrum="jakes"):
    found = gain.distances(h, spectrum)
    assert abs(found.slope_power - 1) <= 0.04, found
    assert found.linear <= 1.5 and found.wiener <= 0.7, found
    assert found.near_gap <= 0.04 and found.far_gap <= 0.35, found


def test_the_distances_pass_a_gaussian_gain_and_fail_a_rough_one():
    index = np.arange(gain.LENGTH)
    values, vectors = np.linalg.eigh(special.j0(2 * np.pi * gain.STEP * (index[:, None] - index)))
    noise = np.random.default_rng(1).normal(size=(2, 20_000, gain.LENGTH, 2)) @ [1, 1j]
    h, other = noise * np.sqrt(np.maximum(values, 0)) @ vectors.T
    np.testing.assert_allclose(gain.distances(h), [1, 0, 0, 0, 0, 0], atol=0.06)
    for wrong in (abs(h) * other / abs(other), h * np.exp(0.026j * index)):
        with pytest.raises(AssertionError):
            assert_near_the_spectrum(wrong)


@pytest.mark.parametrize(
    ("spectrum", "where", "mus"),
    [
        ("flat", "stream", (0.52, 0.75, 2.3)),
        ("gaussian", "traces", (0.6, 1.37)),
        ("jakes", "blocks", WHOLE),
        ("jakes", "blocks", REAL),
    ],
)
def test_the_gain_moves_as_the_spectrum_says(spectrum, where, mus):
    h = drawn(spectrum, where, mus)
    for case in np.ndindex(h.shape[1:3]):
        assert_near_the_spectrum(h[:, case[0], case[1]], spectrum)


@pytest.mark.parametrize("span", [0.05, 0.2])
def test_a_slot_is_circular_and_has_the_slope_power(span):
    mus, step = [0.501, 0.67, 1.37], span / 13
    h = generate(1, [60_000, 3], 14, 0.1, mus, 1.0, step, 1.0, phase="uniform").numpy()
    wanted = 2 - 2 * special.j0(2 * np.pi * step)
    checks.assert_mean(np.mean(abs(np.diff(h)) ** 2, -1), wanted, allowance=0.02)
    pseudo = h[..., 0] * h[..., -1]
    checks.assert_close_mean(np.c_[pseudo.real, pseudo.imag], 0)
    for column, mu in enumerate(mus):
        checks.assert_circular_marginal(h[:, column, -1], 0.1, mu)


def test_nothing_jumps_between_whole_and_real_mu():
    whole, real = (
        drawn("jakes", "blocks", x)[:, :, :2].reshape(8000, 6, -1) for x in (WHOLE, REAL)
    )
    for case in range(6):
        a, b = (checks.autocorrelation(h[:, case], range(0, 81, 4)) for h in (whole, real))
        gap = a / a[:, 0].mean() - b / b[:, 0].mean()
        checks.assert_close_mean(gap[:, :4], 0)
        # At long lags, the kicked orbit has the power autocorrelation of whole clusters to 0.05.
        assert np.abs(gap.mean(0)).max() < 0.05


def test_the_gain_is_continuous_from_cell_to_cell():
    step = 1e-5
    h = generate(2, [40, 2], 50_000, 0.01, [0.52, 1.37], 1.0, step, 1.0, phase="uniform").numpy()
    # Ten times the rms speed.
    assert abs(np.diff(h)).max() < 10 * np.pi * np.sqrt(2) * step


def test_interpolation_below_one_half():
    """The bounds in dB are 3.5 from μ = 0.45, and below that the errors of version 0.1."""
    h = gain.draw("blocks", 8000, [2, 4], np.c_[[1.0, 0.01]], [0.49, 0.45, 0.4, 0.3])
    errors = [[gain.distances(h[:, i, j]).linear for j in range(4)] for i in range(2)]
    np.testing.assert_array_less(errors, [[0.5, 1.9, 3.3, 6.3], [1.1, 3.5, 8.3, 9.8]])


def test_per_example_parameters_and_their_gradients():
    """E|ḣ|² = 2π²f²Ω, whatever η and μ are."""
    rows, point = 100_000, np.array([[0.3, 0.8, 2.0, 0.004], [0.7, 1.6, 0.5, 0.01]])

    @tf.function(jit_compile=True)
    def speed_and_gradient(parameters):
        with tf.GradientTape() as tape:
            tape.watch(parameters)
            h = generate(3, [rows, 2], 3, *tf.unstack(parameters, axis=-1), 1.0, phase="uniform")
            speed = tf.reduce_mean(tf.abs(h[..., 1:] - h[..., :-1]) ** 2, -1)
        return speed, tape.gradient(speed, parameters)

    speed, gradient = speed_and_gradient(tf.constant(np.tile(point, [rows, 1, 1])))
    wanted = 2 * np.pi**2 * point[:, 3] ** 2 * point[:, 2]
    checks.assert_mean(speed, wanted, allowance=0.02)
    elasticity = gradient.numpy() * point / wanted[:, None]
    checks.assert_mean(elasticity[..., 2:], [1, 2], allowance=0.02)
    checks.assert_mean(1 + elasticity[..., 0], 1, allowance=0.02)
    # Across time the gradient in μ is approximate. Under the model's phase this elasticity is −1.
    assert np.abs(elasticity[..., 1].mean(0)).max() < 0.15


def test_correlated_antennas_move_as_the_spectrum_says():
    matrix = antennas.exponential(0.7, 2)
    mus = np.array([0.501, 0.67, 1.37])[:, None]
    h = gain.draw("blocks", 8000, [3, 2], 0.5, mus, correlation=matrix, mixing="clusters")
    for column in 0, 2:
        assert_near_the_spectrum(h[:, column, 1])
    # From μ = ½ to 0.9 the fractional cluster's fast tone makes the gain rougher; see the manual.
    found = gain.distances(h[:, 1, 1])
    assert max(found.linear, found.wiener) <= 2.5, found
    assert found.near_gap <= 0.04 and found.far_gap <= 0.35, found
