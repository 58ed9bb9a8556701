"""The fractional cluster, which serves correlated clusters if 2μ is not whole."""

import antenna_measures as antennas
import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf.fading import advance, generate, initial_state
from etamu_tf.fading._fractional_cluster import BetaQuantile

pytestmark = [
    pytest.mark.statistics,
    pytest.mark.filterwarnings("ignore:correlated clusters are least exact"),
]
OPTIONS = {"correlation": antennas.exponential(0.7, 2), "mixing": "clusters"}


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


def test_correlated_antennas_cross_as_theory_says():
    """Quantile mapping gives a third of the rate at the lowest level."""
    channel = (0.5, 0.3, 1.0, checks.FINE_STEP, 1.0)
    draws = (generate(seed, [4000, 2], 1250, *channel, **OPTIONS) for seed in range(32))
    checks.assert_deep_crossings(draws, 0.5, 0.3, antennas=2)


def test_one_row_has_the_whole_distribution():
    """At equal paces of the two components, the deep fades of a row are off by tens of percent."""
    h, levels = generate(1, [8, 2], 800_000, 1.0, 0.3, 1.0, 0.1, 1.0, **OPTIONS), [0.1, 1.0]
    for row in abs(h[:, 1].numpy()):
        checks.assert_mean(
            np.mean(row.reshape(20, -1, 1) < levels, 1), checks.cdf(levels, 1.0, 0.3)
        )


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
    cut, whole = np.array(cut), whole.numpy()
    if dtype == tf.complex64:
        # A cell that ends in a deep fade turns the rest of its row by the rounding over the level,
        # which differs between processors. So neighbours are compared everywhere, and the gains
        # without what the fades of 20 dB have turned them by.
        products = [h[..., 1:] * h[..., :-1].conj() for h in (cut, whole)]
        np.testing.assert_allclose(*products, atol=of_gain)
        in_fade = np.minimum(abs(whole[..., 1:]), abs(whole[..., :-1])) < 0.1
        turns = np.where(in_fade, np.angle(products[1] * products[0].conj()), 0)
        cut[..., 1:] *= np.exp(1j * np.cumsum(turns, -1))
    np.testing.assert_allclose(cut, whole, atol=of_gain)
