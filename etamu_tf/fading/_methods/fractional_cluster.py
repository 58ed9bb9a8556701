"""The fractional cluster: a signed χ process F with f < 1 degrees of freedom.

The paper's crossing rates need only this of a cluster: its slope is normal with the variance ω²,
where ω is the rms angular Doppler frequency, and is independent of its level.

1. If A² has the distribution Beta(a, b) with a = f/2 and b = (1 − f)/2, and N is a unit normal,
   then (A·N)² is χ²(f). So F is a Gaussian process with a random amplitude A ≤ 1.
2. The weaker that process is, the faster it must be. Let G be an ordinary cluster, and T one tone
   with Gaussian amplitudes at the angular frequency k·ω/A. Then

       F = A·(√(1 − s)·G + √s·T),    s = (1 − A²)/(k² − A²),

   has a slope of variance ω², whatever A is.
3. A sweeps from 0 to 1 and back, again and again, so that one row shows the whole distribution.
   With A = sin φ, the pace φ̇ = ±c·sin^(1−f)φ·cos^f φ gives A² the Beta distribution, and a sweep
   lasts B(a, b)/c. The tone's phase is then k·ω times

       ∫ dt/A = ∓(cot^(1−f)φ − 1)/((1 − f)·c).

The *age* is the number of sweeps so far, and starts at a uniform random value. Within a sweep it
gives the probability that A² is lower than now.

The matrix correlates G and T across the antennas. An antenna's age is that of its parent, plus an
offset that is uniform over a width of L^f, where L is its `Tree.deviation`. All amplitudes are then
near zero together det(C)^(−f/2) times as often as independent ones, as in the multivariate gamma
distribution with the matrix C. The offsets move slowly, so that one row shows all of them.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import take
from etamu_tf._xla.complex import Complex, rotation
from etamu_tf.fading._antennas._groups import Ancestry, least
from etamu_tf.fading._methods import Cluster, Window, normals
from etamu_tf.fading._methods._amplitude import LEAST_SHARE, Amplitude, BetaQuantile
from etamu_tf.fading._random import Use, uniform
from etamu_tf.fading._records import Call, Options

# k. Any value above 1 gives the exact crossing rates, and a larger one makes the gain rougher. The
# tones of two antennas have different frequencies, so only the power in G correlates. With this k
# that is at least 8/9 of it.
_TONE_SPEED = 3.0
# c/ω is drawn from a range of its own for each component. At equal paces two amplitudes would keep
# their difference in age for ever, and one row would not show the envelope's distribution. The
# sweep's own motion raises a crossing rate by at most 0.2%, and a sweep lasts for 28 Jakes periods
# or more.
_SLOWEST_PACE, _PACE_RANGE = np.array([[0.048], [0.03]]), 0.012
# The offsets together change c/ω by about this much, which raises a crossing rate by under 0.2%.
_OFFSET_PACE = 0.003
# The ages and the tone's amplitudes are worked out on a grid of this many cells.
_GRID = 512


@dataclass(frozen=True)
class FractionalCluster:
    optional: bool  # whether to skip the work, while running, if no row needs it

    def of(
        self, cluster: Cluster, share: tf.Tensor, call: Call, options: Options, window: Window
    ) -> Cluster:
        """F, from the Gaussian `cluster` G. `share` is f [row], and a row with f = 1 keeps G."""
        wanted = ["value", "slope"] if options.needs_slope else ["value"]
        if options.uniform:
            wanted += ["position", "velocity"]
        gaussian = {name: getattr(cluster, name) for name in wanted}

        def fractional() -> dict[str, tf.Tensor]:
            process = _Process(share, call, options, window)
            value, slope = process.samples(cluster.value, cluster.slope)
            found = Cluster(value, slope, *process.cells(cluster.position, cluster.velocity))
            return {x: tf.where(share < 1, getattr(found, x), gaussian[x]) for x in wanted}

        if not self.optional:
            return cluster._replace(**fractional())
        return cluster._replace(**tf.cond(tf.reduce_any(share < 1), fractional, lambda: gaussian))


class _Instant(NamedTuple):
    amplitude: Amplitude
    tone: Complex
    drift: tf.Tensor  # the slope that the change of its amplitudes gives the tone
    haste: tf.Tensor  # the pace of the age over c, which differs from 1 as the offsets move
    falling: tf.Tensor  # the sign of −φ̇


class _Process:
    def __init__(self, share: tf.Tensor, call: Call, options: Options, window: Window) -> None:
        self._call, self._window = call, window
        self._omega, self._dtype = options.spectrum.cell_angle, options.dtype.real_dtype
        self._quantile = BetaQuantile(share, self._dtype)
        first, points = window.first // _GRID, window.cells // _GRID + 3
        self._since = tf.cast(window.first % _GRID, tf.float64)
        pace, ages = self._ages(share, options, first + tf.range(points, dtype=tf.int64)[:, None])
        self._steady_rise = _GRID * pace * tf.exp(-self._quantile.log_beta)
        self._age, self._rise = once(ages[:-1] % 1, ages[1:] - ages[:-1])
        cycles = (
            _TONE_SPEED * self._omega / (2 * math.pi * pace * tf.maximum(1 - share, LEAST_SHARE))
        )
        self._pace, self._cycles_per_growth = once(
            *(tf.cast(x, self._dtype) for x in (pace, cycles))
        )
        tones = normals(call, options, Use.TONE, 2 * points, 2 * first)
        self._tones = once(tones[0:-2:2], tones[1:-2:2], tones[2::2], tones[3::2])

    def _ages(self, share: tf.Tensor, options: Options, point: tf.Tensor) -> tuple[Any, Any]:
        """c [2, row], and the ages [point, 2, row] at these points of the grid."""
        keys = self._call.keys
        start, speed, pace = (
            tf.stack([uniform(keys, Use.AGE, k + i) for i in (0, 1)]) for k in (0, 2, 4)
        )
        # Sweeps per cell at c = ω. The antennas keep step, so those of unequal f take the least.
        rate = self._omega * tf.exp(-self._quantile.log_beta)
        rate = least(tf.where(share < 1, rate, self._omega), options.antennas)
        time = rate * _GRID * tf.cast(point, tf.float64)[:, None]
        ancestry = Ancestry(self._call.antennas.trees, keys.shape[0])
        width = ancestry.deviation**share
        # A triangle wave is uniform at every instant.
        cycles = start + (1 + speed) * time * (_OFFSET_PACE / 3 / math.sqrt(options.antennas))
        offsets = width * (tf.abs(2 * (cycles - tf.floor(cycles)) - 1) - 0.5)
        pace = (_SLOWEST_PACE + _PACE_RANGE * pace) * tf.cast(ancestry.is_first, tf.float64)
        summed = ancestry.summed(tf.concat([pace[None], offsets], 0))
        own = tf.where(share < 1, rate * tf.exp(self._quantile.log_beta), self._omega)
        return summed[0] * own, summed[1:] + summed[0] * time

    def samples(self, value: tf.Tensor, slope: tf.Tensor) -> list[tf.Tensor]:
        (sin, cos, growth), tone, drift, haste, falling = self._at(self._window.times())
        norm, rest = tf.math.rsqrt(_TONE_SPEED**2 - sin * sin), math.sqrt(_TONE_SPEED**2 - 1)
        # With A = sin φ, √(1 − s) is rest·norm, and √s is cos φ·norm.
        level = sin * norm * (rest * value + cos * tone.re)
        of_tone = sin * drift - haste * _TONE_SPEED * self._omega * tone.im
        slope = norm * (sin * rest * slope + cos * of_tone)
        # The sweep of the amplitude adds ∂F/∂φ times the pace of φ.
        pace = -falling * haste * self._pace * cos / tf.maximum(1 + growth, 1e-30)
        by_tone = (cos * cos - sin * sin + tf.square(sin * cos * norm)) * tone.re
        slope += pace * norm * (rest * cos * tf.square(_TONE_SPEED * norm) * value + by_tone)
        return [once(level), slope]

    def cells(self, position: tf.Tensor, velocity: tf.Tensor) -> list[tf.Tensor]:
        """F's position, and the velocity that the uniform phase follows.

        A weak, fast tone would spin the gain while the envelope stands still. So the velocity is
        that of A·G, whose variance is the share f of a whole cluster's.
        """
        instant = self._at(self._window.middles())
        sin, cos, tone = instant.amplitude.sin, instant.amplitude.cos, instant.tone
        norm, rest = tf.math.rsqrt(_TONE_SPEED**2 - sin * sin), math.sqrt(_TONE_SPEED**2 - 1)
        return list(once(sin * norm * (rest * position + cos * tone.re), sin * velocity))

    def _at(self, time: tf.Tensor) -> _Instant:
        """At the times [time, row or 1]."""
        time = tf.clip_by_value((self._since + time) / _GRID, 0, self._age.shape[0])
        point = tf.minimum(tf.cast(time, tf.int32), self._age.shape[0] - 1)
        point, within = once(point, (time - tf.cast(point, tf.float64))[:, None])
        rise = take(self._rise, point)
        age = take(self._age, point) + rise * within
        amplitude = self._quantile(age)
        falling = once(tf.cast(tf.where(age - tf.floor(age) < 0.5, -1.0, 1.0), self._dtype))
        # The tone's amplitudes pass from one draw to the next at a constant power.
        weight = rotation(tf.cast(within, self._dtype) / 4).once()
        drawn = [take(x, point) for x in self._tones]
        old, new = Complex(*drawn[:2]), Complex(*drawn[2:])
        cycles = falling * amplitude.growth * self._cycles_per_growth
        phasor = rotation(cycles - tf.floor(cycles))
        tone = (old * weight.re + new * weight.im) * phasor
        drift = ((new * weight.re - old * weight.im) * phasor).re * (math.pi / 2 / _GRID)
        haste = tf.cast(rise / self._steady_rise, self._dtype)
        return _Instant(amplitude, tone, drift, haste, falling)
