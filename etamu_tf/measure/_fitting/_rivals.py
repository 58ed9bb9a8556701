"""Maximum-likelihood fits of the other models, to a sample of unit mean power."""

import numpy as np
from scipy import optimize, special, stats

from etamu_tf.measure._fitting._sample import Sample

# As α goes to 0, α-μ becomes the lognormal.
_ALPHAS = 0.1, 20.0


def nakagami_log_pdf(r: np.ndarray, m: float) -> np.ndarray:
    return stats.nakagami.logpdf(r, m)


def rice_log_pdf(r: np.ndarray, k: float) -> np.ndarray:
    """Written with the scaled Bessel function: SciPy's own underflows in the tails at large K."""
    direct, scaled = np.sqrt(k), np.sqrt(k + 1) * r
    bessel = np.log(special.i0e(2 * direct * scaled))
    return np.log(2 * (k + 1) * r) - (scaled - direct) ** 2 + bessel


def nakagami_m(sample: Sample) -> float:
    def loss(log_m: float) -> float:
        return -nakagami_log_pdf(sample.levels, np.exp(log_m)) @ sample.weights

    return float(np.exp(optimize.minimize_scalar(loss, bounds=(-8, 20), options={"xatol": 1e-8}).x))


def rice_k(sample: Sample) -> float:
    def loss(log1p_k: float) -> float:
        return -rice_log_pdf(sample.levels, np.expm1(log1p_k)) @ sample.weights

    return float(np.expm1(optimize.minimize_scalar(loss, bounds=(0, 20)).x))


def lognormal(sample: Sample) -> tuple[dict[str, float], np.ndarray]:
    """Its parameters, and its log-density at the sample's levels."""
    logs = np.log(sample.levels)
    mean = logs @ sample.weights
    sigma = np.sqrt((logs - mean) ** 2 @ sample.weights)
    log_pdf = stats.lognorm.logpdf(sample.levels, sigma, scale=np.exp(mean))
    return {"sigma_db": float(20 / np.log(10) * sigma)}, log_pdf


def alpha_mu(sample: Sample) -> tuple[dict[str, float], np.ndarray]:
    """Likewise for α-μ, SciPy's `gengamma`, in which r^α is a gamma variate of shape μ."""
    r, weights = sample.levels, sample.weights

    def at(log_alpha: float) -> tuple[dict[str, float], np.ndarray]:
        alpha = np.exp(log_alpha)
        mean = r**alpha @ weights
        gap = np.log(mean) - alpha * np.log(r) @ weights
        # ln μ − ψ(μ) lies between 1/2μ and 1/μ.
        mu = optimize.brentq(lambda x: np.log(x) - special.digamma(x) - gap, 0.4 / gap, 1.1 / gap)
        log_pdf = stats.gengamma.logpdf(r, mu, alpha, scale=(mean / mu) ** (1 / alpha))
        return {"alpha": float(alpha), "mu": float(mu)}, log_pdf

    return at(optimize.minimize_scalar(lambda x: -at(x)[1] @ weights, bounds=np.log(_ALPHAS)).x)
