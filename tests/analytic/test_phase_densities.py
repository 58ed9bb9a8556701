import numpy as np
import pytest
from analytic_derivatives import value_and_gradient
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from etamu_tf import analytic

THETA = np.array([-2.9, -1.0, 0.01, 0.4, 1.5, 2.2])
MODELS = [(0.3, 0.6), (1.0, 0.3), (6.0, 2.3)]
OMEGA, DOPPLER = 1.7, 3.0

# Trapezoid rules on the half line and the whole line, whose first axis is summed.
HALF = np.exp(np.arange(-140, 6, 0.05))
HALF_WEIGHTS = 0.05 * HALF
LINE = np.sinh(np.arange(-25, 25, 0.05))
LINE_WEIGHTS = 0.05 * np.hypot(1, LINE)


def quadrant():
    """Nodes and weights on (0, π/2) that suit powers of the distance to either end."""
    t = np.arange(-34, 34, 0.05)
    return np.arctan(np.exp(t)), 0.05 / (2 * np.cosh(t))


@pytest.mark.parametrize(("eta", "mu"), MODELS)
def test_joint_density_of_independent_components(eta, mu):
    r, r_dot, theta_dot = 0.9, 4.0, -5.0
    h = r * np.exp(1j * THETA)
    h_dot = (r_dot + 1j * r * theta_dot) * np.exp(1j * THETA)
    expected = r**2
    for part, share in ((np.real, eta / (1 + eta)), (np.imag, 1 / (1 + eta))):
        power = OMEGA * share
        expected *= stats.nakagami.pdf(abs(part(h)), mu, scale=np.sqrt(power)) / 2
        expected *= stats.norm.pdf(part(h_dot), scale=np.pi * DOPPLER * np.sqrt(power / mu))
    value = analytic.joint_pdf(r, r_dot, THETA, theta_dot, eta, mu, OMEGA, DOPPLER)
    assert_allclose(value, expected, rtol=1e-12)


@pytest.mark.parametrize(("eta", "mu"), MODELS)
def test_marginals_are_integrals_of_the_joint_density(eta, mu):
    model, r, theta = (eta, mu, OMEGA, DOPPLER), 0.9, 0.4
    line, weights = LINE[350:650], LINE_WEIGHTS[350:650]

    joint = analytic.joint_pdf(r, line[:, None], theta, line, *model).numpy()
    expected = weights @ joint @ weights
    assert_allclose(analytic.envelope_phase_pdf(r, theta, *model[:3]), expected, rtol=1e-9)

    joint = analytic.joint_pdf(HALF[-900:, None], line, theta, -5.0, *model).numpy()
    expected = HALF_WEIGHTS[-900:] @ joint @ weights
    value = analytic.phase_derivative_pdf(theta, -5.0, eta, mu, DOPPLER)
    assert_allclose(value, expected, rtol=1e-9)

    angles, angle_weights = quadrant()
    joint = analytic.joint_pdf(r, 4.0, angles[:, None], line, *model).numpy()
    expected = 4 * angle_weights @ joint @ weights
    assert_allclose(analytic.envelope_derivative_pdf(r, 4.0, *model), expected, rtol=1e-8)

    expected = HALF_WEIGHTS @ analytic.envelope_phase_pdf(HALF[:, None], THETA, eta, mu).numpy()
    assert_allclose(analytic.phase_pdf(THETA, eta, mu), expected, rtol=1e-10)


@pytest.mark.parametrize(("eta", "mu"), [*MODELS, (1e-4, 0.1), (1e4, 50), (1e-30, 1e-3), (3, 1e4)])
def test_envelope_derivative_density_gives_pdf_and_lcr(eta, mu):
    r, model = np.array([0.01 ** min(1, 1 / mu), 1.0]), (eta, mu, 1.0, DOPPLER)
    slope, weights = HALF[-1400::2, None], 2 * HALF_WEIGHTS[-1400::2]
    density = analytic.envelope_derivative_pdf(r, slope * 30, *model).numpy() * 30
    assert_allclose(2 * weights @ density, analytic.pdf(r, eta, mu), rtol=1e-9)
    assert_allclose(weights @ (30 * slope * density), analytic.lcr(r, *model), rtol=1e-9)


@pytest.mark.parametrize(("eta", "mu"), [(0.3, 0.6), (6.0, 2.3)])
def test_pcr_is_rices_integral(eta, mu):
    speed = np.exp(np.arange(-20, 60, 0.1))
    density = analytic.phase_derivative_pdf(THETA, speed[:, None], eta, mu, DOPPLER).numpy()
    assert_allclose(analytic.pcr(THETA, eta, mu, DOPPLER), 0.1 * speed**2 @ density, rtol=1e-10)


@pytest.mark.parametrize("q", [0.2, 1.0, 3.0])
def test_rayleigh_and_hoyt(q):
    theta = np.append(THETA, 0.0)
    density = q / (2 * np.pi * (np.cos(theta) ** 2 + q**2 * np.sin(theta) ** 2))
    assert_allclose(analytic.phase_pdf(theta, q**2, 0.5), density, rtol=1e-13)
    assert_allclose(analytic.pcr(theta, q**2, 0.5, DOPPLER), DOPPLER / np.sqrt(8), rtol=1e-13)


@pytest.mark.parametrize("m", [0.6, 2.5])
def test_nakagami(m):
    shape = abs(np.sin(2 * THETA)) ** (m - 1) / (2**m * special.gamma(m / 2) ** 2)
    rate = np.sqrt(np.pi / 2) * DOPPLER * special.gamma(m - 0.5) * shape
    assert_allclose(analytic.phase_pdf(THETA, 1.0, m / 2), special.gamma(m) * shape, rtol=1e-13)
    assert_allclose(analytic.pcr(THETA, 1.0, m / 2, DOPPLER), rate, rtol=1e-13)


def test_format_2_is_a_correlated_gaussian_pair():
    law = stats.multivariate_normal(cov=np.array([[1, 0.6], [0.6, 1]]) * OMEGA / 2)
    expected = 0.9 * law.pdf(0.9 * np.stack([np.cos(THETA), np.sin(THETA)], -1))
    value = analytic.envelope_phase_pdf(0.9, THETA, 0.6, 0.5, OMEGA, format=2)
    assert_allclose(value, expected, rtol=1e-13)


def test_pcr_diverges_up_to_a_quarter():
    assert_array_equal(analytic.pcr(0.4, 0.5, [0.1, 0.25]), np.inf)
    assert analytic.pcr(0.4, 0.5, 0.1, max_doppler=0.0) == 0


def test_on_an_axis_and_at_the_ends():
    assert_array_equal(analytic.phase_pdf(0.0, 0.5, [0.3, 0.7]), [np.inf, 0])
    value, gradient = value_and_gradient(
        analytic.joint_pdf, [0.0, np.inf, 1.0], 1.0, [0.4, 0.4, 0.0], 1.0, 0.5, 2.0
    )
    assert_array_equal(value, 0)
    assert all(np.all(part == 0) for part in gradient)
