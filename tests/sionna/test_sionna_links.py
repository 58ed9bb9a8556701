"""Whole Sionna links over the channel models."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate
from sionna.phy import config, ofdm
from sionna.phy.channel import OFDMChannel, TimeChannel, time_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.utils import ebnodb2no, sim_ber

from etamu_tf.sionna import EtaMuChannel, EtaMuTDL

pytestmark = pytest.mark.links

GRID = ofdm.ResourceGrid(1, 16, 30e3, cyclic_prefix_length=14)


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def qpsk_ber(ebno_db, eta, mu):
    """Craig's form of Q, averaged by the moment generating function."""
    a, b = 10 ** (ebno_db / 10) * np.array([eta, 1]) / (1 + eta) / mu
    return (
        integrate.quad(
            lambda t: ((1 + a / np.sin(t) ** 2) * (1 + b / np.sin(t) ** 2)) ** -mu, 0, np.pi / 2
        )[0]
        / np.pi
    )


def uncoded_link(model, domain, normalize=False):
    source, mapper = BinarySource(), Mapper("qam", 2)
    demapper = Demapper("app", "qam", 2, hard_out=True)
    if domain == "frequency":
        channel = OFDMChannel(model, GRID, normalize, return_channel=True)
    else:
        channel = TimeChannel(model, GRID.bandwidth, GRID.num_time_samples, return_channel=True)
        modulator, demodulator = ofdm.OFDMModulator(14), ofdm.OFDMDemodulator(16, -6, 14)

    def link(batch_size, ebno_db):
        bits = source([batch_size, 1, 1, 1, 32])
        no = ebnodb2no(ebno_db, 2, 1.0)
        if domain == "frequency":
            y, h = channel(mapper(bits), no)
        else:
            y, h = channel(modulator(mapper(bits)), no)
            y, h = demodulator(y)[..., :1, :], time_to_ofdm_channel(h, GRID, -6)[..., :1, :]
        return bits, demapper(tf.reshape(y / h[:, :, :, 0, 0], [-1, 1, 1, 1, 16]), no)

    return link


def error_rates(link, ebno_db, batches=8, jit=True):
    run = tf.function(link, jit_compile=jit)
    pairs = [run(5000, tf.constant(ebno_db)) for _ in range(batches)]
    return np.concatenate([np.mean(a != b, (1, 2, 3, 4)) for a, b in pairs])


@pytest.mark.parametrize("mode", [None, "graph", "xla"])
@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_sim_ber_meets_theory(domain, mode):
    link = uncoded_link(EtaMuChannel(0.2, 1.0, max_doppler=20.0), domain)
    ber, _ = sim_ber(link, [0.0], 5000, 4, graph_mode=mode, verbose=False, early_stop=False)
    # One example's error rate has a standard deviation below 0.8 of its mean.
    assert float(ber[0]) == pytest.approx(qpsk_ber(0.0, 0.2, 1.0), rel=4 * 0.8 / np.sqrt(20_000))


def test_time_and_frequency_domains_agree_on_a_delay_profile():
    model = EtaMuTDL("A", 300e-9, 3.5e9, eta=0.2, mu=0.6, min_speed=3.0)
    time, frequency = (error_rates(uncoded_link(model, d), 3.0) for d in ("time", "frequency"))
    checks.assert_same_mean(time, frequency)


def test_rayleigh_tdl_has_the_ber_of_sionnas():
    ours, theirs = (
        error_rates(
            uncoded_link(kind("C", 300e-9, 3.5e9, min_speed=3.0), "frequency"), 3.0, jit=False
        )
        for kind in (EtaMuTDL, TDL)
    )
    checks.assert_same_mean(ours, theirs)


def test_omega_4_moves_the_curve_by_6_02_db():
    rates = []
    for omega, ebno_db in ((1.0, 8.0), (4.0, 8.0 - 6.0206)):
        config.seed = 2
        rates.append(
            error_rates(uncoded_link(EtaMuChannel(0.2, 1.0, omega), "frequency"), ebno_db, 1).mean()
        )
    assert rates[1] == pytest.approx(rates[0], rel=1e-3) and rates[0] > 0.01


def test_normalize_channel_erases_flat_fading():
    rates = error_rates(uncoded_link(EtaMuChannel(0.2, 1.0), "frequency", normalize=True), 0.0, 2)
    checks.assert_mean(rates, 0.0786496)  # Q(√2), with no fading


def test_coded_mimo_ofdm_link_under_xla():
    grid = ofdm.ResourceGrid(
        6, 24, 30e3, 1, 2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2]
    )
    n = 2 * int(grid.num_data_symbols)
    encoder = LDPC5GEncoder(n // 2, n)
    decoder, source = LDPC5GDecoder(encoder, num_iter=10), BinarySource()
    mapper, grid_mapper = Mapper("qam", 2), ofdm.ResourceGridMapper(grid)
    estimator = ofdm.LSChannelEstimator(grid)
    streams = StreamManagement(np.ones([1, 1]), 2)
    detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", 2)
    correlation = 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    model = EtaMuTDL(
        "B",
        100e-9,
        3.5e9,
        min_speed=3,
        num_rx_ant=4,
        num_tx_ant=2,
        rx_corr_mat=correlation,
        eta=0.5,
        mu=1.37,
    )
    channel = OFDMChannel(model, grid)

    def link(batch_size, ebno_db):
        no = ebnodb2no(ebno_db, 2, 0.5, grid)
        bits = source([batch_size, 1, 2, n // 2])
        y = channel(grid_mapper(mapper(encoder(bits))), no)
        return bits, decoder(detector(y, *estimator(y, no), no))

    ber, _ = sim_ber(link, [-12.0, 15.0], 32, 1, graph_mode="xla", verbose=False)
    assert ber[0] > 0.2 and ber[1] == 0
