"""Components of any length: walk along the knots window by window and interpolate the samples.

Only the time within a window is held in floating point, so precision does not fade along a stream.
"""

from typing import Any

import tensorflow as tf

from etamu_tf.fading import _knots
from etamu_tf.fading._plan import SAMPLE_BLOCK, STRIDE, Plan, Rows, clusters_of
from etamu_tf.fading._products import hermite, paste, running_sum, settle, split_last, take
from etamu_tf.fading._short import take_root
from etamu_tf.fading._spectra import KNOTS_PER_PERIOD


def walk(
    plan: Plan, rows: Rows, index: tf.Tensor, dtype: tf.DType, with_slope: bool
) -> tuple[list[tf.Tensor], Rows]:
    """The level (and its slope per period) at each sample, and the rows moved past them."""
    shift = _knots.start_shift(plan, rows, dtype)
    steps = index.shape[0] or tf.shape(index)[0]
    chunks = (steps + plan.chunk - 1) // plan.chunk
    blank = tf.zeros_like(rows.offset, dtype)[..., None]
    chunk, whole = (blank + tf.zeros([size], dtype) for size in (plan.chunk, chunks * plan.chunk))

    def visit(done: tf.Tensor, cursor: tf.Tensor, offset: tf.Tensor, old: Any, stores: Any) -> Any:
        """One window for the current chunk, which is finished once every row's window covers it."""
        here = rows._replace(cursor=cursor, offset=offset)
        *samples, ahead, marks = _sample_window(plan, here, shift, dtype)
        # Samples past the window's end are wrong, and the next visit replaces them.
        new = [tf.where(ahead, a, b) for a, b in zip(samples, old, strict=False)]
        stores = [paste(store, x, 3, done) for store, x in zip(stores, new, strict=True)]
        count = tf.minimum(plan.chunk, steps - done)
        passed = marks <= (offset + rows.step * tf.cast(count, tf.float64))[..., None]
        count = tf.where(tf.reduce_any(passed[..., -1]), 0, count)
        cursor += tf.reduce_sum(tf.cast(passed, tf.int64), -1)
        offset -= tf.reduce_max(tf.where(passed, marks, tf.zeros_like(marks)), -1)
        offset += rows.step * tf.cast(count, tf.float64)
        result = done + count, cursor, offset, new, stores
        return tf.nest.map_structure(lambda x, like: tf.ensure_shape(x, like.shape), result, start)

    outputs = 1 + with_slope
    start = (tf.constant(0), rows.cursor, rows.offset, [chunk] * outputs, [whole] * outputs)
    _, cursor, offset, _, stores = tf.while_loop(lambda done, *_: done < steps, visit, start)
    samples = [x[..., :steps] for x in stores]
    level, slope = _knots.finish(plan, rows, *take_root(plan, rows, samples[0], samples[-1]))
    return [level, slope][:outputs], rows._replace(cursor=cursor, offset=offset)


def _sample_window(
    plan: Plan, rows: Rows, shift: tf.Tensor | None, dtype: tf.DType
) -> tuple[tf.Tensor, ...]:
    """A chunk's values and slopes, which samples are not before the window, and stride times."""
    knots = _knots.window(plan, rows, shift, dtype)
    cells = plan.knots - STRIDE
    # From here on, time is in knot spacings.
    offset, step = (KNOTS_PER_PERIOD * x[..., None] for x in (rows.offset, rows.step))
    time = offset + step * tf.range(plan.chunk, dtype=tf.float64)
    if knots.cell_rate is None:
        marks = tf.range(STRIDE, cells + 1, STRIDE, dtype=tf.float64)
        cell = tf.cast(tf.clip_by_value(time, 0, cells - 1), tf.int32)
        width = tf.ones([], dtype)
        fraction = tf.cast(time - tf.cast(cell, tf.float64), dtype)
    else:
        ends = running_sum(knots.cell_rate[..., :cells], STRIDE, tf.float64)
        marks = ends[..., STRIDE - 1 :: STRIDE]
        cell = tf.minimum(_count_passed(ends, offset, step, plan.chunk), cells - 1)
        (cell,) = settle(cell)
        width = tf.maximum(take(knots.cell_rate, cell), 1e-30)
        fraction = tf.clip_by_value(1 - tf.cast(take(ends, cell) - time, dtype) / width, 0, 1)
    cell, fraction, width = settle(cell, fraction, width / KNOTS_PER_PERIOD)
    value, slope = hermite(
        fraction,
        take(knots.value, cell),
        take(knots.value, cell + 1),
        take(knots.slope, cell) * width,
        take(knots.slope, cell + 1) * width,
    )
    if plan.clusters > 1 and (plan.some_whole or plan.bridge != "clock"):
        bulge = take(_quartic_term(knots), cell) * tf.square(fraction * (1 - fraction))
        if plan.bridge == "clock":
            bulge *= tf.cast(rows.freedom == clusters_of(plan, rows.freedom), dtype)[..., None]
        value += bulge
    return value, slope / width, time >= 0, marks / KNOTS_PER_PERIOD


def _quartic_term(knots: _knots.Knots) -> tf.Tensor:
    """What the cubic misses in mid-cell, over u²(1 − u)², judged from the next, equal cell.

    Without it a sum of squares is off by about 1e-5, which would show in fades below −40 dB.
    """
    y, d = knots.value, knots.slope / KNOTS_PER_PERIOD
    value, slope = hermite(2.0, y[..., :-2], y[..., 1:-1], d[..., :-2], d[..., 1:-1])
    return (5.5 * (y[..., 2:] - value) - 1.5 * (d[..., 2:] - slope)) / 4


def _count_passed(ends: tf.Tensor, offset: tf.Tensor, step: tf.Tensor, samples: int) -> tf.Tensor:
    """For each sample, the cells that end no later. XLA's `searchsorted` would be quadratic."""
    first_after = tf.math.ceil((ends - offset) / tf.maximum(step, 1e-300))
    slot = tf.cast(tf.clip_by_value(first_after, 0, samples), tf.int32)
    series = tf.size(offset)
    row = tf.reshape(tf.range(series), tf.shape(offset))
    counts = tf.math.unsorted_segment_sum(
        tf.cast(slot < samples, tf.float32),
        row * samples + tf.minimum(slot, samples - 1),
        series * samples,
    )
    return running_sum(split_last(counts, ends, samples), SAMPLE_BLOCK, tf.int32)
