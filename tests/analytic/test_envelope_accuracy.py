from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import tensorflow as tf
from analytic_derivatives import assert_close, differences, hessian, value_and_gradient
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from etamu_tf import analytic


def load(name):
    path = Path(__file__).parents[1] / "fixtures" / name
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


TABLE, LIMITS = load("envelope.csv"), load("envelope_limits.csv")
INPUTS = ("r", "eta", "mu")
LEVELS = np.array([1e-3, 0.03, 0.4, 1.0, 1.7, 4.0])


def log_op(name):
    return getattr(analytic, f"log_{name}")


@pytest.mark.parametrize("xla", [False, True])
@pytest.mark.parametrize("name", ["pdf", "cdf", "lcr"])
def test_reference_values_and_gradients(name, xla):
    def evaluate(*inputs):
        return value_and_gradient(log_op(name), *inputs)

    if xla:
        evaluate = tf.function(evaluate, jit_compile=True)
    value, gradient = evaluate(*(TABLE[k] for k in INPUTS))
    assert_allclose(value, TABLE[f"ln_{name}"], rtol=0, atol=1e-11)
    for k, slope in zip(INPUTS, gradient, strict=True):
        assert_close(slope * TABLE[k], TABLE[f"dln_{name}_d{k}"] * TABLE[k], 1e-7)


@pytest.mark.parametrize("name", ["pdf", "cdf", "lcr"])
def test_single_precision(name):
    value = log_op(name)(*(TABLE[k].astype(np.float32) for k in INPUTS))
    assert value.dtype == tf.float32
    assert_close(value, TABLE[f"ln_{name}"], 1e-5)


@pytest.mark.parametrize("name", ["pdf", "cdf", "survival", "lcr"])
def test_corners_and_beyond_against_mpmath(name):
    value = log_op(name)(*(LIMITS[k] for k in INPUTS)).numpy()
    expected, region = LIMITS[f"ln_{name}"], LIMITS["region"]
    assert_allclose(value[region == "main"], expected[region == "main"], rtol=0, atol=1e-10)
    assert_close(value[region == "wide"], expected[region == "wide"], 1e-10)
    assert_close(value[region == "edge"], expected[region == "edge"], 1e-8)
    plain = getattr(analytic, name)(*(LIMITS[k] for k in INPUTS))
    assert_allclose(plain, np.exp(expected), rtol=1e-7, atol=1e-300)


def test_afd_where_cdf_and_lcr_underflow():
    log_afd = LIMITS["ln_cdf"] - LIMITS["ln_lcr"]
    assert np.sum((LIMITS["ln_cdf"] < -800) & (log_afd < 0)) > 10
    with np.errstate(over="ignore"):
        assert_allclose(analytic.afd(*(LIMITS[k] for k in INPUTS)), np.exp(log_afd), rtol=1e-7)


@pytest.mark.parametrize("name", ["pdf", "cdf", "survival", "lcr"])
def test_first_and_second_derivatives_across_the_domain(name):
    rows = LIMITS[LIMITS["region"] == "main"]
    point = np.array([*(rows[k] for k in INPUTS), np.full(len(rows), 1.3)])
    op = log_op(name)

    def gradient(*inputs):
        return value_and_gradient(op, *inputs)[1]

    assert_close(gradient(*point) * point, differences(op, *point) * point, 1e-6)
    scale = point[:, None] * point
    assert_close(hessian(op, *point) * scale, differences(gradient, *point) * scale, 1e-5)


def bessel_log_pdf(r, eta, mu):
    h, big_h = (2 + 1 / eta + eta) / 4, (1 / eta - eta) / 4
    front = 2 * (2 * mu) ** (2 * mu) * h**mu * r ** (4 * mu - 1) / mp.gamma(2 * mu)
    return mp.log(front * mp.hyp0f1(mu + 0.5, (mu * big_h * r**2) ** 2)) - 2 * mu * h * r**2


