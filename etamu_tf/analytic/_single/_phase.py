"""The phase, and the joint densities of envelope, phase and their time derivatives.

These describe gains generated with `phase="model"`. In every op the arguments broadcast together.
A format 2 gain is the format 1 gain rotated by −45°.
"""

import math
from typing import NamedTuple

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.spectra import doppler_scale
from etamu_tf._core.tensors import TensorLike, power_shares
from etamu_tf.analytic._numerics import _beta
from etamu_tf.analytic._numerics._powers import Power, choose, product
from etamu_tf.analytic._single import _formulas
from etamu_tf.analytic._single._apply import apply, eta_mu_arguments
from etamu_tf.analytic._single._envelope import level_arguments
from etamu_tf.analytic._single._scales import level, scales

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def phase_pdf(theta: TensorLike, eta: TensorLike, mu: TensorLike, *, format: int = 1) -> tf.Tensor:
    """The probability density of the phase, over any interval of 2π.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        theta: The phase in radians.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        format: The format of `eta`, 1 or 2.

    Returns:
        The density per radian. A tensor of the arguments' broadcast shape and floating dtype
        (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(phase_pdf(0.3, eta=1.0, mu=0.5)), 4)
    0.1592
    """
    arguments = {"theta": (theta, checks.FINITE), **eta_mu_arguments(eta, mu, format)}
    return apply(_phase, arguments, format=format)


