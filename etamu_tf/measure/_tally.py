"""A *tally* of crossings: counts that merge by addition, and their sampling errors.

Samples along a row are correlated, so errors come from the scatter between *units* that are not:
whole rows or, when rows are few, segments of rows that span several fading cycles. Which of the
two applies is known only once every batch is in, so a tally keeps each way of splitting a row.

A tally has shape [levels, splits, 6, 6] and holds the sum over units of the outer product of
(1, samples, pairs, cycles, marked, crossings). Its first row therefore holds the totals. It is
float64: whole numbers are exact up to 2⁵³, nothing overflows, and NaN survives a merge.
"""

import numbers
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._tensors import TensorLike
from etamu_tf.measure._run_lengths import ENOUGH_ROWS, FALSE_ALARM, with_masks

UNITS, SAMPLES, PAIRS, CYCLES, MARKED, CROSSINGS = range(6)

# The constants below are judgements. Together they give the coverage of the manual's table, which
# `benchmarks/fit_coverage.py --only crossings` measures.
# The segments per row. Each split divides the last, so all come from one pass over the samples.
_SPLITS = (1, 2, 4, 8, 16)
# The finest segments then hold 16 samples or more.
_MIN_SAMPLES_TO_SPLIT = 256
# J₀² has fallen below 0.05 after two periods; `variance_growth` allows for what is left.
_MIN_CYCLES_PER_SEGMENT = 2.0
# Below this p-value of the test for shadowing, the intervals come from whole rows.
_SUSPECT = 0.02
_CONFIDENCE = checks.Domain("a number with 0 < confidence < 1", 0.0, 1.0)

SHAPE = (len(_SPLITS), 6, 6)

# Maps a level to two boolean [rows, time] tensors: marked samples, and crossings to the next one.
Events = Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


def check_settings(sampling_frequency: TensorLike, confidence: float) -> None:
    """Raise unless both are single numbers in range."""
    if not isinstance(confidence, numbers.Real):
        raise TypeError(f"confidence must be a Python number; got {confidence!r}")
    checks.check("confidence", confidence, _CONFIDENCE)
    checks.check("sampling_frequency", sampling_frequency, checks.POSITIVE)
    shape = tensors.as_real("sampling_frequency", sampling_frequency).shape
    if shape.rank:
        raise ValueError(f"sampling_frequency must be one number; got shape {shape.as_list()}")


def unmasked(value: TensorLike) -> tuple[TensorLike, np.ndarray | None]:
    """With 0 for masked samples; and where samples are present, if any is not."""
    value = with_masks("envelope", value)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return value.filled(0), ~np.ma.getmaskarray(value)
    return value, None


def as_series(name: str, value: TensorLike) -> tf.Tensor:
    """A real or complex tensor [..., time], in its own precision."""
    value = with_masks(name, value)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked samples; got {np.ma.count_masked(value)}")
    try:
        known = None if tf.is_tensor(value) else checks.known_value(value)
        series = tf.convert_to_tensor(value if known is None else known)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if not (series.dtype.is_floating or series.dtype.is_complex or series.dtype.is_integer):
        raise TypeError(f"{name} must hold numbers; got dtype {series.dtype.name}")
    if series.shape.rank == 0 or series.shape.num_elements() == 0:
        raise ValueError(
            f"{name} must have shape [..., time] and at least one sample; "
            f"got shape {series.shape.as_list()}"
        )
    return tf.stop_gradient(series)


def flat_levels(levels: TensorLike, domain: checks.Domain) -> tf.Tensor:
    checks.check("levels", levels, domain)
    flat = tf.reshape(tensors.as_real("levels", levels), [-1])
    if flat.shape[0] == 0:
        raise ValueError("levels must hold at least one level; got none")
    return tf.stop_gradient(flat)


def as_rows(series: tf.Tensor) -> tf.Tensor:
    shape = tf.shape(series)
    return tf.reshape(series, [tf.reduce_prod(shape[:-1]), shape[-1]])


def following(rows: tf.Tensor) -> tf.Tensor:
    """Each sample's successor. The last sample is its own, so nothing crosses between rows."""
    return tf.concat([rows[:, 1:], rows[:, -1:]], axis=1)


