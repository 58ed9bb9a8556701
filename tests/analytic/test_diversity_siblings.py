"""Two unequal branches of each family, against direct integration over one of them."""

import numpy as np
import pytest
import tensorflow as tf
from reference_families import AlphaMu, KappaMu, Shadowed
from scipy import special

from etamu_tf import analytic, families

LEVELS, DOPPLER = np.array([0.02, 0.5, 1.2, 2.2]), np.array([1.0, 0.6])
PAIRS = {
    "kappa-mu": (KappaMu(3.0, 0.8), KappaMu(0.5, 1.7)),
    "shadowed dominant": (KappaMu(10.0, 1.0, 2.0), KappaMu(2.0, 2.0, 0.7)),
    "alpha-mu": (AlphaMu(1.5, 1.2), AlphaMu(3.5, 0.6)),
}
# The tanh-sinh rule on (0, 1), as u, 1 − u and the weights.
_T = np.arange(-3.4, 3.4, 0.02)
U, REST = special.expit(np.pi * np.sinh(_T)), special.expit(-np.pi * np.sinh(_T))
WEIGHTS = 0.02 * np.pi * np.cosh(_T) * U * REST


def joined(pair):
    first, second = (x.family for x in pair)
    return first.replace(**{n: [x, second.parameters[n]] for n, x in first.parameters.items()})


def directly(pair, method, r):
    """The CDF and the LCR. The branches lie on a line for EGC, and on a circle for MRC."""
    r, (a, b) = r[:, None], pair
    if method == "selection":
        r = r[:, 0]
        return a.cdf(r) * b.cdf(r), DOPPLER @ [a.lcr(r) * b.cdf(r), b.lcr(r) * a.cdf(r)]
    if method == "egc":
        x, y, shares = np.sqrt(2) * r * U, np.sqrt(2) * r * REST, (0.5, 0.5)
        dx, area = np.sqrt(2) * r, 2 * r
    else:
        sin, cos = np.sin(np.pi / 2 * U), np.sin(np.pi / 2 * REST)
        x, y, shares, dx, area = (
            r * sin,
            r * cos,
            (sin**2, cos**2),
            np.pi / 2 * r * cos,
            np.pi / 2 * r,
        )
    variance = shares[0] * a.slope_variance(x) + shares[1] * DOPPLER[1] ** 2 * b.slope_variance(y)
    lcr = a.pdf(x) * b.pdf(y) * area * np.sqrt(variance / (2 * np.pi))
    return a.pdf(x) * b.cdf(y) * dx @ WEIGHTS, lcr @ WEIGHTS


@pytest.mark.parametrize("method", ["mrc", "egc", "selection"])
@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_outage_crossings_and_errors(pair, method):
    options, (cdf, lcr) = {"family": joined(pair), "method": method}, directly(pair, method, LEVELS)
    np.testing.assert_allclose(analytic.combined_cdf(LEVELS, **options), cdf, rtol=1e-7)
    found = analytic.combined_lcr(LEVELS, max_doppler=DOPPLER, **options)
    np.testing.assert_allclose(found, lcr, rtol=1e-6)
    # By parts, the BER is the mean of the CDF at a normal level.
    level = np.exp(np.arange(-8, 2.3, 0.1))
    outage = directly(pair, method, level / np.sqrt(2 * 10.0))[0]
    ber = 0.1 * np.sum(outage * level * np.exp(-(level**2) / 2)) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(analytic.combined_ber(10.0, **options), ber, rtol=1e-7)


def test_selection_under_lognormal_shadowing():
    pair = Shadowed(AlphaMu(2.5, 1.0), 6.0, 3.0), Shadowed(AlphaMu(1.5, 2.0), 3.0, 5.0)
    a, b = pair
    found = analytic.combined_afd(LEVELS, family=joined(pair), method="selection")
    rate = a.lcr(LEVELS) * b.cdf(LEVELS) + b.lcr(LEVELS) * a.cdf(LEVELS)
    np.testing.assert_allclose(found, a.cdf(LEVELS) * b.cdf(LEVELS) / rate, rtol=1e-9)


@pytest.mark.parametrize(("kappa", "mu", "m"), [(100.0, 2.0, np.inf), (4.0, 0.3, 0.8)])
def test_mrc_of_identical_kappa_mu_branches_is_kappa_mu(kappa, mu, m):
    branches = {"family": families.kappa_mu(kappa, [mu] * 4, m=m), "method": "mrc"}
    output, r = families.kappa_mu(kappa, 4 * mu, 4.0, m=4 * m), np.array([1e-12, 1.5, 2.0, 2.3])
    for combined, single in (
        (analytic.combined_cdf, analytic.cdf),
        (analytic.combined_afd, analytic.afd),
    ):
        np.testing.assert_allclose(combined(r, **branches), single(r, family=output), rtol=1e-7)
    found = analytic.capacity(5.0, **branches)
    np.testing.assert_allclose(found, analytic.capacity(5.0, family=output), rtol=1e-8)


@pytest.mark.parametrize("method", ["mrc", "egc"])
def test_gradients(method):
    def outage(kappa):
        return analytic.combined_cdf(
            0.5, family=families.kappa_mu(kappa, [0.8, 1.7]), method=method
        )

    kappa = tf.constant(2.0, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(kappa)
        value = outage(kappa)
    wanted = (outage(2.001) - outage(1.999)) / 0.002
    np.testing.assert_allclose(tape.gradient(value, kappa), wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("op", "family", "options", "message"),
    [
        ("combined_lcr", families.rice([1, 2], dominant_doppler=3), {}, "only Rice fading"),
        (
            "combined_lcr",
            families.shadowed(families.rice([1, 2]), 3),
            {},
            "one branch and selection",
        ),
        (
            "combined_cdf",
            families.rice(1),
            {"correlation": np.eye(2), "method": "mrc"},
            "covers η-μ",
        ),
        ("combined_lcr", families.alpha_mu(8, [0.2, 5]), {}, "only if mu is at least 0.5"),
        ("capacity", families.weibull([1, 2]), {"method": "egc"}, "capacity after EGC covers η-μ"),
    ],
)
def test_refusals(op, family, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(analytic, op)(1.0, family=family, **options)
