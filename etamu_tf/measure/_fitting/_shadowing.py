"""Removing lognormal shadowing from an envelope, and estimating what was removed.

In dB the shadowing and the fading add, so the shadowing's variance is the trace's less the
fading's. The moving average that removes the shadowing still fades a little itself, and a short
trace shows only a part of the shadowing's variance. The estimates allow for both.

The correlation time T is the lag at which the autocorrelation exp(−(τ/T)²) is 1/e. That is also the
usual definition for an exponential autocorrelation.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from etamu_tf._core import checks
from etamu_tf.measure._fitting._envelope import decibels

MIN_WINDOW_SAMPLES = 10
# From fewer correlation times than this, the estimates are rough.
_FEW_TIMES = 10
# Shadowing that is left in may add this share to the variance of the levels, without a warning.
_NEGLIGIBLE = 0.005
_DB_PER_NEPER = 10 / np.log(10)
# The integral of the squared autocorrelation, in correlation times.
_AREA = np.sqrt(np.pi / 2)
# By Bartlett's formula, ln T has the variance of this many correlation times over the length.
_TIME_VARIANCE = _AREA * (1 + 3 * np.exp(-2) - 4 * np.exp(-1.5)) / (2 / np.e) ** 2


class Shadowing(NamedTuple):
    values: dict[str, float]  # `sigma_db`, and `shadowing_time` in seconds if it changes in a row
    intervals: dict[str, tuple[float, float]]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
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
    return np.sqrt(power / np.nanmean(power))


def estimate(
    measured: np.ndarray,
    fading: np.ndarray,
    rate: float,
    window: float,
    doppler: float,
    independent: float,
    pooled: bool,
    confidence: float,
) -> Shadowing:
    """`fading` is what `removed` left of `measured`. `window` and `doppler` count in samples.

    `independent` is how many independent samples the fading is worth.
    """
    width, length = round(window), measured.shape[1]
    rows = 1 if pooled else len(measured)
    local = _DB_PER_NEPER * np.log(_local_power(measured, width))
    own = _FadingOfMean(fading, width, doppler)
    levels = decibels(fading)
    seen = float(np.nanvar(levels + local) - np.nanvar(levels)) - own.variance
    notes: tuple[str, ...] = ()
    if own.share > 1 / np.sqrt(independent):
        notes = (
            f"The window also removes {own.share:.1%} of the fading's variance, so the fitted "
            "fading is too mild by about that. The intervals do not include it.",
        )
    if seen < own.variance:
        highest = float(np.sqrt(max(seen, 0) + own.variance))
        return Shadowing({"sigma_db": 0.0}, {"sigma_db": (0.0, highest)}, notes=notes)

    def shown(time: float) -> float:
        """The share of the variance that shows about the trace's own mean."""
        return 1 - _mean_correlation(0, length, time) / rows

    time = _correlation_time(local, width, own, seen, rows)
    span = min(time, length) if time else length
    sigma = float(np.sqrt(seen / (shown(span) if time else 1 - 1 / max(rows, 2))))
    times = rows * length / max(span, width / 2)
    quantile = special.stdtrit(max(times / _AREA, 2), (1 + confidence) / 2)
    margin = quantile * (1 + own.variance / seen) / np.sqrt(times)
    values = {"sigma_db": sigma} | ({"shadowing_time": time / rate} if time else {})
    variances = {"sigma_db": _AREA / 2, "shadowing_time": _TIME_VARIANCE}
    intervals = {name: around(x, margin * np.sqrt(variances[name])) for name, x in values.items()}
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
    return Shadowing(values, intervals, tuple(warnings), notes, float(power_margin))


def around(value: float, log_margin: float) -> tuple[float, float]:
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

    def __init__(self, fading: np.ndarray, width: int, doppler: float) -> None:
        self._lags = np.arange(1 - width, width)
        self._weights = (width - np.abs(self._lags)) / width**2
        self._power, self._doppler = _DB_PER_NEPER**2 * np.nanvar(fading**2), doppler
        self.variance = self.covariance(0)
        self.share = self.variance / self._power

    def covariance(self, lag: int) -> float:
        correlation = special.j0(2 * np.pi * self._doppler * (lag + self._lags)) ** 2
        return float(self._power * correlation @ self._weights)


def _correlation_time(
    local: np.ndarray, width: int, own: _FadingOfMean, seen: float, rows: int
) -> float | None:
    """In samples, or None if the shadowing hardly changes within a row.

    It is matched to the variogram of the local mean, at the lag where that has risen to 1 − 1/e of
    the variance. Unlike the autocovariance, the variogram does not depend on the trace's mean.
    """
    length, variogram = local.shape[1], _variogram(local)
    risen = np.flatnonzero(variogram > (1 - 1 / np.e) * np.nanvar(local))
    if not risen.size:
        return None
    lag = int(risen[0])
    rise = variogram[lag] - (own.variance - own.covariance(lag))

    def excess(time: float) -> float:
        """Of the model's rise over the measured one, as shares of the local mean's variance."""
        at_zero, at_lag = (_mean_correlation(x, width, time) for x in (0, lag))
        model = (at_zero - at_lag) / (at_zero - _mean_correlation(0, length, time) / rows + 1e-12)
        return model - rise / max(np.nanvar(local) - own.variance, seen / 100)

    low, high = width / 10, length / 2 if rows == 1 else 10.0 * length
    if excess(low) <= 0 or excess(high) >= 0:
        return low if excess(low) <= 0 else high
    return float(optimize.brentq(excess, low, high, rtol=1e-6))


def _mean_correlation(lag: float, width: float, time: float) -> float:
    """The mean of exp(−(τ/time)²) between two stretches of this width that are `lag` apart."""
    x = np.array([lag - width, lag, lag + width]) / time
    twice_integrated = (np.sqrt(np.pi) * x * special.erf(x) + np.expm1(-(x**2))) / 2
    return float(twice_integrated @ [1, -2, 1] * (time / width) ** 2)


def _variogram(x: np.ndarray) -> np.ndarray:
    """Half the mean square difference between samples of a row, by their lag."""
    length = x.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    centred = np.nan_to_num(x - np.nanmean(x))
    ones, values, squares = (fft.rfft(y, size) for y in (~np.isnan(x), centred, centred**2))
    spectra = (squares * ones.conj()).real - np.abs(values) ** 2, np.abs(ones) ** 2
    total, pairs = (fft.irfft(y.sum(0), size)[:length] for y in spectra)
    return np.where(pairs > 0.5, total / np.maximum(pairs, 1), 0.0)
