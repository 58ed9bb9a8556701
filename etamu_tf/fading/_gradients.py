"""Gradients that are attached after the samples are drawn, so that no loop is differentiated."""

from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._tensors import is_fixed
from etamu_tf.fading._call import Scattering
from etamu_tf.fading._xla import Complex, once

_ONCE = "samples have only first derivatives in mu and max_doppler"
_SERIES_END = 1.5
_SERIES_TERMS = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The integral is cut off where its integrand has fallen by this exponent.
_REACH = 13.0


def in_mu_and_time(
    level: tf.Tensor, dof: tf.Tensor, step: tf.Tensor, pace: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """`level` [time, 2, row] with a gradient in n = `dof`, and each sample's delay [time, row].

    The delay is zero, and its gradient moves the sample along its path, as a change of `step` does.
    A change of n keeps each sample's rank in the χ distribution, which is unbiased for any function
    of single samples, at whole n too. That alone would also steepen the path, whereas the slope's
    variance does not depend on n. A change of pace by `pace` per unit of n undoes it.
    """

    @tf.custom_gradient
    def identity(n: tf.Tensor, step: tf.Tensor, level: tf.Tensor, pace: tf.Tensor) -> Any:
        def backward(by_level: tf.Tensor, by_step: tf.Tensor) -> Any:
            by_rank = tf.reduce_sum(by_level * rank_velocity(level, n), [0, 1])
            by_n = tf.cast(by_rank, tf.float64) - pace * step * by_step
            once = [tf.raw_ops.PreventGradient(input=g, message=_ONCE) for g in (by_n, by_step)]
            return *once, None, None

        return (tf.identity(level), tf.zeros_like(step)), backward

    rows = tf.zeros_like(level[0, 0], tf.float64)
    ranked, change = identity(dof + rows, step + rows, level, pace)
    index = tf.cast(tf.range(tf.shape(level)[0]), level.dtype)
    return ranked, tf.cast(change, level.dtype) * index[:, None]


def steepening(n: tf.Tensor) -> tf.Tensor:
    """∂ln(rms slope)/∂n of a path whose samples keep their ranks."""
    return tf.stop_gradient(0.5 - (n - 1) * _trigamma(n / 2) / 4)


def in_angle(
    level: tf.Tensor, direction: Complex, scattering: Scattering, pace: tf.Tensor, short: tf.Tensor
) -> tf.Tensor:
    """A zero angle [time, row] whose gradient in η and n keeps the mean-square derivative of h.

    A sample that η or n moves outwards would, at the same angular rate, move faster. Each step's
    angle is therefore scaled by the rms tangential speed over the envelope. This holds in the rows
    where `short` is 1; over longer blocks the term's variance would swamp the gradient.
    """

    @tf.custom_gradient
    def summed(log_rate: tf.Tensor, angles: tf.Tensor) -> Any:
        def backward(upstream: tf.Tensor) -> Any:
            by_step = angles * tf.cumsum(upstream, 0, reverse=True)[1:] / 2
            return tf.pad(by_step, [[1, 0], [0, 0]]) + tf.pad(by_step, [[0, 1], [0, 0]]), None

        return tf.zeros_like(log_rate), backward

    power = tf.reduce_sum(scattering.powers(level.dtype) * tf.square(level), 1)
    log_speed = tf.math.log(tf.maximum(1 - scattering.radial_share, 0.01)) / 2
    log_rate = (
        tf.cast(log_speed + pace * scattering.dof, level.dtype) - tf.math.log(power + 1e-12) / 2
    )
    angles = direction.im[1:] * direction.re[:-1] - direction.re[1:] * direction.im[:-1]
    return summed(log_rate, angles * tf.cast(short, level.dtype))


def of_noncentral(
    envelope: tf.Tensor, central: Any, dof: Any, mu: Any, dominant: Any, by_rank: Any
) -> tf.Tensor:
    """A noncentral χ `envelope` with 2μ degrees of freedom, and with gradients that keep ranks.

    `central` is a part of its square that is χ²(`dof`), and carries the gradient in `dof`. At
    μ = ½ there is no such part, and the whole envelope carries that gradient. Where
    `by_rank` holds, the whole envelope carries one in the noncentrality `dominant`. That is
    I_μ(u)/(2·√dominant·I_(μ−1)(u)) with u = envelope·√dominant, by Gauss's continued fraction.
    """

    @tf.custom_gradient
    def identity(r: tf.Tensor, n: tf.Tensor, d2: tf.Tensor, *fixed: tf.Tensor) -> Any:
        def backward(upstream: tf.Tensor) -> Any:
            central, mu, by_rank = fixed
            level, dof = tf.sqrt(central), tf.cast(tf.maximum(n, 1e-6), tf.float64)
            by_dof = rank_velocity(level, dof) * level / r
            by_dof = tf.cond(
                tf.reduce_any(mu == 0.5),
                lambda: tf.where(mu == 0.5, _folded_normal_velocity(r, tf.sqrt(d2)), by_dof),
                lambda: by_dof,
            )
            square, order = r * r * d2, mu + _SERIES_TERMS
            ratio = 1 / (order - 0.5 + tf.sqrt((order + 0.5) ** 2 + square))
            for k in reversed(range(_SERIES_TERMS)):
                ratio = 1 / (2 * (mu + k) + square * ratio)
            return upstream, upstream * by_dof, upstream * by_rank * r * ratio / 2, None, None, None

        return tf.identity(r), backward

    zeros = tf.zeros_like(envelope)
    fixed = (tf.stop_gradient(x) for x in (central, mu, tf.cast(by_rank, envelope.dtype)))
    return identity(envelope, dof + zeros, dominant + zeros, *fixed)


def of_chi_square(square: tf.Tensor, dof: tf.Tensor) -> tf.Tensor:
    """A χ²(`dof`) variate, with the gradient in `dof` that keeps its rank."""

    @tf.custom_gradient
    def identity(square: tf.Tensor, n: tf.Tensor) -> Any:
        def backward(upstream: tf.Tensor) -> Any:
            level = tf.sqrt(square)
            return None, upstream * 2 * level * rank_velocity(level, tf.cast(dof, tf.float64))

        return tf.identity(square), backward

    return identity(square, dof + tf.zeros_like(square))


def stopped(values: Any) -> Any:
    """Nested tensors, among which may be None, with no gradient."""
    return tf.nest.map_structure(lambda x: x if x is None else tf.stop_gradient(x), values)


def with_nan_gradient(value: Any) -> Any:
    """For a value in which there is no right gradient.

    It cannot raise, since TensorFlow also works out the gradients that nobody asks for.
    """

    @tf.custom_gradient
    def identity(x: tf.Tensor) -> Any:
        return tf.identity(x), lambda upstream: upstream * np.nan

    return value if is_fixed(value) else identity(value)


def _folded_normal_velocity(r: tf.Tensor, d: tf.Tensor) -> tf.Tensor:
    """∂r/∂n at a fixed quantile of a noncentral χ variate r, at n = 1, where r = |d + g|.

    More degrees of freedom add a gamma process to r². Its Lévy measure gives, for u = (r² − s²)/2,

        ∂r/∂n = ½ ∫₀ʳ eᵘE₁(u)·cosh(sd)/cosh(rd) ds,    eᵘE₁(u) = ∫₀^∞ exp(−u·(eᵛ − 1)) dv.

    Both take a Gauss rule. That in s is cubic in r − s, which removes the singularity at s = r.
    """
    nodes, weights = (_NODES + 1) / 2, _WEIGHTS / 2
    r, d = r[..., None], d[..., None]
    reach = tf.minimum(r, _REACH / (d + 1e-30))
    gap = reach * nodes**3
    u = tf.maximum(gap * (r - gap / 2), 1e-30)
    end = tf.math.log1p(_REACH / u)
    heights = tf.exp(-u[..., None] * tf.math.expm1(end[..., None] * nodes))
    cosh_ratio = (tf.exp(-gap * d) + tf.exp((gap - 2 * r) * d)) / (1 + tf.exp(-2 * r * d))
    integrand = end * tf.reduce_sum(heights * weights, -1) * cosh_ratio
    return tf.reduce_sum(integrand * reach * (1.5 * nodes**2 * weights), -1)


def _trigamma(x: tf.Tensor) -> tf.Tensor:
    """To 1e-6, by three steps of its recurrence and the asymptotic series."""
    y = 1 / (x + 3)
    series = y * (1 + y * (1 / 2 + y * (1 / 6 + y * y * (-1 / 30 + y * y / 42))))
    return series + tf.add_n([(x + k) ** -2 for k in range(3)])


def rank_velocity(level: tf.Tensor, n: tf.Tensor) -> tf.Tensor:
    """∂level/∂n at a fixed quantile, to about 1e-4.

    With x = level²/2 and a = n/2, ∂ln x/∂a is −(∂P/∂a)/(x·density). Small x takes the series of
    P, and the rest a Gauss rule over the nearer tail. TensorFlow's own op for this iterates to
    convergence, at many times the cost of the forward pass.
    """
    dtype = level.dtype
    a, digamma = once(tf.cast(n / 2, dtype), tf.cast(tf.math.digamma(n / 2 + 1), dtype))
    x = level * level / 2
    gap = once(2 * tf.math.log(tf.maximum(tf.abs(level), 1e-36)) - np.log(2) - digamma)

    small, term, harmonic = tf.minimum(x, _SERIES_END), 1 / a, 0.0
    series = -gap * term
    for k in range(1, _SERIES_TERMS):
        term, harmonic = term * small / (a + k), harmonic + 1 / (a + k)
        series += (harmonic - gap) * term

    large = tf.maximum(x, _SERIES_END)
    excess, lower = large - a, _REACH + 2 * (large - a)
    up = 2 * _REACH / (tf.abs(excess) + tf.sqrt(excess**2 + 2 * _REACH * large))
    down = 4 * _REACH / (lower - tf.sqrt(lower**2 + 8 * _REACH * a))
    reach = once(tf.where(excess > 0, tf.math.log1p(up + _REACH / large), down))
    v = reach[..., None] * ((_NODES + 1) / 2)
    height = tf.exp(a[..., None] * v - large[..., None] * tf.math.expm1(v))
    tail = reach * tf.reduce_sum(((gap + 1 / a)[..., None] + v) * height * (_WEIGHTS / 2), -1)
    return level / 4 * tf.where(x < _SERIES_END, series, tail)
