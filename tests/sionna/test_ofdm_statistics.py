"""What `per="subcarrier"` promises of its gains, against SciPy and against Sionna's `TDL`."""

import fading_checks as checks
import numpy as np
import pytest
import subcarrier_measures as measures
from reference_families import KappaMu
from scipy import integrate, special
from sionna.phy import config
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LinearDetector, LSChannelEstimator, ResourceGrid, ResourceGridMapper

from etamu_tf import families
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuOFDMChannel, EtaMuTDL

pytestmark = pytest.mark.statistics

ETA = 0.5
# Subcarriers this far apart are nearly independent.
WIDE = 1e7


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def qpsk_ber(snr_db, mu):
    """Craig's formula, with the moment generating function of η-μ."""

    def mgf(angle):
        s = 10 ** (snr_db / 10) / (2 * np.sin(angle) ** 2) / (mu * (1 + ETA))
        return ((1 + s * ETA) * (1 + s)) ** -mu

    return integrate.quad(mgf, 0, np.pi / 2, epsabs=0)[0] / np.pi


@pytest.mark.parametrize(("mu", "snr_db"), [(0.3, 40), (0.67, 25), (1.0, 20), (3.0, 12)])
def test_the_ber_is_that_of_flat_fading(mu, snr_db):
    h = measures.gains(measures.block(families.eta_mu(ETA, mu), 1, 64, spacing=WIDE), 50_000, 2)
    checks.assert_mean(measures.qpsk_ber(h, snr_db), qpsk_ber(snr_db, mu))


@pytest.mark.parametrize("mu", [0.3, 0.67])
def test_the_outage_is_right_down_to_one_in_a_million(mu):
    generate = measures.block(families.eta_mu(ETA, mu), 1, 2048, spacing=WIDE)
    outages, counts = np.array([1e-4, 1e-6]), []
    levels = measures.levels_at(outages, ETA, mu)
    for _ in range(16):
        r = abs(measures.gains(generate, 4096))
        counts.append(np.transpose([np.mean(r < x, (1, 2)) for x in levels]))
    shares = np.concatenate(counts)
    checks.assert_mean(shares[:, 0], outages[0])
    # Some 130 fades give the deepest level an error of 9%.
    assert abs(shares[:, 1].mean() - 1e-6) < checks.SIGMAS * shares[:, 1].std() / len(shares) ** 0.5


@pytest.mark.parametrize("mu", [0.5, 1.5])
def test_crossings_and_the_outage_of_a_band_are_exact_for_whole_clusters(mu):
    family, outages = families.eta_mu(ETA, mu), np.array([0.01, 0.1, 0.5])
    levels = measures.levels_at(outages, ETA, mu)
    r = abs(measures.gains(measures.block(family, 64, 16, 1 / 300, WIDE), 8000, 3))
    checks.assert_mean(measures.crossing_rates(r, levels, 1 / 300), checks.lcr(levels, ETA, mu))

    band = np.arange(24) * 5e6 / 24
    h = measures.gains(measures.block(family, 1, 24, spacing=band[1]), 100_000, 9)
    quantiles = measures.band_quantiles(outages, ETA, mu, band)
    checks.assert_mean(np.mean(abs(h) ** 2, -1) < quantiles, outages)


def test_crossings_take_no_step_at_a_whole_number_of_clusters():
    levels = measures.levels_at([0.1, 0.5], ETA, 0.5)
    for family in (*(families.eta_mu(ETA, x) for x in (0.499, 0.501)),):
        r = abs(measures.gains(measures.block(family, 64, 16, 1 / 300, WIDE), 8000))
        found = measures.crossing_rates(r, levels, 1 / 300)
        checks.assert_mean(found, checks.lcr(levels, ETA, 0.5))


@pytest.mark.parametrize("mu", [0.5, 0.75, 2.5])
def test_kappa_mu_has_its_distribution_in_each_range_of_mu(mu):
    h = measures.gains(measures.block(families.kappa_mu(2.0, mu), 1, 24), 100_000)
    checks.assert_distribution(h[..., -1], KappaMu(2.0, mu))


