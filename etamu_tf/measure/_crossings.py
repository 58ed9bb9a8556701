"""Level crossing rate, average fade duration and outage, and the phase crossing rate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._tensors import TensorLike
from etamu_tf.measure import _tally
from etamu_tf.measure._tally import CROSSINGS, CYCLES, MARKED, PAIRS, SAMPLES, UNITS

# Fades of this mean length lose about 2% of their number between samples.
MIN_FADE_SAMPLES = 4.0

_LEVEL = replace(checks.LEVEL, text=f"{checks.LEVEL.text}, unless in_db is set")
_SAMPLE = replace(checks.NON_NEGATIVE, text=f"{checks.NON_NEGATIVE.text}, unless in_db is set")
_LEVEL_DB = replace(checks.DECIBELS, with_high=True)

_MAX_DOUBTFUL_SHARE = 0.2


class CrossingResult(NamedTuple):
    """What `crossing_statistics` measured. Every field is a tensor with the shape of `levels`.

    Attributes:
        lcr, lcr_low, lcr_high: Upward crossings per second, and their confidence interval.
        afd, afd_low, afd_high: Average fade duration `cdf / lcr` in seconds. Without a crossing it
            is infinite, or NaN if there is no fade either.
        cdf, cdf_low, cdf_high: Outage, the share of samples below the level.
        crossings: The number of upward crossings (int64).
        too_few_crossings: Fewer than 50 were counted. It is also set if they come from fewer than
            16 rows whose outage varies by more than fading explains, as under shadowing.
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
    in_db: bool = False,
) -> CrossingResult:
    """Measure the level crossing rate, the average fade duration and the outage.

    Rows are pooled as independent realisations, and no crossing is counted between them. A row of n
    samples lasts n − 1 intervals. Runs eagerly, in a graph and under XLA.

    The intervals come from the scatter between rows, and are too narrow if those are correlated.
    Fewer than 16 rows are cut into segments, if they have 256 samples and enough fading cycles. One
    row that cannot be cut gives the whole range. If an F test shows that 3 to 15 rows differ by
    more than their segments explain, as under shadowing, the intervals come from whole rows. For
    two rows they always do, and are then up to five times too wide. Those of one row describe the
    shadowing that it had.

    Args:
        envelope: Linear amplitudes [..., time], or complex gains, whose magnitude is used. The
            masked samples of a masked array are skipped, and no crossing is counted across one.
        levels: Real linear amplitudes of any shape, in the unit of the envelope.
        sampling_frequency: Samples per second, a number in Hz.
        confidence: The probability that an interval covers the true value, between 0 and 1.
        in_db: Whether the samples and the levels are in dB, as an SINR often is.

    Returns:
        A `CrossingResult` of float64 tensors with the shape of `levels`.

    Raises:
        ValueError: If a sample or level is negative or not finite, or a setting is outside its
            range. In a graph, a bad sample makes the statistics NaN and `crossings` -1 instead.

    >>> result = crossing_statistics([2.0, 0.5, 2.0, 0.5, 2.0], [1.0], sampling_frequency=100.0)
    >>> result.lcr.numpy(), result.cdf.numpy(), result.afd.numpy()
    (array([50.]), array([0.4]), array([0.008]))
    """
    counter = CrossingCounter(levels, sampling_frequency, confidence=confidence, in_db=in_db)
    return counter.statistics(counter.count(envelope))


