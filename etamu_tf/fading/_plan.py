"""The choice of method, made once per trace from what is known before the graph runs.

A component is the in-phase or the quadrature part at unit cluster power: a χ process with
n = 2μ degrees of freedom. `step` is max_doppler / sampling_frequency, in periods per sample.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _clock, _spectra
from etamu_tf.fading._random import Keys

# How far the clusters' autocorrelation may be off within a short block. At real μ there is no
# Gaussian process to imitate, and the looser bound is still well inside the clock's own error.
WHOLE_TOLERANCE = 1e-4
REAL_TOLERANCE = 5e-3
# A window may start on every 24th knot, and its length is a multiple of 96 knots.
STRIDE = 24
FRAME = 96
SAMPLE_BLOCK = 16

_MOST_CLUSTERS = 64
_MOST_TONES = 64
_FEW_TONES = 8
_MOST_TONE_STEPS = 512
_TILE_NUMBERS = 2**21


class Rows(NamedTuple):
    """What differs between series. The axes are [group, antenna, part]."""

    keys: Keys
    freedom: tf.Tensor  # n, float64 [group, antenna, 1]
    step: tf.Tensor  # float64 [group, antenna, 1]
    cursor: tf.Tensor  # the stride at which the next window starts, int64
    offset: tf.Tensor  # the time from there to the next sample, float64
    root: Any  # the mixer of correlated antennas [group, 2A, 2A], or None


@dataclass(frozen=True)
class Plan:
    """Everything that shapes the compiled program. Equal plans share one."""

    # "either" takes "orbit" where the traced values allow it, and "walk" otherwise.
    method: Literal["orbit", "tones", "walk", "either"]
    # How a χ process of a whole number of clusters becomes one of n degrees of freedom.
    bridge: Literal["none", "clock", "quantile"]
    spectrum: str
    clusters: int  # the most that any row sums
    whole: int | None  # n, where all rows share one whole number
    some_whole: bool  # whether some n may be whole
    below_one: bool  # whether some n may be < 1
    shared_step: bool
    tones: int = 0
    freedom: float | None = None  # a shared n, as a constant that shortens the compilation
    filter_periods: int = 0
    sharpened: bool | None = False  # None where it differs between rows
    chunk: int = 0  # samples per window
    knots: int = 0  # knots per window
    tile: int = 0  # groups computed at a time


def orbit_span(spectrum: str, whole: Any, where: Any = np.where) -> Any:
    """The longest block, in periods, over which one tone is within the tolerance."""
    unit = (24 / (_spectra.KURTOSIS[spectrum] - 1)) ** 0.25 / _spectra.rms_angular_frequency(
        spectrum
    )
    return unit * where(whole, np.float64(WHOLE_TOLERANCE), np.float64(REAL_TOLERANCE)) ** 0.25


def clusters_of(plan: Plan, freedom: tf.Tensor) -> tf.Tensor:
    """The number of Gaussians that each row sums."""
    if plan.bridge == "clock":
        return _clock.parents(freedom)
    return tf.clip_by_value(tf.round(freedom), 1, plan.clusters)


def make_plan(
    *,
    freedom: np.ndarray | None,
    step: float | None,
    shared_step: bool,
    steps: int | None,
    groups: int | None,
    antennas: int,
    correlated: bool,
    stream: bool,
    spectrum: str,
) -> Plan:
    """None stands for a traced value; `step` is the largest of any row."""
    all_whole = freedom is not None and bool(np.all(freedom == np.round(freedom)))
    most = math.inf if freedom is None else float(freedom.max())
    bridge: Any
    if all_whole and most <= _MOST_CLUSTERS:
        bridge, clusters = "none", int(most)
    elif correlated:
        bridge = "quantile"
        clusters = (
            _clock.MOST_PARENTS if freedom is None else int(np.clip(round(most), 1, _MOST_CLUSTERS))
        )
    else:
        bridge = "clock"
        clusters = (
            _clock.MOST_PARENTS if freedom is None else int(_clock.parents(freedom, np).max())
        )
    some_whole = freedom is None or bool(np.any(freedom == np.round(freedom)))
    below_one = freedom is None or bool(freedom.min() < 1)
    whole = clusters if bridge == "none" and np.all(freedom == most) else None
    common = (bridge, spectrum, clusters, whole, some_whole, below_one, shared_step)

    span = None
    if not stream and (steps == 1 or step == 0):
        span = 0.0
    elif not stream and steps is not None and step is not None:
        span = (steps - 1) * step
    may_orbit = not (stream or correlated or (below_one and freedom is not None))
    if span is not None and not correlated:
        if span == 0 or (not below_one and span <= orbit_span(spectrum, some_whole)):
            return Plan("orbit", *common)
        may_orbit &= freedom is None and span <= orbit_span(spectrum, False)

    if span is not None and bridge != "clock" and steps is not None:
        tones = _spectra.count_tones(
            spectrum, span, WHOLE_TOLERANCE, _MOST_TONES if shared_step else _FEW_TONES
        )
        numbers = 2 * antennas * (clusters + 1) * (steps + 2 * (tones or 0))
        if tones and (
            steps <= _MOST_TONE_STEPS or (tones <= _FEW_TONES and numbers <= _TILE_NUMBERS)
        ):
            return Plan("tones", *common, tones=tones, tile=_tile(groups, numbers))

    periods = 256
    if bridge == "clock":  # it blurs the far side lobes, so a shorter filter serves
        periods = 64 if span is None or span > 2 else 32 if span > 1 else 16
    pace = _clock.fastest_pace(freedom) if bridge == "clock" else None
    series = None if groups is None else 2 * groups * antennas
    chunk, knots = _window(step, steps, pace, series, clusters)
    taps = len(_spectra.doppler_filter(spectrum, periods))
    numbers = 2 * antennas * (clusters * (taps + 3 * knots) + 4 * knots + 2 * chunk)
    return Plan(
        "either" if may_orbit else "walk",
        *common,
        freedom=most if freedom is not None and np.all(freedom == most) else None,
        filter_periods=periods,
        sharpened=_sharpened(freedom) if bridge == "clock" and spectrum == "jakes" else False,
        chunk=chunk,
        knots=knots,
        tile=_tile(groups, numbers),
    )


def needs_sharpening(freedom: Any) -> Any:
    return (freedom > 1) & (freedom < 2)


def _sharpened(freedom: np.ndarray | None) -> bool | None:
    choices = [False, True] if freedom is None else np.unique(needs_sharpening(freedom))
    return bool(choices[0]) if len(choices) == 1 else None


def _window(
    step: float | None, steps: int | None, pace: float | None, series: int | None, clusters: int
) -> tuple[int, int]:
    """Samples and knots per window. They set the speed alone: a short window is repeated."""
    most = int(np.clip(2**17 // ((series or 64) * clusters), 3072, 2**15))
    if step is None:
        chunk, per_sample = min(steps or 256, 1024), 0.5
    else:
        per_sample = step * _spectra.KNOTS_PER_PERIOD * (pace or 1)
        chunk = int(min(4 * most, max(1, most / max(per_sample, 1e-9))))
        chunk = min(chunk, 1024) if steps is None else math.ceil(steps / math.ceil(steps / chunk))
    chunk = _round_up(chunk, SAMPLE_BLOCK)
    knots = min(chunk, steps or chunk) * per_sample
    if pace is not None:
        knots += 4 * math.sqrt(knots * pace)  # the clock's own scatter
    return chunk, _round_up(min(knots, 2 * most) + 2 * STRIDE, FRAME)


def _tile(groups: int | None, numbers_per_group: int) -> int:
    most = max(1, _TILE_NUMBERS // numbers_per_group)
    return most if groups is None else math.ceil(groups / math.ceil(groups / most))


def _round_up(value: float, multiple: int) -> int:
    return math.ceil(value / multiple) * multiple
