"""The fractional cluster: a signed χ process F with f < 1 degrees of freedom.

The paper's crossing rates need only this of a cluster: its slope is normal with the variance ω²,
where ω is the rms angular Doppler frequency, and is independent of its level.

1. If A² has the distribution Beta(a, b) with a = f/2 and b = (1 − f)/2, and N is a unit normal,
   then (A·N)² is χ²(f). So F is a Gaussian process with a random amplitude A ≤ 1.
2. The weaker that process is, the faster it must be. Let G be an ordinary cluster, and T one tone
   with Gaussian amplitudes at the angular frequency κω/A. Then

       F = A·(√(1 − s)·G + √s·T),    s = (1 − A²)/(κ² − A²),

   has a slope of variance ω², whatever A is.
3. A short block holds A. A longer one sweeps it from 0 to 1 and back, again and again, so that one
   row shows the whole distribution. With A = sin φ, the pace φ̇ = ±c·sin^(1−f)φ·cos^f φ gives A² the
   Beta distribution, and a sweep lasts B(a, b)/c. The tone's phase is then κω times

       ∫ dt/A = ∓(cot^(1−f)φ − 1)/((1 − f)·c).

   The tone's amplitudes are drawn afresh for each sweep, when A is 0.

The *age* is the number of sweeps so far, and starts at a uniform random value. Within a sweep it
gives the probability p that A² is lower than now, and A² is the Beta quantile at p. Let x be the
smaller of A² and 1 − A², let α be its own Beta parameter, and let v be p or 1 − p likewise. Then
z = (v·α·B(a, b))^(1/α) is x to first order, and x/z is a very smooth function of z and α, which a
short polynomial gives to 2e-6.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from etamu_tf.fading._antennas._groups import leaders, of_first
from etamu_tf.fading._methods import Cluster, Window, correlated, normals
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._complex import Complex, rotation
from etamu_tf.fading._numerics._elementary import expm1, horner, log_of
from etamu_tf.fading._numerics._xla import barrier, take, together
from etamu_tf.fading._records import Call, Options

# κ. Any value above 1 gives the exact crossing rates. A larger one makes the gain rougher, and a
# smaller one gives more power to the tone, whose autocorrelation is not the spectrum's.
_KAPPA = 1.2
# c/ω is drawn from a range of its own for each component. At equal paces two amplitudes would keep
# their difference in age for ever, and one row would not show the envelope's distribution. The
# sweep's own motion raises a crossing rate by at most 0.2%, and a sweep lasts for 28 Jakes periods
# or more.
_SLOWEST_PACE, _PACE_RANGE = np.array([[0.048], [0.03]]), 0.012
# x is A² up to this z, and 1 − A² from there on. The polynomial reaches a little further.
_SPLIT, _REACH = 0.65, 0.76
_TERMS_IN_Z, _TERMS_IN_ALPHA = 6, 9
_LEAST_SHARE = 1e-9


class _Amplitude(NamedTuple):
    sin: tf.Tensor  # A
    cos: tf.Tensor  # √(1 − A²)
    growth: tf.Tensor  # cot^(1−f)φ − 1


@dataclass(frozen=True)
class FractionalCluster:
    sweeps: bool
    optional: bool  # whether to skip the work, while running, if no row needs it

    def numbers(self, samples: int, cells: int) -> int:
        return 8 * (samples + 2 * cells) * (1 + self.sweeps) + 20

    def of(
        self,
        cluster: Cluster,
        share: tf.Tensor,
        others: Any,
        call: Call,
        options: Options,
        window: Window,
    ) -> Cluster:
        """F, from the Gaussian `cluster` G.

        `share` is f [row], and a row with f = 1 keeps G. `others` is the power [cell, row] that the
        gain has besides, at Ω = 1.
        """
        wanted = [True, options.needs_slope, options.uniform, options.uniform]

        def fractional() -> list[tf.Tensor]:
            process = _Process(self.sweeps, share, call, options, window)
            found = process.samples(cluster.value, cluster.slope)
            found += process.cells(cluster.position, cluster.velocity, others)
            pairs = zip(found, cluster, wanted, strict=True)
            return [tf.where(share < 1, new, old) for new, old, keep in pairs if keep]

        def unchanged() -> list[tf.Tensor]:
            return [x for x, keep in zip(cluster, wanted, strict=True) if keep]

        needed = tf.reduce_any(share < 1)
        found = iter(tf.cond(needed, fractional, unchanged) if self.optional else fractional())
        pairs = zip(cluster, wanted, strict=True)
        return Cluster(*(next(found) if keep else old for old, keep in pairs))


class _Process:
    def __init__(
        self, sweeps: bool, share: tf.Tensor, call: Call, options: Options, window: Window
    ) -> None:
        self._sweeps, self._call, self._window = sweeps, call, window
        self._omega, self._dtype = options.spectrum.cell_angle, options.dtype.real_dtype
        self._quantile = BetaQuantile(share, self._dtype)
        # Each is [2, row]. Correlated antennas often share the age, since equal amplitudes keep
        # them correlated, and `crossed` says that a row's components then change places.
        age, pace = (
            tf.stack([_random.uniform(call.keys, _random.Use.AGE, k + i) for i in (0, 1)])
            for k in (0, 2)
        )
        crossed: Any = False
        if options.correlated:
            leader, crossed = leaders(call.antennas.matrices, call.keys)
            age, pace = tf.gather(barrier(age)[0], leader, axis=1), of_first(pace, options.antennas)
        if not sweeps:
            (age,) = barrier(tf.where(crossed, age[::-1], age))
            self._held = _Amplitude(*together(*self._quantile(age[None])))
            self._tones = tf.split(normals(call, options, _random.Use.TONE, 2), 2)
            return
        pace = self._omega * (_SLOWEST_PACE + _PACE_RANGE * pace)
        rate = pace * tf.exp(-self._quantile.log_beta)
        # Sweeps are counted from one that all antennas have reached, so that their tones can mix.
        passed = rate * tf.cast(window.first, tf.float64)
        self._age, self._rate, pace = barrier(
            *(tf.where(crossed, x[::-1], x) for x in (age + passed % 1, rate, pace))
        )
        self._pace = tf.cast(pace, self._dtype)
        cycles = _KAPPA * self._omega / (2 * math.pi) / (pace * tf.maximum(1 - share, _LEAST_SHARE))
        (self._cycles_per_growth,) = barrier(tf.cast(cycles, self._dtype))
        self._tones = self._tones_from(tf.cast(passed, tf.int64), share, crossed, options)

    def _tones_from(
        self, first: tf.Tensor, share: tf.Tensor, crossed: Any, options: Options
    ) -> Any:
        """The tone's two amplitudes [sweep, 2, row], from the sweep `first` [2, row] on."""
        fastest = self._omega * (_SLOWEST_PACE.max() + _PACE_RANGE) / special.beta(0.25, 0.25)
        count = 3 + int(self._window.cells * fastest)
        position = 4 * first + tf.reshape(tf.range(4 * count, dtype=tf.int64), [-1, 2, 1])
        if not options.correlated:
            noise = _random.normal(self._call.keys, _random.Use.TONE, position[::2], self._dtype)
            return barrier(*tf.unstack(noise, axis=2))
        # [2·sweep, the component whose age is used, component, row]
        noise = _random.normal(self._call.keys, _random.Use.TONE, position, self._dtype)
        tones = correlated(self._call, options, noise)
        if share.shape != [1]:
            # Antennas of unequal μ count their sweeps differently, and keep their tones apart.
            alike = tf.reshape(share == of_first(share, options.antennas), [-1, options.antennas])
            tones = tf.where(tf.repeat(tf.reduce_all(alike, 1), options.antennas), tones, noise)
        tones = tf.stack([tf.where(crossed, tones[:, 1 - k, k], tones[:, k, k]) for k in (0, 1)], 1)
        return barrier(tones[0::2], tones[1::2])

    def samples(self, value: tf.Tensor, slope: tf.Tensor) -> list[tf.Tensor]:
        (sin, cos, growth), tone, falling = self._at(self._window.times())
        norm, rest = tf.math.rsqrt(_KAPPA**2 - sin * sin), math.sqrt(_KAPPA**2 - 1)
        level = sin * norm * (rest * value + cos * tone.re)
        slope = norm * (sin * rest * slope - cos * _KAPPA * self._omega * tone.im)
        if self._sweeps:
            pace = -falling * self._pace * cos / tf.maximum(1 + growth, 1e-30)
            by_tone = (cos * cos - sin * sin + tf.square(sin * cos * norm)) * tone.re
            slope += pace * norm * (rest * cos * tf.square(_KAPPA * norm) * value + by_tone)
        return [barrier(level)[0], slope]

    def cells(self, position: tf.Tensor, velocity: tf.Tensor, others: Any) -> list[tf.Tensor]:
        """F's position, and the velocity that the uniform phase follows.

        A weak, fast tone would spin the gain while the envelope R stands still. Its velocity is
        therefore weighted by min(1, A/√min(1, 2R²)).
        """
        (sin, cos, _), tone, _ = self._at(self._window.middles())
        norm, rest = tf.math.rsqrt(_KAPPA**2 - sin * sin), math.sqrt(_KAPPA**2 - 1)
        sin, tone = barrier(sin)[0], (tone * (cos * norm)).computed_once()
        scale = tf.math.rsqrt(_KAPPA**2 - sin * sin) * sin * rest
        (position,) = barrier(scale * position + sin * tone.re)
        powers = position * position * barrier(self._call.scattering.powers(self._dtype))[0]
        power = tf.clip_by_value(2 * (powers[:, 0] + powers[:, 1] + others), 1e-30, 1)[:, None]
        weight = tf.minimum(sin * tf.math.rsqrt(power), 1)
        return [position, barrier(scale * velocity - weight * _KAPPA * tone.im)[0]]

    def _at(self, time: tf.Tensor) -> tuple[_Amplitude, Complex, Any]:
        """A, the tone as a complex number, and the sign of −φ̇, at the times [time, row or 1]."""
        if self._sweeps:
            age = self._age + self._rate * time[:, None]
            amplitude, (half,) = self._quantile(age), barrier(tf.cast(2 * age, tf.int32))
            falling = tf.cast(2 * tf.bitwise.bitwise_and(half, 1) - 1, self._dtype)
            cycles = falling * amplitude.growth * self._cycles_per_growth
            tone = Complex(*(take(x, tf.bitwise.right_shift(half, 1)) for x in self._tones))
        else:
            amplitude, tone, falling = self._held, Complex(*self._tones), 0.0
            time = tf.cast(tf.cast(self._window.first, tf.float64) + time, self._dtype)[:, None]
            (per_cell,) = barrier(_KAPPA * self._omega / (2 * math.pi) / (amplitude.sin + 1e-20))
            cycles = per_cell * barrier(time)[0]
        return amplitude, tone * rotation(cycles - tf.floor(cycles)), falling