def test_the_powers_have_the_correlation_of_the_profile_and_the_doppler():
    h = measures.gains(measures.block(families.nakagami(2.0), 4, 4, 0.1, 1e6), 200_000)
    wanted = np.outer(
        special.j0(2 * np.pi * 0.1 * np.arange(4)) ** 2,
        abs(measures.frequency_correlation(1e6 * np.arange(4))[0]) ** 2,
    )
    excess = abs(h) ** 2 - 1
    checks.assert_close_mean(2 * excess * excess[:, :1, :1], wanted)


@pytest.mark.parametrize("spectrum", ["jakes", "gaussian"])
def test_the_gain_is_circular_and_moves_as_fast_as_a_rayleigh_gain(spectrum):
    family, delay_spread = families.eta_mu(ETA, 1.5), measures.PROFILE[1]
    generate = measures.block(family, 2, 2, 0.002, 0.002 / delay_spread, spectrum=spectrum)
    h = measures.gains(generate, 200_000)
    checks.assert_circular_marginal(h[:, 0, 0], ETA, 1.5)
    checks.assert_mean(abs(h[:, 1, 0] - h[:, 0, 0]) ** 2, (2 * np.pi * 0.002) ** 2 / 2)
    # The mean delay of TDL-A is 0.888 times its spread.
    lagged = h[:, 0, 1] * h[:, 0, 0].conj()
    checks.assert_mean(lagged.imag, -2 * np.pi * 0.002 * 0.888)
    checks.assert_mean(abs(h[:, 0, 1] - h[:, 0, 0]) ** 2, (2 * np.pi * 0.002) ** 2 * (1 + 0.888**2))


def test_a_strong_dominant_component_keeps_its_doppler_and_its_steering_vector():
    steering = np.array([0.0, 1.0])[:, None, None, None]
    family = families.rice(20.0, dominant_doppler=300.0, dominant_phase=steering)
    model = EtaMuChannel(family=family, max_doppler=500.0, num_rx_ant=2, delays=[0, 1e-6])
    h = EtaMuGenerateOFDMChannel(model, ResourceGrid(2, 64, 1e3))(20_000).numpy()[:, 0, :, 0, 0]
    across, later = h[:, 1, 1] * h[:, 0, 1].conj(), h[:, 0, 1] * h[:, 0, 0].conj()
    in_time = (20 * np.exp(0.6j * np.pi) + special.j0(np.pi)) / 21
    for found, wanted in (across, 20 / 21 * np.exp(1j)), (later, in_time):
        # The synthetic phase is that of Rice fading to first order in 1/K.
        checks.assert_mean(found.mean(-1).real, wanted.real, allowance=0.01)
        checks.assert_mean(found.mean(-1).imag, wanted.imag, allowance=0.01)


def test_sionnas_estimators_lose_under_one_decibel_at_20_db():
    errors = measures.estimation_errors(30.0, [20], subcarriers=24)

    def mean_error(family):
        return errors(measures.gains(measures.slots(family, 30.0, 24), 2000, 2)).mean(0)

    peer = mean_error(None)
    for mu in 0.3, 0.67, 3.0:
        loss = 10 * np.log10(mean_error(families.eta_mu(ETA, mu)) / peer)
        assert np.all((loss > -0.1) & (loss < 1)), (mu, loss)


def test_a_whole_receiver_has_the_ber_of_tdl_near_rayleigh_fading():
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid, no = ResourceGrid(14, 12, measures.SPACING, **pilots), 0.06
    streams = StreamManagement(np.ones([1, 1]), 1)
    detect = LinearDetector("lmmse", "bit", "maxlog", grid, streams, "qam", 4, hard_out=True)
    bits = BinarySource()([12_000, 1, 1, 4 * grid.num_data_symbols])
    x = ResourceGridMapper(grid)(Mapper("qam", 4)(bits))

    def ber(channel):
        y = channel(x, no)
        received = detect(y, *LSChannelEstimator(grid, "lin")(y, no), no)
        return np.mean(received != bits, (1, 2, 3))

    ours = EtaMuOFDMChannel(EtaMuTDL(*measures.PROFILE, min_speed=30.0, mu=0.501), grid)
    theirs = OFDMChannel(TDL(*measures.PROFILE, min_speed=30.0), grid)
    checks.assert_same_mean(ber(ours), ber(theirs))
