"""The fits of the models other than η-μ and Hoyt.

Their densities are written for SciPy, so that no fit waits for a program to compile.
"""

import functools

import numpy as np
from scipy import special, stats

from etamu_tf.measure._fitting._models import _profile
from etamu_tf.measure._fitting._models.estimate import Estimate
from etamu_tf.measure._fitting._sample import Sample

# The generator and the analytic ops cover these. As α goes to 0, α-μ becomes the lognormal.
_NAKAGAMI = {"m": (0.02, 1e9)}
_RICE = {"k": (0.0, 1e4)}
_KAPPA_MU = {"kappa": (0.0, 1e3), "mu": (0.05, 1e3)}
_ALPHA_MU = {"alpha": (0.25, 20.0), "mu": (0.02, 1e3)}
# In the logarithm of the rms.
_DIFFERENCE, _LONGEST_STEP = 1e-3, 0.3


def nakagami(sample: Sample, quantile: float) -> Estimate:
    log_pdf = functools.partial(nakagami_log_pdf, sample.levels)
    return _profile.estimate(sample, log_pdf, _NAKAGAMI, quantile)


def estimates(sample: Sample, quantile: float) -> dict[str, Estimate]:
    """Of all but Nakagami-m. The data allow a deviance of up to `quantile`²."""
    r, weights = sample.levels, sample.weights
    log_r = np.log(r)

    def alpha_mu(alpha: float, mu: float) -> np.ndarray:
        """x = μ·r^α/E[r^α] is a gamma variate of the shape μ."""
        power = np.exp(alpha * (log_r - log_r[-1]))
        rate = mu / (power @ weights)
        log_x = alpha * (log_r - log_r[-1]) + np.log(rate)
        return np.log(alpha) - log_r + mu * log_x - rate * power - special.gammaln(mu)

    # In the other families, the likeliest Ω is the mean power itself.
    found = _profile.estimate(sample, alpha_mu, _ALPHA_MU, quantile)
    alpha, mu = found.shape.values()
    log_scale = special.logsumexp(alpha * log_r, b=weights / mu) / alpha
    power = float(np.exp(2 * log_scale + special.gammaln(mu + 2 / alpha) - special.gammaln(mu)))

    mean = log_r @ weights
    sigma = np.sqrt((log_r - mean) ** 2 @ weights)
    lognormal = stats.lognorm.logpdf(r, sigma, scale=np.exp(mean))
    return {
        "rayleigh": Estimate({}, nakagami_log_pdf(r, 1.0)),
        "rice": _with_line_of_sight(sample, rice_log_pdf, _RICE, quantile),
        "lognormal": Estimate({"sigma_db": float(20 / np.log(10) * sigma)}, lognormal),
        "alpha_mu": found._replace(power=power),
        "kappa_mu": _with_line_of_sight(sample, _kappa_mu_log_pdf, _KAPPA_MU, quantile),
    }


def _with_line_of_sight(
    sample: Sample, log_pdf: _profile.LogPdf, ranges: dict[str, _profile.Range], quantile: float
) -> Estimate:
    """At the maximum, Ω is the mean power. At a nearby κ, one step of Newton's method finds it."""
    levels, to_bins = sample.spline
    weights = to_bins @ sample.weights

    def at_mean_power(**shape: float) -> np.ndarray:
        return log_pdf(levels, **shape) @ to_bins

    def at_best_power(**shape: float) -> np.ndarray:
        shifts = _DIFFERENCE * np.array([[-1], [0], [1]])
        low, middle, high = (log_pdf(levels * np.exp(shifts), **shape) + shifts) @ weights
        step = _DIFFERENCE * (high - low) / 2 / abs(high - 2 * middle + low)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        return (log_pdf(levels * np.exp(step), **shape) + step) @ to_bins

    return _profile.estimate(sample, at_mean_power, ranges, quantile, at_best_power)


def nakagami_log_pdf(r: np.ndarray, m: float) -> np.ndarray:
    return np.log(2) + m * np.log(m) - special.gammaln(m) + (2 * m - 1) * np.log(r) - m * r**2


def rice_log_pdf(r: np.ndarray, k: float) -> np.ndarray:
    """Written with the scaled Bessel function: SciPy's own underflows in the tails at large K."""
    direct, scaled = np.sqrt(k), np.sqrt(k + 1) * r
    bessel = np.log(special.i0e(2 * direct * scaled))
    return np.log(2 * (k + 1) * r) - (scaled - direct) ** 2 + bessel


def _kappa_mu_log_pdf(r: np.ndarray, kappa: float, mu: float) -> np.ndarray:
    """With y = μ(1 + κ)r², it is Nakagami's density of y, times exp(−μκ)·₀F₁(; μ; μκy)."""
    z = mu * kappa * mu * (1 + kappa) * r**2
    with np.errstate(all="ignore"):
        bessel = special.ive(mu - 1, 2 * np.sqrt(z))
        log_series = np.log(bessel) + 2 * np.sqrt(z) + (1 - mu) / 2 * np.log(z)
    log_series += special.gammaln(mu)
    # The Bessel function underflows where z is small beside μ², and the series is moderate there.
    small = (z < 1e-30) | (bessel < 1e-250)
    log_series[small] = np.log(special.hyp0f1(mu, z[small]))
    scale = np.sqrt(1 + kappa)
    return nakagami_log_pdf(scale * r, mu) + np.log(scale) - mu * kappa + log_series