def tally(
    signal: tf.Tensor,
    levels: tf.Tensor,
    events: Events,
    valid: tf.Tensor,
    present: tf.Tensor | None = None,
) -> tf.Tensor:
    """Tally `events` at each of `levels` [L], or give NaN where `valid` [L] is false.

    `signal` [rows, time] shows the fading cycles. It is NaN where a sample is not `present`.
    """
    num_rows, length = tf.shape(signal)[0], tf.shape(signal)[1]
    segments = tf.where(length >= _MIN_SAMPLES_TO_SPLIT, _SPLITS[-1], 1)
    width = (length + segments - 1) // segments

    def per_segment(flags: tf.Tensor) -> tf.Tensor:
        padded = tf.pad(tf.cast(flags, tf.int32), [[0, 0], [0, segments * width - length]])
        sums = tf.reduce_sum(tf.reshape(padded, [tf.shape(flags)[0], segments, width]), -1)
        return tf.cast(sums, tf.float64)

    def summed(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
        return tf.matmul(a, b, transpose_a=True)

    # same[s, i, j] is 1 where segments i and j belong to one unit of split s.
    unit = tf.range(segments) * tf.constant(_SPLITS)[:, None] // segments
    same = tf.cast(unit[:, :, None] == unit[:, None, :], tf.float64)

    if present is None:
        mean = tf.reduce_mean(signal, -1, keepdims=True)
    else:
        mean = tf.reduce_sum(tf.where(present, signal, tf.zeros_like(signal)), -1, keepdims=True)
        mean /= tf.reduce_sum(tf.cast(present, signal.dtype), -1, keepdims=True)
    cycles = per_segment((signal < mean) & (following(signal) >= mean))
    time = tf.range(length)[None]
    rows = tf.cast(num_rows, tf.float64)
    # The first three quantities are the same in every row, unless samples are missing.
    share = 1 / tf.reduce_sum(same, -1)
    sizes = [per_segment(time < end) + 0 * share for end in (length, length - 1)]
    own_sizes = []
    if present is not None:
        pairs = present & following(present) & (time < length - 1)
        sizes, own_sizes = [], [per_segment(present), per_segment(pairs)]
    fixed = tf.stack([share, *sizes], axis=1)
    fixed_by_unit = tf.matmul(fixed, same)
    corner = rows * tf.matmul(fixed_by_unit, fixed, transpose_b=True)

    def at(level: tf.Tensor) -> tf.Tensor:
        counted = [*own_sizes, cycles, *map(per_segment, events(level))]
        totals = tf.stack([tf.reduce_sum(c, 0) for c in counted])
        edge = tf.einsum("sai,bi->sab", fixed_by_unit, totals)
        products = tf.stack([[summed(a, b) for b in counted] for a in counted])
        inner = tf.einsum("sij,abij->sab", same, products)
        top = tf.concat([corner, edge], 2)
        bottom = tf.concat([tf.linalg.matrix_transpose(edge), inner], 2)
        return tf.ensure_shape(tf.concat([top, bottom], 1), SHAPE)

    # One level at a time, so that memory does not grow with the number of levels.
    counts = tf.map_fn(at, tensors.unfoldable(levels), parallel_iterations=1)
    return tensors.nan_unless(valid[:, None, None, None], counts)


class Scatter(NamedTuple):
    """The totals of a tally, and the sampling error of their linear combinations."""

    counts: tf.Tensor  # [L, splits, 6, 6]
    split: tf.Tensor  # [L], the index of the split whose units are used
    quantile: tf.Tensor  # [L], Student's t for that many units
    memory: tf.Tensor  # [L], a factor on the variance for correlation between segments
    row_factor: tf.Tensor | float = 0.0  # [L], the variance is at least this times that of the rows

    def total(self, quantity: int) -> tf.Tensor:
        return self.counts[:, 0, UNITS, quantity]

    def squares(self, weights: dict[int, tf.Tensor | float]) -> tf.Tensor:
        """The sum over the units of (Σ weight·count)², for each split [L, splits]."""
        zero = tf.zeros_like(self.quantile)
        w = tf.stack([zero + weights.get(i, 0.0) for i in range(SHAPE[-1])], -1)
        return tf.maximum(tf.einsum("la,lsab,lb->ls", w, self.counts, w), 0.0)

    def variance(self, weights: dict[int, tf.Tensor | float]) -> tf.Tensor:
        """The variance of Σ weight·total, for a combination whose total is zero."""
        units = self.counts[:, :, UNITS, UNITS]
        variances = self.squares(weights) * units / tf.maximum(units - 1, 1.0)
        chosen = tf.gather(variances, self.split, batch_dims=1) * self.memory
        # Rows may differ by clearly more than their segments do, as when their powers differ.
        chosen = tf.where(variances[:, 0] > 2 * chosen, variances[:, 0], chosen)
        return tf.maximum(chosen, self.row_factor * variances[:, 0])

    def rate(self, sampling_frequency: TensorLike) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Crossings per second, with the score interval of an over- or underdispersed count."""
        crossings, pairs = self.total(CROSSINGS), self.total(PAIRS)
        variance = self.variance({CROSSINGS: 1.0, PAIRS: -crossings / pairs})
        # Few crossings say little about their own dispersion, so lean towards Poisson's.
        spread = self.quantile**2 * (variance + 2) / (crossings + 2)
        high = crossings + spread / 2 + tf.sqrt(spread * (crossings + spread / 4))
        frequency = tensors.as_real("sampling_frequency", sampling_frequency)
        scale = tensors.nan_unless(checks.POSITIVE.contains(frequency), frequency) / pairs
        return crossings * scale, crossings**2 / high * scale, high * scale


def scatter(counts: tf.Tensor, confidence: float) -> Scatter:
    """Choose the units: rows if there are enough, else segments that are long enough."""
    units, cycles = counts[:, :, UNITS, UNITS], counts[:, :1, UNITS, CYCLES]
    finer = (units[:, :-1] < ENOUGH_ROWS) & (cycles >= _MIN_CYCLES_PER_SEGMENT * units[:, 1:])
    split = tf.reduce_sum(tf.cast(finer, tf.int32), -1)
    chosen = tf.gather(units, split, batch_dims=1)
    memory = variance_growth(cycles[:, 0] / units[:, 0]) / variance_growth(cycles[:, 0] / chosen)
    return Scatter(counts, split, _student_quantile(chosen - 1, confidence), memory)


def allow_for_shadowing(found: Scatter, confidence: float) -> tuple[Scatter, tf.Tensor]:
    """The scatter of an envelope's tally, and where 2 to 15 rows are too few for their shadowing.

    Shadowing makes the outage of rows, or of long segments, vary by more than that of the shortest
    segments explains. An F test compares each split with the finest usable one. If one of them
    suggests shadowing, segments are not independent, and the intervals come from whole rows.
    """
    units, cycles = found.counts[:, :, UNITS, UNITS], found.total(CYCLES)[:, None]
    rows, usable = units[:, :1], cycles >= _MIN_CYCLES_PER_SEGMENT * units[:, 1:]
    finest = tf.reduce_sum(tf.cast(usable, tf.int32), -1)
    squares = found.squares({MARKED: 1.0, SAMPLES: -found.total(MARKED) / found.total(SAMPLES)})
    segments, total = (tf.gather(x, finest, batch_dims=1)[:, None] for x in (units, squares))
    between = squares * units / segments
    within = (
        tf.maximum(total - between, 0.0)
        * variance_growth(cycles / units)
        / variance_growth(cycles / segments)
    )
    tested = (rows > 1) & (rows < ENOUGH_ROWS) & (units < segments) & (total > 0)
    share = tf.where(tested, within / (within + between), tf.ones_like(units))
    half_dof = [tf.maximum(x, 1.0) / 2 for x in (segments - units, units - 1)]
    p_value = tf.reduce_min(tf.math.betainc(*half_dof, share), -1)
    # Two rows are too often alike by chance for the test to show their shadowing.
    use_rows = (rows[:, 0] == 2) | (p_value < _SUSPECT)
    factor = (_student_quantile(rows[:, 0] - 1, confidence) / found.quantile) ** 2
    found = found._replace(row_factor=tf.where(use_rows, factor, tf.zeros_like(factor)))
    return found, p_value < FALSE_ALARM


def variance_growth(cycles: TensorLike) -> tf.Tensor:
    """The variance of the power summed over so many fading cycles, per cycle, up to a factor.

    Under the Jakes spectrum the power's autocorrelation J₀² decays only as 1/τ, so a whole row
    varies by more than the scatter of its segments suggests. Over T periods the variance per period
    is 2∫(1 − τ/T)·J₀²(2πτ)dτ, which tends to (ln T + ln 16π + γ − 1)/π², or (ln T + 3.5)/π².
    """
    return tf.math.log(tf.maximum(tensors.as_real("cycles", cycles), 1.0)) + 3.5


def _student_quantile(dof: tf.Tensor, confidence: float) -> tf.Tensor:
    """Two-sided, from a table; linear in 1/dof past its end, and infinite at 0."""
    last, p = 100, (1 + confidence) / 2
    table = np.append(np.inf, special.stdtrit(np.arange(1, last + 1), p))
    index = tf.cast(tf.where((dof > 0) & (dof <= last), dof, tf.zeros_like(dof)), tf.int32)
    beyond = special.ndtri(p) + (table[-1] - special.ndtri(p)) * last / dof
    return tf.where(dof > last, beyond, tf.gather(table, index))


def report(
    estimates: Sequence[tf.Tensor],
    crossings: tf.Tensor,
    undersampled: tf.Tensor,
    levels: TensorLike,
    too_few_rows: tf.Tensor | bool = False,
) -> list[tf.Tensor]:
    """The fields of a result, in the shape of `levels`: the estimates, the count and the marks.

    The count is int64, with -1 for NaN.
    """
    count = tf.cast(
        tf.where(tf.math.is_nan(crossings), -tf.ones_like(crossings), crossings), tf.int64
    )
    too_few = (count < checks.MIN_CROSSINGS) | too_few_rows
    fields = (*estimates, count, too_few, undersampled, ~(too_few | undersampled))
    shape = tf.shape(tensors.as_real("levels", levels))
    return [tf.reshape(field, shape) for field in fields]
