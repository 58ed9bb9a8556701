"""Components over short blocks, in closed form. Both methods give (level, slope per period)."""

import math

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _random, _spectra
from etamu_tf.fading._correlation import mix
from etamu_tf.fading._plan import Plan, Rows, clusters_of
from etamu_tf.fading._products import product, settle
from etamu_tf.fading._random import Use


def signs(rows: Rows, dtype: tf.DType) -> tf.Tensor:
    """One sign per series [group, antenna, 2, 1], correlated as the antennas are."""
    draw = mix(rows.root, _random.normal_pair(rows.keys, Use.SIGN, tf.float32)[0])
    return _sign(draw, dtype)[..., None]


def orbit(plan: Plan, rows: Rows, index: tf.Tensor, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """One tone at the rms Doppler frequency, for every real n ≥ 1 (and any n at rest).

    With one tone the n clusters move on an ellipse, and their norm depends on three numbers
    alone: the starting level (χ, n degrees of freedom), the speed along it (normal) and the speed
    sideways (χ, n − 1). This is Bartlett's decomposition of a 2×2 Wishart matrix, which exists for
    real n. Level and slope have their exact joint law at every instant.
    """
    freedom = tf.cast(rows.freedom, dtype)
    along, sign = _random.normal_pair(rows.keys, Use.SIGN, dtype)
    if plan.whole == 1:
        start, sideways = tf.abs(sign), tf.zeros_like(sign)
    elif plan.whole == 2:
        start = tf.sqrt(-2 * tf.math.log(_random.uniform(rows.keys, Use.LEVEL, dtype)))
        sideways = tf.square(sign)
    else:
        start = tf.exp(_random.log_chi_square(rows.keys, Use.LEVEL, freedom) / 2)
        beyond_one = tf.cast(tf.maximum(rows.freedom - 1, 0), dtype)
        sideways = tf.exp(_random.log_chi_square(rows.keys, Use.SIDEWAYS, beyond_one))
    start, along, sideways, sign = (
        x[..., None] for x in settle(start, along, sideways, _sign(sign, dtype))
    )

    frequency = _spectra.rms_angular_frequency(plan.spectrum)
    cos, sin = _small_rotation(
        tf.cast(frequency * _step(plan, rows), dtype) * tf.cast(index, dtype)
    )
    if plan.shared_step:
        cos, sin = settle(cos, sin)
    radial, radial_slope = start * cos + along * sin, along * cos - start * sin
    norm = tf.sqrt(radial * radial + sideways * (sin * sin))
    norm_slope = tf.math.divide_no_nan(radial * radial_slope + sideways * sin * cos, norm)
    signed = True if plan.whole == 1 else rows.freedom[..., None] <= 1
    if plan.whole not in (None, 1):
        return sign * norm, frequency * sign * norm_slope
    level, slope = tf.where(signed, radial, norm), tf.where(signed, radial_slope, norm_slope)
    return sign * level, frequency * sign * slope


def tones(plan: Plan, rows: Rows, index: tf.Tensor, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """Whole clusters, each a sum of tones with Gaussian amplitudes."""
    frequencies, powers = _spectra.tones(plan.spectrum, plan.tones)
    omega, scale = 2 * np.pi * frequencies[:, None], np.sqrt(powers)[:, None]
    angle = omega * _step(plan, rows)[..., None] * tf.cast(index, tf.float64)
    cos, sin = scale * tf.cos(angle), scale * tf.sin(angle)
    noise = mix(rows.root, _random.normals(rows.keys, Use.NOISE, plan.clusters, plan.tones, dtype))

    def synthesise(*halves: tf.Tensor) -> tf.Tensor:
        basis = tf.cast(tf.concat(halves, -2), dtype)
        if plan.shared_step:
            return product(noise, basis)
        return tf.add_n(
            [noise[..., k, None] * basis[..., k, None, :] for k in range(2 * plan.tones)]
        )

    value, slope = join_clusters(
        plan, rows, synthesise(cos, sin), synthesise(-omega * sin, omega * cos)
    )
    return take_root(plan, rows, value, slope)


def join_clusters(
    plan: Plan, rows: Rows, value: tf.Tensor, slope: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """From Gaussians [..., cluster, time]: the only one, or else their sum of squares."""
    first = value[..., 0, :], slope[..., 0, :]
    if plan.clusters == 1:
        return first
    count = clusters_of(plan, rows.freedom)[..., None]
    squares, products = [], []
    for k in range(plan.clusters):
        used = (
            value[..., k, :] if plan.whole else value[..., k, :] * tf.cast(count > k, value.dtype)
        )
        squares.append(used * used)
        products.append(2 * used * slope[..., k, :])
    joined = tf.add_n(squares), tf.add_n(products)
    if plan.whole:
        return joined
    return tf.where(count == 1, first[0], joined[0]), tf.where(count == 1, first[1], joined[1])


def take_root(
    plan: Plan, rows: Rows, value: tf.Tensor, slope: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Turn the sums of squares of `join_clusters` into signed levels."""
    if plan.clusters == 1:
        return value, slope
    sign = signs(rows, value.dtype)
    norm = tf.sqrt(tf.abs(value))
    rooted = sign * norm, sign * slope / (2 * tf.maximum(norm, 1e-4))
    if plan.whole:
        return rooted
    single = clusters_of(plan, rows.freedom)[..., None] == 1
    return tf.where(single, value, rooted[0]), tf.where(single, slope, rooted[1])


def _sign(x: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    return tf.where(x < 0, tf.constant(-1, dtype), tf.constant(1, dtype))


def _step(plan: Plan, rows: Rows) -> tf.Tensor:
    return rows.step[0, 0, 0] if plan.shared_step else rows.step[..., None]


def _small_rotation(angle: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """cos and sin for |angle| ≤ 0.7, as polynomials, which vectorise."""
    terms = 5 if angle.dtype == tf.float32 else 8
    square = -angle * angle
    cos, sin = (
        tf.math.polyval(
            [
                tf.constant(1 / math.factorial(2 * k + odd), angle.dtype)
                for k in reversed(range(terms))
            ],
            square,
        )
        for odd in (0, 1)
    )
    return cos, angle * sin
