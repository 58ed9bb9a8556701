"""Equal-gain combining: the output is a sum S of independent envelopes.

An envelope has no elementary Laplace transform, so each branch becomes a discrete measure over
its envelope y and its in-phase share u = X²/y², placed where the tilted density has its mass.

Every argument is [rows, branches]: `a` and `b` are the scales of the gamma variables X² and Y².
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._tensors import nan_unless
from etamu_tf.analytic._numerics import _grids, _inversion

# The trapezoid rule mistakes harmonic k for k − 90. The cut-off of `_inversion` is at 43, so the
# alias of every harmonic that counts lies beyond it.
_STEPS_PER_PERIOD = 90
# A window is at most one period long, which takes 90 even steps. The other 80 are logarithmic ones
# towards zero; a row that needs over 10% more than both gives NaN.
_ENVELOPE_CORE = 170
# Steps outside the core grow by e every 3 nodes, so 22 or 24 of them reach thousands of steps out,
# as the slow tails of a small μ need. These sizes and the share's 88 are empirical: the manual's
# accuracy table for the combiners bounds their error, and the tests enforce it.
_ENVELOPE_NODES, _ENVELOPE_WEIGHTS = _grids.stretched_grid(_ENVELOPE_CORE, 22)
_SHARE_NODES, _SHARE_WEIGHTS = _grids.stretched_grid(88, 24, 24)
# Outside its window a tilted envelope has probability exp(−38) = 3e-17, below float64's rounding.
_WINDOW = 38.0


class _Measure(NamedTuple):
    """The branches weighted by exp(−shift·y), each scaled to a total of 1."""

    envelope: tf.Tensor  # [rows, branches, y]
    logit: tf.Tensor  # [rows, branches, u]
    mass: tf.Tensor  # [rows, branches, y, u]
    log_size: tf.Tensor  # [rows]: ln of the product of the totals before scaling


def log_cdf(a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, *, noisy: bool = False) -> tf.Tensor:
    """ln P(S < 1), or if `noisy` ln E[Q(S)]."""
    line, measure = _discretise(a, b, mu, cumulative=True, noisy=noisy)
    factors = transform(line, measure.envelope, tf.reduce_sum(measure.mass, -1, keepdims=True))
    product = fold_branches(tf.multiply, factors[..., 0])
    return measure.log_size + _inversion.log_inverse(line, product, cumulative=True, noisy=noisy)


def log_lcr(a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, doppler: tf.Tensor) -> tf.Tensor:
    """ln of the crossing rate of S at 1, which is √(π/2)·E[√V·δ(S − 1)].

    V = Σ doppler²·(a·u + b·(1−u)) over the branches.
    """
    line, measure = _discretise(a, b, mu, cumulative=False)
    largest = tf.stop_gradient(tf.reduce_sum(doppler**2 * tf.maximum(a, b), -1, keepdims=True))
    speed = a[..., None] * tf.sigmoid(measure.logit) + b[..., None] * tf.sigmoid(-measure.logit)
    speed = (speed * (doppler**2 / largest)[..., None])[..., None]
    damping = tf.exp(-speed * _grids.ROOT_RATES)
    both = transform(
        line, measure.envelope, measure.mass @ tf.concat([damping, damping * speed], -1)
    )
    log_size = measure.log_size + tf.math.log(math.pi / 2 * largest[:, 0]) / 2
    return log_size + _inversion.log_inverse(line, with_root(both), cumulative=False)


def with_root(both: tf.Tensor) -> tf.Tensor:
    """The sum's transform under the weight √V.

    `both` holds each branch's transforms under the weights exp(−rate·V), and then V·exp(−rate·V).
    """
    _, weighted = tf.split(fold_branches(_product_rule, both), 2, -1)
    return tf.reduce_sum(weighted * _grids.ROOT_WEIGHTS.astype(complex), -1)


def fold_branches(join: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    """Reduce axis 1 with an associative, commutative `join`, in log₂(branches) steps."""
    while x.shape[1] > 1:
        half, rest = divmod(x.shape[1], 2)
        left, right, odd = tf.split(x, [half, half, rest], 1)
        x = tf.concat([join(left, right), odd], 1)
    return tf.squeeze(x, 1)


def _product_rule(left: tf.Tensor, right: tf.Tensor) -> tf.Tensor:
    """Join two groups of branches, each given as its transform and that transform weighted by V."""
    (f, f_weighted), (g, g_weighted) = tf.split(left, 2, -1), tf.split(right, 2, -1)
    return tf.concat([f * g, f_weighted * g + f * g_weighted], -1)


def transform(line: _inversion.Line, y: tf.Tensor, mass: tf.Tensor) -> tf.Tensor:
    """Σ mass·exp(−iωy) as [rows, branches, harmonics, n], for a mass [rows, branches, y, n]."""
    angle = line.frequencies[:, None, :, None] * y[:, :, None]
    return tf.complex(tf.cos(angle) @ mass, -(tf.sin(angle) @ mass))


def _discretise(
    a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor, *, cumulative: bool, noisy: bool = False
) -> tuple[_inversion.Line, _Measure]:
    fixed = [tf.stop_gradient(x) for x in (a, b, mu)]
    line = _inversion.find_line(
        lambda s: _rough_cumulants(s[..., None], *(x[:, None] for x in fixed)),
        -2 / tf.reduce_sum(tf.maximum(*fixed[:2]), -1, keepdims=True),
        cumulative=cumulative,
        noisy=noisy,
    )
    low, high = _window(line, *fixed)
    log_y, log_dy, resolved = envelope_grid(line, low, high, fixed[2])
    logit, log_du = _share_grid(low, high, *fixed)

    a, b, mu = a[..., None], b[..., None], mu[..., None]
    y = tf.exp(log_y)
    of_y = 4 * mu * log_y - line.shift[..., None] * y + log_dy
    of_u = log_du - mu * (tf.math.softplus(logit) + tf.math.softplus(-logit))
    rate = tf.sigmoid(logit) / a + tf.sigmoid(-logit) / b
    log_mass = of_y[..., None] + of_u[:, :, None] - (y * y)[..., None] * rate[:, :, None]
    peak = tf.stop_gradient(tf.reduce_max(log_mass, [2, 3], keepdims=True))
    mass = tf.exp(log_mass - peak)
    total = tf.stop_gradient(tf.reduce_sum(mass, [2, 3], keepdims=True))

    constant = math.log(2) - 2 * tf.math.lgamma(mu) - mu * (tf.math.log(a) + tf.math.log(b))
    log_size = tf.reduce_sum(constant + (peak + tf.math.log(total))[..., 0], [1, 2])
    return line, _Measure(y, logit, mass / total, nan_unless(resolved, log_size))


def _rough_cumulants(
    s: tf.Tensor, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """ln E[exp(−sR)] and the tilted mean of R, from the peak of the integrand in (ln X, ln Y).

    There R = μa/(R + as/2) + μb/(R + bs/2). Newton's method starts from the root for the stronger
    part alone, and carries R and that denominator separately, since either may be tiny.
    """
    weak, strong = tf.minimum(a, b), tf.maximum(a, b)
    half = strong * s / 2
    larger = (tf.abs(half) + tf.sqrt(4 * mu + strong * s * s / 4) * tf.sqrt(strong)) / 2
    smaller = mu * strong / larger
    r, gap = tf.where(s > 0, smaller, larger), tf.where(s > 0, larger, smaller)
    ratio = weak / strong

    def newton(r: tf.Tensor, gap: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        weak_gap = ratio * gap + (1 - ratio) * r
        x, y = mu * weak / weak_gap, mu * strong / gap
        step = (x + y - r) / (1 + x / weak_gap + y / gap)
        return r + step, gap + step

    # A loop compiles much faster than its unrolled form.
    r, gap = tf.while_loop(lambda *_: True, newton, (r, gap), maximum_iterations=4)
    weak_gap = ratio * gap + (1 - ratio) * r
    return mu * (tf.math.log(r / gap) + tf.math.log(r / weak_gap)) - s * r / 2, r


def _window(
    line: _inversion.Line, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The envelopes between which each branch needs even steps, from Chernoff bounds."""
    centre, mean = _rough_cumulants(line.shift, a, b, mu)
    powers = 2.0 ** np.arange(-6, 18, 0.5)
    offsets = np.array([1.0, -1.0])[:, None, None, None] * powers[:, None, None] / mean
    values, _ = _rough_cumulants(line.shift + offsets, a, b, mu)
    left, right = tf.unstack((centre - values - _WINDOW) / offsets)
    # Far below every scale of the problem the density is a power of y, which long steps resolve.
    finest = tf.abs(line.shift) + line.frequencies[:, -1:] + tf.math.rsqrt(tf.minimum(a, b))
    low = tf.maximum(tf.reduce_max(left, 0), 0.1 / finest)
    return low, tf.minimum(tf.reduce_min(right, 0), low + line.period)


