"""The outage, crossing rate and fade duration at a combiner's output."""

import mpmath
import numpy as np
import pytest
import reference_diversity as reference
import tensorflow as tf
from hypothesis import example, given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from etamu_tf import analytic, crossing_statistics, fading

METHODS = ("mrc", "egc", "selection")
PAIR = reference.columns([(0.3, 0.6, 1.0, 2.0), (5.0, 1.4, 0.4, 3.0)])
EIGHT = [
    (1e-4, 1.0, 1.0, 1.0),
    (0.3, 1.37, 0.5, 0.0),
    (1.0, 2.0, 2.0, 3.0),
    (7.0, 4.5, 0.3, 0.5),
    (0.02, 1.5, 1.5, 2.0),
    (1e4, 3.0, 0.8, 0.0),
    (0.6, 12.0, 0.1, 7.0),
    (2.0, 1.25, 1.0, 1.0),
]


def log_uniform(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda x: float(np.clip(10**x, low, high)))


@pytest.mark.parametrize(
    ("b", "power", "rates"),
    [
        (0.1, 1.7844144, [0.0033342722, 0.31219195, 1.0300262, 0.28598213]),
        (0.6, 1.7469621, [0.0050678469, 0.41980065, 1.0954720, 0.31613266]),
    ],
)
def test_two_hoyt_branches_with_equal_gain(b, power, rates):
    for eta, format in (((1 + b) / (1 - b), 1), (-b, 2)):
        lcr = analytic.combined_lcr([0.1, 0.5, 1, 2], eta, [0.5, 0.5], format=format)
        assert_allclose(lcr, rates, rtol=1e-7)
        assert_allclose(analytic.combined_power(eta, [0.5, 0.5], format=format), power, rtol=1e-7)


@pytest.mark.parametrize(("method", "size"), [("mrc", 8), ("mrc", 64), ("egc", 1)])
@settings(max_examples=8)
@example(eta=1e4, mu=0.05)
@example(eta=1e-6, mu=100)
@given(eta=log_uniform(1e-6, 1e6), mu=log_uniform(0.05, 100))
def test_identical_branches_are_one_eta_mu_envelope(method, size, eta, mu):
    r = np.sqrt(size) * 10 ** (np.array([-60, -30, -1, 6]) / 20)
    single, branches = (r, eta, size * mu, size), (r, eta, [mu] * size, 1.0, method)
    assert_allclose(analytic.combined_cdf(*branches), analytic.cdf(*single), 1e-7, 1e-300)
    assert_allclose(analytic.combined_lcr(*branches), analytic.lcr(*single), 1e-6, 1e-300)
    assert_allclose(analytic.combined_afd(*branches), analytic.afd(*single), 1e-6)


@pytest.mark.parametrize("method", ["mrc", "egc"])
@pytest.mark.parametrize(
    ("branches", "levels"),
    [
        ([(0.3, 0.6, 1, 2), (5, 1.4, 0.4, 3)], [0.03, 1, 4]),
        ([(1e-4, 0.1, 1, 1), (1e4, 0.15, 1e-3, 30)], [0.001, 0.3, 4]),
        ([(0.5, 50, 1, 0), (0.01, 0.1, 2, 1)], [0.4, 0.72, 1, 3]),
        ([(0.1, 30, 1, 1), (3, 50, 0.2, 4)], [0.3, 1, 1.8]),
        ([(1, 0.107, 2e-12, 1), (3.56e-6, 0.05, 1, 0)], [0.8]),
    ],
)
def test_two_unequal_branches_against_a_threefold_integral(method, branches, levels):
    eta, mu, omega, doppler = reference.columns(branches)
    expected = [reference.two_branch_lcr(r, branches, method) for r in levels]
    assert_allclose(analytic.combined_lcr(levels, eta, mu, omega, method, doppler), expected, 1e-6)


