"""The fits of η-μ and of its special case Hoyt, to a sample of unit mean power.

The η-μ likelihood has a long ridge with up to two summits, so a climb from one starting point can
end on the wrong one. It is therefore maximised over μ and Ω along the whole range of η. Following
the ridge from end to end finds both summits, and gives the intervals.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import signal

from etamu_tf import analytic
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._fitting.likelihood import ETA_MU_MAX_MU, Estimate, Problem, Region, fit_rayleigh
from etamu_tf._fitting.sample import Sample

MIN_ETA = 1e-4
MIN_MU, MAX_MU = 0.02, ETA_MU_MAX_MU

_BATCH = 24
_ZOOMS = 4
_NEWTON_STEPS = 30
_DIFFERENCE = 1e-4

# Below this η the weaker component shows only in fades under about −13 dB.
_NEAR_ZERO = 0.05


class Ridge(NamedTuple):
    """Points in order of η, each with the best μ and Ω for that η."""

    eta: np.ndarray  # [points]
    mu: np.ndarray
    omega: np.ndarray
    log_mu_error: np.ndarray  # the standard error of ln μ if η were known
    log_pdf: np.ndarray  # [points, bins]


@unchecked
@tf.function(jit_compile=True, autograph=False)
def _log_pdf_and_scores(r: tf.Tensor, eta: tf.Tensor, logs: tf.Tensor) -> tf.Tensor:
    """ln f and its derivatives in `logs` = (ln μ, ln Ω), as [points, 3, nodes]."""
    logs = logs[..., None] + tf.zeros_like(r)
    with tf.GradientTape() as tape:
        tape.watch(logs)
        value = analytic.log_pdf(r, eta[:, None], tf.exp(logs[:, 0]), tf.exp(logs[:, 1]))
    return tf.concat([value[:, None], tape.gradient(value, logs)], 1)


class Likelihood:
    """For a sample of unit mean power."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._nodes, self._to_bins = tf.constant(sample.spline.levels), sample.spline.to_bins
        self._weights = self._to_bins @ sample.weights

    def hoyt(self) -> tuple[float, np.ndarray]:
        """η and ln f [bins] of the best fit with μ = ½. Its Ω is the mean power."""
        finer, logs = _whole_range(), np.tile([np.log(0.5), 0.0], (_BATCH, 1))
        for _ in range(_ZOOMS):
            eta = finer
            log_pdf = self._evaluate(eta, logs)[:, 0]
            best = int(np.argmax(log_pdf @ self._weights))
            finer = _eta_around(eta, best, _BATCH)
        return float(eta[best]), log_pdf[best] @ self._to_bins

    def ridge(self, nakagami_m: float, limit: float) -> Ridge:
        """The ridge from η = 0 to 1, dense at its summits and where the deviance is `limit`."""
        eta = _whole_range()
        mu = np.clip(nakagami_m * (1 + eta**2) / (1 + eta) ** 2, MIN_MU, MAX_MU)
        ridge = self._climb(eta, np.stack([np.log(mu), np.zeros(_BATCH)], -1))
        for _ in range(_ZOOMS):
            tops = summits(ridge, self._sample)[:2]
            inside = self._sample.deviance(ridge.log_pdf[tops[0]] - ridge.log_pdf) <= limit
            marks = [tops[0], tops[-1], *np.flatnonzero(inside)[[0, -1]]]
            eta = np.concatenate([_eta_around(ridge.eta, i, _BATCH // 4 + 2)[1:-1] for i in marks])
            start = [np.interp(eta, ridge.eta, np.log(x)) for x in (ridge.mu, ridge.omega)]
            finer = self._climb(eta, np.stack(start, -1))
            ridge = _joined(ridge, finer)
        # The limit η = 0 is the same Nakagami-m density as η = 1, with twice the μ.
        last = Ridge(*(field[-1:] for field in ridge))
        return _joined(last._replace(eta=np.zeros(1), mu=2 * last.mu), ridge)

    def _evaluate(self, eta: np.ndarray, logs: np.ndarray) -> np.ndarray:
        return _log_pdf_and_scores(self._nodes, tf.constant(eta), tf.constant(logs)).numpy()

    def _climb(self, eta: np.ndarray, logs: np.ndarray) -> Ridge:
        """Newton's method in (ln μ, ln Ω), for every η at once."""
        low, high = np.log([MIN_MU, MAX_MU])
        step = np.ones_like(logs)
        for _ in range(_NEWTON_STEPS):
            values = self._evaluate(eta, logs)
            slope = values[:, 1:] @ self._weights
            if np.max(np.abs(step)) > 1e-3:  # Any closer, and the last Hessian still serves.
                moved = [self._evaluate(eta, logs + _DIFFERENCE * e)[:, 1:] for e in np.eye(2)]
                hessian = (np.stack(moved, 1) @ self._weights - slope[:, None]) / _DIFFERENCE
            if not np.all(np.isfinite(hessian)):
                break
            # Taking the curvatures' magnitudes keeps every step uphill.
            curvature, axes = np.linalg.eigh(hessian)
            inverse = axes / np.maximum(np.abs(curvature), 1e-9)[:, None] @ axes.swapaxes(-1, -2)
            step = np.einsum("pab,pb->pa", inverse, slope)
            pinned = np.where(step[:, 0] > 0, logs[:, 0] >= high, logs[:, 0] <= low)
            step[pinned] = (slope / np.abs(hessian[:, 1:, 1]) * [0, 1])[pinned]
            if np.max(np.abs(step)) < 1e-6:
                influence = np.einsum("pa,pan->pn", inverse[:, 0], values[:, 1:]) @ self._to_bins
                error = np.sqrt(self._sample.variance_of_mean(influence))
                mu, omega = np.exp(logs.T)
                return Ridge(eta, mu, omega, error, values[:, 0] @ self._to_bins)
            logs = logs + step / np.maximum(np.max(np.abs(step), -1, keepdims=True) / 0.5, 1.0)
            logs[:, 0] = np.clip(logs[:, 0], low, high)
        raise ValueError(
            "the likelihood has no clear maximum for this envelope; check its unit and its outliers"
        )


def summits(ridge: Ridge, sample: Sample) -> list[int]:
    """The indices of the ridge's local maxima, highest first."""
    height = ridge.log_pdf @ sample.weights
    floor = height.min() - 1
    # The prominence ignores ripples of rounding error on a level stretch.
    peaks = signal.find_peaks([floor, *height, floor], prominence=1e-9)[0] - 1
    return sorted(map(int, peaks), key=lambda index: -height[index])


def _joined(a: Ridge, b: Ridge) -> Ridge:
    merged = [np.concatenate(pair) for pair in zip(a, b, strict=True)]
    # Two points that differ only by rounding would leave no room to zoom between them.
    order = np.unique(merged[0].astype(np.float32), return_index=True)[1]
    return Ridge(*(field[order] for field in merged))


def _whole_range() -> np.ndarray:
    """Values of η, sparse where the model is already close to its limit at η = 0."""
    return np.append(np.geomspace(MIN_ETA, 0.01, 7)[:-1], np.geomspace(0.01, 1.0, _BATCH - 6))


def _eta_around(eta: np.ndarray, index: int, count: int) -> np.ndarray:
    return np.geomspace(eta[max(index - 1, 0)], eta[min(index + 1, eta.size - 1)], count)


# Which optimum to report, and which others the data allow


def fit_hoyt(problem: Problem) -> Estimate:
    """Beyond the range of the search for μ, it is compared at η = 1, which is Rayleigh fading."""
    if problem.nakagami.shape["m"] > MAX_MU:
        return Estimate({"q": 1.0}, fit_rayleigh(problem).log_pdf)
    eta, log_pdf = Likelihood(problem.sample).hoyt()
    return Estimate({"q": eta**0.5}, log_pdf)


def fit_eta_mu(problem: Problem) -> Estimate:
    """Beyond the range of the search for μ, it is compared at η = 1, which is Nakagami-m."""
    sample, quantile, m = problem.sample, problem.quantile, problem.nakagami.shape["m"]
    if m > MAX_MU:
        return Estimate({"eta": 1.0, "mu": m / 2}, problem.nakagami.log_pdf)
    ridge = Likelihood(sample).ridge(m, quantile**2)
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
    return Estimate(shape(best), ridge.log_pdf[tops[0]], lambda: region)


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
