"""κ-μ, α-μ and shadowing on one branch, against mpmath's table and SciPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from reference_families import AlphaMu, KappaMu, Shadowed, mean
from scipy import integrate, special, stats

from etamu_tf import analytic, families

TABLE = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "families.csv")
LEVELS = np.array([1e-3, 0.1, 0.7, 1.0, 1.3, 2.5])
CASES = {
    "kappa-mu": KappaMu(2.0, 0.7),
    "shadowed dominant": KappaMu(8.0, 1.8, 0.6),
    "alpha-mu": AlphaMu(0.7, 2.3),
    "lognormal": Shadowed(AlphaMu(3.0, 1.2), 6.0, 4.0),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def close(found, wanted, rtol=1e-10):
    np.testing.assert_allclose(found, wanted, rtol=rtol)


@pytest.mark.parametrize("name", ["kappa_mu", "alpha_mu"])
def test_the_reference_table(name):
    rows = TABLE[TABLE.family == name]
    if name == "kappa_mu":
        family = families.kappa_mu(
            rows.kappa.values, rows.mu.values, m=rows.m.fillna(np.inf).values
        )
    else:
        family = families.alpha_mu(rows.alpha.values, rows.mu.values)
    for op in "pdf", "cdf", "lcr":
        found = getattr(analytic, f"log_{op}")(rows.r.values, family=family)
        np.testing.assert_allclose(found, rows[f"ln_{op}"], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "scipy"),
    [
        (families.rice(100.0, 2.0), stats.rice(np.sqrt(200), scale=np.sqrt(1 / 101))),
        (families.rice(0.0, 2.0), stats.rayleigh()),
        (families.weibull(0.5, special.gamma(5)), stats.weibull_min(0.5)),
        (families.weibull(8.0, special.gamma(1.25)), stats.weibull_min(8.0)),
    ],
    ids=["rice", "rayleigh", "weibull 0.5", "weibull 8"],
)
def test_scipys_distributions(family, scipy):
    p = np.array([1e-9, 1e-3, 0.3, 0.9, 0.999])
    r = scipy.ppf(p)
    close(analytic.pdf(r, family=family), scipy.pdf(r))
    close(analytic.survival(r, family=family), scipy.sf(r))
    close(analytic.quantile(scipy.cdf(r), family=family), r)
    close(analytic.moment([1, 3], family=family), [scipy.moment(1), scipy.moment(3)])


@pytest.mark.parametrize(("kappa", "mu"), [(100.0, 5.0), (0.3, 0.1), (20.0, 0.3)])
def test_both_tails_are_those_of_the_noncentral_chi_square(kappa, mu):
    scipy, family = stats.ncx2(2 * mu, 2 * mu * kappa), families.kappa_mu(kappa, mu)
    p = np.geomspace(1e-30, 0.5, 9)
    for op, x, tail in (
        (analytic.cdf, scipy.ppf(p), scipy.cdf),
        (analytic.survival, scipy.isf(p), scipy.sf),
    ):
        close(op(np.sqrt(x / (2 * mu * (1 + kappa))), family=family), tail(x))


def test_abdis_three_sets():
    for name, wanted in (
        ("light", 0.07722487775),
        ("average", 0.1033541852),
        ("heavy", 0.2212007242),
    ):
        family = families.shadowed_rice(name)
        close(analytic.cdf(np.sqrt(family.omega) / 2, family=family), wanted, 1e-9)


@pytest.mark.parametrize(("eta", "mu"), [(0.3, 0.67), (0.005, 4.0)])
def test_eta_mu_is_a_shadowed_kappa_mu(eta, mu):
    family = families.kappa_mu((1 - eta) / (2 * eta), 2 * mu, m=mu)
    for op in analytic.pdf, analytic.cdf, analytic.survival:
        close(op(LEVELS, family=family), op(LEVELS, eta, mu))


@each_case
def test_the_distribution_and_the_crossings(case):
    family, cdf, lcr = case.family, case.cdf(LEVELS), case.lcr(LEVELS)
    close(analytic.pdf(LEVELS, family=family), case.pdf(LEVELS))
    close(analytic.cdf(LEVELS, family=family), cdf)
    close(analytic.lcr(LEVELS, family=family), lcr)
    close(analytic.afd(LEVELS, family=family), cdf / lcr)
    close(analytic.quantile(cdf, family=family), LEVELS, 1e-9)
    assert analytic.cdf([0.0, np.inf], family=family).numpy().tolist() == [0, 1]
    assert analytic.afd([0.0, np.inf], family=family).numpy().tolist() == [0, np.inf]


@each_case
def test_the_means(case):
    family, snr = case.family, 10 ** np.array([-6.0, 0.5, 4.0])[:, None]
    k = np.array([-0.5, 1.0, 2.0, 4.0])
    close(analytic.moment(k, family=family), mean(case, lambda r: r ** k[:, None]), 1e-9)
    snr_db, ber = 10 * np.log10(snr[:, 0]), mean(case, lambda r: special.erfc(np.sqrt(snr) * r) / 2)
    close(analytic.ber(snr_db, family=family), ber, 1e-8)
    capacity = mean(case, lambda r: np.log1p(snr * r * r)) / np.log(2)
    close(analytic.capacity(snr_db, family=family), capacity, 1e-8)


def test_lognormal_shadowing_of_eta_mu_and_of_a_sharp_rice():
    for base, family in (
        (AlphaMu(2.0, 1.4), families.nakagami(1.4)),
        (KappaMu(100.0, 1.0), families.rice(100.0)),
    ):
        case, family = Shadowed(base, 12.0, 0.5), families.shadowed(family, 12.0, 0.5)
        for op in "cdf", "lcr":
            close(getattr(analytic, op)(LEVELS, family=family), getattr(case, op)(LEVELS), 1e-9)
    unshadowed = families.shadowed(families.hoyt(0.3), 0.0, 1.0)
    close(analytic.lcr(LEVELS, family=unshadowed), analytic.lcr(LEVELS, 0.09, 0.5))


@pytest.mark.parametrize(("k", "shift"), [(3.0, 0.7), (100.0, -1.0), (0.5, 30.0)])
def test_a_moving_line_of_sight_has_the_textbook_lcr(k, shift):
    """Pätzold's integral for the Rice process, with ψ₀ the variance of a component."""
    psi, rho = 1 / (2 * (1 + k)), np.sqrt(k / (1 + k))
    beta = 2 * np.pi**2 * psi

    def lcr(r):
        def integrand(theta):
            x = 2 * np.pi * shift / np.sqrt(2 * beta) * rho * np.sin(theta)
            both = sum(
                np.exp(-(r * r + rho**2 + 2 * s * r * rho * np.cos(theta)) / (2 * psi))
                for s in (1, -1)
            )
            return both / 2 * (np.exp(-x * x) + np.sqrt(np.pi) * x * special.erf(x))

        return (
            r
            * np.sqrt(2 * beta)
            / np.pi**1.5
            / psi
            * integrate.quad(integrand, 0, np.pi / 2, epsabs=0, epsrel=1e-12)[0]
        )

    family = families.rice(k, dominant_doppler=shift)
    close(analytic.lcr(LEVELS, family=family), [*map(lcr, LEVELS)])