def pcr(
    theta: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The phase crossing rate: how often the phase crosses `theta` upwards.

    The rate diverges for μ <= 1/4, and the result is then infinite.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        theta: The phase in radians.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        max_doppler: The maximum Doppler shift in Hz, >= 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        Crossings per second. A tensor of the arguments' broadcast shape and floating dtype (float64
        for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(pcr(0.3, eta=1.0, mu=0.5, max_doppler=100.0)), 3)
    35.355
    """
    arguments = {
        "theta": (theta, checks.FINITE),
        **eta_mu_arguments(eta, mu, format),
        "max_doppler": (max_doppler, checks.NON_NEGATIVE),
    }
    return apply(_crossing_rate, arguments, format=format, scale=doppler_scale(spectrum))


def joint_pdf(
    r: TensorLike,
    r_dot: TensorLike,
    theta: TensorLike,
    theta_dot: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the envelope, the phase and their time derivatives.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        r_dot: The envelope's time derivative, in amplitude per second.
        theta: The phase in radians.
        theta_dot: The phase's time derivative, in radians per second.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, > 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        The density per unit of each of the four variables. A tensor of the arguments' broadcast
        shape and floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(joint_pdf(1.0, 0.0, 0.3, 0.0, eta=1.0, mu=0.5)), 6)
    0.001888
    """
    arguments = {
        "r_dot": (r_dot, checks.FINITE),
        "theta": (theta, checks.FINITE),
        "theta_dot": (theta_dot, checks.FINITE),
        **level_arguments(r, eta, mu, omega, format),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    return apply(_joint, arguments, format=format, scale=doppler_scale(spectrum))


def envelope_phase_pdf(
    r: TensorLike,
    theta: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    *,
    format: int = 1,
) -> tf.Tensor:
    """The joint density of the envelope and the phase.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        theta: The phase in radians.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The density per unit of amplitude and per radian. A tensor of the arguments' broadcast shape
        and floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(envelope_phase_pdf(1.0, 0.3, eta=1.0, mu=0.5)), 4)
    0.1171
    """
    arguments = {"theta": (theta, checks.FINITE), **level_arguments(r, eta, mu, omega, format)}
    return apply(_envelope_phase, arguments, format=format)


def envelope_derivative_pdf(
    r: TensorLike,
    r_dot: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the envelope and its time derivative.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        r_dot: The envelope's time derivative, in amplitude per second.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, > 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        The density per unit of `r` and of `r_dot`. A tensor of the arguments' broadcast shape and
        floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(envelope_derivative_pdf(1.0, 0.0, eta=1.0, mu=0.5)), 4)
    0.0934
    """
    arguments = {
        "r_dot": (r_dot, checks.FINITE),
        **level_arguments(r, eta, mu, omega, format),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    scale = doppler_scale(spectrum)
    return apply(_envelope_derivative, arguments, _beta.SEARCHED_NODES, format=format, scale=scale)


def phase_derivative_pdf(
    theta: TensorLike,
    theta_dot: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The joint density of the phase and its time derivative.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        theta: The phase in radians.
        theta_dot: The phase's time derivative, in radians per second.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        max_doppler: The maximum Doppler shift in Hz, > 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        The density per unit of `theta` and of `theta_dot`. A tensor of the arguments' broadcast
        shape and floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(phase_derivative_pdf(0.3, 0.0, eta=1.0, mu=0.5)), 5)
    0.01791
    """
    arguments = {
        "theta": (theta, checks.FINITE),
        "theta_dot": (theta_dot, checks.FINITE),
        **eta_mu_arguments(eta, mu, format),
        "max_doppler": (max_doppler, checks.POSITIVE),
    }
    return apply(_phase_derivative, arguments, format=format, scale=doppler_scale(spectrum))


class _Ray(NamedTuple):
    """The gain's density along one direction: exp(log_norm − decay·r²)·axes·r^(4μ−1).

    X² and Y² are gamma variables with the scales `a` and `b`, in either order of size.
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


def _ray(
    theta: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, omega: tf.Tensor | float, format: int
) -> _Ray:
    angle = theta if format == 1 else theta + math.pi / 4
    cos, sin = tf.cos(angle), tf.sin(angle)
    a, b = (share * omega / mu for share in power_shares(eta, format))
    log_norm = -mu * (tf.math.log(a) + tf.math.log(b)) - 2 * tf.math.lgamma(mu)
    both = cos * sin
    axes = Power(choose(both < 0, -both, both), 2 * mu - 1)
    return _Ray(cos, sin, a, b, log_norm, tf.square(cos) / a + tf.square(sin) / b, axes)


def _phase(theta: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, *, format: int) -> tf.Tensor:
    ray = _ray(theta, eta, mu, 1.0, format)
    return product(ray.log_moment(2 * mu, ray.decay), ray.axes)


def _crossing_rate(
    theta: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
) -> tf.Tensor:
    ray = _ray(theta, eta, mu, 1.0, format)
    diverges = mu <= 0.25
    log = ray.log_moment(choose(diverges, 1.0, 2 * mu - 0.5), ray.decay)
    log += tf.math.log(ray.tangential_deviation(scale)) - _LOG_ROOT_TWO_PI
    return product(choose(diverges, math.inf, log), ray.axes, Power(doppler, 1.0))


def _phase_derivative(
    theta: tf.Tensor,
    theta_dot: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
) -> tf.Tensor:
    ray = _ray(theta, eta, mu, 1.0, format)
    deviation = ray.tangential_deviation(scale * doppler)
    log = ray.log_moment(2 * mu + 0.5, ray.decay + tf.square(theta_dot / deviation) / 2)
    return product(log - tf.math.log(deviation) - _LOG_ROOT_TWO_PI, ray.axes)


def _envelope_phase(
    theta: tf.Tensor, r: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor, omega: tf.Tensor, *, format: int
) -> tf.Tensor:
    ray = _ray(theta, eta, mu, omega, format)
    r, log = _along(ray, r)
    return product(log, ray.axes, Power(r, 4 * mu - 1))


def _joint(
    r_dot: tf.Tensor,
    theta: tf.Tensor,
    theta_dot: tf.Tensor,
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
) -> tf.Tensor:
    ray = _ray(theta, eta, mu, omega, format)
    r, log = _along(ray, r)
    x_dot = r_dot * ray.cos - r * theta_dot * ray.sin
    y_dot = r_dot * ray.sin + r * theta_dot * ray.cos
    for slope, power in ((x_dot, ray.a), (y_dot, ray.b)):
        log += _log_normal(slope, math.pi * scale * doppler * tf.sqrt(power))
    return product(log, ray.axes, Power(r, 4 * mu))


def _envelope_derivative(
    r_dot: tf.Tensor,
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    at = level(r, model)
    z = model.gap(at.x)
    widest = math.pi * scale * doppler / model.inverse_root_b
    # Past the clip the density is 0 in any case.
    slope = tf.maximum(tf.minimum(r_dot / widest, 1e50), -1e50)

    def log_g(v: tf.Tensor, spread: tf.Tensor) -> tf.Tensor:
        return _log_normal(slope[..., None], tf.sqrt(spread)) - z[..., None] * v

    log = _beta.log_searched(log_g, mu, model.ratio, z + slope**2) - tf.math.log(widest)
    return product(_formulas.log_density_factor(at, model) + log, Power(at.r, 4 * mu - 1))


def _along(ray: _Ray, r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A finite stand-in for `r`, and the smooth part of the log density there."""
    infinite = r * tf.sqrt(ray.decay) > 1e100
    r = choose(infinite, 1.0, r)
    return r, choose(infinite, -math.inf, ray.log_norm - ray.decay * tf.square(r))


def _log_normal(value: tf.Tensor, deviation: tf.Tensor) -> tf.Tensor:
    return -tf.square(value / deviation) / 2 - tf.math.log(deviation) - _LOG_ROOT_TWO_PI