@pytest.mark.parametrize("r", [0.06, 1.0, 2.5, 4.0])
def test_eight_unequal_branches_with_equal_gain_against_convolution(r):
    eta, mu, omega, doppler = reference.columns(EIGHT)
    smooth = [(np.clip(e, 0.01, 100), *rest) for e, *rest in EIGHT]
    _, cdf = reference.egc_by_convolution(r, smooth, count=6000)
    assert_allclose(analytic.combined_cdf(r, np.clip(eta, 0.01, 100), mu, omega), cdf, rtol=1e-6)

    # With eta = 1 the slope is independent of the level.
    density, _ = reference.egc_by_convolution(r, [(1.0, *rest) for _, *rest in EIGHT], count=6000)
    variance = np.mean((np.pi * doppler) ** 2 * omega / (2 * mu))
    lcr = analytic.combined_lcr(r, 1.0, mu, omega, "egc", doppler)
    assert_allclose(lcr, density * np.sqrt(variance / (2 * np.pi)), rtol=1e-6)


@pytest.mark.parametrize("r", [0.06, 1.0, 2.5, 4.0])
def test_eight_unequal_branches_with_maximal_ratio_against_mpmath(r):
    eta, mu, omega, _ = reference.columns(EIGHT)
    mu = np.where(mu < 1.3, mu / 10, mu)
    terms = list(zip(np.concatenate(reference.scales(eta, mu, omega)), np.tile(mu, 2), strict=True))
    with mpmath.workdps(60):
        expected = mpmath.invertlaplace(
            lambda s: mpmath.fprod((1 + s * float(a)) ** -float(m) for a, m in terms) / s, r * r
        )
    assert_allclose(analytic.combined_cdf(r, eta, mu, omega, "mrc"), float(expected), rtol=1e-7)


@pytest.mark.parametrize("r", [1e-6, 1e-40])
def test_deep_fades_of_singular_branches_follow_the_power_law(r):
    eta, _, omega, _ = reference.columns(EIGHT)
    mu = np.linspace(0.05, 0.3, 8)
    a, b = reference.scales(eta, mu, omega)
    order = 4 * mu.sum()
    log_norm = order * np.log(r) - np.sum(mu * np.log(a * b))
    egc = np.sum(np.log(2) + special.gammaln(4 * mu) - special.gammaln(2 * mu))
    expected = {
        "mrc": -special.gammaln(order / 2 + 1),
        "egc": egc + order / 2 * np.log(8) - special.gammaln(order + 1),
        "selection": -np.sum(special.gammaln(2 * mu + 1)),
    }
    for method, log in expected.items():
        cdf = analytic.combined_cdf(r, eta, mu, omega, method)
        assert_allclose(cdf, np.exp(log + log_norm), rtol=1e-7)


def test_selection_over_nakagami_branches():
    m, omega, doppler = np.array([[0.3, 1.0, 4.0], [1.0, 0.2, 2.0], [5.0, 0.0, 1.0]])
    r = np.array([[1e-3], [0.5], [1.5], [6.0]])
    law = stats.nakagami(m, scale=np.sqrt(omega))
    rates = law.pdf(r) * doppler * np.sqrt(np.pi * omega / (2 * m))
    cdf = law.cdf(r).prod(-1)
    lcr = cdf * (rates / law.cdf(r)).sum(-1)
    arguments = (r[:, 0], 1.0, m / 2, omega, "selection")
    assert_allclose(analytic.combined_cdf(*arguments), cdf, rtol=1e-9)
    assert_allclose(analytic.combined_lcr(*arguments, doppler), lcr, rtol=1e-9)
    assert_allclose(analytic.combined_afd(*arguments, doppler), cdf / lcr, rtol=1e-9)


