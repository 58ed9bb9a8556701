"""From whole clusters to any real n, by a level map and a change of clock.

A parent process C with a Gaussian slope crosses a level in proportion to its density there. Send
each level c to the level s whose wanted density stands in the same ratio to its peak, and let time
run at dt/dτ = ds/dc. The result has the wanted density and the parent's slope.

For n > 1 the wanted density is χ's and s is the component itself. For n < 1 that density is
unbounded, so s gets a bounded one, and `soften` turns s into a χ variate. Above a small knee it
is nearly the identity, so crossing rates there stay nearly exact.
"""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import special

# z = ln y as a series in r, where r²/2 = y − 1 − ln y and r has the sign of y − 1.
_SERIES = (1, -1 / 6, 1 / 36, -1 / 270, 1 / 4320, 1 / 17010, -139 / 5443200, 1 / 204120)
MOST_PARENTS = 8
_KNEE = 0.02
_WIDEST_KNEE = 0.3


def parents(n: Any, xp: Any = tf.experimental.numpy) -> Any:
    """How many Gaussians the parent of a row sums; `xp` is NumPy or TensorFlow's likeness of it.

    With 3n − 2, a deep fade is the cube or a higher power of the parent's, which the knots then
    resolve. With eight, the parent's unresolved fades are rarer than one sample in a million.
    """
    return xp.clip(xp.ceil(xp.where(n == xp.floor(n), n, 3 * n - 2)), 1, MOST_PARENTS)


def fastest_pace(freedom: np.ndarray | None) -> float:
    """The largest mean dτ/dt among the rows: the ratio of the two densities' peaks."""
    if freedom is None:
        return 1.3

    def log_peak(n: np.ndarray) -> np.ndarray:
        return (
            special.xlogy((n - 1) / 2, np.abs(n - 1) / math.e)
            - n / 2 * math.log(2)
            - special.gammaln(n / 2)
        )

    n = np.unique(freedom)
    low = np.minimum(n, 1)
    knee = np.minimum(_KNEE * np.maximum(1, (0.6 / low) ** 2), _WIDEST_KNEE)
    softened = (
        (low - 1) * np.log(knee) - np.log(low) - low / 2 * math.log(2) - special.gammaln(low / 2)
    )
    peak = np.where(n < 1, softened, log_peak(n))
    return float(np.exp(peak - log_peak(parents(n, np))).max())


