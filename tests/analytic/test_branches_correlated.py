"""MRC over correlated branches, against mpmath, closed forms and sampling."""

import mpmath
import numpy as np
import pytest
import tensorflow as tf
from fading_checks import assert_mean
from scipy import linalg, special

from etamu_tf import analytic

COMPLEX = linalg.toeplitz((0.5 + 0.6j) ** np.arange(3))
BRANCHES = ([0.1, 1.0, 4.0], 0.3, [1.0, 0.2, 3.0])
OPS = ["combined_cdf", "combined_lcr", "combined_afd", "combined_ber", "capacity"]


def covariance(matrix, eta, omega):
    """Of the in-phase components, followed by the quadrature ones."""
    eta, omega = np.asarray(eta), np.asarray(omega)
    rms = np.sqrt(np.r_[eta * omega / (1 + eta), omega / (1 + eta)])
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]) * np.outer(rms, rms)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("eta", "mu", "omega", "levels"),
    [(*BRANCHES, [1e-3, 0.3, 2.0]), ([1e-6, 1.0, 1e5], 1.37, [1e-12, 1.0, 1e-5], [1e-10, 1e-4, 1])],
)
def test_the_outage_against_the_determinant_in_mpmath(eta, mu, omega, levels, compiled):
    def op(matrix):
        return analytic.combined_cdf(levels, eta, mu, omega, "mrc", correlation=matrix)

    with mpmath.workdps(50):
        values = mpmath.eigsy(mpmath.matrix(covariance(COMPLEX, eta, omega)), eigvals_only=True)

        def transform(s):
            return mpmath.fprod((1 + s * x / mu) ** -mu for x in values) / s

        wanted = [float(mpmath.invertlaplace(transform, r * r)) for r in levels]
    found = tf.function(op, jit_compile=True)(tf.constant(COMPLEX)) if compiled else op(COMPLEX)
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_two_rayleigh_branches_have_the_textbook_ber():
    rho, ebno_db = 0.6 + 0.3j, np.array([0.0, 20.0, 40.0])
    snr = np.outer([1 + abs(rho), 1 - abs(rho)], 10 ** (ebno_db / 10))
    alone = (1 - np.sqrt(snr / (1 + snr))) / 2
    wanted = (snr[0] * alone[0] - snr[1] * alone[1]) / (snr[0] - snr[1])
    matrix = [[1, rho], [np.conj(rho), 1]]
    found = analytic.combined_ber(ebno_db, 1.0, 0.5, 1.0, "mrc", correlation=matrix)
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_the_ber_the_capacity_and_the_power_against_gaussian_clusters():
    eta, _, omega = BRANCHES
    rng = np.random.default_rng(1)
    clusters = rng.multivariate_normal(np.zeros(6), covariance(COMPLEX, eta, omega), (200_000, 3))
    power = np.mean(np.sum(clusters**2, -1), 1)
    options = {"eta": eta, "mu": 1.5, "omega": omega, "method": "mrc", "correlation": COMPLEX}
    assert_mean(special.erfc(np.sqrt(power)) / 2, analytic.combined_ber(0.0, **options))
    assert_mean(np.log2(1 + 10 * power), analytic.capacity(10.0, **options))
    np.testing.assert_allclose(analytic.combined_power(**options), sum(omega), rtol=1e-12)


@pytest.mark.parametrize("name", ["cdf", "lcr", "afd"])
def test_equal_branches_are_one_branch_at_any_depth(name):
    levels = np.array([1e-40, 1e-9, 0.1, 2.0])
    found = getattr(analytic, "combined_" + name)(
        levels, 0.4, 0.7, 1.0, "mrc", correlation=np.ones((5, 5))
    )
    np.testing.assert_allclose(found, getattr(analytic, name)(levels, 0.4, 0.7, 5.0), rtol=1e-6)


@pytest.mark.parametrize("name", OPS)
def test_each_matrix_of_a_batch_and_the_identity(name):
    def op(**more):
        return getattr(analytic, name)(0.7, *BRANCHES, "mrc", **more)

    wanted = [op(), op(correlation=COMPLEX)]
    np.testing.assert_allclose(op(correlation=[np.eye(3), COMPLEX]), wanted, rtol=1e-7)


@pytest.mark.parametrize("name", ["combined_afd", "combined_ber", "capacity"])
@pytest.mark.parametrize("matrix", [COMPLEX, np.ones((3, 3))], ids=["complex", "singular"])
def test_gradients_where_eigenvalues_repeat(name, matrix):
    def op(x):
        return getattr(analytic, name)(
            0.7, x[..., :3], x[..., 3:4], x[..., 4:], "mrc", correlation=matrix
        )

    point, steps = tf.constant([1, 1, 1, 0.6, 1, 1, 1], tf.float64), 1e-4 * np.eye(7)
    with tf.GradientTape() as tape:
        tape.watch(point)
        value = op(point)
    wanted = (op(point + steps) - op(point - steps)) / 2e-4
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(tape.gradient(value, point), wanted, atol=1e-5 * float(value))


def test_a_second_derivative_is_refused():
    eta = tf.constant(0.5, tf.float64)
    with tf.GradientTape() as outer:
        outer.watch(eta)
        with tf.GradientTape() as inner:
            inner.watch(eta)
            value = analytic.capacity(3.0, eta, 1.0, correlation=COMPLEX)
        slope = inner.gradient(value, eta)
    with pytest.raises(LookupError, match="only first derivatives"):
        outer.gradient(slope, eta)


def test_under_xla_there_is_a_gradient_and_bad_values_give_nan():
    def op(mu, matrix):
        with tf.GradientTape() as tape:
            tape.watch(mu)
            value = analytic.combined_ber(5.0, 0.5, mu, 1.0, "mrc", correlation=matrix)
        return value, tape.gradient(value, mu)

    good, bad = [[1, 0.5], [0.5, 1]], [[1, 2], [2, 1]]
    mu, matrix = (tf.constant(x, tf.float64) for x in ([[1, 1], [1, 2], [1, 1]], [good, good, bad]))
    value, gradient = tf.function(op, jit_compile=True)(mu, matrix)
    for found, wanted in zip((value, gradient), op(mu[0], matrix[0]), strict=True):
        np.testing.assert_allclose(found[0], wanted, rtol=1e-9)
    assert np.isnan(value[1:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "egc"}, "with a correlation, method must be 'mrc'; got 'egc'"),
        ({"method": "selection"}, "method must be 'mrc'; got 'selection'"),
        ({"mu": [1, 1, 2]}, r"mu must be equal in all branches; got \[1. 1. 2.\]"),
        ({"max_doppler": [1, 2, 2]}, "max_doppler must be equal in all branches"),
        ({"eta": [1, 2]}, "correlation must have one row for each branch"),
        ({"correlation": np.eye(65)}, "at most 64"),
        ({"correlation": [[1, 2], [2, 1]]}, "correlation must be positive semidefinite"),
        ({"correlation": 0.7}, "correlation must have shape"),
    ],
)
def test_what_has_no_theory_is_refused_by_name(change, message):
    options = {"eta": 0.5, "mu": 1.0, "method": "mrc", "correlation": COMPLEX, **change}
    with pytest.raises(ValueError, match=message):
        analytic.combined_lcr(1.0, **options)
