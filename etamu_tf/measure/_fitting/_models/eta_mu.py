"""The η-μ fit: which optimum of the likelihood to report, and which others the data allow."""

import numpy as np

from etamu_tf.measure._fitting._models._ridge import Likelihood, Ridge, summits
from etamu_tf.measure._fitting._models.estimate import Estimate, Region
from etamu_tf.measure._fitting._sample import Sample

# Below this η the weaker component shows only in fades under about −13 dB.
_NEAR_ZERO = 0.05


def estimates(sample: Sample, nakagami_m: float, quantile: float) -> dict[str, Estimate]:
    """Of η-μ and of its case Hoyt. The data allow a deviance of up to `quantile`²."""
    likelihood = Likelihood(sample)
    ridge = likelihood.ridge(nakagami_m, quantile**2)
    tops = summits(ridge, sample)
    deviance = sample.deviance(ridge.log_pdf[tops[0]] - ridge.log_pdf)
    allowed = 1 + np.flatnonzero(deviance[1:] <= quantile**2)
    best, other = _optima(ridge, tops, allowed)

    def shape(index: int) -> dict[str, float]:
        return {"eta": float(ridge.eta[index]), "mu": float(ridge.mu[index])}

    intervals = _intervals(ridge, deviance, quantile)
    alternative, notes = None, []
    if other is not None:
        trails = sample.deviance(ridge.log_pdf[best] - ridge.log_pdf[other])
        alternative = {**shape(other), "deviance": float(trails)}
    if other is not None and deviance[other] <= quantile**2:
        notes.append(
            f"The data cannot tell this fit from a second optimum at eta = {ridge.eta[other]:.3g}, "
            f"mu = {ridge.mu[other]:.3g}. Both give nearly the same envelope, but not the same "
            "phase."
        )
    elif intervals["eta"][1] > 10 * intervals["eta"][0]:
        notes.append(
            "The data cannot tell apart values of eta that differ tenfold; mu changes with eta."
        )
    shapes = [shape(i) for i in allowed[np.linspace(0, allowed.size - 1, 5).astype(int)]]
    region = Region(intervals, shapes, alternative, bool(notes), tuple(notes))
    hoyt_eta, hoyt_log_pdf = likelihood.hoyt()
    return {
        "eta_mu": Estimate(shape(best), ridge.log_pdf[tops[0]], lambda: region),
        "hoyt": Estimate({"q": hoyt_eta**0.5}, hoyt_log_pdf),
    }


def _optima(ridge: Ridge, tops: list[int], allowed: np.ndarray) -> tuple[int, int | None]:
    """The optimum to report, and the other. Of those that the data allow, it has the largest η.

    η → 0 is Nakagami-m, which η = 1 gives too, and without confining the gain to one axis. So η = 1
    also stands in for an optimum near 0 that has no twin.
    """
    balanced = ridge.eta.size - 1
    best = max([tops[0], *(top for top in tops if top in allowed)])
    if ridge.eta[best] < _NEAR_ZERO and balanced in allowed:
        best = balanced
    return best, next((top for top in tops if top != best), None)


def _intervals(
    ridge: Ridge, deviance: np.ndarray, quantile: float
) -> dict[str, tuple[float, float]]:
    """The extent of the region whose deviance is below `quantile`²."""
    inside = deviance <= quantile**2
    eta, mu = ridge.eta[inside], ridge.mu[inside]
    margin = ridge.log_mu_error[inside] * np.sqrt(quantile**2 - np.maximum(deviance[inside], 0))
    return {
        "eta": (0.0 if inside[1] else float(eta[0]), float(eta[-1])),
        "mu": (float(np.min(mu * np.exp(-margin))), float(np.max(mu * np.exp(margin)))),
    }
