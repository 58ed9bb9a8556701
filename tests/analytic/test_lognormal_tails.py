"""Narrow distributions and far tails under lognormal shadowing, against SciPy.

The ops average the family's statistic over the shadowing. The reference takes the other order: it
averages the lognormal's statistic over the family's density, on a fine and even grid in ln r.
"""

import functools

import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf import analytic, families

STEP = 1e-3
LOG_R = np.arange(-60, 6, STEP)
LEVELS = np.array([1e-12, 1e-3, 0.2, 0.9, 1.0, 1.1, 10.0])
# At 1.35 dB, Rice with K = 1000 reaches 1e-3 about as often by a deep fade as by deep shadowing.
SIGMAS_DB = np.array([0.5, 1.35, 4.0, 12.0])


def kappa_mu(kappa, mu):
    """ln of the density of ln R on the grid, and ln of the LCR over that density."""
    y, dominant = mu * (1 + kappa) * np.exp(2 * LOG_R), kappa * mu
    log = np.log(2 * y * special.ive(mu - 1, 2 * np.sqrt(dominant * y)))
    log += (mu - 1) / 2 * np.log(y / dominant) - (np.sqrt(y) - np.sqrt(dominant)) ** 2
    return log, np.log(np.pi / (2 * y)) / 2


def alpha_mu(alpha, mu):
    log_x = alpha * (LOG_R + np.log(special.poch(mu, 2 / alpha)) / 2)
    log = np.log(alpha) + mu * log_x - np.exp(log_x) - special.gammaln(mu)
    return log, np.log(np.sqrt(2 * np.pi) / alpha) - log_x / 2


def nakagami(m):
    return alpha_mu(2.0, m)


def reference(op, base, r, sigma_db):
    """ln of the statistic `op` at the level r."""
    (log_density, log_speed), sigma = base, sigma_db * np.log(10) / 20
    g = (np.log(r) + sigma**2 - LOG_R) / sigma
    if op in ("cdf", "survival"):
        given = special.log_ndtr(g if op == "cdf" else -g)
    else:
        given = -g * g / 2 - np.log(np.sqrt(2 * np.pi) * sigma)
        given += -np.log(r) if op == "pdf" else log_speed
    return special.logsumexp(log_density + given) + np.log(STEP)


def references(op, base, r, sigma_db):
    return np.vectorize(functools.partial(reference, op, base))(r, sigma_db)


def close(found, wanted, tolerance=1e-10):
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance, equal_nan=False)


def rice(k=1000.0, sigma_db=4.0):
    return families.shadowed(families.rice(k), sigma_db)


@pytest.mark.parametrize(
    ("base", "values"),
    [
        (kappa_mu, (1000.0, 1.0)),
        (kappa_mu, (3000.0, 2.5)),
        (alpha_mu, (8.0, 30.0)),
        (nakagami, (500.0,)),
    ],
    ids=["rice", "kappa-mu", "alpha-mu", "eta-mu"],
)
def test_both_tails_of_a_narrow_distribution(base, values):
    sigma_db = SIGMAS_DB[:, None]
    family = families.shadowed(getattr(families, base.__name__)(*values), sigma_db)
    for op in "pdf", "cdf", "survival", "lcr":
        found = getattr(analytic, f"log_{op}")(LEVELS, family=family)
        close(found, references(op, base(*values), LEVELS, sigma_db))


def test_what_follows_from_the_lower_tail():
    r, base = np.array([1e-5, 1e-3, 0.1]), kappa_mu(1000.0, 1.0)
    log_cdf, log_lcr = (references(op, base, r, 4.0) for op in ("cdf", "lcr"))
    assert log_cdf[1] == pytest.approx(-109.029, abs=1e-3)
    close(np.log(analytic.afd(r, family=rice())), log_cdf - log_lcr)
    close(np.log(analytic.quantile(np.exp(log_cdf), family=rice())), np.log(r))
    outage = analytic.combined_cdf(r, family=rice([1000.0] * 2), method="selection")
    close(np.log(outage), 2 * log_cdf)


def test_the_error_rate_at_a_high_snr():
    log_r, snr_db = np.arange(-12, -1, 0.04), np.array([40.0, 70.0])
    log_mass = references("pdf", kappa_mu(1000.0, 1.0), np.exp(log_r), 4.0) + log_r
    log_q = special.log_ndtr(-np.sqrt(2 * 10 ** (snr_db[:, None] / 10)) * np.exp(log_r))
    wanted = special.logsumexp(log_mass + log_q, -1) + np.log(0.04)
    close(np.log(analytic.ber(snr_db, family=rice())), wanted)


def test_no_shadowing_leaves_the_family_as_it_is():
    r = np.append(LEVELS, [1e-250, 1e4])
    for op in analytic.log_pdf, analytic.log_cdf, analytic.log_survival:
        close(op(r, family=rice(sigma_db=0.0)), op(r, family=families.rice(1000.0)))


def test_gradients_with_two_peaks_and_in_the_upper_tail():
    """The levels are many enough to be taken in pieces."""
    point = np.tile([[1e-3, 1e-3, 10.0], [1000.0] * 3, [1.35, 4.0, 4.0]], 7)
    tensors = [tf.constant(x) for x in point]
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        found = analytic.log_pdf(tensors[0], family=rice(*tensors[1:]))

    def at(step):
        moved = (x * (1 + step * e) for e in np.eye(3) for x in point[:, :3].T)
        return np.reshape([reference("pdf", kappa_mu(k, 1.0), r, s) for r, k, s in moved], [3, 3])

    wanted = np.tile((at(1e-7) - at(-1e-7)) / 2e-7, 7)
    close(point * tape.gradient(found, tensors), wanted, 1e-5)


@pytest.mark.statistics
def test_64_qam_over_two_branches_of_shadowed_weibull():
    """The sum of the two powers is a double integral over the reference's density."""
    step = 0.15
    log_r = np.arange(-9, 5, step)
    mass = step * np.exp(references("pdf", alpha_mu(3.0, 1.0), np.exp(log_r), 6.0) + log_r)
    distance = np.sqrt(10 * 2 / 7 * np.add.outer(np.exp(2 * log_r), np.exp(2 * log_r)))
    terms = {1: 7, 3: 6, 5: -1, 9: 1, 13: -1}
    given = sum(weight / 12 * special.ndtr(-n * distance) for n, weight in terms.items())
    family = families.shadowed(families.weibull(3.0), 6.0)
    found = analytic.ber(10.0, family=family, num_branches=2, num_bits_per_symbol=6)
    close(found, mass @ given @ mass)
