"""Sums S = ΣRᵢ^p of independent branches of any family: p = 1 for EGC, and p = 2 for MRC.

As in `_egc`, each branch becomes a discrete measure over its term y = R^p, placed where the tilted
density has its mass. Here the family's own density gives that measure, and also the estimates that
place it. The slope of R must have a variance that depends on R alone.

The family's values are [rows, branches].
"""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._checks import FINITE
from etamu_tf._family import Family, mapped
from etamu_tf._tensors import nan_unless
from etamu_tf.analytic._diversity import _egc
from etamu_tf.analytic._families import Envelope, envelope_of
from etamu_tf.analytic._numerics import _grids, _inversion
from etamu_tf.analytic._single._apply import apply

# The estimates come from this many levels, from e⁻²² of the lesser of 1 and the rms up to 60.
_ROUGH = np.linspace(0, 1, 2048)


class _Measure(NamedTuple):
    log_y: tf.Tensor  # [rows, branches, y]
    mass: tf.Tensor  # likewise, weighted by exp(−shift·y) and scaled to a total of 1
    log_size: tf.Tensor  # [rows]: ln of the product of the totals before scaling


def log_cdf(family: Family, *, power: int, noisy: bool) -> tf.Tensor:
    """ln P(S < 1), or if `noisy` ln E[Q(S)]."""
    line, measure = _discretise(family, power, cumulative=True, noisy=noisy)
    factors = _egc.transform(line, tf.exp(measure.log_y), measure.mass[..., None])[..., 0]
    transform = _egc.fold_branches(tf.multiply, factors)
    return measure.log_size + _inversion.log_inverse(line, transform, cumulative=True, noisy=noisy)


def log_lcr(family: Family, doppler: tf.Tensor, *, power: int) -> tf.Tensor:
    """ln of the crossing rate of S at 1, which is E[√V·δ(S − 1)], where V is Σ (LCR/density)²."""
    line, measure = _discretise(family, power, cumulative=False)
    envelope, log_r = envelope_of(family).mapped(lambda x: x[..., None]), measure.log_y / power
    rate, _ = envelope.crossing_rate(tf.exp(log_r), tf.ones_like(log_r))
    log_ratio = rate.log_smooth - envelope.density(tf.exp(log_r)).log_smooth
    log_ratio += (power - envelope.fade_order) * log_r + math.log(power)
    # Where the density is as good as zero, rounding may have left anything in that ratio.
    log_ratio = tf.where(measure.mass > 0, tf.clip_by_value(log_ratio, -150, 150), 0)
    speed = tf.square(doppler[..., None] * tf.exp(log_ratio))
    typical = tf.reduce_sum(tf.reduce_sum(measure.mass * tf.sqrt(speed), -1) ** 2, -1)
    typical = tf.stop_gradient(typical)
    speed = (speed / typical[:, None, None])[..., None]
    damped = measure.mass[..., None] * tf.exp(-speed * _grids.ROOT_RATES)
    both = _egc.transform(line, tf.exp(measure.log_y), tf.concat([damped, damped * speed], -1))
    log_size = measure.log_size + tf.math.log(typical) / 2
    return log_size + _inversion.log_inverse(line, _egc.with_root(both), cumulative=False)


def _log_density(family: Family, log_y: tf.Tensor, power: int) -> tf.Tensor:
    """Of ln y, at values [rows, branches, y]."""
    family, arguments = mapped(lambda _, x: x[..., None], family), {"r": (log_y / power, FINITE)}
    return apply(_of_log_level, family, arguments, "density") - math.log(power)


def _of_log_level(envelope: Envelope, log_r: tf.Tensor) -> tf.Tensor:
    return envelope.density(tf.exp(log_r)).log_smooth + envelope.order * log_r


def _discretise(
    family: Family, power: int, *, cumulative: bool, noisy: bool = False
) -> tuple[_inversion.Line, _Measure]:
    fixed = mapped(lambda _, x: tf.stop_gradient(x), family)
    line, low, high, spread = _place(fixed, power, cumulative, noisy)
    log_y, log_dy, resolved = _egc.envelope_grid(line, low, high, 1 / (8 * spread**2))
    y = tf.exp(log_y)
    log_mass = _log_density(family, log_y, power) + log_dy - line.shift[..., None] * y
    total = tf.stop_gradient(tf.reduce_logsumexp(log_mass, -1, keepdims=True))
    log_size = nan_unless(resolved, tf.reduce_sum(total, [1, 2]))
    return line, _Measure(log_y, tf.exp(log_mass - total), log_size)


def _place(family: Family, power: int, cumulative: bool, noisy: bool) -> Any:
    """The line, each branch's window of y, and the width of its peak in ln y."""
    first = tf.minimum(tf.math.log(family.omega) * (power / 2), 0.0)[..., None] - 22
    log_y = first + (math.log(60) - first) * _ROUGH
    log_mass, y = _log_density(family, log_y, power), tf.exp(log_y)

    def cumulants(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """From s [rows, n] to [rows, n, branches], less a constant."""
        terms = log_mass[:, None] - s[..., None, None] * y[:, None]
        return tf.reduce_logsumexp(terms, -1), tf.reduce_sum(tf.nn.softmax(terms) * y[:, None], -1)

    lowest = tf.zeros_like(family.omega[:, :1]) - 1e4
    line = _inversion.find_line(cumulants, lowest, cumulative=cumulative, noisy=noisy)
    shares = tf.nn.softmax(log_mass - line.shift[..., None] * y)
    low = tf.reduce_max(tf.where(tf.cumsum(shares, -1) < 1e-17, y, 0), -1)
    high = tf.reduce_min(tf.where(tf.cumsum(shares, -1, reverse=True) < 1e-17, y, 60), -1)
    # Far below every scale of the problem the density is a power of y, which long steps resolve.
    finest = tf.abs(line.shift) + line.frequencies[:, -1:] + tf.exp(-first[..., 0] - 22)
    low = tf.maximum(low, 0.01 / finest)
    # The steepest curvature of the logarithm, where it has mass, gives the narrowest feature.
    bend = -(log_mass[..., 2:] - 2 * log_mass[..., 1:-1] + log_mass[..., :-2])
    bend = tf.reduce_sum(tf.where(shares[..., 1:-1] > 0, shares[..., 1:-1] * bend, 0), -1)
    bend = bend / (log_y[..., 1] - log_y[..., 0]) ** 2 + line.shift * tf.reduce_sum(shares * y, -1)
    return line, low, tf.minimum(high, low + line.period), tf.math.rsqrt(tf.maximum(bend, 1e-3))