@pytest.mark.parametrize("xla", [False, True])
def test_hessian_of_a_likelihood_at_eta_one(xla):
    def likelihood(eta, mu):
        return tf.reduce_mean(analytic.log_pdf(np.tile(LEVELS, 200), eta, mu))

    def exact(eta, mu):
        return sum(bessel_log_pdf(mp.mpf(r), eta, mu) for r in LEVELS) / len(LEVELS)

    def evaluate(eta, mu):
        return hessian(likelihood, eta, mu)

    if xla:
        evaluate = tf.function(evaluate, jit_compile=True)
    orders = [[(2, 0), (1, 1)], [(1, 1), (0, 2)]]
    expected = [[float(mp.diff(exact, (1, 0.7), n)) for n in row] for row in orders]
    assert_close(evaluate(np.array(1.0), np.array(0.7)), expected, 1e-7)


@pytest.mark.parametrize("name", ["pdf", "lcr"])
@given(log_eta=st.floats(-30, 30), log_mu=st.floats(-3, 3))
def test_many_levels_give_what_few_do(name, log_eta, log_mu):
    eta, mu = np.clip(10.0**log_eta, 1e-30, 1e30), max(10.0**log_mu, 1e-3)
    r = np.geomspace(1e-3 * min(eta, 1 / eta) ** 0.5, 100, 1500)
    assert_close(log_op(name)(r, eta, mu)[::5], log_op(name)(r[::5], eta, mu), 1e-10)


@pytest.mark.parametrize("name", ["pdf", "lcr"])
def test_many_levels_give_the_same_gradients_for_a_batch_of_parameters(name):
    r = np.geomspace(1e-3, 4, 1100)[:, None, None]
    eta, mu = np.array([[1e-4], [1.0], [3.0]]), np.array([0.1, 50.0])
    value, gradient = value_and_gradient(lambda *x: log_op(name)(*x)[::20], r, eta, mu)
    few, expected = value_and_gradient(lambda r, *x: log_op(name)(r[::20], *x), r, eta, mu)
    assert_close(value, few, 1e-11)
    for x, slope, wanted in zip((r, eta, mu), gradient, expected, strict=True):
        assert_close(slope * x, wanted * x, 1e-7)


@pytest.mark.parametrize("name", ["cdf", "survival"])
def test_tails_of_many_levels_against_mpmath(name):
    rows = LIMITS[::3]
    value = np.array([log_op(name)(np.full(4096, x["r"]), x["eta"], x["mu"])[0] for x in rows])
    expected, edge = rows[f"ln_{name}"], rows["region"] == "edge"
    assert_close(value[~edge], expected[~edge], 1e-10)
    assert_close(value[edge], expected[edge], 1e-8)


@pytest.mark.parametrize("op", [analytic.log_cdf, analytic.log_survival, analytic.afd])
@given(log_eta=st.floats(-30, 30), log_mu=st.floats(-2, 3))
def test_tails_of_many_levels_give_what_few_do(op, log_eta, log_mu):
    eta, mu = np.clip(10.0**log_eta, 1e-30, 1e30), 10.0**log_mu
    near_mean = np.abs(1 + np.linspace(-4, 4, 1000) / np.sqrt(1 + mu))
    r = np.r_[np.geomspace(1e-3 * min(eta, 1 / eta) ** 0.5, 1e12, 4000), near_mean, 0, np.inf]
    many, few = op(r, eta, mu).numpy()[::-7], op(r[::-7], eta, mu).numpy()
    assert_allclose(many, few, rtol=1e-9 if op is analytic.afd else 1e-10, atol=1e-10)


@pytest.mark.parametrize("op", [analytic.log_cdf, analytic.log_survival, analytic.afd])
def test_tails_of_many_levels_give_the_same_derivatives(op):
    r = np.geomspace(1e-3, 1.6, 4100)[:, None]
    eta, mu = np.array([1e-4, 1.0, 3.0]), np.array([0.1, 0.7, 50.0])
    _, gradient = value_and_gradient(lambda *x: op(*x)[::50], r, eta, mu)
    _, expected = value_and_gradient(lambda r, *x: op(r[::50], *x), r, eta, mu)
    for x, slope, wanted in zip((r, eta, mu), gradient, expected, strict=True):
        assert_close(slope * x, wanted * x, 1e-7)
    many = hessian(lambda *x: tf.reduce_mean(op(r, *x)[::50], 0), eta, mu)
    assert_close(many, hessian(lambda *x: tf.reduce_mean(op(r[::50], *x), 0), eta, mu), 1e-6)


