"""Measures of OFDM channels, for the tests and the benchmarks. All use TDL-A at 100 ns."""

import fading_checks
import numpy as np
from scipy import constants, optimize, special, stats
from sionna.phy import ofdm
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL

from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL

PROFILE, SPACING = ("A", 100e-9, 3.5e9), 30e3


def block(family, symbols, subcarriers, periods=0.0, spacing=SPACING, per="subcarrier", **options):
    """`periods` is the time between two symbols, in Doppler periods."""
    speed = periods * spacing * constants.c / PROFILE[2]
    model = EtaMuTDL(*PROFILE, min_speed=speed, family=family, **options)
    grid = ofdm.ResourceGrid(symbols, subcarriers, spacing)
    return EtaMuGenerateOFDMChannel(model, grid, precision=model.precision, per=per)


def gains(generate, batch, batches=1):
    """[example, symbol, subcarrier], of the first pair of antennas."""
    return np.concatenate([np.asarray(generate(batch))[:, 0, 0, 0, 0] for _ in range(batches)])


def qpsk_ber(h, snr_db):
    """For each example and each Es/N0, with a known channel and averaged over the noise."""
    r = abs(h).reshape(len(h), -1).astype(float)
    return np.transpose([special.ndtr(-r * 10 ** (x / 20)).mean(1) for x in np.ravel(snr_db)])


def levels_at(outages, eta, mu):
    def gap(log_level, outage):
        return fading_checks.cdf(np.exp(log_level), eta, mu) - outage

    return np.exp([optimize.brentq(gap, -12, 1, (x,)) for x in outages])


def crossing_rates(r, levels, periods):
    """[example, level], per Doppler period, of envelopes [example, symbol, subcarrier]."""
    up = [((r[:, :-1] < x) & (r[:, 1:] >= x)).mean((1, 2)) for x in levels]
    return np.transpose(up) / periods


def frequency_correlation(frequencies):
    """E[G(f)·G*(f')] of a Rayleigh channel with the centred profile."""
    tdl = TDL(*PROFILE, precision="double")
    delays, powers = np.asarray(tdl.delays), np.asarray(tdl.mean_powers).real
    lags = np.subtract.outer(frequencies, frequencies)[..., None]
    return np.exp(-2j * np.pi * lags * (delays - powers @ delays)) @ powers


def band_quantiles(outages, eta, mu, frequencies, draws=4_000_000):
    """Of a band's mean power under the multivariate gamma distribution, from NumPy's draws."""
    c = frequency_correlation(frequencies)
    weights = np.sqrt(np.repeat([eta, 1], len(c)) / (1 + eta) / len(c))
    covariance = np.block([[c.real, -c.imag], [c.imag, c.real]]) * np.outer(weights, weights)
    values, rng = np.linalg.eigvalsh(covariance), np.random.default_rng(1)
    power = sum(stats.gamma(mu, scale=x / mu).rvs(draws, rng) for x in values[values > 1e-7])
    return np.quantile(power, outages)


def estimation_errors(speed, snr_db, subcarriers=48):
    """A function from gains [example, 14, subcarrier] to errors [example, SNR, estimator].

    They are the squared errors of Sionna's LS and LMMSE estimators plus the noise, in a slot with
    two pilot symbols. Both are linear, so their answers to each pilot alone give the mean over the
    noise exactly.
    """
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid = ofdm.ResourceGrid(14, subcarriers, SPACING, **pilots)
    in_time = ofdm.tdl_time_cov_mat("A", speed, PROFILE[2], grid.ofdm_symbol_duration, 14)
    in_frequency = ofdm.tdl_freq_cov_mat("A", SPACING, subcarriers, PROFILE[1])
    wiener = ofdm.LMMSEInterpolator(grid.pilot_pattern, in_time, in_frequency, order="f-t")
    estimators = [ofdm.LSChannelEstimator(grid, "lin", x) for x in (None, wiener)]
    sent = ofdm.ResourceGridMapper(grid)(np.zeros([1, 1, 1, grid.num_data_symbols], np.complex64))
    sent = np.ravel(sent)
    y = np.diag(sent)[sent != 0].reshape(-1, 1, 1, 14, subcarriers)
    noises = [10 ** (-x / 10) for x in snr_db]
    matrices = [[np.reshape(f(y, no)[0], [len(y), -1]) for f in estimators] for no in noises]

    def error(h, matrix, no):
        of_noise = no * np.sum(abs(matrix) ** 2, 0)
        return no + np.mean(abs(h[:, sent != 0] @ matrix - h) ** 2 + of_noise, 1)

    def measure(h):
        pairs = zip(matrices, noises, strict=True)
        errors = [[error(h.reshape(len(h), -1), x, no) for x in both] for both, no in pairs]
        return np.transpose(errors, [2, 0, 1])

    return measure


def slots(family, speed, subcarriers=48):
    """The block that generates slots of this family, or with None of Sionna's `TDL`."""
    if family is not None:
        return block(family, 14, subcarriers, speed * PROFILE[2] / constants.c / SPACING)
    grid = ofdm.ResourceGrid(14, subcarriers, SPACING)
    return GenerateOFDMChannel(TDL(*PROFILE, min_speed=speed), grid)
