"""Maximum-likelihood fits of the classical models, to a sample of unit mean power."""

import numpy as np
from scipy import optimize, special, stats

from etamu_tf.measure._fitting._sample import Sample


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
