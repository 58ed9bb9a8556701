"""The envelope's density, tails and crossing statistics, on checked float64 tensors."""

import math
from typing import NamedTuple

import tensorflow as tf

from etamu_tf.analytic._numerics import _beta, _contour
from etamu_tf.analytic._numerics._powers import Power, choose, log_product, product
from etamu_tf.analytic._single import _table, _tail_table
from etamu_tf.analytic._single._scales import Level, Scales, level, scales


class _Tail(NamedTuple):
    """The tail that `_contour` computes, as exp(log_smooth)·r^(4μ)."""

    upper: tf.Tensor
    log_smooth: tf.Tensor
    power: Power

    def side(self, upper: bool, log: bool) -> tf.Tensor:
        direct = tf.equal(self.upper, upper)
        value = product(self.log_smooth, self.power)
        if not log:
            return choose(direct, value, 1 - value)
        power = Power(choose(direct, self.power.base, 1.0), self.power.exponent)
        return choose(direct, log_product(self.log_smooth, power), tf.math.log1p(-value))


def density(
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    *,
    format: int,
    log: bool,
    tabulate: bool,
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    at = level(r, model)
    log_smooth = _log_smooth_density(at, model, None, tabulate)
    return (log_product if log else product)(log_smooth, Power(at.r, 4 * mu - 1))


def tail(
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    *,
    format: int,
    log: bool,
    upper: bool,
    tabulate: bool = False,
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    return _tail(level(r, model), model, tabulate).side(upper, log)


def y_function(mu: tf.Tensor, lam: tf.Tensor, beta: tf.Tensor) -> tf.Tensor:
    omega = 2 * mu / ((1 - lam) * (1 + lam))
    return tail(beta, lam, mu, omega, format=2, log=False, upper=True)


def crossing_rate(
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
    log: bool,
    tabulate: bool,
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    at = level(r, model)
    log_smooth = _log_smooth_rate(at, model, scale, tabulate)
    powers = Power(at.r, 4 * mu - 1), Power(doppler, 1.0)
    return (log_product if log else product)(log_smooth, *powers)


def fade_duration(
    r: tf.Tensor,
    eta: tf.Tensor,
    mu: tf.Tensor,
    omega: tf.Tensor,
    doppler: tf.Tensor,
    *,
    format: int,
    scale: float,
    tabulate: bool = False,
) -> tf.Tensor:
    model = scales(eta, mu, omega, format)
    at = level(r, model)
    upper, log_tail, power = _tail(at, model, tabulate)
    survival = product(log_tail, Power(choose(upper, at.r, 1.0), power.exponent))
    # In a deep fade the powers of r in the CDF and the LCR leave exactly r.
    log_cdf = choose(upper, tf.math.log1p(-choose(upper, survival, 0.0)), log_tail)
    return product(
        log_cdf - _log_smooth_rate(at, model, scale, tabulate),
        Power(at.r, choose(upper, 1 - 4 * mu, 1.0)),
        Power(doppler, -1.0),
    )


def log_density_factor(at: Level, model: Scales) -> tf.Tensor:
    """ln of what multiplies r^(4μ−1) and the beta integral in the density."""
    constant = math.log(2) + model.log_norm - 2 * tf.math.lgamma(model.mu)
    return choose(at.infinite, -math.inf, constant - at.x)


def _log_smooth_density(
    at: Level, model: Scales, ratio: tf.Tensor | None, tabulate: bool
) -> tf.Tensor:
    log_tilted = _table.log_tilted if tabulate else _beta.log_tilted
    return log_density_factor(at, model) + log_tilted(model.gap(at.x), model.mu, ratio)


def _log_smooth_rate(at: Level, model: Scales, scale: float, tabulate: bool) -> tf.Tensor:
    """Rice's formula: given v, the slope is Gaussian with variance (π·f_m)²·(av + b(1−v))."""
    speed = math.log(scale * math.sqrt(math.pi / 2)) + model.log_b / 2
    return speed + _log_smooth_density(at, model, model.ratio, tabulate)


def _tail(at: Level, model: Scales, tabulate: bool) -> _Tail:
    if tabulate:
        upper, log_integral = _tail_table.tail(at.x, model)
    else:
        upper, log_integral, _ = _contour.tail(at.x, model.gap(at.x), model.mu)
    log_smooth = choose(at.infinite, -math.inf, model.log_norm + log_integral)
    return _Tail(upper | at.infinite, log_smooth, Power(at.r, 4 * model.mu))