def match_above_one(
    square: tf.Tensor, source: tf.Tensor, target: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Map a squared χ level between two values of n − 1 > 0. Gives the new level and ds/dc."""
    y = tf.maximum(square, 1e-30) / source
    r, z_slope = _signed_root(y)
    stretch = tf.sqrt(source / target)
    z, new_z_slope = _log_ratio(stretch * r)
    level = tf.sqrt(target) * tf.exp(z / 2)
    return level, level * tf.math.rsqrt(y * target) * new_z_slope / z_slope


def match_below_one(gaussian: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Map a Gaussian level to the signed level s for n < 1. Gives s and ds/dc."""
    knee = _knee(n)
    square = tf.maximum(gaussian * gaussian, 1e-20)
    ceiling = tf.minimum(square / (1 - n), tf.math.log1p(square / knee**2 + 1 / n))

    def newton(v: tf.Tensor) -> tuple[tf.Tensor]:
        value, slope = _parent_square(v, n)
        return (tf.clip_by_value(v - (value - square) / slope, v / 8, ceiling),)

    (v,) = tf.while_loop(lambda _: True, newton, (ceiling,), maximum_iterations=8)
    u = tf.math.expm1(v)
    rate = knee * (1 + u) * tf.sqrt(square / u) / _parent_square(v, n)[1]
    return tf.sign(gaussian) * knee * tf.sqrt(u), rate


def soften(level: tf.Tensor, slope: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """x = s·(s²/(s² + knee²))^((1−n)/2n), and its slope."""
    square = tf.maximum(level * level, 1e-30)
    share = square / (square + _knee(n) ** 2)
    factor = share ** ((1 - n) / (2 * n))
    return level * factor, slope * factor * (1 + (1 - n) / n * (1 - share))


def parent_below_one(log_square: tf.Tensor, n: tf.Tensor) -> tf.Tensor:
    """The Gaussian level that `match_below_one` and `soften` send to x, from ln x²."""
    wanted = log_square - 2 * tf.math.log(_knee(n))

    def newton(log_u: tf.Tensor) -> tuple[tf.Tensor]:
        value = log_u - (1 - n) / n * tf.math.softplus(-log_u)
        return (log_u - (value - wanted) / (1 + (1 - n) / n * tf.sigmoid(-log_u)),)

    start = tf.maximum(wanted, n * wanted)
    (log_u,) = tf.while_loop(lambda _: True, newton, (start,), maximum_iterations=30)
    return tf.sqrt(_parent_square(tf.math.softplus(log_u), n)[0])


def cell_rates(
    parent: tf.Tensor, parent_slope: tf.Tensor, level: tf.Tensor, rate: tf.Tensor
) -> tf.Tensor:
    """The mean of dt/dτ between neighbouring knots; `parent_slope` is per cell.

    Δs/Δc is exact for a straight parent however sharply the rate changes, as it does for n near
    1. The second factor allows for the parent's bend, which makes the rule fourth order.
    """

    def change(x: tf.Tensor) -> tf.Tensor:
        return x[..., 1:] - x[..., :-1]

    rise, total = change(parent), rate[..., 1:] + rate[..., :-1]
    inverse = rise / (rise * rise + 1e-8)
    straight = tf.where(tf.abs(rise) < 0.01, total / 2, change(level) / rise)
    bend = change(parent_slope) * inverse * change(rate) / (6 * total + 1e-30)
    return tf.maximum(straight, 0) * tf.clip_by_value(1 - bend, 0.25, 4)


def _knee(n: tf.Tensor) -> tf.Tensor:
    """Widens below n = 0.6, where a narrow knee would cost many parent periods per period."""
    return tf.minimum(_KNEE * tf.maximum(tf.square(0.6 / n), 1), _WIDEST_KNEE)


def _parent_square(v: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """c² = −2 ln(density of s over its peak) and its slope in v = ln(1 + s²/knee²)."""
    share = -tf.math.expm1(-v)
    scaled = _knee(n) ** 2 * share ** ((1 - n) / n)
    u = tf.math.expm1(v)
    value = scaled * u + (1 - n) * v - 2 * tf.math.log1p(-(1 - n) * share)
    return value, scaled * (u + 1 / n) + (1 - n) * (1 + 2 / (1 + n * u))


def _series(r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    value = slope = tf.zeros_like(r)
    for power, coefficient in reversed(list(enumerate(_SERIES, 1))):
        value, slope = value * r + coefficient, slope * r + power * coefficient
    return value * r, slope


def _signed_root(y: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """r and dz/dr at y."""
    d = y - 1
    # 2(d − ln(1 + d))/d², through ln(1 + d) = 2·atanh(w), where the direct form cancels.
    w = d / (y + 1)
    tail = 1 / 3 + w * w * (1 / 5 + w * w * (1 / 7 + w * w * (1 / 9 + w * w / 11)))
    near = (1 - w) * (1 - w * (1 - w) * tail)
    z_slope = tf.sqrt(tf.where(tf.abs(w) < 0.2, near, 2 * (d - tf.math.log(y)) / (d * d)))
    return d * z_slope, z_slope


def _log_ratio(r: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """z and dz/dr at r: Halley's method on eᶻ − 1 − z = r²/2, from a close start."""
    series, series_slope = _series(r)
    w = 1 + r * r / 2
    z = tf.where(
        r < -2.2, -w, tf.where(r > 2.2, tf.math.log(w + 0.72 * tf.sqrt(tf.abs(r)) + 0.5), series)
    )
    for _ in range(1 if r.dtype == tf.float32 else 2):
        y = tf.exp(z)
        miss = y - z - w
        change = miss * (y - 1) / (tf.square(y - 1) - miss * y / 2)
        z -= change
    close = tf.abs(r) < 0.5
    return tf.where(close, series, z), tf.where(close, series_slope, r / (tf.exp(z) - 1))
