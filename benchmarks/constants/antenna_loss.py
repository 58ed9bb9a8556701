"""Fit `LOSS_FIT`, `_FACTOR_LOSS` and `_LOSS_ERROR` of etamu_tf/fading/_antennas/_stronger.py.

Pairs of antennas are drawn with the loss switched off, so that their Gaussians have a known
correlation ρ. The correlation of their gains is measured at the start, the middle and the end.
"""

import itertools
import os
from typing import Any
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from scipy import optimize  # noqa: E402

from etamu_tf._core.spectra import SPECTRA  # noqa: E402
from etamu_tf.fading import generate  # noqa: E402
from etamu_tf.fading._antennas import _stronger  # noqa: E402
from etamu_tf.fading._scattering import Scattering  # noqa: E402

MUS = np.array([0.1, 0.2, 0.3, 0.4, 0.47, 0.52, 0.56, 0.62, 0.75, 0.9, 1, 1.1, 1.5, 2.3, 5])
SPANS = np.array([0, 0.1, 0.2, 0.3, 0.4])  # in Doppler periods
ETAS = np.array([0.02, 0.1, 0.3, 1])
RHOS = np.array([0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
ROWS = 20_000


def measure(mu: float, span: float) -> np.ndarray:
    """The gains' correlation [η, ρ, instant], at the block's best instant and at its last."""
    options = {"correlation": [[[1, x], [x, 1]] for x in RHOS], "phase": "uniform"}
    shape, channel = [ROWS, len(ETAS), len(RHOS), 2], (ETAS[:, None, None], mu, 1.0, span * 0.49995)
    with mock.patch.object(_stronger, "loss", lambda rho, both, *_: 0 * (rho + sum(both))):
        h = generate(1, shape, 3, *channel, 1.0, mixing="clusters", **options).numpy()
    products = (h[..., 0, :] * h[..., 1, :].conj()).real
    found = products.mean(0, dtype=float) / np.mean(abs(h) ** 2, (0, 3), dtype=float)
    return np.stack([found[..., :2].max(-1), found[..., 2]], -1)


def predicted(fit: _stronger.LossFit, rho: Any = RHOS) -> np.ndarray:
    """The loss [μ, span, η, ρ, instant]."""
    both = (ETAS / (1 + ETAS))[:, None], 2 * MUS[:, None, None, None]
    half_span = SPANS[:, None, None] * SPECTRA["jakes"].rms_angular_frequency / 2
    given = tf.constant(rho), Scattering(*map(tf.constant, both)), half_span
    return np.stack([_stronger.loss(*given, worst, fit) for worst in (0.0, 1.0)], -1)


def fitted(measured: np.ndarray) -> _stronger.LossFit:
    """By least squares, with errors relative to 1 − ρ, which is a pair's smaller eigenvalue."""

    def errors(values: np.ndarray) -> np.ndarray:
        found = RHOS[:, None] * (1 - predicted(_stronger.LossFit(*values)))
        return np.log((1 - found) / (1 - measured)).ravel()

    values = optimize.least_squares(errors, _stronger.LOSS_FIT, bounds=(1e-4, 10)).x
    return _stronger.LossFit(*(float(f"{x:.3g}") for x in values))


def factor_loss(fit: _stronger.LossFit) -> tuple[float, float]:
    """The share of the loss in each Kronecker factor with the least worst entry, and that gap."""
    beneath = np.linspace(0, 1, 201)
    losses = predicted(fit, beneath)[MUS > 0.5, 0, ..., 0].reshape(-1, len(beneath))
    wanted = np.linspace(0, 1, 21)

    def gap(share: float) -> float:
        gaps = []
        for loss in losses:
            each = np.interp(wanted, beneath * (1 - share * loss), beneath)
            found = np.interp(np.outer(each, each), beneath, beneath * (1 - loss))
            gaps.append(np.abs(found - np.outer(wanted, wanted)).max())
        return max(gaps)

    return min(((round(x, 2), gap(x)) for x in np.arange(0.5, 1, 0.01)), key=lambda pair: pair[1])


def report(measured: np.ndarray) -> None:
    fit = fitted(measured)
    loss, truth = predicted(fit), 1 - measured / RHOS[:, None]
    gaps = np.abs(loss - truth) * RHOS[:, None]
    print(fit)
    print(f"Largest gap in an entry: {gaps.max():.3f}, of which sampling error about 0.015")
    ratio = (1 - RHOS[:, None] * (1 - loss)) / (1 - measured)
    print(f"Largest in 1 − ρ: {np.abs(10 * np.log10(ratio)).max():.2f} dB")
    clear = (truth > 0.05) & (RHOS[:, None] > 0.6)
    print(f"_LOSS_ERROR: {np.quantile(np.abs(truth / loss - 1)[clear], 0.95):.2f} (95% of losses)")
    print("_FACTOR_LOSS: {:.2f}, with a gap of {:.3f}".format(*factor_loss(fit)))


if __name__ == "__main__":
    cases = [measure(mu, span) for mu, span in itertools.product(MUS, SPANS)]
    report(np.reshape(cases, [len(MUS), len(SPANS), *cases[0].shape]))