def test_tails_of_an_unknown_number_of_levels():
    signature = [tf.TensorSpec([None], tf.float64)]
    cdf = tf.function(lambda r: analytic.cdf(r, 1.0, 0.5), input_signature=signature)
    for count in (10, 5000):
        r = np.geomspace(1e-4, 4, count)
        assert_allclose(cdf(r), -np.expm1(-(r**2)), rtol=1e-12)


def test_rayleigh():
    rho, model = LEVELS / np.sqrt(2), (1.0, 0.5, 2.0)
    rate = np.sqrt(2 * np.pi) * 30 * rho * np.exp(-(rho**2))
    assert_allclose(analytic.pdf(LEVELS, *model), stats.rayleigh.pdf(LEVELS), rtol=1e-11)
    assert_allclose(analytic.lcr(LEVELS, *model, 30.0), rate, rtol=1e-11)
    assert_allclose(analytic.afd(LEVELS, *model, 30.0), -np.expm1(-(rho**2)) / rate, rtol=1e-11)


@pytest.mark.parametrize("m", [0.3, 0.5, 1.7, 12.0])
@pytest.mark.parametrize(("eta", "clusters"), [(1.0, 0.5), (1e-30, 1.0), (1e30, 1.0)])
def test_nakagami(m, eta, clusters):
    x, model = m * LEVELS**2 / 2, (eta, clusters * m, 2.0)
    law = stats.nakagami(m, scale=np.sqrt(2))
    rate = np.sqrt(2 * np.pi) * 30 * x ** (m - 0.5) * np.exp(-x) / special.gamma(m)
    assert_allclose(analytic.pdf(LEVELS, *model), law.pdf(LEVELS), rtol=1e-10)
    assert_allclose(analytic.survival(LEVELS, *model), law.sf(LEVELS), rtol=1e-10)
    assert_allclose(analytic.lcr(LEVELS, *model, 30.0), rate, rtol=1e-10)
    assert_allclose(analytic.afd(LEVELS, *model, 30.0), law.cdf(LEVELS) / rate, rtol=1e-10)


@pytest.mark.parametrize("q", [0.2, 0.7, 3.0])
def test_hoyt(q):
    r, model = LEVELS, (q**2, 0.5, 1.0)
    argument = abs(1 - q**4) * r**2 / (4 * q**2)
    exponent = argument - (1 + q**2) ** 2 * r**2 / (4 * q**2)
    density = (1 + q**2) / q * r * np.exp(exponent) * special.i0e(argument)
    # Rice's formula for two Gaussian components, as a mean over the phase.
    theta = np.linspace(0, np.pi, 2000, endpoint=False)[:, None]
    vx, vy = q**2 / (1 + q**2), 1 / (1 + q**2)
    decay = np.cos(theta) ** 2 / (2 * vx) + np.sin(theta) ** 2 / (2 * vy)
    speed = np.sqrt(np.pi * (vx * np.cos(theta) ** 2 + vy * np.sin(theta) ** 2))
    rate = np.mean(r * np.exp(-decay * r**2) * speed, 0) / np.sqrt(vx * vy)
    outage = np.mean(-np.expm1(-decay * r**2) / (2 * decay), 0) / np.sqrt(vx * vy)
    assert_allclose(analytic.pdf(r, *model), density, rtol=1e-11)
    assert_allclose(analytic.lcr(r, *model), rate, rtol=1e-11)
    assert_allclose(analytic.afd(r, *model), outage / rate, rtol=1e-11)


@pytest.mark.parametrize(("nu", "lam", "beta"), [(0.3, 0.5, 0.2), (2.5, -0.9, 3), (1, 0.1, 7)])
def test_y_function_is_its_integral(nu, lam, beta):
    size = abs(lam)
    front = 2 ** (1.5 - nu) * mp.sqrt(mp.pi) * (1 - lam**2) ** nu / mp.gamma(nu)
    integral = mp.quad(
        lambda x: x ** (2 * nu) * mp.exp(beta**2 - x**2) * mp.besseli(nu - 0.5, size * x**2),
        [beta + d for d in (0, 0.5, 2, 8, 30)],
    )
    expected = float(front * integral * mp.exp(-(beta**2)) / size ** (nu - 0.5))
    assert_allclose(analytic.y_function(nu, lam, beta), expected, rtol=1e-10)
