"""The phase, and the joint densities of envelope, phase and their time derivatives.

These describe gains generated with `phase="model"`. In every op the arguments broadcast together.
A format 2 gain is the format 1 gain rotated by −45°.

The components X and Y are independent, and their squares are gamma variables of the shape μ. Their
derivatives are independent Gaussians. Each density here is the joint one of those four in polar
coordinates, integrated over the variables that it leaves out.
"""

import math
from typing import NamedTuple

import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._spectra import doppler_scale
from etamu_tf._tensors import TensorLike
from etamu_tf.analytic._eta_mu import EtaMuEnvelope
from etamu_tf.analytic._eta_mu_integrals import SEARCHED_NODES, level_of, log_beta_integral
from etamu_tf.analytic._formulas import TEXTS, evaluate, require_eta_mu
from etamu_tf.analytic._numerics import Power, choose, product

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@documented(TEXTS)
def phase_pdf(
    theta: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The probability density of the phase, over any interval of 2π.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The density per radian.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(phase_pdf(0.3, eta=1.0, mu=0.5)), 4)
    0.1592
    """
    family = _at_unit_power(family_of(family, eta, mu, format=format), "phase_pdf")
    return evaluate(_phase, family, {"theta": (theta, checks.FINITE)})


@documented(TEXTS)
def pcr(
    theta: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The phase crossing rate: how often the phase crosses `theta` upwards.

    The rate diverges for μ <= 1/4, and the result is then infinite.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        Crossings per second.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(pcr(0.3, eta=1.0, mu=0.5, max_doppler=100.0)), 3)
    35.355
    """
    family = _at_unit_power(family_of(family, eta, mu, format=format), "pcr")
    arguments = {"theta": (theta, checks.FINITE), "max_doppler": (max_doppler, checks.NON_NEGATIVE)}
    return evaluate(_crossing_rate, family, arguments, scale=doppler_scale(spectrum))


@documented(TEXTS)
def joint_pdf(
    r: TensorLike,
    r_dot: TensorLike,
    theta: TensorLike,
    theta_dot: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the envelope, the phase and their time derivatives.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        max_doppler: The maximum Doppler shift in Hz, > 0.

    Returns:
        The density per unit of each of the four variables.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(joint_pdf(1.0, 0.0, 0.3, 0.0, eta=1.0, mu=0.5)), 6)
    0.001888
    """
    family = family_of(family, eta, mu, omega, format)
    require_eta_mu(family, "joint_pdf")
    arguments = {
        "r": (r, checks.LEVEL),
        "r_dot": (r_dot, checks.FINITE),
        "theta": (theta, checks.FINITE),
        "theta_dot": (theta_dot, checks.FINITE),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    return evaluate(_joint, family, arguments, scale=doppler_scale(spectrum))


@documented(TEXTS)
def envelope_phase_pdf(
    r: TensorLike,
    theta: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The joint density of the envelope and the phase.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The density per unit of amplitude and per radian.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(envelope_phase_pdf(1.0, 0.3, eta=1.0, mu=0.5)), 4)
    0.1171
    """
    family = family_of(family, eta, mu, omega, format)
    require_eta_mu(family, "envelope_phase_pdf")
    arguments = {"r": (r, checks.LEVEL), "theta": (theta, checks.FINITE)}
    return evaluate(_envelope_phase, family, arguments)


