import numpy as np
import pytest
import tensorflow as tf
from analytic_derivatives import hessian, value_and_gradient
from numpy.testing import assert_allclose, assert_array_equal

from etamu_tf import analytic

INF = np.inf
MU = np.array([0.1, 0.25, 0.4, 0.5, 0.75, 50.0])
ONES = np.ones_like(MU)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pdf", [INF, np.sqrt(2 / np.pi), 0, 0, 0, 0]),
        ("lcr", [INF, np.sqrt(2), 0, 0, 0, 0]),
        ("log_pdf", [INF, np.log(2 / np.pi) / 2, -INF, -INF, -INF, -INF]),
        ("cdf", 0),
        ("log_cdf", -INF),
        ("survival", 1),
        ("log_survival", 0),
        ("afd", 0),
    ],
)
def test_value_at_zero(name, expected):
    assert_allclose(getattr(analytic, name)(0.0, 1.0, MU), expected, rtol=1e-11)


@pytest.mark.parametrize("xla", [False, True])
@pytest.mark.parametrize(
    ("name", "steep", "mu"),
    [("pdf", 0.4, [0.5, 0.75, 50]), ("cdf", 0.1, [0.25, 0.5, 50]), ("afd", None, [0.1, 0.5, 50])],
)
def test_gradient_at_zero_is_its_limit(name, steep, mu, xla):
    def gradient(r, mu):
        return value_and_gradient(getattr(analytic, name), r, np.full(4, 0.3), mu, np.ones(4))[1]

    mu = np.array([steep or 1.0, *mu])
    expected = np.array(gradient(np.full(4, 1e-100), mu))
    if steep:
        expected[0, 0] = INF
    if xla:
        gradient = tf.function(gradient, jit_compile=True)
    assert_allclose(gradient(np.zeros(4), mu), expected, rtol=1e-9, atol=1e-30)


@pytest.mark.parametrize("name", ["log_pdf", "log_cdf", "log_lcr", "log_survival"])
def test_finite_gradients_of_logarithms_at_zero(name):
    def gradient(r):
        return value_and_gradient(getattr(analytic, name), r * ONES, 0.3 * ONES, MU, ONES)[1]

    assert_allclose(gradient(0.0)[1::2], gradient(1e-100)[1::2], rtol=1e-9, atol=1e-30)


@pytest.mark.parametrize("name", ["pdf", "log_pdf", "cdf", "log_cdf"])
def test_unused_ends_do_not_spoil_parameter_gradients(name):
    op = getattr(analytic, name)
    for mu in (0.1, 0.4, 2.0):
        _, padded = value_and_gradient(lambda *x: op([0, 0.7, INF], *x)[1], 0.3, mu, 2.0)
        assert_allclose(padded, value_and_gradient(lambda *x: op(0.7, *x), 0.3, mu, 2.0)[1])


def test_hessian_in_the_parameters_is_zero_at_zero():
    assert_array_equal(hessian(lambda *x: analytic.pdf(0.0, *x), 0.3 * ONES[2:], MU[2:]), 0)


@pytest.mark.parametrize(
    ("name", "limit"), [("pdf", 0), ("lcr", 0), ("cdf", 1), ("log_cdf", 0), ("survival", 0)]
)
def test_far_tail(name, limit):
    grid = np.meshgrid([1e4, 1e60, 1e140, 1e300, INF], [1e-30, 1.0, 7.0], MU, [1.0])
    value, gradient = value_and_gradient(getattr(analytic, name), *grid)
    assert_array_equal(value, limit)
    assert_array_equal(gradient, 0)


def test_logarithms_and_afd_in_the_far_tail():
    r = np.array([1e10, 1e60, 1e140, INF])
    for op in (analytic.log_pdf, analytic.log_lcr, analytic.log_survival):
        assert_allclose(op(r, 0.5, 2.0), -3 * r**2, rtol=1e-12)
    assert_array_equal(analytic.afd(r, 0.5, 2.0), INF)


def test_many_levels_keep_the_ends():
    r = np.concatenate([[0, INF, 1e140], np.ones(2000)])
    value, gradient = value_and_gradient(lambda *x: analytic.pdf(*x)[:3], r, 0.3, 2.0)
    assert_array_equal(value, 0)
    assert_array_equal(tf.concat([tf.reshape(part, [-1]) for part in gradient], 0), 0)


def test_zero_doppler():
    r = [0.0, 1.0]
    assert_array_equal(analytic.lcr(r, 0.5, 0.1, max_doppler=0.0), 0)
    assert_array_equal(analytic.log_lcr(r, 0.5, 0.1, max_doppler=0.0), -INF)
    assert_array_equal(analytic.afd(r, 0.5, 0.1, max_doppler=0.0), [0, INF])
    _, (slope,) = value_and_gradient(lambda f: analytic.lcr(1.0, 0.5, 1.0, 1.0, f), 0.0)
    assert_allclose(slope, analytic.lcr(1.0, 0.5, 1.0))


@pytest.mark.parametrize("omega", [1e-200, 1e-12, 1e200])
def test_omega_only_scales_the_level(omega):
    for op in (analytic.cdf, analytic.lcr, analytic.afd):
        assert_allclose(op(0.8 * omega**0.5, 0.3, MU, omega), op(0.8, 0.3, MU), rtol=1e-10)