def envelope_grid(
    line: _inversion.Line, low: tf.Tensor, high: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """ln y, the ln of its weights in d(ln y), and whether the steps are short enough.

    y = knee·softplus(v): logarithmic steps for the density, then even ones for the harmonics.
    """
    # In ln y the density has a peak 1/√(8μ) wide; the 25 caps the step at 0.2 for a small μ.
    wanted = tf.math.rsqrt(25 + 12 * mu)
    knee = line.period / (_STEPS_PER_PERIOD * wanted)
    first, last = (y / knee + tf.math.log(-tf.math.expm1(-y / knee)) for y in (low, high))
    span = (last - first)[..., None]
    v = first[..., None] + span * _ENVELOPE_NODES
    log_softplus = tf.where(v < -36, v, tf.math.log(tf.math.log1p(tf.exp(v))))
    log_dy = tf.math.log(span * _ENVELOPE_WEIGHTS) - tf.math.softplus(-v) - log_softplus
    resolved = tf.reduce_all(last - first < 1.1 * _ENVELOPE_CORE * wanted, -1)
    return tf.math.log(knee)[..., None] + log_softplus, log_dy, resolved


def _share_grid(
    low: tf.Tensor, high: tf.Tensor, a: tf.Tensor, b: tf.Tensor, mu: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """logit(u) and the ln of its weights, around the peaks for y from `low` to `high`."""
    near, far = (tf.asinh(y * y * (1 / b - 1 / a) / (2 * mu)) for y in (low, high))
    # V changes most where a·u = b·(1−u), on the other side, which only a small μ reaches.
    reach = 4 / (mu + 0.5)
    near += tf.clip_by_value(tf.math.log(b / a), -reach, reach)
    margin = tf.minimum(16 * tf.math.rsqrt(mu), 3.0)
    span = (tf.abs(far - near) + 2 * margin)[..., None]
    first = (tf.minimum(near, far) - margin)[..., None]
    return first + span * _SHARE_NODES, tf.math.log(span * _SHARE_WEIGHTS)