@documented(TEXTS)
def envelope_derivative_pdf(
    r: TensorLike,
    r_dot: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the envelope and its time derivative.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        max_doppler: The maximum Doppler shift in Hz, > 0.

    Returns:
        The density per unit of `r` and of `r_dot`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(envelope_derivative_pdf(1.0, 0.0, eta=1.0, mu=0.5)), 4)
    0.0934
    """
    family = family_of(family, eta, mu, omega, format)
    require_eta_mu(family, "envelope_derivative_pdf")
    arguments = {
        "r": (r, checks.LEVEL),
        "r_dot": (r_dot, checks.FINITE),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    scale = doppler_scale(spectrum)
    return evaluate(_envelope_derivative, family, arguments, SEARCHED_NODES, scale=scale)


@documented(TEXTS)
def phase_derivative_pdf(
    theta: TensorLike,
    theta_dot: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the phase and its time derivative.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        max_doppler: The maximum Doppler shift in Hz, > 0.

    Returns:
        The density per unit of `theta` and of `theta_dot`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(phase_derivative_pdf(0.3, 0.0, eta=1.0, mu=0.5)), 5)
    0.01791
    """
    family = _at_unit_power(family_of(family, eta, mu, format=format), "phase_derivative_pdf")
    arguments = {
        "theta": (theta, checks.FINITE),
        "theta_dot": (theta_dot, checks.FINITE),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    return evaluate(_phase_derivative, family, arguments, scale=doppler_scale(spectrum))


def _at_unit_power(family: Family, op: str) -> Family:
    """For an op whose result does not depend on Ω."""
    require_eta_mu(family, op)
    return families.with_values(family, omega=1.0)


class _Ray(NamedTuple):
    """The gain's density along one direction: exp(log_norm − decay·r²)·axes·r^(4μ−1).

    X² and Y² are gamma variables with the scales `a` and `b`, of which either may be the larger.
    """

    cos: tf.Tensor
    sin: tf.Tensor
    a: tf.Tensor
    b: tf.Tensor
    log_norm: tf.Tensor
    decay: tf.Tensor
    axes: Power

    def log_moment(self, order: tf.Tensor, decay: tf.Tensor) -> tf.Tensor:
        """ln ∫ exp(log_norm − decay·r²)·r^(2·order − 1) dr."""
        return self.log_norm + tf.math.lgamma(order) - order * tf.math.log(decay) - math.log(2)

    def tangential_deviation(self, doppler: tf.Tensor | float) -> tf.Tensor:
        """The standard deviation of R·Θ̇."""
        return math.pi * doppler * tf.sqrt(self.a * self.b * self.decay)


def _ray(model: EtaMuEnvelope, theta: tf.Tensor) -> _Ray:
    angle = theta if model.family.format == 1 else theta + math.pi / 4
    cos, sin, mu = tf.cos(angle), tf.sin(angle), model.mu
    a, b = model.component_scales
    log_norm = -mu * (tf.math.log(a) + tf.math.log(b)) - 2 * tf.math.lgamma(mu)
    both = cos * sin
    axes = Power(choose(both < 0, -both, both), 2 * mu - 1)
    return _Ray(cos, sin, a, b, log_norm, tf.square(cos) / a + tf.square(sin) / b, axes)


def _phase(model: EtaMuEnvelope, theta: tf.Tensor) -> tf.Tensor:
    ray = _ray(model, theta)
    return product(ray.log_moment(2 * model.mu, ray.decay), ray.axes)


def _crossing_rate(
    model: EtaMuEnvelope, theta: tf.Tensor, doppler: tf.Tensor, *, scale: float
) -> tf.Tensor:
    ray, diverges = _ray(model, theta), model.mu <= 0.25
    log = ray.log_moment(choose(diverges, 1.0, 2 * model.mu - 0.5), ray.decay)
    log += tf.math.log(ray.tangential_deviation(scale)) - _LOG_ROOT_TWO_PI
    return product(choose(diverges, math.inf, log), ray.axes, Power(doppler, 1.0))


def _phase_derivative(
    model: EtaMuEnvelope,
    theta: tf.Tensor,
    theta_dot: tf.Tensor,
    doppler: tf.Tensor,
    *,
    scale: float,
) -> tf.Tensor:
    ray = _ray(model, theta)
    deviation = ray.tangential_deviation(scale * doppler)
    log = ray.log_moment(2 * model.mu + 0.5, ray.decay + tf.square(theta_dot / deviation) / 2)
    return product(log - tf.math.log(deviation) - _LOG_ROOT_TWO_PI, ray.axes)


def _envelope_phase(model: EtaMuEnvelope, r: tf.Tensor, theta: tf.Tensor) -> tf.Tensor:
    ray = _ray(model, theta)
    r, log = _along(ray, r)
    return product(log, ray.axes, Power(r, 4 * model.mu - 1))


def _joint(
    model: EtaMuEnvelope,
    r: tf.Tensor,
    r_dot: tf.Tensor,
    theta: tf.Tensor,
    theta_dot: tf.Tensor,
    doppler: tf.Tensor,
    *,
    scale: float,
) -> tf.Tensor:
    ray = _ray(model, theta)
    r, log = _along(ray, r)
    x_dot = r_dot * ray.cos - r * theta_dot * ray.sin
    y_dot = r_dot * ray.sin + r * theta_dot * ray.cos
    for slope, power in ((x_dot, ray.a), (y_dot, ray.b)):
        log += _log_normal(slope, math.pi * scale * doppler * tf.sqrt(power))
    return product(log, ray.axes, Power(r, 4 * model.mu))


def _envelope_derivative(
    model: EtaMuEnvelope, r: tf.Tensor, r_dot: tf.Tensor, doppler: tf.Tensor, *, scale: float
) -> tf.Tensor:
    mu, scales = model.mu, model.scales
    at = level_of(r, scales)
    z = scales.gap(at.x)
    widest = math.pi * scale * doppler / scales.inverse_root_b
    # Past the clip the density is 0 in any case.
    slope = tf.maximum(tf.minimum(r_dot / widest, 1e50), -1e50)

    def log_g(v: tf.Tensor, spread: tf.Tensor) -> tf.Tensor:
        return _log_normal(slope[..., None], tf.sqrt(spread)) - z[..., None] * v

    log = log_beta_integral(log_g, mu, scales.ratio, z + slope**2) - tf.math.log(widest)
    return product(model.log_density_factor(at) + log, Power(at.r, 4 * mu - 1))


def _along(ray: _Ray, r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A finite stand-in for `r`, and the smooth part of the log density there."""
    infinite = r * tf.sqrt(ray.decay) > 1e100
    r = choose(infinite, 1.0, r)
    return r, choose(infinite, -math.inf, ray.log_norm - ray.decay * tf.square(r))


def _log_normal(value: tf.Tensor, deviation: tf.Tensor) -> tf.Tensor:
    return -tf.square(value / deviation) / 2 - tf.math.log(deviation) - _LOG_ROOT_TWO_PI
