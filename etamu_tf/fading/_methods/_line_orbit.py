"""The kicked orbit for n ≤ 1, where a component x passes through zero.

χ²(n) is (A·N)², for a unit normal N and A² ~ Beta(n/2, (1 − n)/2). Given A, a tone at the angular
frequency ω/A keeps the joint distribution of x and its derivative. Given x, 1/A² = 1 + q/x² with
q ~ χ²(1 − n), independent of the derivative. So each arc draws a fresh q, and is a tone at

    ω·√(1 + q/x²).

x and its derivative are continuous from arc to arc. At n = 1, q is 0 and x is a Gaussian process.
"""

import math
from typing import Any

import tensorflow as tf

from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import rounded, take_all
from etamu_tf._xla.complex import Complex, orbit, rotation, sign
from etamu_tf.fading._methods import Components, Draw, Motion, Window, normals
from etamu_tf.fading._methods._chain import LINKS, Chain, through_cells
from etamu_tf.fading._methods._ranks import Ranks
from etamu_tf.fading._random import Use
from etamu_tf.fading._records import Call, Options, Sizes

# The arcs of a cell. An arc keeps its amplitude, so a deep fade ends only by fresh draws of q. With
# one arc a cell, blocks at μ = ¼ stay in outage six times as often as with four.
_ARCS = 4
# The most cycles in one arc, beyond which single precision would lose their fraction. Any number
# keeps the distribution, and this one slows a component only below about −90 dB.
_MOST_CYCLES = 256.25
# A fast arc would magnify any rounding error in its frequency, so that two devices would part
# within one slot. So the frequency is rounded, by at most 0.4%, which keeps the distribution.
_FREQUENCY_BITS = 7


def begin(call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
    """The memory is ln |x|, since x may underflow at a small n, its sign, velocity and links."""
    count = 1 if sizes.at_rest else 2 if sizes.cells == 1 else 2 + LINKS
    rank, *rest = tf.unstack(normals(call, options, Use.START, count))
    log_level = Ranks(call.scattering.dof, options.dtype.real_dtype).log_chi(rank)
    return [log_level, sign(rank), *rest], _Orbits(call, options).draw


class _Orbits:
    def __init__(self, call: Call, options: Options) -> None:
        self._call, self._options, self._dtype = call, options, options.dtype.real_dtype
        self._angle = options.spectrum.cell_angle / _ARCS

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        if window.at_rest:
            return Components.still(memory[1] * tf.exp(memory[0]), window), memory
        call, options, cells = self._call, self._options, window.cells
        dof = call.scattering.dof
        ranks = normals(call, options, Use.ARC, _ARCS * cells, _ARCS * window.first)
        q = tf.exp(2 * Ranks(1 - dof, self._dtype).log_chi(ranks)) * tf.cast(dof < 1, self._dtype)
        q = tf.reshape(q, [cells, _ARCS, 2, -1])
        if cells == 1:
            table = self._arcs(memory[:3], once(q)[0])[1][None]
        else:
            chain = Chain(options.spectrum, dof, self._dtype)
            noise = normals(call, options, Use.KICK, cells, window.first)

            def step(memory: list[tf.Tensor], noise: tf.Tensor) -> Any:
                (*position, velocity), entry = self._arcs(memory[:3], noise[:-1])
                return [*position, *chain.kick(velocity, memory[3:], noise[-1])], entry

            table = tf.ones([cells, 3, *q.shape[1:]], self._dtype)
            noise = once(tf.concat([q, noise[:, None]], 1))
            memory, table = through_cells(step, window, memory, noise, table)
        level, velocity, rate = tf.unstack(table, axis=1)
        motion = self._motion(level, velocity, rate)
        tables = [tf.reshape(x, [cells * _ARCS, 2, -1]) for x in (level, velocity, rate)]
        level, slope = self._sample(tables, window)
        return Components(level, slope, motion=motion), memory

    def _arcs(self, memory: list[tf.Tensor], q: tf.Tensor) -> tuple[list[tf.Tensor], tf.Tensor]:
        """The memory after a cell, and [3, arc, 2, row]: x, its velocity and 1/A as each starts."""
        (log_level, signs, velocity), entries = memory, []
        for added in tf.unstack(q):
            level = once(signs * tf.exp(log_level))
            # The tone is an orbit of x/A and the velocity.
            magnitude = once(tf.sqrt(tf.maximum(level * level + added, 1e-36)))  # |x|/A
            tiny = 1e-30 if level.dtype == tf.float32 else 1e-300
            rate = magnitude / tf.maximum(tf.abs(level), tiny)
            entries.append((level, velocity, rate))
            position, velocity = orbit(signs * magnitude, velocity, rotation(self._cycles(rate)))
            position, velocity = Complex(position, velocity).once().parts
            log_level = once(
                log_level + tf.math.log(tf.maximum(tf.abs(position) / magnitude, 1e-9))
            )
            signs = sign(position)
        table = tf.stack([x for same in zip(*entries, strict=True) for x in same])
        return [log_level, signs, velocity], tf.reshape(table, [3, _ARCS, 2, -1])

    def _cycles(self, rate: tf.Tensor) -> tf.Tensor:
        cycles = rounded(rate, _FREQUENCY_BITS) * (self._angle / (2 * math.pi))
        return tf.minimum(cycles, _MOST_CYCLES)

    def _sample(self, tables: list[tf.Tensor], window: Window) -> list[tf.Tensor]:
        """The level and its slope."""
        arc, within = window.locate(self._dtype, _ARCS)
        level, velocity, rate = take_all(tables, arc)
        cycles = self._cycles(rate)
        value, slope = orbit(level, velocity / rate, rotation(cycles * within[:, None]))
        return [once(value), slope * cycles * (2 * math.pi * _ARCS)]

    def _motion(self, level: tf.Tensor, velocity: tf.Tensor, rate: tf.Tensor) -> Motion:
        """What the uniform phase follows, from the arcs [cell, arc, 2, row].

        A weak, fast tone would spin the gain while the envelope stands still. So the velocity is
        that of the tone at ω through both ends of the cell. The tangential speed is also scaled by
        n, which at η = 1 keeps the mean-square derivative of a Gaussian gain down to n = 0.6.
        """
        last = rotation(self._cycles(rate[:, -1]))
        end, _ = orbit(level[:, -1], velocity[:, -1] / rate[:, -1], last)
        chord = once((end - level[:, 0]) / (2 * math.sin(self._angle * _ARCS / 2)))
        motion = Motion.of_one_cluster(self._call.scattering, level[:, _ARCS // 2], chord)
        weight = once(tf.cast(self._call.scattering.dof**2, self._dtype))
        return motion._replace(area=weight * motion.area, overlap=weight * motion.overlap)
