"""The kicked orbit: a χ process for any real n, from a few numbers of memory.

Two steps alternate, and each keeps the joint distribution of the level and its derivative exactly.

1. Orbit. Position and velocity rotate into each other as one tone's do. The samples lie on these
   arcs, so a block within one cell is in closed form.
2. Kick. After each cell the velocity is rotated with a `Chain` of normal variates.

The chain sets the autocorrelation. The steps are sequential, and wide across rows. The orbit lies
in a plane for n > 1 (`_PlaneOrbit`), and on a line for n ≤ 1 (`_LineOrbit`).
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._compat.tf_internals import paste, rounded
from etamu_tf._spectra import Spectrum
from etamu_tf._tensors import on_gpu
from etamu_tf.fading._call import Call, Options
from etamu_tf.fading._random import Use
from etamu_tf.fading._ranks import Ranks
from etamu_tf.fading._windows import Components, Draw, Motion, Sizes, Window, normals
from etamu_tf.fading._xla import (
    Complex,
    keep_shapes,
    once,
    or_zeros,
    orbit,
    polar,
    rotation,
    sign,
    small_polar,
    take_all,
    written,
)


@dataclass(frozen=True)
class KickedOrbit:
    plane: bool  # whether a row may have n > 1
    line: bool  # whether a row may have n ≤ 1

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        kind: Any = _PlaneOrbit if not self.line else _LineOrbit if not self.plane else _BothOrbits
        orbits = kind(call, options, sizes)
        return orbits.memory, orbits.draw


class _BothOrbits:
    """For rows on both sides of n = 1. Each row takes one orbit, so the two share its memory."""

    def __init__(self, call: Call, options: Options, sizes: Sizes) -> None:
        self._on_line, self._rows = call.scattering.dof <= 1, tf.size(call.keys)
        self._plane = plane = _PlaneOrbit(call, options, sizes)
        self._line = line = _LineOrbit(call, options, sizes)
        self._length = max(len(plane.memory), len(line.memory))
        self.memory = self._chosen(self._padded(plane.memory), self._padded(line.memory))
        self._wanted = ["level", "slope"] if options.needs_slope else ["level"]
        if options.uniform and not sizes.at_rest:
            self._wanted.append("motion")

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        def if_used(orbits: _PlaneOrbit | _LineOrbit, used: tf.Tensor) -> Any:
            def run() -> Any:
                components, after = orbits.draw(window, memory[: len(orbits.memory)])
                found = {name: getattr(components, name) for name in self._wanted}
                return found, [] if window.last else self._padded(after)

            return or_zeros(tf.reduce_any(used), run, self._rows)

        of_plane = if_used(self._plane, used=~self._on_line)
        of_line = if_used(self._line, used=self._on_line)
        found, after = self._chosen(of_plane, of_line)
        return Components(**found), after or memory

    def _chosen(self, of_plane: Any, of_line: Any) -> Any:
        return tf.nest.map_structure(lambda x, y: tf.where(self._on_line, x, y), of_line, of_plane)

    def _padded(self, memory: list[tf.Tensor]) -> list[tf.Tensor]:
        return memory + [tf.zeros_like(memory[0])] * (self._length - len(memory))


LINKS = 3
# Where the two chains of a spectrum miss the power's autocorrelation by about the same amount, as
# benchmarks/constants/chains.py shows.
_MANY_CLUSTERS = 16
# On a GPU a loop writes its table twice, and each trip costs launches. But each arc that is written
# out takes time to compile. So only a few cells go without a loop, and a trip has only a few arcs.
_FEW_CELLS, _ARCS_AT_ONCE = 8, 6


class Rates(NamedTuple):
    """Rates, in units of 2π·max_doppler, that stand in for a spectrum.

    For few clusters, `first` is the second recurrence coefficient of the spectrum's orthogonal
    polynomials, which fixes the curvature. The next three are fitted to the squared
    autocorrelation at n = 1. With many clusters the plane rotates steadily, which a true vector's
    does not, and all five are fitted at n = 300.
    """

    first: Any  # between the velocity and the first link
    second: Any
    third: Any
    damping: Any
    slip: Any  # how far the links follow the plane's rotation, over the rms frequency


class Chain:
    """The kicks.

    A kick rotates the velocity with the first *link* of a chain of normal variates, and each link
    with the next. The last is damped and topped up with noise. All stay independent standard
    normals.
    """

    def __init__(self, spectrum: Spectrum, dof: tf.Tensor, dtype: tf.DType) -> None:
        rates = Rates(*np.transpose(spectrum.chains))
        per_cell = 2 * math.pi / spectrum.cells_per_period
        angles = [rate * per_cell for rate in rates[:LINKS]]
        angles += [np.arccos(np.exp(-rates.damping * per_cell)), rates.slip * spectrum.cell_angle]
        # [few or many clusters, cosine or sine, angle, 1]
        values = np.transpose([np.cos(angles), np.sin(angles)], (2, 0, 1))[..., None]
        few, many = tf.unstack(tf.constant(values, dtype))
        cos, sin = tf.unstack(tf.where(dof <= _MANY_CLUSTERS, few, many))
        phasors = [Complex(cos[k], sin[k]) for k in range(len(angles))]
        self._rotations, self._keep, self.slip = phasors[:LINKS], phasors[LINKS], phasors[LINKS + 1]

    def kick(self, velocity: Any, links: Sequence[Any], noise: Any) -> list[Any]:
        """The new velocity and links. They are all real, or all `Complex`."""
        chain = [velocity, *links[:-1], links[-1] * self._keep.re + noise * self._keep.im]
        for k in reversed(range(LINKS)):
            chain[k], chain[k + 1] = orbit(chain[k], chain[k + 1], self._rotations[k])
        return chain


# From the memory at the start of a cell and its noise, to the next memory and a table's entry.
Step = Callable[[list[tf.Tensor], tf.Tensor], tuple[list[tf.Tensor], tf.Tensor]]
# From the int64 number of a cell [row or 1] and a count, to the noise [count, ...] from there on.
Noise = Callable[[tf.Tensor, int], tf.Tensor]


def through_cells(
    step: Step, noise: Noise, window: Window, memory: list[tf.Tensor], table: tf.Tensor, count: int
) -> tuple[list[tf.Tensor], tf.Tensor]:
    """Take `count` steps, whose entries fill the end of the `table` [cell, 3, (arc,) 2, row].

    The result is the memory in the cell `window.moved`, and the table, which is right up to there.
    """
    first, arcs = window.cells - count, table.shape[2:-2].num_elements()
    # With no loop, each cell draws its own noise, so that the noise is never written out.
    is_unrolled = on_gpu() and count <= _FEW_CELLS
    drawn = None if is_unrolled else noise(window.first, count)
    most = count if is_unrolled else math.ceil(_ARCS_AT_ONCE / arcs) if on_gpu() else 1
    trips = math.ceil(count / most)
    at_once = math.ceil(count / trips)

    def trip(number: tf.Tensor, memory: list[tf.Tensor], table: tf.Tensor) -> Any:
        entries = []
        for cell in (number * at_once + k for k in range(at_once)):
            if drawn is None:  # the barrier keeps the time to compile in proportion to the cells
                cell, *memory = written([cell, *memory])
                added = noise(window.first + tf.cast(cell, tf.int64), 1)[0]
            else:
                added = tf.gather(drawn, tf.minimum(cell, count - 1))
            new, entry = step(memory, added)
            if not window.last:
                new = [tf.where(cell < window.moved, *x) for x in zip(new, memory, strict=True)]
            memory = written(new) if is_unrolled else list(once(*new))
            entries.append(entry)
        table = paste(table, tf.stack(entries), first + number * at_once)
        return keep_shapes((number + 1, memory, table), start)

    padding = [[0, trips * at_once - count], *[[0, 0]] * (table.shape.rank - 1)]
    start = tf.constant(0), memory, tf.pad(table, padding)
    needed = (tf.reduce_max(window.moved) - first + at_once) // at_once
    if trips == 1:
        _, memory, table = trip(*start)
    else:
        last = trips if window.fixed else needed
        _, memory, table = tf.while_loop(lambda number, *_: number < last, trip, start)
    return memory, table[: window.cells]


class Arc(NamedTuple):
    """The position and the velocity at the start of a cell, each [..., 2, row]."""

    level: tf.Tensor
    radial: tf.Tensor
    tangential: tf.Tensor

    def after(self, angle: float) -> tuple[Complex, Complex]:
        """Both `angle` into the cell, seen from the radius at its start."""
        return orbit(Complex(self.level, 0.0), Complex(self.radial, self.tangential), polar(angle))


class _PlaneOrbit:
    """The kicked orbit for n > 1.

    The n clusters of a component are a vector, and the vector and its velocity span a plane. In
    that plane the distance from the origin is χ(n), the radial velocity is normal, and the
    tangential velocity is ±χ(n − 1). These distributions exist for real n (Bartlett's
    decomposition).

    Each cell is one arc at the rms frequency. For the kick, the tangential velocity is mapped to
    the normal variate of the same rank, which makes the velocity a normal vector in the plane, and
    then mapped back. The links are such vectors too, as complex numbers with the radius as their
    real axis.

    The memory is an `Arc`, ln of its tangential speed, and the two components of each link.
    """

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
            kicks = window.cells - 1
            chain = Chain(self._options.spectrum, self._call.scattering.dof, self._dtype)
            table = tf.pad(table, [[0, kicks], [0, 0], [0, 0], [0, 0]], constant_values=1)
            step = functools.partial(self._step, chain)
            memory, table = through_cells(step, self._noise, window, memory, table, kicks)
        arcs = Arc(*tf.unstack(table, axis=1))
        level, slope, power = self._sample(arcs, window)
        return Components(level, slope, power, self._motion(arcs)), memory

    def _noise(self, first: tf.Tensor, count: int) -> tf.Tensor:
        """[cell, real or imaginary part, 2, row]."""
        noise = normals(self._call, self._options, Use.KICK, 2 * count, 2 * first)
        return tf.reshape(noise, [count, 2, *noise.shape[1:]])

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


# The arcs of a cell. An arc keeps its amplitude, so a deep fade ends only by fresh draws of q. With
# one arc a cell, blocks at μ = ¼ stay in outage six times as often as with four.
_ARCS = 4
# The most cycles in one arc, beyond which single precision would lose their fraction. Any number
# keeps the distribution, and this one slows a component only below about −90 dB.
_MOST_CYCLES = 256.25
# A fast arc would magnify any rounding error in its frequency, so that two devices would part
# within one slot. So the frequency is rounded, by at most 0.4%, which keeps the distribution.
_FREQUENCY_BITS = 7


class _LineOrbit:
    """The kicked orbit for n ≤ 1, where a component x passes through zero.

    χ²(n) is (A·N)², for a unit normal N and A² ~ Beta(n/2, (1 − n)/2). Given A, a tone at the
    angular frequency ω/A keeps the joint distribution of x and its derivative. Given x, 1/A² = 1 +
    q/x² with q ~ χ²(1 − n), independent of the derivative. So each arc draws a fresh q, and is a
    tone at

        ω·√(1 + q/x²).

    x and its derivative are continuous from arc to arc. At n = 1, q is 0 and x is a Gaussian
    process.

    The memory is ln |x|, since x may underflow at a small n, its sign, its velocity and the links.
    """

    def __init__(self, call: Call, options: Options, sizes: Sizes) -> None:
        self._call, self._options, self._dtype = call, options, options.dtype.real_dtype
        self._angle = options.spectrum.cell_angle / _ARCS
        self._q_ranks = Ranks(1 - call.scattering.dof, self._dtype)
        count = 1 if sizes.at_rest else 2 if sizes.cells == 1 else 2 + LINKS
        rank, *rest = tf.unstack(normals(call, options, Use.START, count))
        self.memory = [Ranks(call.scattering.dof, self._dtype).log_chi(rank), sign(rank), *rest]

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        if window.at_rest:
            return Components.still(memory[1] * tf.exp(memory[0]), window), memory
        cells = window.cells
        if cells == 1:
            table = self._arcs(memory[:3], once(self._q(window.first, 1))[0])[1][None]
        else:
            chain = Chain(self._options.spectrum, self._call.scattering.dof, self._dtype)
            table = tf.ones([cells, 3, _ARCS, *memory[0].shape], self._dtype)
            step = functools.partial(self._step, chain)
            memory, table = through_cells(step, self._noise, window, memory, table, cells)
        level, velocity, rate = tf.unstack(table, axis=1)
        motion = self._motion(level, velocity, rate)
        tables = [tf.reshape(x, [cells * _ARCS, 2, -1]) for x in (level, velocity, rate)]
        level, slope = self._sample(tables, window)
        return Components(level, slope, motion=motion), memory

    def _q(self, first: tf.Tensor, count: int) -> tf.Tensor:
        """[cell, arc, 2, row]."""
        ranks = normals(self._call, self._options, Use.ARC, _ARCS * count, _ARCS * first)
        q = tf.exp(2 * self._q_ranks.log_chi(ranks))
        q *= tf.cast(self._call.scattering.dof < 1, self._dtype)
        return tf.reshape(q, [count, _ARCS, 2, -1])

    def _noise(self, first: tf.Tensor, count: int) -> tf.Tensor:
        """Each cell's q, and after them the noise of its kick."""
        kicks = normals(self._call, self._options, Use.KICK, count, first)
        return once(tf.concat([self._q(first, count), kicks[:, None]], 1))

    def _step(self, chain: Chain, memory: list[tf.Tensor], noise: tf.Tensor) -> Any:
        """One cell: its arcs, and then the kick."""
        (*position, velocity), entry = self._arcs(memory[:3], noise[:-1])
        return [*position, *chain.kick(velocity, memory[3:], noise[-1])], entry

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
