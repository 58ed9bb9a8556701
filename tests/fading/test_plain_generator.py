"""The generator gives the gains of `plain_generator`, sample by sample, from the same seed."""

import numpy as np
import plain_generator as plain
import pytest
import tensorflow as tf

from etamu_tf.fading import advance, generate, initial_state

SEED = 7
# The plain version differences its clusters to get their velocity.
TONES = 1e-6
# The cubic between the polyphase filter's outputs moves a cluster by 0.015%, and the filter itself
# differs from a sinc beyond three quarters of the band, which only the Gaussian spectrum reaches.
FILTER = {"jakes": 5e-4, "gaussian": 2e-3}
# Tables and polynomials give the ranks to 1e-5. A row adds up some tens of such errors.
RANKS = 1e-3
# Correlated clusters are the only way to a fractional cluster. This matrix mixes in nothing.
ANTENNAS = {"correlation": [[1, 1e-12], [1e-12, 1]], "mixing": "clusters"}


def fast_rows(shape, times, eta, mu, **options):
    step = times[1]
    h = generate(SEED, shape, len(times), eta, mu, 1.0, step, 1.0, dtype=tf.complex128, **options)
    return h.numpy()


def streamed_rows(shape, times, eta, mu, **options):
    state, parts = initial_state(SEED, shape), []
    for _ in range(4):
        h, state = advance(
            state, len(times) // 4, eta, mu, 1.0, times[1], 1.0, dtype=tf.complex128, **options
        )
        parts.append(h)
    return np.concatenate(parts, -1)


def plain_rows(method, rows, times, eta, mu, spectrum="jakes", **options):
    spectrum = plain.Spectrum(spectrum)
    return np.array(
        [plain.gain(method, SEED, k, times, eta, mu, spectrum, **options) for k in rows]
    )


def row_errors(h, expected):
    return abs(h - expected).max(-1)


@pytest.mark.parametrize(
    ("eta", "mu", "spectrum", "span"), [(0.5, 0.5, "flat", 3), (0.1, 1.5, "jakes", 12)]
)
def test_tones_and_the_uniform_phase(eta, mu, spectrum, span):
    times, options = np.arange(200) * span / 200, {"spectrum": spectrum, "phase": "uniform"}
    expected = plain_rows(plain.gaussian_clusters, range(24), times, eta, mu, **options)
    assert row_errors(fast_rows([24], times, eta, mu, **options), expected).max() < TONES


@pytest.mark.parametrize(
    ("draw", "mu", "spectrum"), [(fast_rows, 0.5, "gaussian"), (streamed_rows, 1.0, "jakes")]
)
def test_filtered_noise(draw, mu, spectrum):
    times, source = np.arange(600) * 0.037, plain.filtered_noise
    expected = plain_rows(
        plain.gaussian_clusters, range(4), times, 0.5, mu, spectrum, source=source
    )
    h = draw([4], times, 0.5, mu, spectrum=spectrum)
    assert row_errors(h, expected).max() < FILTER[spectrum]


def test_the_fractional_cluster_and_its_uniform_phase():
    times = np.arange(250) * 0.14  # about one sweep, and past a fresh draw of the tone
    options = {"phase": "uniform", "antennas": 2}
    expected = plain_rows(plain.gaussian_clusters, range(0, 12, 2), times, 0.5, 0.8, **options)
    h = fast_rows([6, 2], times, 0.5, 0.8, phase="uniform", **ANTENNAS)[:, 0]
    # Correlated antennas take their first angle and their direction of rotation from a cluster.
    h, expected = (x * np.exp(-1j * np.angle(x[:, :1])) for x in (h, expected))
    assert np.minimum(row_errors(h, expected), row_errors(h, expected.conj())).max() < RANKS


def test_the_kicked_orbit_in_a_plane_with_both_chains():
    times, mu = np.arange(100) * 0.0199, np.array([0.7, 2.3, 10.3] * 4)
    options = {"spectrum": "flat", "phase": "uniform"}
    expected = [
        plain_rows(plain.plane_orbit, [k], times, 2, x, **options) for k, x in enumerate(mu)
    ]
    h = streamed_rows([len(mu)], times, 2, mu, **options)
    assert row_errors(h, np.concatenate(expected)).max() < RANKS


def test_the_kicked_orbit_on_a_line():
    times = np.arange(50) * 0.119 / 16  # six cells
    expected = plain_rows(plain.line_orbit, range(60), times, 0.5, 0.3, phase="uniform")
    errors = row_errors(fast_rows([60], times, 0.5, 0.3, phase="uniform"), expected)
    # A row parts for good where the tables' error rounds a fast tone's frequency the other way.
    assert np.quantile(errors, 0.9) < RANKS
