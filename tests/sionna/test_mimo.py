"""Correlated MIMO with default arguments, beside Sionna's own models."""

import fading_checks as checks
import mimo_measures as mimo
import numpy as np
import pytest
import receiver_measures as receivers
from scipy import special
from sionna.phy import config
from sionna.phy.channel import KroneckerModel, exp_corr_mat

from etamu_tf.sionna import EtaMuFlatFadingChannel

pytestmark = [pytest.mark.links, pytest.mark.filterwarnings("ignore:.*mixing=")]


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


@pytest.mark.parametrize(("level", "snr_db", "mu"), [("medium", 30.0, 0.67), ("high", 40.0, 1.0)])
def test_4x4_lmmse_on_3gpps_factors_has_the_ber_of_tdl(level, snr_db, mu):
    link = receivers.multiplexing(4, "lmmse", snr_db)
    ours, theirs = (receivers.model(3.0, x, **mimo.factors(level)) for x in ((0.5, mu), None))
    found = mimo.compiled(link, ours, 500, 4).ravel()
    checks.assert_same_mean(found, receivers.runner(link, 500)(theirs, 4))
    assert ours.mixing_used == "gains"


def test_zero_forcing_with_estimates_on_a_strong_correlation_has_the_ber_of_tdl():
    matrices = {"rx_corr_mat": exp_corr_mat(0.9, 4), "tx_corr_mat": exp_corr_mat(0.9, 2)}
    run, options = (
        receivers.runner(receivers.zero_forcing(12.0), 1500),
        receivers.ANTENNAS | matrices,
    )
    checks.assert_same_mean(
        *(run(receivers.model(30.0, x, **options), 2) for x in ((0.5, 0.67), None))
    )


def test_the_ber_does_not_drift_along_a_stream():
    """After five Doppler periods it is still that of zero forcing on Rayleigh fading."""
    ber = mimo.stream_ber((0.5, 0.67), 5000, 11)
    rng, root = np.random.default_rng(1), np.linalg.cholesky([[1, 0.9], [0.9, 1]])
    h = root @ (rng.normal(size=(10**6, 2, 2, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]) @ root.T
    snr = 10**2.5 / np.sum(abs(np.linalg.inv(h)) ** 2, -1)
    rayleigh = np.mean(special.erfc(np.sqrt(snr / 2)) / 2)
    checks.assert_mean(np.c_[ber[:3].mean(0), ber[-3:].mean(0)], rayleigh)


def test_a_beam_on_weakly_correlated_antennas_ages():
    with pytest.warns(UserWarning, match="using mixing='gains'"):
        checks.assert_mean(mimo.beam_share(0.03, 1.0, 2.0, 30_000), 1 / 8)


def test_a_flat_channel_has_the_zero_forcing_loss_of_its_matrix():
    """E[hhᴴ] along the weakest direction of each factor, which sets a detector's errors."""
    r_tx, r_rx = exp_corr_mat(0.95j, 16).numpy(), exp_corr_mat(0.9, 64).numpy()
    channel = EtaMuFlatFadingChannel(16, 64, KroneckerModel(r_tx, r_rx), eta=0.5, mu=1.0)
    (at_tx, right), (at_rx, left) = np.linalg.eigh(r_tx), np.linalg.eigh(r_rx)
    power = abs(left[:, :8].conj().T @ channel.generate(2000).numpy() @ right[:, :2]) ** 2
    checks.assert_mean(np.mean(power / np.outer(at_rx[:8], at_tx[:2]), 1), 1.0)
