"""The paper's single-envelope stand-ins for MRC and EGC."""

import numpy as np
import pytest
import reference_diversity as reference
import tensorflow as tf
from numpy.testing import assert_allclose

from etamu_tf import analytic, parameters


def hoyt(b, size):
    return (1 + b) / (1 - b), [0.5] * size


def test_mrc_of_identical_hoyt_branches_is_equation_14():
    assert_allclose(analytic.mrc_equivalent(*hoyt(0.6, 3), 2.0), [4.0, 1.5, 6.0])
    assert_allclose(analytic.mrc_equivalent(-0.6, [0.5] * 3, 2.0, format=2), [-0.6, 1.5, 6.0])


def test_mrc_of_branches_with_the_same_scales_is_exact():
    branches = ([0.25, 4.0], [0.6, 1.5], [1.2, 3.0])
    r = [0.1, 1.0, 3.0]
    lcr = analytic.lcr(r, *analytic.mrc_equivalent(*branches))
    assert_allclose(lcr, analytic.combined_lcr(r, *branches, "mrc"), rtol=1e-7)


@pytest.mark.parametrize(
    "branches", [([0.5, 0.6], 1.0, 1.0), (0.5, [1.0, 2.0], 1.0), (0.5, 1.0, [1.0, 1.001])]
)
def test_mrc_refuses_other_branches(branches):
    with pytest.raises(ValueError, match="in branch 1. combined_cdf"):
        analytic.mrc_equivalent(*branches)
    compiled = tf.function(analytic.mrc_equivalent, jit_compile=True, autograph=False)
    assert np.isnan(compiled(*map(tf.constant, branches))).all()


@pytest.mark.parametrize(("size", "expected"), [(2, (0.66672, 0.98555)), (4, (0.61995, 1.95784))])
def test_egc_of_hoyt_branches(size, expected):
    fit = analytic.egc_equivalent(*hoyt(0.1, size))
    assert_allclose((fit.eta, fit.mu), expected, atol=5e-6)
    assert not fit.clamped
    other = analytic.egc_equivalent(0.1, [0.5] * size, format=2)
    assert_allclose(parameters.format2_to_format1(other.eta_roots), fit.eta_roots, rtol=1e-8)


def test_egc_roots_have_the_moments_of_unequal_branches():
    branches = [(0.8, 0.6, 1.0), (1.5, 1.4, 0.7)]
    fit = analytic.egc_equivalent(*reference.columns(branches))
    orders = np.array([1, 2, 4, 6])
    exact = [
        reference.two_branch_mean(lambda p, k=k: p ** (k / 2), branches, "egc") for k in orders
    ]
    fitted = analytic.moment(orders[:, None], fit.eta_roots, fit.mu_roots, fit.omega).numpy()
    assert_allclose(fitted[1:].T, [exact[1:]] * 2, rtol=1e-9)
    assert fit.eta_roots[0] < fit.eta_roots[1]
    assert fit.eta == fit.eta_roots[np.argmin(abs(fitted[0] - exact[0]))]


def test_egc_of_one_branch_returns_it_from_either_root():
    eta = np.array([0.02, 0.2, 0.4, 1.0])
    fit = analytic.egc_equivalent(eta[:, None], 1.3, 2.0)
    assert_allclose(fit[:3], [eta, [1.3] * 4, [2.0] * 4], rtol=1e-5)
    assert not np.any(fit.clamped)


def test_egc_without_a_real_root_gives_the_nearest_fit_and_says_so():
    with pytest.warns(RuntimeWarning, match="c = 1.1479"):
        fit = analytic.egc_equivalent(*hoyt(0.6, 2))
    assert fit.clamped
    assert_allclose(fit.eta, 2 - np.sqrt(3))
    fourth = reference.two_branch_mean(np.square, [(4.0, 0.5, 1.0)] * 2, "egc")
    assert_allclose(analytic.moment(4, *fit[:3]), fourth, rtol=1e-9)


def test_egc_of_many_branches():
    fit = analytic.egc_equivalent(1.0, np.full(1000, 0.5))
    assert_allclose(fit.omega, 1 + 999 * np.pi / 4, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:no η-μ envelope")
def test_egc_gradient_under_xla_with_and_without_a_real_root():
    def op(eta):
        with tf.GradientTape() as tape:
            tape.watch(eta)
            fit = analytic.egc_equivalent(eta[:, None], [0.5, 0.5])
            total = fit.eta + fit.mu + fit.omega
        return total, tape.gradient(total, eta)

    eta = tf.constant([1.3, 4.0], tf.float64)
    expected = (op(eta + 1e-5)[0] - op(eta - 1e-5)[0]) / 2e-5
    assert_allclose(tf.function(op, jit_compile=True, autograph=False)(eta)[1], expected, 1e-5)


@pytest.mark.parametrize("op", [analytic.mrc_equivalent, analytic.egc_equivalent])
def test_bad_input(op):
    with pytest.raises(ValueError, match="omega must be"):
        op(0.5, 1.0, [1.0, 0.0])
    with pytest.raises(ValueError, match="must broadcast"):
        op([0.5, 0.5], [1.0, 1.0, 1.0])
