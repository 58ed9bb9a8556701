"""Correlated clusters after a combiner, against the multivariate gamma distribution."""

import antenna_measures as antennas
import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special
from sionna.phy import config

from etamu_tf import analytic
from etamu_tf.fading import generate
from etamu_tf.sionna import EtaMuChannel

pytestmark = [
    pytest.mark.statistics,
    pytest.mark.filterwarnings("ignore:correlated clusters are least exact"),
]
FOUR = antennas.exponential(0.7, 4)


def assert_on_target(ratios, mu):
    low, high = (0.75, 1.33) if mu > 0.5 else (0.5, 2)
    assert np.all((low < ratios) & (ratios < high)), ratios


def test_the_reference_gives_known_error_rates():
    reference = antennas.Reference(FOUR, 0.3)
    np.testing.assert_allclose([reference.ber(10**x) for x in (1.5, 2.5)], [4.5e-5, 1.9e-7], 0.027)


@pytest.mark.parametrize(
    ("mu", "layout"),
    [(0.3, "block"), (0.67, "block"), (0.85, "slot"), (0.3, "long"), (0.85, "stream")],
)
def test_mrc_has_its_diversity_down_to_one_in_a_million(mu, layout):
    h = antennas.gains(FOUR, mu, layout, 2**21)
    assert_on_target(antennas.over_theory(h, FOUR, mu, [1e-2, 1e-4, 1e-6]), mu)


def test_one_long_row_has_the_diversity_too():
    """It would not if the offsets between the ages stood still."""
    options = {"correlation": FOUR, "mixing": "clusters"}
    for row in generate(1, [3, 4], 2**19, antennas.ETA, 0.3, 1.0, 1.37, 1.0, **options).numpy():
        assert_on_target(antennas.over_theory(row[None], FOUR, 0.3, [1e-2, 1e-4]), 0.3)


@pytest.mark.parametrize("entry", [0.7j, 0.5 + 0.5j])
def test_a_complex_matrix_has_its_diversity(entry):
    matrix = antennas.exponential(entry, 3)
    h = antennas.gains(matrix, 0.67, "block", 2**21)
    assert_on_target(antennas.over_theory(h, matrix, 0.67, [1e-2, 1e-3]), 0.67)


@pytest.mark.parametrize("mu", [0.3, 0.85])
def test_egc_and_selection_against_a_poisson_gamma_chain(mu):
    ours = abs(antennas.gains(FOUR, mu, "block", 2**21)[..., 0]) ** 2
    theirs = antennas.poisson_gamma_chain(np.random.default_rng(1), 2**21, 4, 0.7, mu)
    for method in "egc", "selection":
        outputs = (antennas.combined(x, method) for x in (ours, theirs))
        assert_on_target(antennas.over_chain(*outputs, [1e-2, 1e-3]), mu)


@pytest.mark.parametrize("phase", ["model", "uniform"])
def test_whole_clusters_have_the_crossings_and_the_ber_of_theory(phase):
    matrix, step = antennas.exponential(0.5 + 0.5j, 3), 1 / 100
    channel, levels = ([0.2, 1.0, 3.0], 1.0, [1.0, 0.5, 2.0]), np.array([0.9, 1.5, 2.2])
    options = {"correlation": matrix, "mixing": "clusters", "phase": phase}
    output = tf.norm(generate(2, [2000, 3], 5000, *channel, step, 1.0, **options), axis=1)
    rate, share = checks.crossings(output, levels, step)
    theory = {"method": "mrc", "correlation": matrix}
    checks.assert_mean(rate, analytic.combined_lcr(levels, *channel, **theory), allowance=0.002)
    checks.assert_mean(share, analytic.combined_cdf(levels, *channel, **theory))
    ber = special.erfc(np.sqrt(2) * abs(output[:, ::20])).mean(1) / 2
    checks.assert_mean(ber, analytic.combined_ber(10 * np.log10(2), *channel, **theory))


@pytest.mark.parametrize("mu", [0.3, 2.0])
def test_the_envelopes_do_not_depend_on_the_phase_at_any_speed(mu):
    def envelopes(steps, step, phase):
        options = {"correlation": antennas.exponential(0.6 + 0.3j, 4), "mixing": "clusters"}
        return abs(generate(3, [50, 4], steps, 0.5, mu, 1.0, step, 1.0, phase=phase, **options))

    for step in 0.03, 0.2:
        np.testing.assert_allclose(*(envelopes(14, step, x) for x in ("model", "uniform")), 0, 1e-5)


@pytest.mark.parametrize("mu", [0.3, 0.67])
def test_kronecker_factors_give_the_envelopes_of_their_product(mu):
    factors = antennas.exponential(0.8j, 3), antennas.exponential(0.5, 2)

    def draw(**matrices):
        config.seed = 4
        options = {"num_rx_ant": 3, "num_tx_ant": 2, "phase": "model", "mixing": "clusters"}
        return EtaMuChannel(0.5, mu, 1.0, 0.01, **options, **matrices)(200, 3, 1.0)[0]

    apart = draw(rx_corr_mat=factors[0], tx_corr_mat=factors[1])
    whole = draw(spatial_corr_mat=np.kron(*factors))
    assert np.quantile(abs(apart - whole), 0.99) < 1e-3


def test_antennas_of_unequal_mu_keep_their_correlation_along_a_row():
    options = {"correlation": antennas.exponential(0.95, 2), "mixing": "clusters"}
    h = generate(5, [150_000, 2], 2, 1.0, [0.25, 0.35], 1.0, 31.0, 1.0, **options).numpy()
    weak = np.all(abs(h) < 0.5, 1)
    checks.assert_same_mean(weak[:, 0] * 1.0, weak[:, -1] * 1.0)
