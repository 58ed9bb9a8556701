"""Constants designed from a Doppler spectrum. Time is in Doppler periods, 1/max_doppler."""

import functools
import math

import numpy as np
from scipy import special

from etamu_tf._checks import SECOND_MOMENT

# Long traces are computed at this many knots per period, and interpolated in between.
KNOTS_PER_PERIOD = 32
INTERPOLATOR_TAPS = 24
# Filtered noise runs at a rate where the spectrum fills three quarters of the band.
KNOTS_PER_NOISE = {"jakes": 12, "flat": 12, "gaussian": 4}
# E[f⁴] / E[f²]²
KURTOSIS = {"jakes": 1.5, "flat": 1.8, "gaussian": 3.0}


def rms_angular_frequency(spectrum: str) -> float:
    """The standard deviation of a unit process's slope, per period."""
    return 2 * math.pi * math.sqrt(SECOND_MOMENT[spectrum])


def autocorrelation(spectrum: str, lag: np.ndarray) -> np.ndarray:
    if spectrum == "jakes":
        return special.j0(2 * np.pi * lag)
    if spectrum == "flat":
        return np.sinc(2 * lag)
    return np.exp(-((rms_angular_frequency(spectrum) * lag) ** 2) / 2)


@functools.cache
def tones(spectrum: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and powers: the positive half of the spectrum's Gauss quadrature rule."""
    rule = {
        "jakes": special.roots_chebyt,
        "flat": special.roots_legendre,
        "gaussian": special.roots_hermite,
    }[spectrum]
    nodes, weights = rule(2 * count)
    return nodes[count:], weights[count:] / weights[count:].sum()


@functools.lru_cache(maxsize=256)
def count_tones(spectrum: str, span: float, tolerance: float, most: int) -> int | None:
    """The fewest tones whose autocorrelation is within `tolerance` up to the lag `span`."""
    if span > most:
        return None
    lags = np.linspace(0, span, 16 * math.ceil(span) + 16)
    target = autocorrelation(spectrum, lags)
    for count in range(1, most + 1):
        frequencies, powers = tones(spectrum, count)
        if (
            np.abs(np.cos(2 * np.pi * np.outer(lags, frequencies)) @ powers - target).max()
            <= tolerance
        ):
            return count
    return None


@functools.cache
def doppler_filter(spectrum: str, periods: int, sharpened: bool = False) -> np.ndarray:
    """Taps of unit energy, `periods` long, that colour white noise.

    A Gaussian lag window rounds the band edges so that the filter is finite. That widens the
    spectrum, so the band is first narrowed by as much: the second moment, on which every crossing
    rate rests, stays exact.

    For 1 < n < 2 the change of clock flattens the first side lobes of J₀² by up to 0.06. The
    sharpened filter raises them beforehand, by moving power into a line near the band edge. Its
    share, frequency and coherence were searched for the least error as n nears 1.
    """
    rate = KNOTS_PER_PERIOD / KNOTS_PER_NOISE[spectrum]
    if spectrum == "gaussian":
        periods, width = 6, math.inf  # no band edge to round
    else:
        width = periods / 5.5
    half = round(periods * rate / 2)
    lags = np.fft.fftfreq(16 * half) * 16 * half / rate
    share, frequency, coherence = (0.1 if sharpened else 0.0), 0.935, 4.0
    moment = rms_angular_frequency(spectrum) ** 2
    left = moment - width**-2 - share * ((2 * np.pi * frequency) ** 2 + coherence**-2)
    line = np.cos(2 * np.pi * frequency * lags) * np.exp(-((lags / coherence) ** 2) / 2)
    band = autocorrelation(spectrum, math.sqrt(left / moment / (1 - share)) * lags)
    wanted = ((1 - share) * band + share * line) * np.exp(-((lags / width) ** 2) / 2)
    response = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(wanted).real, 0))).real
    taps = np.roll(response, half)[: 2 * half + 1]
    return taps / np.linalg.norm(taps)


@functools.cache
def interpolator(spectrum: str) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares taps [tap, knot] for the value and the slope at the knots after a sample."""
    knots = KNOTS_PER_NOISE[spectrum]
    omega = np.pi * np.linspace(-0.79, 0.79, 401)[:, None]
    waves = np.exp(1j * omega * (np.arange(INTERPOLATOR_TAPS) - (INTERPOLATOR_TAPS // 2 - 1)))
    value = np.exp(1j * omega * np.arange(knots) / knots)
    slope = 1j * omega * KNOTS_PER_PERIOD / knots * value
    solution = np.linalg.lstsq(waves, np.hstack([value, slope]))[0].real
    return solution[:, :knots], solution[:, knots:]