def test_unequal_branches_against_simulation():
    eta, mu, omega, doppler = reference.columns(
        [(0.1, 0.5, 1.0, 1.0), (3.0, 1.0, 0.5, 0.4), (0.5, 0.5, 0.3, 0.0)]
    )
    r = np.abs(fading.generate(5, [4000, 3], 1024, eta, mu, omega, doppler, 64.0))
    outputs = {"mrc": np.sqrt((r**2).sum(1)), "egc": r.sum(1) / np.sqrt(3), "selection": r.max(1)}
    for method, output in outputs.items():
        levels = np.sqrt(analytic.combined_power(eta, mu, omega, method)) * np.array(
            [0.7, 1.0, 1.3]
        )
        measured = crossing_statistics(output, levels, 64.0, confidence=0.999)
        arguments = (levels, eta, mu, omega, method)
        lcr = analytic.combined_lcr(*arguments, doppler).numpy()
        afd = analytic.combined_afd(*arguments, doppler).numpy()
        assert np.all(measured.lcr_high - measured.lcr_low < 0.1 * lcr)
        assert np.all((measured.lcr_low < lcr) & (lcr < measured.lcr_high))
        assert np.all((measured.afd_low < afd) & (afd < measured.afd_high))


@pytest.mark.parametrize("method", METHODS)
def test_limits(method):
    eta, mu, omega, doppler = PAIR
    r = [0.0, 1e-200, 1e4, np.inf]
    assert_allclose(analytic.combined_cdf(r, eta, mu, omega, method), [0, 0, 1, 1], rtol=1e-8)
    assert_allclose(analytic.combined_lcr(r, eta, mu, omega, method), 0)
    slope = analytic.combined_afd(1e-5, eta, mu, omega, method).numpy() / 1e-5
    afd = analytic.combined_afd(r, eta, mu, omega, method)
    assert_allclose(afd, [0, slope * 1e-200, np.inf, np.inf], rtol=1e-6)
    assert analytic.combined_lcr(0.0, eta, [0.1, 0.1], omega, method) == np.inf
    assert analytic.combined_lcr(1.0, eta, mu, omega, method, 0.0) == 0
    assert analytic.combined_afd(1.0, eta, mu, omega, method, 0.0) == np.inf


@pytest.mark.parametrize("method", METHODS)
def test_units_and_spectrum(method):
    eta, mu, omega, doppler = PAIR
    plain = analytic.combined_lcr(0.7, eta, mu, omega, method, doppler)
    scaled = analytic.combined_lcr(
        0.7e-10, eta, mu, omega * 1e-20, method, doppler * 1e3, spectrum="flat"
    )
    assert_allclose(scaled, plain * 1e3 * np.sqrt(2 / 3), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_shapes_and_dtype(method):
    eta, mu, omega, _ = PAIR
    etas = np.stack([eta, 2 * eta, 3 * eta])
    r = np.array([[0.5], [1.0]], np.float32)
    both = analytic.combined_cdf(r, etas.tolist(), list(mu), omega.tolist(), method)
    assert both.shape == (2, 3) and both.dtype == tf.float32
    assert_allclose(both[1, 2], analytic.combined_cdf(1.0, etas[2], mu, omega, method), rtol=1e-6)
    assert analytic.combined_cdf([], eta, mu, omega, method).shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "best"}, "method must be one of"),
        ({"r": -1.0}, "r must be"),
        ({"r": [1.0, 2.0], "omega": np.ones((3, 2))}, r"r \[2\].*branch axis \[3\]"),
        ({"eta": [0.5, -1]}, r"eta must be a finite number > 0.*index \[1\]"),
        ({"eta": 1e-7}, "eta must be from 1e-06"),
        ({"eta": 0.9999999, "format": 2}, "eta must be from -0.999998"),
        ({"mu": [0.01, 1]}, "mu must be from 0.05 to 100"),
        ({"mu": np.ones(65)}, "from 1 to 64"),
        ({"mu": []}, "from 1 to 64"),
        ({"omega": [1.0, 1.0, 1.0]}, "must broadcast"),
        ({"omega": [1.0, 1e-13]}, "smallest omega"),
        ({"max_doppler": [1.0, np.nan]}, "max_doppler must be"),
        ({"spectrum": "bell"}, "spectrum must be one of"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        analytic.combined_lcr(**{"r": 1.0, "eta": 0.5, "mu": [1.0, 2.0], **change})
