"""The uniform phase: the direction of the gain h, unrolled from the clusters.

Let x be the vector of all the scaled clusters, so that the envelope is R = |x|. If h rotates as
fast as x does, then |ḣ| = |ẋ|. So h has the mean-square derivative of the spectrum, and is as
smooth as x, also in a fade. Velocities and rates here are over the rms angular frequency.

Within a cell, h follows the arc of one tone through the point R with the velocity Ṙ + jw, both
taken in mid-cell, rotated by an angle θ. With v the tangential speed of x,

    w = ±(v + R·offset).

- The sign is the direction of rotation. It reverses where the plane of (x, ẋ) turns over at a low
  speed. For one cluster that is where the Gaussian gain itself reverses, so h is that gain at μ = ½
  and leaves it smoothly.
- The offset spreads the spectrum, which would gather at the rms frequency as μ grows. It follows a
  frequency that sweeps slowly through the spectrum, so that one long row shows all of it.
- Each cell's θ joins its arc to the one before.

The signs and the angles are both running sums over the cells, so there is no loop. The memory is θ,
in cycles, and the sign.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._spectra import Functions
from etamu_tf.fading import _random
from etamu_tf.fading._antennas import Ancestry
from etamu_tf.fading._call import Call, Options, Scattering
from etamu_tf.fading._windows import Components, Window
from etamu_tf.fading._xla import (
    Complex,
    atan2,
    fraction_of,
    once,
    orbit,
    polar,
    rotation,
    running_sum,
    sign,
    small_polar,
    take,
    take_all,
)

# The next seven constants are fitted by benchmarks/constants/phase.py.
# The plane turns over if the cosine between two cells' planes is below this...
_TURN_OVER = 0.5
# ...and the velocity of h would jump by less than this.
_LOW_SPEED = 0.7
# Added to R in that speed, so that a fade, where it is high, does not hide a reversal.
_FADE_LEVEL = 0.1
# The offset's spread grows from 0 at one cluster over this range of n − 1.
_SPREAD_ONSET = 0.24
# Below this n, a gain with nearly all its power in one component reverses often, and needs less
# spread.
_LOPSIDED_END = 3.2
# From this spread on, natural reversals are rare, and the sign reverses with the swept frequency.
_STEADY_SPREAD = 0.6
# The most that the mean of v² weighs against v² itself.
_SMOOTHING = 0.12
# Cells per sweep, there and back; a power of two. The frequency is then steady over a few periods.
_SWEEP = 4096

_FUNCTIONS = Functions(sin=lambda angle: small_polar(angle).im, erfinv=tf.math.erfinv)

# From a window, its components and the memory, to the direction and its angular rate per cell,
# each [sample or 1, row] or None, and the next memory.
Direct = Callable[[Window, Components, list[tf.Tensor]], tuple[Any, Any, list[tf.Tensor]]]


def begin(call: Call, options: Options, unrolls: bool) -> tuple[list[tf.Tensor], Direct]:
    """The memory in cell 0, and the function that gives a window's direction."""
    if not options.uniform:
        return [], lambda *_: (None, None, [])
    # A random rotation makes h circular. Correlated antennas share it.
    cycles = _random.uniform(call.keys, _random.Use.PHASE)
    if options.correlated:
        cycles = tf.repeat(cycles[:: options.antennas], options.antennas)
    if not unrolls:
        fixed = _rotation(cycles, options.dtype.real_dtype)
        return [], lambda *_: (fixed, None, [])
    signs = tf.ones_like(cycles, options.dtype.real_dtype)
    return [cycles, signs], _Unrolling(call, options).direct


class _Cells(NamedTuple):
    """The arc of each cell, as [cell, row]."""

    level: tf.Tensor  # R
    radial: tf.Tensor  # Ṙ
    speed: tf.Tensor  # v + R·offset
    reverses: tf.Tensor  # [cell − 1, row]: whether the sign changes on the way to the next cell
    first_sign: tf.Tensor  # [row]: the sign with which a row starts


