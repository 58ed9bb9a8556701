"""A window of knots anywhere on an endless component: filtered noise, mapped to the wanted n."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _clock, _random, _spectra
from etamu_tf.fading._correlation import mix
from etamu_tf.fading._plan import FRAME, STRIDE, Plan, Rows, clusters_of, needs_sharpening
from etamu_tf.fading._products import correlate, input_length, product, settle
from etamu_tf.fading._random import Use
from etamu_tf.fading._short import join_clusters

# The filtered sample on which a window's first knot lies.
_FIRST = _spectra.INTERPOLATOR_TAPS // 2 - 1


class Knots(NamedTuple):
    """A level where a row has one cluster, and a squared level, which is smooth, otherwise."""

    value: tf.Tensor
    slope: tf.Tensor  # per period
    cell_rate: tf.Tensor | None  # dt/dτ of each cell; None where the clock is not changed


def start_shift(plan: Plan, rows: Rows, dtype: tf.DType) -> tf.Tensor | None:
    """What to add to each Gaussian at time zero so that the clocked process starts stationary.

    The new clock lingers on some levels, so the parent must start from the preimage of a χ
    variate, not from its own law. Its direction, its slope and the rest stay as drawn.
    """
    if plan.bridge != "clock":
        return None
    pairs = (_FIRST + _filter_length(plan) + 1) // 2
    noise = _random.normals(rows.keys, Use.NOISE, plan.clusters, pairs, dtype)

    def at_zero(taps: np.ndarray) -> tf.Tensor:
        return product(noise, np.pad(taps, (_FIRST, 2 * pairs - _FIRST - len(taps)))[:, None])

    n, count = rows.freedom, clusters_of(plan, rows.freedom)
    used = count[..., None] > tf.range(plan.clusters, dtype=tf.float64)
    drawn = _with_filter(plan, rows, at_zero)[..., 0] * tf.cast(used, dtype)

    (log_square,) = settle(_random.log_chi_square(rows.keys, Use.LEVEL, n))
    wanted, _ = _clock.match_above_one(tf.exp(log_square), _or_one(n - 1), _or_one(count - 1))
    if plan.below_one:
        wanted = tf.where(n < 1, _clock.parent_below_one(log_square, _below_one(n)), wanted)
    scale = tf.math.divide_no_nan(tf.cast(wanted, dtype), tf.norm(drawn, axis=-1)) - 1
    return drawn * (scale * tf.cast(n != count, dtype))[..., None]


def window(plan: Plan, rows: Rows, shift: tf.Tensor | None, dtype: tf.DType) -> Knots:
    """`plan.knots` knots from each row's cursor on."""
    value, slope = settle(*join_clusters(plan, rows, *_gaussians(plan, rows, shift, dtype)))
    if plan.bridge != "clock":
        return Knots(value, slope, None)

    n = rows.freedom[..., None]
    count = clusters_of(plan, n)
    parent, parent_slope, level, rate = value, slope, value, tf.ones_like(value)
    if plan.below_one:
        level, rate = tf.cond(
            tf.reduce_any(n < 1),
            lambda: _clock.match_below_one(value, tf.cast(_below_one(n), dtype)),
            lambda: (value, tf.ones_like(value)),
        )
        level, rate = tf.where(n < 1, level, value), tf.where(n < 1, rate, tf.ones_like(rate))
    new_value, new_slope = level, slope
    if plan.clusters > 1:
        norm = tf.sqrt(tf.maximum(value, 1e-30))
        source, target = tf.cast(_or_one(count - 1), dtype), tf.cast(_or_one(n - 1), dtype)
        mapped, mapped_rate = settle(*_clock.match_above_one(value, source, target))
        several = count > 1
        parent = tf.where(several, norm, value)
        parent_slope = tf.where(several, slope / (2 * norm), slope)
        level, rate = tf.where(several, mapped, level), tf.where(several, mapped_rate, rate)
        new_value = tf.where(several, level * level, level)
        new_slope = tf.where(several, 2 * level * parent_slope, slope)
    parent, parent_slope, level, rate = settle(parent, parent_slope, level, rate)
    rates = _clock.cell_rates(parent, parent_slope / _spectra.KNOTS_PER_PERIOD, level, rate)
    return Knots(*settle(new_value, new_slope, rates))


def finish(
    plan: Plan, rows: Rows, level: tf.Tensor, slope: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The last step for n < 1, which applies to samples, not to knots."""
    if not (plan.bridge == "clock" and plan.below_one):
        return level, slope
    n = rows.freedom[..., None]
    soft, soft_slope = _clock.soften(level, slope, tf.cast(_below_one(n), level.dtype))
    return tf.where(n < 1, soft, level), tf.where(n < 1, soft_slope, slope)


def _gaussians(
    plan: Plan, rows: Rows, shift: tf.Tensor | None, dtype: tf.DType
) -> tuple[tf.Tensor, tf.Tensor]:
    """Values and slopes [group, antenna, 2, cluster, knot]."""
    per_noise = _spectra.KNOTS_PER_NOISE[plan.spectrum]
    hop = FRAME // per_noise
    length = input_length(plan.knots // per_noise, _spectra.INTERPOLATOR_TAPS, hop)
    filter_hop = length if length <= 128 else 64
    first = rows.cursor * (STRIDE // per_noise)
    pairs = input_length(length, _filter_length(plan), filter_hop) // 2
    noise = _random.normals(rows.keys, Use.NOISE, plan.clusters, pairs, dtype, first // 2)

    def colour(taps: np.ndarray) -> tf.Tensor:
        coloured = correlate(noise, taps[:, None], filter_hop)[..., :length]
        if shift is None:
            return coloured
        echo = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
        lag = tf.abs(first[..., None] + tf.range(-_FIRST, length - _FIRST, dtype=tf.int64))
        reach = tf.gather(tf.constant(echo, dtype), tf.minimum(lag, len(taps)))
        return coloured + shift[..., None] * reach[..., None, :]

    coloured = mix(rows.root, _with_filter(plan, rows, colour))
    for_value, for_slope = _spectra.interpolator(plan.spectrum)
    return correlate(coloured, for_value, hop), correlate(coloured, for_slope, hop)


def _filter_length(plan: Plan) -> int:
    return len(_spectra.doppler_filter(plan.spectrum, plan.filter_periods))


def _with_filter(plan: Plan, rows: Rows, use: Callable[[np.ndarray], tf.Tensor]) -> tf.Tensor:
    """`use(taps)` [group, antenna, 2, cluster, ...], with each row's own Doppler filter."""

    def using(sharpened: bool) -> tf.Tensor:
        return use(_spectra.doppler_filter(plan.spectrum, plan.filter_periods, sharpened))

    if plan.sharpened is not None:
        return using(plan.sharpened)
    return tf.where(needs_sharpening(rows.freedom)[..., None, None], using(True), using(False))


def _or_one(x: tf.Tensor) -> tf.Tensor:
    return tf.where(x > 0, x, tf.ones_like(x))


def _below_one(n: tf.Tensor) -> tf.Tensor:
    """n where it is below one, by a margin that single precision resolves."""
    return tf.minimum(n, 1 - 1e-7)