def gradients(op, build, values):
    """By the tape under XLA, and by central differences, or forward ones at 0."""
    point = tf.constant(values, tf.float64)

    @tf.function(jit_compile=True, autograph=False)
    def taped(point):
        with tf.GradientTape() as tape:
            tape.watch(point)
            value = op(point[0], family=build(*tf.unstack(point[1:])))
        return tape.gradient(value, point)

    def at(steps):
        x = np.array(values)[:, None] + 1e-5 * steps * np.eye(len(values))
        return op(x[0], family=build(*x[1:])).numpy()

    return taped(point), (4 * at(1) - at(2) - 3 * at(0)) / 2e-5


@pytest.mark.parametrize(
    ("op", "build", "values"),
    [
        (analytic.log_cdf, lambda k, mu, m: families.kappa_mu(k, mu, m=m), [0.3, 2.0, 0.7, 1.5]),
        (analytic.log_pdf, lambda k, mu, m: families.kappa_mu(k, mu, m=m), [0.3, 0.0, 0.7, 1e12]),
        (analytic.afd, lambda k, f: families.rice(k, dominant_doppler=f), [0.3, 2.0, 0.7]),
        (analytic.quantile, families.alpha_mu, [0.3, 2.5, 0.7, 2.0]),
        (
            analytic.lcr,
            lambda a, *x: families.shadowed(families.weibull(a), *x),
            [0.3, 2.5, 6.0, 2.0],
        ),
    ],
    ids=["kappa-mu", "both limits", "moving", "alpha-mu", "lognormal"],
)
def test_gradients(op, build, values):
    np.testing.assert_allclose(*gradients(op, build, values), rtol=1e-6, atol=1e-8)


def test_a_large_m_tends_to_no_shadowing_as_its_inverse():
    m = tf.constant([1e4, 1e6, 1e8], tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(m)
        found = analytic.log_cdf(0.3, family=families.kappa_mu(5.0, 1.5, m=m))
    gaps = m * (found - analytic.log_cdf(0.3, family=families.kappa_mu(5.0, 1.5)))
    close(gaps, gaps[1], 2e-3)
    close(-m * m * tape.gradient(found, m), gaps[1], 2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analytic.lcr(1, family=families.kappa_mu(1, 2, dominant_doppler=5)), "only Rice"),
        (lambda: analytic.pcr(1, family=families.rice(1)), "pcr covers η-μ .* got the family rice"),
        (lambda: analytic.mgf(-1, family=families.weibull(1)), "s must be .* >= 0"),
        (lambda: analytic.cdf(1, family=families.weibull(50)), "alpha must be from 0.25 to 20"),
        (lambda: families.rice(1, correlation_time=1), "correlation_time needs m"),
        (lambda: families.shadowed(CASES["lognormal"].family, 3), "no lognormal shadowing yet"),
        (lambda: families.shadowed_rice("dense"), "'light', 'average', 'heavy'; got 'dense'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_fast_shadowing_of_the_dominant_component_warns():
    with pytest.warns(UserWarning, match="too fast"):
        analytic.lcr(1.0, family=families.rice(4.0, m=1.0, correlation_time=1.0))
