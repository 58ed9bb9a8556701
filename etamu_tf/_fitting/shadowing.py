"""Removing lognormal shadowing from an envelope, and estimating what was removed.

The power is divided by its moving average. That average still fades a little: it has a share c of
the variance of the fading's power P, and follows P by c·(P − 1). To first order, the division thus
takes 2c·var(P) from the variance of ln P, and adds c·var(P) as noise. The factor exp(c·(P − 1)/2)
gives the difference back. Without it, a window of 40 Doppler periods raises a fitted α by 4%.

In dB the shadowing and the fading add, so the shadowing's variance is the trace's less the
fading's. A short trace shows only a part of it, and the estimate allows for that.

The correlation time T is the lag at which the autocorrelation exp(−(τ/T)²) is 1/e. That is also the
usual definition for an exponential autocorrelation.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from etamu_tf import _checks as checks
from etamu_tf._fitting.sample import decibels

MIN_WINDOW_SAMPLES = 10
# From fewer correlation times than this, the estimates are rough.
_FEW_TIMES = 10
# Shadowing that is left in may add this share to the variance of the levels, without a warning.
_NEGLIGIBLE = 0.005
# The correction of first order holds up to this c, which is a window of five Doppler periods.
_LARGEST_SHARE = 0.1
_DB_PER_NEPER = 10 / np.log(10)
# The integral of the squared autocorrelation, in correlation times.
_AREA = np.sqrt(np.pi / 2)
# By Bartlett's formula, ln T has the variance of this many correlation times over the length.
_TIME_VARIANCE = _AREA * (1 + 3 * np.exp(-2) - 4 * np.exp(-1.5)) / (2 / np.e) ** 2


class Shadowing(NamedTuple):
    values: dict[str, float]  # `sigma_db`, and `shadowing_time` in seconds if it changes in a row
    intervals: dict[str, tuple[float, float]]
    warnings: tuple[str, ...] = ()
    power_margin: float = 0.0  # of ln Ω, from the shadowing alone


def removed(rows: np.ndarray, rate: float | None, window: float | None) -> np.ndarray:
    """`rows` over their moving rms, at unit mean power again."""
    if window is None:
        return rows
    checks.check("shadowing_window", window, checks.POSITIVE)
    if rate is None:
        raise ValueError("shadowing_window is in seconds, so it needs a sampling frequency")
    if not MIN_WINDOW_SAMPLES <= window * rate <= rows.shape[1]:
        raise ValueError(
            f"shadowing_window must be from {MIN_WINDOW_SAMPLES / rate:g} s "
            f"({MIN_WINDOW_SAMPLES} samples) to {rows.shape[1] / rate:g} s (the whole trace); "
            f"got {window:g}"
        )
    local = _local_power(rows, round(window * rate))
    # The running sum's rounding error is relative to the strongest stretch of the trace.
    if np.nanmin(local) < 1e-12 * np.nanmax(local):
        raise ValueError(
            f"envelope is zero, or 120 dB below its peak, for a whole shadowing_window of "
            f"{window:g} s near sample {np.nanargmin(local) % rows.shape[1]}; cut that stretch out"
        )
    power = rows**2 / local
    share = min(_FadingOfMean(power, round(window * rate)).share, _LARGEST_SHARE)
    power *= np.exp(np.minimum(share * (power - 1) / 2, 1.0))
    return np.sqrt(power / np.nanmean(power))


def estimate(
    measured: np.ndarray,
    fading: np.ndarray,
    rate: float,
    window: float,
    pooled: bool,
    confidence: float,
) -> Shadowing:
    """`fading` is what `removed` left of `measured`, with this `window` in samples."""
    width, length = round(window), measured.shape[1]
    rows = 1 if pooled else len(measured)
    own, levels = _FadingOfMean(fading**2, width), decibels(fading)
    # The same as the measured levels, but with the fading's floor for an amplitude of zero.
    local = _DB_PER_NEPER * np.log(_local_power(measured, width))
    whole = np.where(measured > 0, decibels(measured), levels + local)
    seen = float(np.nanvar(whole) - np.nanvar(levels))
    if seen < own.variance:
        highest = float(np.sqrt(max(seen, 0) + own.variance))
        return Shadowing({"sigma_db": 0.0}, {"sigma_db": (0.0, highest)})

    variogram = _variogram(whole) - _variogram(levels)
    time = _correlation_time(variogram, own, seen, rows)
    sigma = float(np.sqrt(seen / _share_shown(time, length, rows)))
    span = min(time or length, length)
    times = rows * length / max(span, width / 2)
    quantile = special.stdtrit(max(times / _AREA, 2), (1 + confidence) / 2)
    margin = quantile * (1 + own.variance / seen) / np.sqrt(times)
    values = {"sigma_db": sigma} | ({"shadowing_time": time / rate} if time else {})
    variances = {"sigma_db": _AREA / 2, "shadowing_time": _TIME_VARIANCE}
    intervals = {
        name: log_interval(x, margin * np.sqrt(variances[name])) for name, x in values.items()
    }
    warnings = []
    if times < _FEW_TIMES:
        warnings.append(
            f"The trace spans only {times:.2g} correlation times of its shadowing, so sigma_db and "
            "shadowing_time are rough. A changing path loss counts as shadowing here."
        )
    # A moving average misses the curvature of the shadowing, whose variance this is.
    if time and sigma**2 * (width / time) ** 4 / 48 > _NEGLIGIBLE * np.nanvar(levels):
        warnings.append(
            f"The shadowing changes within the window: its correlation time is {time / rate:.2g} "
            "s. What is left of it makes the fitted fading too deep, and sigma_db too low. Try a "
            "shorter window."
        )
    # ln Ω is the mean level in nepers plus half its variance, and has the errors of both.
    variance = (sigma / _DB_PER_NEPER) ** 2
    power_margin = margin * np.sqrt(np.sqrt(np.pi) * variance + _AREA * variance**2 / 2)
    return Shadowing(values, intervals, tuple(warnings), float(power_margin))


def log_interval(value: float, log_margin: float) -> tuple[float, float]:
    return float(value * np.exp(-log_margin)), float(value * np.exp(log_margin))


def _local_power(rows: np.ndarray, width: int) -> np.ndarray:
    present = ~np.isnan(rows)
    total, share = (
        ndimage.uniform_filter1d(x, width, mode="reflect")
        for x in (np.nan_to_num(rows**2), present.astype(float))
    )
    return np.divide(total, share, out=np.full_like(total, np.nan), where=present)


class _FadingOfMean:
    """How fading alone moves the local mean, in dB. Its power has the autocorrelation J₀²."""

    def __init__(self, power: np.ndarray, width: int) -> None:
        self._lags = np.arange(1 - width, width)
        self._weights = (width - np.abs(self._lags)) / width**2
        self._power = _DB_PER_NEPER**2 * np.nanvar(power)
        # Fading crosses its median upwards about once in a Doppler period.
        median = np.nanmedian(power)
        rises = (power[:, :-1] < median) & (power[:, 1:] >= median)
        self._doppler = np.sum(rises) / np.sum(~np.isnan(power))
        self.share = self._correlation(0)
        self.variance = self.covariance(0)

    def covariance(self, lag: int) -> float:
        return float(self._power * self._correlation(lag))

    def _correlation(self, lag: int) -> float:
        return float(
            special.j0(2 * np.pi * self._doppler * (lag + self._lags)) ** 2 @ self._weights
        )


def _correlation_time(
    variogram: np.ndarray, own: _FadingOfMean, variance: float, rows: int
) -> float | None:
    """In samples, or None if the shadowing hardly changes within a row.

    It is matched to the variogram of what was removed, at the lag where that has risen to 1 − 1/e
    of its variance. Unlike the autocovariance, a variogram does not depend on the trace's mean.
    """
    risen = np.flatnonzero(variogram > (1 - 1 / np.e) * variance)
    if not risen.size:
        return None
    lag, length = int(risen[0]), variogram.size
    share = (variogram[lag] + own.covariance(lag)) / variance

    def excess(time: float) -> float:
        return -np.expm1(-((lag / time) ** 2)) / _share_shown(time, length, rows) - share

    # In one row, all correlation times beyond about half its length look alike.
    low, high = lag / 2, length / 2 if rows == 1 else 10.0 * length
    if excess(low) <= 0 or excess(high) >= 0:
        return low if excess(low) <= 0 else high
    return float(optimize.brentq(excess, low, high, rtol=1e-6))


def _share_shown(time: float | None, length: int, rows: int) -> float:
    """The share of the shadowing's variance that shows about the trace's own mean."""
    if time is None:
        return 1 - 1 / max(rows, 2)
    x = length / time
    mean_correlation = (np.sqrt(np.pi) * x * special.erf(x) + np.expm1(-(x**2))) / x**2
    return float(1 - mean_correlation / rows)


def _variogram(x: np.ndarray) -> np.ndarray:
    """Half the mean square difference between samples of a row, by their lag."""
    length = x.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    centred = np.nan_to_num(x - np.nanmean(x))
    ones, values, squares = (fft.rfft(y, size) for y in (~np.isnan(x), centred, centred**2))
    spectra = (squares * ones.conj()).real - np.abs(values) ** 2, np.abs(ones) ** 2
    total, pairs = (fft.irfft(y.sum(0), size)[:length] for y in spectra)
    return np.where(pairs > 0.5, total / np.maximum(pairs, 1), 0.0)
