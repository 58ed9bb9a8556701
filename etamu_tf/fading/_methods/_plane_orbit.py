"""The kicked orbit for n > 1.

The n clusters of a component are a vector, and the vector and its velocity span a plane. In that
plane the distance from the origin is χ(n), the radial velocity is normal, and the tangential
velocity is ±χ(n − 1). These distributions exist for real n (Bartlett's decomposition).

Each cell is one arc at the rms frequency. For the kick, the tangential velocity is mapped to the
normal variate of the same rank, which makes the velocity a normal vector in the plane, and then
mapped back. The links are such vectors too, as complex numbers with the radius as their real axis.
"""

import functools
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import take_all
from etamu_tf._xla.complex import Complex, orbit, polar, sign, small_polar
from etamu_tf.fading._methods import Components, Draw, Motion, Window, normals
from etamu_tf.fading._methods._chain import LINKS, Chain, through_cells
from etamu_tf.fading._methods._ranks import Ranks
from etamu_tf.fading._random import Use
from etamu_tf.fading._records import Call, Options, Sizes


class Arc(NamedTuple):
    """The position and the velocity at the start of a cell, each [..., 2, row]."""

    level: tf.Tensor
    radial: tf.Tensor
    tangential: tf.Tensor

    def after(self, angle: float) -> tuple[Complex, Complex]:
        """Both `angle` into the cell, seen from the radius at its start."""
        return orbit(Complex(self.level, 0.0), Complex(self.radial, self.tangential), polar(angle))


def begin(call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
    """The memory is an `Arc`, ln of its tangential speed, and the two parts of each link."""
    orbits = _Orbits(call, options, sizes)
    return orbits.memory, orbits.draw


class _Orbits:
    def __init__(self, call: Call, options: Options, sizes: Sizes) -> None:
        self._call, self._options = call, options
        self._angle, self._dtype = options.spectrum.cell_angle, options.dtype.real_dtype
        self._ranks = Ranks(call.scattering.dof - 1, self._dtype)
        count = 2 if sizes.at_rest else 4 if sizes.cells == 1 else 4 + 2 * LINKS
        along, across, *rest = tf.unstack(normals(call, options, Use.START, count))
        level = once(tf.sqrt(along * along + tf.exp(2 * self._ranks.log_chi(across))))
        # The component never passes through zero, so it keeps its first sign.
        self.memory, self._sign = [level], sign(along)
        if rest:
            radial, rank, *links = rest
            log_speed = self._ranks.log_chi(rank)
            self.memory += [radial, _signed(log_speed, rank), log_speed, *links]

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        if window.at_rest:
            return Components.still(self._sign * memory[0], window), memory
        table = tf.stack(memory[:3])[None]
        if window.cells > 1:
            memory, table = self._through_cells(window, memory, table)
        arcs = Arc(*tf.unstack(table, axis=1))
        level, slope, power = self._sample(arcs, window)
        return Components(level, slope, power, self._motion(arcs)), memory

    def _through_cells(self, window: Window, memory: list[tf.Tensor], first: tf.Tensor) -> Any:
        kicks = window.cells - 1
        chain = Chain(self._options.spectrum, self._call.scattering.dof, self._dtype)
        noise = normals(self._call, self._options, Use.KICK, 2 * kicks, 2 * window.first)
        noise = tf.reshape(noise, [kicks, 2, *noise.shape[1:]])
        table = tf.pad(first, [[0, kicks], [0, 0], [0, 0], [0, 0]], constant_values=1)
        return through_cells(functools.partial(self._step, chain), window, memory, noise, table)

    def _step(self, chain: Chain, memory: list[tf.Tensor], noise: tf.Tensor) -> Any:
        """One cell: the orbit, and then the kick."""
        arc, log_speed, links = Arc(*memory[:3]), memory[3], memory[4:]
        position, velocity = arc.after(self._angle)
        level = once(tf.sqrt(tf.maximum(position.power(), 1e-36)))
        radius, signs = position * (1 / level), sign(arc.tangential)
        # The orbit keeps level × tangential velocity.
        log_speed += tf.math.log(tf.maximum(arc.level, 1e-18) / level)
        velocity = Complex((velocity * radius.conj()).re, signs * self._ranks.normal(log_speed))
        # The links are seen from the new radius, less the angle by which they follow the plane.
        back = (radius * Complex(chain.slip.re, -chain.slip.im * signs)).conj().once()
        links = [Complex(*links[k : k + 2]) * back for k in range(0, 2 * LINKS, 2)]
        velocity, *links = chain.kick(velocity, links, Complex(*tf.unstack(noise)))
        radial, rank = once(*velocity.parts)
        log_speed = self._ranks.log_chi(rank)
        new = [level, radial, _signed(log_speed, rank)]
        return [*new, log_speed, *(x for link in links for x in link.parts)], tf.stack(new)

    def _sample(self, arcs: Arc, window: Window) -> list[tf.Tensor]:
        """The level, its slope and its square."""
        cell, within = window.locate(self._dtype)
        phasor = small_polar(self._angle * within[:, None])
        phasor = Complex(*once(*phasor.parts)) if within.shape[1] == 1 else phasor
        level, radial, tangential = take_all(list(arcs), cell)
        (along, along_slope), across = orbit(level, radial, phasor), tangential * phasor.im
        power = along * along + across * across
        value = self._sign * tf.sqrt(power)
        rise = along * along_slope + across * tangential * phasor.re
        return [value, self._angle * tf.math.divide_no_nan(rise, value), power]

    def _motion(self, arcs: Arc) -> Motion:
        powers = self._call.scattering.powers(self._dtype)

        def total(x: tf.Tensor) -> tf.Tensor:
            return x[:, 0] * powers[0] + x[:, 1] * powers[1]

        x, v = arcs.after(self._angle / 2)
        xx, xv = total(x.power()), total((x * v.conj()).re)
        area = xx * total(v.power()) - xv * xv
        # The orbit keeps the plane of (x, v), so two cells' planes are compared across the kick.
        new, (x, v) = Arc(*(x[1:] for x in arcs)), Arc(*(x[:-1] for x in arcs)).after(self._angle)
        old = v * x.conj()  # the level times the velocity, as seen from the new radius
        speeds = (old.re * new.radial + old.im * new.tangential) / new.level
        overlap = total(new.level**2) * total(speeds)
        overlap -= total(old.re) * total(new.level * new.radial)
        return Motion(xx, xv, area, overlap)


def _signed(log_speed: tf.Tensor, rank: tf.Tensor) -> tf.Tensor:
    """The tangential velocity. It never underflows, so that it keeps the sign of its `rank`."""
    speed = tf.exp(tf.maximum(log_speed, -40))
    return once(tf.where(rank < 0, -speed, speed))