class CrossingCounter:
    """`crossing_statistics` in two steps, for rows that come in batches or from several devices.

    Counts of independent rows add up. Their layout is private and may change between releases.

    Args:
        levels: Real linear amplitudes of any shape, in the unit of the envelope.
        sampling_frequency: Samples per second, a number in Hz.
        confidence: The probability that an interval covers the true value, between 0 and 1.
        in_db: Whether the samples and the levels are in dB, as an SINR often is.

    Raises:
        ValueError: If a level or a setting is outside its range.

    >>> counter = CrossingCounter([1.0], sampling_frequency=100.0)
    >>> counts = counter.zeros() + counter.count([2.0, 0.5, 2.0]) + counter.count([2.0, 2.0, 0.5])
    >>> counter.statistics(counts).lcr.numpy()
    array([25.])
    """

    def __init__(
        self,
        levels: TensorLike,
        sampling_frequency: TensorLike,
        *,
        confidence: float = 0.95,
        in_db: bool = False,
    ) -> None:
        _tally.check_settings(sampling_frequency, confidence)
        self._in_db, self._domain = in_db, _LEVEL_DB if in_db else _LEVEL
        self._size = _tally.flat_levels(levels, self._domain).shape[0]
        self._levels, self._rate, self._confidence = levels, sampling_frequency, confidence

    def zeros(self) -> tf.Tensor:
        """The counts of no rows.

        Returns:
            A float64 tensor, to which the results of `count` can be added.
        """
        return tf.zeros([self._size, *_tally.SHAPE], tf.float64)

    def count(self, envelope: TensorLike) -> tf.Tensor:
        """Count the crossings in some rows.

        Args:
            envelope: Linear amplitudes or complex gains [..., time].

        Returns:
            A float64 tensor with the shape of `zeros()`.

        Raises:
            ValueError: If a known sample is negative or not finite.
        """
        envelope, present = _tally.unmasked(envelope)
        series = _tally.as_series("envelope", envelope)
        levels = _tally.flat_levels(self._levels, self._domain)
        if self._in_db:
            checks.check("envelope", series, checks.DECIBELS)
            series, levels = (10 ** (tensors.as_real("envelope", x) / 20) for x in (series, levels))
        elif series.dtype.is_complex:
            series = tf.abs(series)
        checks.check("envelope", series, _SAMPLE)
        mask = None if present is None else _tally.as_rows(tf.constant(present))
        return _count(_tally.as_rows(series), levels, mask)

    @unchecked
    def statistics(self, counts: TensorLike) -> CrossingResult:
        """Turn counts into rates, durations and their intervals.

        Args:
            counts: A sum of results of `count`.

        Returns:
            A `CrossingResult` of float64 tensors with the shape of `levels`.
        """
        scatter = _tally.scatter(tensors.as_real("counts", counts), self._confidence)
        scatter, too_few_rows = _tally.allow_for_shadowing(scatter, self._confidence)
        lcr, cdf, crossings = scatter.rate(self._rate), _outage(scatter), scatter.total(CROSSINGS)
        shorter = tf.minimum(cdf[0], 1 - cdf[0]) * scatter.total(PAIRS)
        undersampled = shorter < MIN_FADE_SAMPLES * crossings
        estimates = (*lcr, *_fade_duration(scatter, cdf[0] / lcr[0]), *cdf)
        fields = _tally.report(estimates, crossings, undersampled, self._levels, too_few_rows)
        return CrossingResult(*fields)


@unchecked
@tf.function(jit_compile=True, reduce_retracing=True, autograph=False)
def _count(rows: tf.Tensor, levels: tf.Tensor, present: tf.Tensor | None) -> tf.Tensor:
    now = tf.cast(rows, tf.float64)
    valid = tf.reduce_all(checks.NON_NEGATIVE.contains(now)) & checks.LEVEL.contains(levels)
    if present is not None:
        # NaN is on neither side of a level.
        now = tensors.nan_unless(present, now)
    after = _tally.following(now)
    return _tally.tally(now, levels, lambda r: (now < r, (now < r) & (after >= r)), valid, present)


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
    eagerly, in a graph and under XLA. Masked samples are refused. With the model's phase and μ > ½
    a row stays in one quadrant, so use many rows.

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
    counts = _count_phase(_tally.as_rows(series), _tally.flat_levels(levels, checks.FINITE))
    scatter = _tally.scatter(counts, confidence)
    crossings = scatter.total(_tally.CROSSINGS)
    undersampled = scatter.total(_tally.MARKED) > _MAX_DOUBTFUL_SHARE * crossings
    rates = scatter.rate(sampling_frequency)
    return PhaseCrossingResult(*_tally.report(rates, crossings, undersampled, levels))


@tf.function(jit_compile=True, reduce_retracing=True, autograph=False)
def _count_phase(rows: tf.Tensor, levels: tf.Tensor) -> tf.Tensor:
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
