"""When the samples of a call lie, in Doppler periods."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core import arguments, checks
from etamu_tf._core.records.channel import Channel

# Samples this many Doppler periods apart count as independent. It is a zero of the Jakes
# autocorrelation, which stays within ±0.057 from there on.
FAR = 31.875


class Timing(NamedTuple):
    """A field whose name starts with `known` is None unless it is known before the graph runs."""

    steps: Any  # the samples of a row
    step: tf.Tensor  # the time between samples, a scalar or one value for each row
    span: Any  # the longest time that a row covers
    known_steps: int | None
    known_step: float | None  # the largest
    known_span: float | None
    independent: bool  # whether the samples are so far apart that each is drawn as its own row
    valid: tf.Tensor


def timing_of(channel: Channel, steps: Any, stream: bool) -> Timing:
    """For `steps` samples, an int or a tensor. A stream reaches on to its next call's first."""
    frequency = arguments.rate_for(channel.max_doppler, channel.sampling_frequency)
    rate, valid = arguments.check_rate(frequency)
    doppler = tf.convert_to_tensor(channel.max_doppler, tf.float64)
    is_fixed = arguments.is_fixed(channel.max_doppler)
    if is_fixed and channel.max_doppler.size == 1:
        doppler = tf.reshape(doppler, [])
    known_steps = steps if isinstance(steps, int) else None

    # No time passes within a block of one sample, so it has no limit on the Doppler.
    if known_steps == 1 and not stream:
        return _at_rest(doppler, valid, independent=False)
    known_step = _largest_step(channel, frequency)
    is_known = is_fixed and arguments.is_fixed(frequency)
    if is_known and not stream and np.min(channel.max_doppler) >= FAR * frequency:
        return _at_rest(doppler, valid, independent=True)

    step = doppler / rate
    allowed = checks.STEP.contains(step)
    step = tf.where(allowed, tf.minimum(step, FAR), tf.zeros([], tf.float64))
    intervals = steps if stream else steps - 1
    if known_step == 0:
        span = known_span = 0.0
    elif known_step is not None and known_steps is not None:
        span = known_span = intervals * known_step
    else:
        span, known_span = tf.reduce_max(step) * tf.cast(intervals, tf.float64), None
    return Timing(steps, step, span, known_steps, known_step, known_span, False, valid & allowed)


def _at_rest(doppler: tf.Tensor, valid: tf.Tensor, independent: bool) -> Timing:
    step = tf.where(checks.NON_NEGATIVE.contains(doppler), 0 * doppler, tf.zeros([], tf.float64))
    return Timing(1, step, 0.0, 1, 0.0, 0.0, independent, valid)


def _largest_step(channel: Channel, frequency: Any) -> float | None:
    limit, rate = channel.doppler_limit, checks.known_value(frequency)
    if arguments.is_fixed(channel.max_doppler):
        limit = float(np.max(channel.max_doppler))
    if rate is None:
        return 0.0 if limit == 0 else None
    doppler = checks.known_value(channel.max_doppler) if limit is None else limit
    if doppler is not None:
        checks.check("max_doppler / sampling_frequency", doppler / rate, checks.STEP)
    return None if limit is None else min(limit / float(rate), FAR)