class BetaQuantile:
    """A in one sweep, for a `share` f [row]."""

    def __init__(self, share: tf.Tensor, dtype: tf.DType) -> None:
        share = tf.clip_by_value(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        alpha = tf.stack([share, 1 - share]) / 2
        *ratio, smooth = (horner(alpha, list(row)) for row in _polynomials())
        (log_scale,) = barrier(smooth - tf.math.log(2 * alpha[::-1]) / alpha)  # ln(α·B)/α
        self.log_beta = alpha[0] * log_scale[0] - tf.math.log(alpha[0])
        log_split = alpha[0] * (math.log(_SPLIT) - log_scale[0])
        split = tf.stack([tf.exp(log_split), -tf.math.expm1(log_split)])
        constants = (split, alpha, 1 / alpha, log_scale, *ratio)
        self._split, alpha, *self._by_side = together(*(tf.cast(x, dtype) for x in constants))
        self._b, self._dtype = alpha[1], dtype

    def __call__(self, age: tf.Tensor) -> _Amplitude:
        """At the float64 ages [time, 2, row].

        The work is cut into three short kernels, which a CPU runs faster than one long one.
        """
        # p is 0 at a whole age, and 1 half a sweep later. The smaller of p and q = 1 − p is kept at
        # full relative precision, with a minus sign if it is q.
        above = tf.abs(2 * (age - tf.floor(age)) - 1)
        (nearer,) = barrier(tf.cast(tf.where(above > 0.5, 1 - above, -1e-30 - above), self._dtype))
        p, q = (tf.where(nearer < 0, *x) for x in ((1 + nearer, nearer), (-nearer, 1 - nearer)))
        low = p * self._split[1] < q * self._split[0]
        inverse, log_scale, *coefficients = (tf.where(low, x[0], x[1]) for x in self._by_side)
        (log_z,) = barrier(log_of(tf.where(low, p, q), tf.where(low, q, p)) * inverse + log_scale)

        root_z = tf.exp(log_z / 2)
        ratio = horner(root_z * root_z, coefficients)
        log_odds = log_z + tf.math.log(ratio / (1 - root_z * root_z * ratio))
        # Beyond this limit the tone is too weak and too fast for its phase to matter.
        growth = expm1(tf.minimum(tf.where(low, -self._b, self._b) * log_odds, 40))
        # √x, with a minus sign if it is the cosine.
        root = tf.where(low, root_z, -1e-30 - root_z) * tf.sqrt(ratio)
        root, growth = Complex(root, growth).computed_once().parts
        other = tf.sqrt(1 - root * root)
        return _Amplitude(tf.where(root < 0, other, root), tf.where(root < 0, -root, other), growth)


@functools.cache
def _polynomials() -> np.ndarray:
    """Coefficients [term, power of α], highest powers first, by interpolation at Chebyshev nodes.

    The terms are the coefficients of x/z in z, and then (ln(α·B) + ln(1 − 2α))/α.
    """
    z, alpha = (
        (chebyshev.chebpts1(count) + 1) * end / 2
        for count, end in ((_TERMS_IN_Z, _REACH), (_TERMS_IN_ALPHA, 0.5))
    )
    scale = alpha * special.beta(alpha, 0.5 - alpha)
    x = special.betaincinv(alpha, 0.5 - alpha, z[:, None] ** alpha / scale)
    in_z = polynomial.polyfit(z, x / z[:, None], _TERMS_IN_Z - 1)[::-1]
    terms = np.vstack([in_z, np.log(scale * (1 - 2 * alpha)) / alpha])
    return polynomial.polyfit(alpha, terms.T, _TERMS_IN_ALPHA - 1)[::-1].T
