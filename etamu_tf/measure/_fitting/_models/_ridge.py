"""The η-μ likelihood of a sample, maximised over μ and Ω along the whole range of η.

The likelihood has a long ridge with up to two summits, so a climb from one starting point can end
on the wrong one. Following the ridge from end to end finds both, and gives the intervals.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import signal

from etamu_tf import analytic
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf.measure._fitting._sample import Sample

MIN_ETA = 1e-4
MIN_MU, MAX_MU = 0.02, 500.0

_BATCH = 24
_ZOOMS = 4
_NEWTON_STEPS = 30
_DIFFERENCE = 1e-4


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
            finer = _around(eta, best, _BATCH)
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
            eta = np.concatenate([_around(ridge.eta, i, _BATCH // 4 + 2)[1:-1] for i in marks])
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


def _around(eta: np.ndarray, index: int, count: int) -> np.ndarray:
    return np.geomspace(eta[max(index - 1, 0)], eta[min(index + 1, eta.size - 1)], count)
