"""Phase crossing rate of sampled gains."""

import math
from typing import NamedTuple

import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._tensors import TensorLike
from etamu_tf.measure._counting import _tally

_MAX_DOUBTFUL_SHARE = 0.2


class PhaseCrossingResult(NamedTuple):
    """What `phase_crossing_statistics` measured. Every field has the shape of `levels`.

    Attributes:
        pcr, pcr_low, pcr_high: Upward crossings per second, and their confidence interval.
        crossings: The number of upward crossings (int64).
        too_few_crossings: Fewer than 50 were counted.
        undersampled: Over a fifth of the crossings jump more than π/2, or are next to a downward
            crossing. Others are then missed between samples.
        reliable: Neither mark is set.

    >>> phase_crossing_statistics([0.0, 1.0], 0.5, 10.0).crossings.numpy().item()
    1
    """

    pcr: tf.Tensor
    pcr_low: tf.Tensor
    pcr_high: tf.Tensor
    crossings: tf.Tensor
    too_few_crossings: tf.Tensor
    undersampled: tf.Tensor
    reliable: tf.Tensor


@unchecked
def phase_crossing_statistics(
    phase: TensorLike,
    levels: TensorLike,
    sampling_frequency: TensorLike,
    *,
    confidence: float = 0.95,
) -> PhaseCrossingResult:
    """Measure how often the phase crosses each level upwards (anticlockwise).

    Between samples the phase takes the shorter way round the circle, so the wrap at ±π crosses
    only the levels next to it. Rows are pooled, and no crossing is counted between them. Runs
    eagerly, in a graph and under XLA.

    Args:
        phase: Complex gains [..., time], or their phases in radians, wrapped or not.
        levels: Phases in radians, of any shape, taken modulo 2π.
        sampling_frequency: Samples per second, in Hz.
        confidence: The probability that an interval covers the true value, between 0 and 1.

    Returns:
        A `PhaseCrossingResult` of float64 tensors with the shape of `levels`.

    Raises:
        ValueError: If a sample is not finite, or a gain is zero and so has no phase. In a graph the
            rates are NaN and `crossings` is -1 instead.

    >>> import numpy as np
    >>> tone = np.exp(2j * np.pi * 5.0 * np.arange(1001) / 1000.0)
    >>> phase_crossing_statistics(tone, [1.0, np.pi], 1000.0).pcr.numpy()
    array([5., 5.])
    """
    _tally.check_settings(sampling_frequency, confidence)
    series = _tally.as_series("phase", phase)
    if series.dtype.is_complex:
        magnitude = tf.abs(series)
        checks.check("the magnitude of the gains in phase", magnitude, checks.POSITIVE)
        series = tensors.nan_unless(checks.POSITIVE.contains(magnitude), tf.math.angle(series))
    checks.check("phase", series, checks.FINITE)
    counts = _count(_tally.as_rows(series), _tally.flat_levels(levels, checks.FINITE))
    scatter = _tally.scatter(counts, confidence)
    crossings = scatter.total(_tally.CROSSINGS)
    undersampled = scatter.total(_tally.MARKED) > _MAX_DOUBTFUL_SHARE * crossings
    rates = scatter.rate(sampling_frequency)
    return PhaseCrossingResult(*_tally.report(rates, crossings, undersampled, levels))


@tf.function(jit_compile=True, reduce_retracing=True, autograph=False)
def _count(rows: tf.Tensor, levels: tf.Tensor) -> tf.Tensor:
    now = _wrap(tf.cast(rows, tf.float64))
    after = _tally.following(now)
    wraps = tf.abs(after - now) > math.pi
    rising = (after > now) != wraps
    jumps = tf.abs(_wrap(after - now)) > math.pi / 2

    def events(level: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        # A step that wraps passes exactly those levels that are not between its ends.
        passes = ((now < level) != (after < level)) != wraps
        up, down = passes & rising, tf.pad(passes & ~rising, [[0, 0], [1, 1]])
        return up & (jumps | down[:, :-2] | down[:, 2:]), up

    valid = tf.reduce_all(tf.math.is_finite(now)) & tf.math.is_finite(levels)
    return _tally.tally(tf.cos(now), _wrap(levels), events, valid)


def _wrap(angle: tf.Tensor) -> tf.Tensor:
    """The same angle in [-π, π)."""
    return angle - 2 * math.pi * tf.floor(angle / (2 * math.pi) + 0.5)
