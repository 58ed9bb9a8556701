"""Sionna's receivers, with estimated channels, on `EtaMuTDL` beside `TDL`."""

import fading_checks as checks
import numpy as np
import pytest
import receiver_measures as receivers
from scipy import stats
from sionna.phy import config

pytestmark = pytest.mark.links

NEAR_RAYLEIGH = (1.0, 0.501)


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def test_ls_and_lmmse_receivers_have_the_ber_of_tdl():
    run = receivers.runner(receivers.estimation(30.0, 17.0), 2000)
    checks.assert_same_mean(*(run(receivers.model(30.0, x), 6) for x in (NEAR_RAYLEIGH, None)))


def test_ls_and_lmmse_estimates_have_the_error_of_tdl():
    run = receivers.runner(receivers.estimation(30.0, 35.0), 200)
    # The examples of a call share their random start, so only the calls are independent.
    ours, theirs = (
        run(receivers.model(30.0, x), 100)[:, :2].reshape(100, -1, 2).mean(1)
        for x in (NEAR_RAYLEIGH, None)
    )
    checks.assert_same_mean(ours, theirs)
    for shape in ((0.1, 0.5), (0.01, 1.37), (0.5, 1.0)):
        errors = run(receivers.model(30.0, shape), 10)[:, :2].mean(0)
        excess = 10 * np.log10(errors / theirs.mean(0))
        assert np.all((excess > -2) & (excess < 1.5)), (shape, excess)
    # The paper's phase is too rough for these estimators, and the comparison shows it.
    rough = run(receivers.model(30.0, (1.0, 0.51), phase="model"), 10)
    assert rough[:, 0].mean() > 1.5 * theirs[:, 0].mean()


def test_zero_forcing_with_correlated_antennas():
    run, antennas = receivers.runner(receivers.zero_forcing(9.0), 1500), receivers.ANTENNAS
    checks.assert_same_mean(
        *(run(receivers.model(30.0, x, **antennas), 3) for x in (NEAR_RAYLEIGH, None))
    )


def test_a_compiled_pusch_link_has_the_bler_of_tdl():
    models = [receivers.model(30.0, shape, num_rx_ant=2) for shape in (NEAR_RAYLEIGH, None)]
    failed = receivers.compiled_side_by_side(receivers.pusch(25.0), models, 50, 12)
    counts = [np.bincount(x.astype(int), minlength=2) for x in failed]
    assert stats.fisher_exact(counts).pvalue > 1e-3 and 0 < failed.mean() < 0.02, counts
