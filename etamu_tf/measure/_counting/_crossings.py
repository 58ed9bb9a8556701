"""Level crossing rate, average fade duration and outage of a sampled envelope."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks, _tensors
from etamu_tf._tensors import TensorLike
from etamu_tf.measure import _tally
from etamu_tf.measure._tally import CROSSINGS, CYCLES, MARKED, PAIRS, SAMPLES, UNITS

# Fades of this mean length lose about 2% of their number between samples.
MIN_FADE_SAMPLES = 4.0


class CrossingResult(NamedTuple):
    """What `crossing_statistics` measured. Every field is a tensor with the shape of `levels`.

    Attributes:
        lcr, lcr_low, lcr_high: Upward crossings per second, and their confidence interval.
        afd, afd_low, afd_high: Average fade duration `cdf / lcr` in seconds. Without a crossing it
            is infinite, or NaN if there is no fade either.
        cdf, cdf_low, cdf_high: Outage, the share of samples below the level.
        crossings: The number of upward crossings (int64).
        too_few_crossings: Fewer than 50 were counted.
        undersampled: Fades, or the gaps between them, last under 4 samples on average. Some then
            fall between samples, so that `lcr` is too low and `afd` too high.
        reliable: Neither mark is set.

    >>> crossing_statistics([2.0, 0.5, 2.0], 1.0, 10.0).reliable.numpy().item()
    False
    """

    lcr: tf.Tensor
    lcr_low: tf.Tensor
    lcr_high: tf.Tensor
    afd: tf.Tensor
    afd_low: tf.Tensor
    afd_high: tf.Tensor
    cdf: tf.Tensor
    cdf_low: tf.Tensor
    cdf_high: tf.Tensor
    crossings: tf.Tensor
    too_few_crossings: tf.Tensor
    undersampled: tf.Tensor
    reliable: tf.Tensor


def crossing_statistics(
    envelope: TensorLike,
    levels: TensorLike,
    sampling_frequency: TensorLike,
    *,
    confidence: float = 0.95,
) -> CrossingResult:
    """Measure the level crossing rate, the average fade duration and the outage.

    Rows are pooled as independent realisations, and no crossing is counted between them. The
    intervals allow for correlation along a row. Runs eagerly, in a graph and under XLA.

    Args:
        envelope: Linear amplitudes [..., time], or complex gains, whose magnitude is used.
        levels: Linear amplitudes of any shape, in the unit of `envelope`.
        sampling_frequency: Samples per second, in Hz.
        confidence: The probability that an interval covers the true value.

    Returns:
        A `CrossingResult`, in float64. A negative or non-finite sample raises a ValueError; in a
        graph, where it cannot, the statistics are NaN and `crossings` is -1.

    >>> result = crossing_statistics([2.0, 0.5, 2.0, 0.5, 2.0], [1.0], sampling_frequency=100.0)
    >>> result.lcr.numpy(), result.cdf.numpy(), result.afd.numpy()
    (array([50.]), array([0.4]), array([0.008]))
    """
    _tally.check_settings(sampling_frequency, confidence)
    return summarise(count(envelope, levels), levels, sampling_frequency, confidence)


def count(envelope: TensorLike, levels: TensorLike) -> tf.Tensor:
    """Float64 counts [number of levels, *_tally.SHAPE] that add up over independent rows."""
    series = _tally.as_series("envelope", envelope)
    if series.dtype.is_complex:
        series = tf.abs(series)
    _checks.check("envelope", series, _checks.NON_NEGATIVE)
    return _count(_tally.as_rows(series), _tally.flat_levels(levels, _checks.LEVEL))


@tf.function(jit_compile=True, reduce_retracing=True, autograph=False)
def _count(rows: tf.Tensor, levels: tf.Tensor) -> tf.Tensor:
    now = tf.cast(rows, tf.float64)
    after = _tally.following(now)
    counts = _tally.tally(now, levels, lambda r: (now < r, (now < r) & (after >= r)))
    valid = tf.reduce_all(_checks.NON_NEGATIVE.contains(now)) & _checks.LEVEL.contains(levels)
    return _tensors.nan_unless(valid[:, None, None, None], counts)


def summarise(
    counts: TensorLike, levels: TensorLike, sampling_frequency: TensorLike, confidence: float = 0.95
) -> CrossingResult:
    """The statistics of a sum of `count` results."""
    scatter = _tally.scatter(_tensors.as_real("counts", counts), confidence)
    lcr = scatter.rate(sampling_frequency)
    cdf = _outage(scatter)
    crossings = scatter.total(CROSSINGS)
    shorter = tf.minimum(cdf[0], 1 - cdf[0]) * scatter.total(PAIRS)
    too_few = _tally.whole(crossings) < _tally.MIN_CROSSINGS
    undersampled = shorter < MIN_FADE_SAMPLES * crossings
    fields = (
        *lcr,
        *_fade_duration(scatter, cdf[0] / lcr[0]),
        *cdf,
        _tally.whole(crossings),
        too_few,
        undersampled,
        ~(too_few | undersampled),
    )
    shape = tf.shape(_tensors.as_real("levels", levels))
    return CrossingResult(*(tf.reshape(field, shape) for field in fields))


def _outage(scatter: _tally.Scatter) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The share below the level, with Wilson's interval for the effective number of samples."""
    samples = scatter.total(SAMPLES)
    p = scatter.total(MARKED) / samples
    variance = scatter.variance({MARKED: 1.0, SAMPLES: -p}) / samples**2
    # With no sample on one side there is no scatter; rows and fading cycles stand in for trials.
    trials = tf.maximum(scatter.total(UNITS), scatter.total(CYCLES))
    per_trial = tf.where(variance > 0, variance / (p * (1 - p)), 1 / trials)
    spread = scatter.quantile**2 * per_trial

    def lower(p: tf.Tensor) -> tf.Tensor:
        return p**2 / (p + spread / 2 + tf.sqrt(spread * (p * (1 - p) + spread / 4)))

    return p, lower(p), 1 - lower(1 - p)


def _fade_duration(
    scatter: _tally.Scatter, afd: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """`afd`, with an interval from the variance of its logarithm."""
    signs = {MARKED: 1.0, SAMPLES: -1.0, CROSSINGS: -1.0, PAIRS: 1.0}
    variance = scatter.variance({q: sign / scatter.total(q) for q, sign in signs.items()})
    crossings = scatter.total(CROSSINGS)
    # A few fades may be alike by chance; the second term keeps their interval open.
    factor = tf.exp(scatter.quantile * tf.sqrt(variance + 1 / crossings**2))
    none = crossings == 0
    low = tf.where(none, tf.zeros_like(afd), afd / factor)
    return afd, low, tf.where(none, tf.constant(np.inf, afd.dtype), afd * factor)