class _Unrolling:
    def __init__(self, call: Call, options: Options) -> None:
        self._call, self._options, self._scattering = call, options, call.scattering
        self._angle, self._dtype = options.spectrum.cell_angle, options.dtype.real_dtype

    def direct(
        self, window: Window, components: Components, memory: list[tf.Tensor]
    ) -> tuple[Complex, tf.Tensor, list[tf.Tensor]]:
        if window.at_rest:
            direction = _rotation(memory[0], self._dtype)
            if self._options.correlated:
                direction *= self._reference(components)[0].unit()
            return direction, tf.zeros_like(direction.re), memory
        cells = self._cells(window, components)
        cycles, signs = self._in_first_cell(window, components, cells, memory)
        if window.cells > 1:
            cycles, signs = self._in_all_cells(cells, cycles, signs)
        kept_cycles, kept_signs = (take(x, window.moved[None])[0] for x in (cycles, signs))
        # A row that stays in cell 0 starts afresh in the next window.
        stays = window.first + tf.cast(window.moved, tf.int64) == 0
        memory = [tf.where(stays, memory[0], kept_cycles % 1), kept_signs]
        phasor = _rotation(cycles, self._dtype)
        velocity = Complex(cells.radial, signs * cells.speed)
        direction, rate = self._sample(window, phasor * cells.level, phasor * velocity)
        return direction, rate, memory

    def _in_first_cell(
        self, window: Window, components: Components, cells: _Cells, memory: list[tf.Tensor]
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """θ and the sign [1, row] in the window's first cell."""
        (cycles, signs), first_sign = memory, cells.first_sign
        if self._options.correlated:
            aligned, first_sign = self._aligned(components)
            cycles += tf.where(window.first == 0, aligned, tf.zeros_like(aligned))
        return cycles[None], tf.where(window.first == 0, first_sign, signs)[None]

    def _in_all_cells(self, cells: _Cells, cycles: tf.Tensor, signs: tf.Tensor) -> tuple[Any, Any]:
        """θ and the sign [cell, row], from those in the first cell."""
        reversals = tf.cast(running_sum(tf.cast(cells.reverses, self._dtype)), tf.int32)
        signs = once(tf.where(tf.bitwise.bitwise_and(reversals, 1) > 0, -signs, signs))
        position, velocity = Complex(cells.level, 0.0), Complex(cells.radial, signs * cells.speed)
        end, _ = orbit(position, velocity, polar(self._angle / 2))
        start, _ = orbit(position, velocity, polar(-self._angle / 2))
        # θ grows by the angle from each arc's start to the end of the arc before it.
        gap = (Complex(end.re[:-1], end.im[:-1]) * Complex(start.re[1:], -start.im[1:])).once()
        return once(cycles + running_sum(atan2(gap.im, gap.re) / (2 * math.pi), tf.float64)), signs

    def _cells(self, window: Window, components: Components) -> _Cells:
        motion = components.motion
        level = once(tf.sqrt(tf.maximum(motion.xx, 1e-30)))
        radial, tangential = once(motion.xv / level, tf.sqrt(tf.maximum(motion.area, 0)) / level)

        sweep = _random.uniform(self._call.keys, _random.Use.SWEEP)
        if self._options.correlated:
            ancestry = Ancestry(self._call.antennas.trees, sweep.shape[0])
            offsets = tf.stack([(sweep - 0.5) * ancestry.deviation] * 2)
            sweep = ancestry.summed(offsets[None])[0, 0] % 1
        start = once(tf.cast(sweep * _SWEEP, tf.int32) + tf.cast(window.first, tf.int32))
        cell = tf.bitwise.bitwise_and(start + tf.range(window.cells)[:, None], _SWEEP - 1)
        # A triangle wave from 1 to −1 and back. Its magnitude is the rank of the swept frequency.
        swept = tf.abs(tf.cast(2 * cell + 1 - _SWEEP, self._dtype)) * (2 / _SWEEP) - 1
        spread, centre = self._spread()
        frequency = self._options.spectrum.magnitude_quantile(tf.abs(swept), _FUNCTIONS)
        offset = once(level * (spread * frequency + centre))

        area = level * tangential
        turns_over = motion.overlap < _TURN_OVER * area[1:] * area[:-1]
        speeds = (area[1:] + area[:-1]) / (tf.maximum(level[1:], level[:-1]) + _FADE_LEVEL)
        kink = 2 * (self._smoothed(speeds / 2) + tf.abs(offset[1:]))
        changes_sign = tf.bitwise.bitwise_and(cell[1:], _SWEEP // 2 - 1) == _SWEEP // 4
        reverses = (turns_over & (kink < _LOW_SPEED)) ^ ((spread > _STEADY_SPREAD) & changes_sign)
        speed = once(self._smoothed(tangential) + offset)
        return _Cells(level, radial, speed, reverses, sign(swept[0]))

    def _smoothed(self, tangential: tf.Tensor) -> tf.Tensor:
        """v without the sharp dips that it has beyond two clusters. Its mean square is kept."""
        weight = _SMOOTHING * (1 - tf.exp(tf.minimum(2 - self._scattering.dof, 0)))
        mean = weight * (1 - self._scattering.radial_share)
        own, mean = once(tf.cast(1 - weight, self._dtype), tf.cast(mean, self._dtype))
        return tf.sqrt(own * tangential * tangential + mean)

    def _spread(self) -> tuple[tf.Tensor, tf.Tensor]:
        """The offset is spread·|f| + centre, where the centre restores the mean-square derivative.

        With r = E[R·v], close to 1 − 1/2m for Nakagami's m, an offset o adds 2r·E[o] + E[o²] to it.
        """
        scattering, spectrum = self._scattering, self._options.spectrum
        rate = tf.maximum(1 - 1 / scattering.nakagami_dof, 0)
        per_rate = spectrum.spread_per_rate * (1 - scattering.near_one_cluster(_SPREAD_ONSET))
        lopsided = tf.clip_by_value(_LOPSIDED_END - scattering.dof, 0, 1)
        spread = tf.minimum(per_rate * rate * (1 - (1 - scattering.balance) ** 4 * lopsided), 1)
        magnitude = spectrum.mean_magnitude
        mean = tf.sqrt(tf.maximum(rate**2 - spread**2 * (1 - magnitude**2), 0)) - rate
        return once(*(tf.cast(x, self._dtype) for x in (spread, mean - spread * magnitude)))

    def _reference(self, components: Components) -> list[Complex]:
        """The complex Gaussian z, made of one cluster, and its velocity.

        It has the gain's own η up to n = 1, and components of equal power from n = 2 on.
        """
        in_phase = self._scattering.in_phase
        blend = tf.clip_by_value(self._scattering.dof, 1, 2) - 1
        one = Scattering(in_phase + blend * (0.5 - in_phase), tf.ones_like(blend))
        scales = tf.sqrt(one.powers(self._dtype))
        return [Complex(*tf.unstack(x * scales)) for x in components.reference]

    def _aligned(self, components: Components) -> tuple[tf.Tensor, tf.Tensor]:
        """θ and the sign in cell 0 with which h starts as z does.

        Correlated antennas have correlated z, so this gives their phases the same start.
        """
        position, velocity = self._reference(components)
        position, signs = position.once(), sign((velocity * position.conj()).im)
        return tf.cast(atan2(position.im, position.re), tf.float64) / (2 * math.pi), signs

    def _sample(self, window: Window, position: Complex, velocity: Complex) -> tuple[Complex, Any]:
        cell, within = window.locate(self._dtype)
        phasor = small_polar(self._angle * (within - 0.5))
        phasor = Complex(*once(*phasor.parts)) if within.shape[1] == 1 else phasor
        position = Complex(*take_all(position.parts, cell))
        velocity = Complex(*take_all(velocity.parts, cell))
        arc, _ = orbit(position, velocity, phasor)
        rate = self._angle * (velocity * position.conj()).im / tf.maximum(arc.power(), 1e-12)
        # Where an arc passes through zero, so does the gain, which then needs no direction.
        # XLA would not keep an arc that is read twice within one kernel, so its length comes from a
        # second one, of twice the size.
        double, _ = orbit(position, velocity, phasor * 2.0)
        return arc * (2 * tf.math.rsqrt(double.power() + 1e-36)), rate


def _rotation(cycles: tf.Tensor, dtype: tf.DType) -> Complex:
    """Of float64 cycles, which may be many."""
    return rotation(once(fraction_of(cycles, dtype))).once()
