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

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from etamu_tf.fading._antennas import Ancestry, least
from etamu_tf.fading._call import Call, Options
from etamu_tf.fading._random import Use, uniform
from etamu_tf.fading._windows import Cluster, Window, normals
from etamu_tf.fading._xla import Complex, expm1, horner, log_of, once, rotation, take

# x is A² up to this z, and 1 − A² from there on. The polynomial reaches a little further.
_SPLIT, _REACH = 0.65, 0.76
_TERMS_IN_Z, _TERMS_IN_SHAPE = 6, 9
LEAST_SHARE = 1e-9


class Amplitude(NamedTuple):
    sin: tf.Tensor  # A
    cos: tf.Tensor  # √(1 − A²)
    growth: tf.Tensor  # cot^(1−f)φ − 1


class BetaQuantile:
    """The amplitude A at a given age, for a `share` f [row]. It is a Beta quantile.

    Within a sweep the age gives the probability p that A² is lower than now. Let x be the smaller
    of A² and 1 − A², let q be its own shape parameter of the Beta distribution, and let v be p or 1
    − p likewise. Then z = (v·q·B(a, b))^(1/q) is x to first order, and x/z is a very smooth
    function of z and q, which a short polynomial gives to 2e-6.
    """

    def __init__(self, share: tf.Tensor, dtype: tf.DType) -> None:
        share = tf.clip_by_value(share, LEAST_SHARE, 1 - LEAST_SHARE)
        shape = tf.stack([share, 1 - share]) / 2
        *ratio, smooth = (horner(shape, list(row)) for row in _polynomials())
        log_scale = once(smooth - tf.math.log(2 * shape[::-1]) / shape)  # ln(q·B)/q
        self.log_beta = shape[0] * log_scale[0] - tf.math.log(shape[0])
        log_split = shape[0] * (math.log(_SPLIT) - log_scale[0])
        split = tf.stack([tf.exp(log_split), -tf.math.expm1(log_split)])
        constants = (split, shape, 1 / shape, log_scale, *ratio)
        self._split, shape, *self._by_side = once(*(tf.cast(x, dtype) for x in constants))
        self._b, self._dtype = shape[1], dtype

    def __call__(self, age: tf.Tensor) -> Amplitude:
        """At the float64 ages [time, 2, row].

        The work is cut into three short kernels, which a CPU runs faster than one long one.
        """
        # p is 0 at a whole age, and 1 half a sweep later. The smaller of p and q = 1 − p is kept at
        # full relative precision, with a minus sign if it is q.
        above = tf.abs(2 * (age - tf.floor(age)) - 1)
        nearer = once(tf.cast(tf.where(above > 0.5, 1 - above, -1e-30 - above), self._dtype))
        p, q = (tf.where(nearer < 0, *x) for x in ((1 + nearer, nearer), (-nearer, 1 - nearer)))
        low = p * self._split[1] < q * self._split[0]
        inverse, log_scale, *coefficients = (tf.where(low, x[0], x[1]) for x in self._by_side)
        log_z = once(log_of(tf.where(low, p, q), tf.where(low, q, p)) * inverse + log_scale)

        root_z = tf.exp(log_z / 2)
        ratio = horner(root_z * root_z, coefficients)
        log_odds = log_z + tf.math.log(ratio / (1 - root_z * root_z * ratio))
        # Beyond this limit the tone is too weak and too fast for its phase to matter.
        growth = expm1(tf.minimum(tf.where(low, -self._b, self._b) * log_odds, 40))
        # √x, with a minus sign if it is the cosine.
        root = tf.where(low, root_z, -1e-30 - root_z) * tf.sqrt(ratio)
        root, growth = Complex(root, growth).once().parts
        other = tf.sqrt(1 - root * root)
        return Amplitude(tf.where(root < 0, other, root), tf.where(root < 0, -root, other), growth)


@functools.cache
def _polynomials() -> np.ndarray:
    """Coefficients [term, power of q], highest powers first, by interpolation at Chebyshev nodes.

    The terms are the coefficients of x/z in z, and then (ln(q·B) + ln(1 − 2q))/q.
    """
    z, shape = (
        (chebyshev.chebpts1(count) + 1) * end / 2
        for count, end in ((_TERMS_IN_Z, _REACH), (_TERMS_IN_SHAPE, 0.5))
    )
    scale = shape * special.beta(shape, 0.5 - shape)
    x = special.betaincinv(shape, 0.5 - shape, z[:, None] ** shape / scale)
    in_z = polynomial.polyfit(z, x / z[:, None], _TERMS_IN_Z - 1)[::-1]
    terms = np.vstack([in_z, np.log(scale * (1 - 2 * shape)) / shape])
    return polynomial.polyfit(shape, terms.T, _TERMS_IN_SHAPE - 1)[::-1].T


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
