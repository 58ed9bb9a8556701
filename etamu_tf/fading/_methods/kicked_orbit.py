"""The kicked orbit: a χ process for any real n ≥ 1, from a dozen numbers of memory.

The n clusters of a component are a vector, and the vector and its velocity span a plane. In that
plane the distance from the origin is χ(n), the radial velocity is normal, and the tangential
velocity is ±χ(n − 1). These distributions exist for real n (Bartlett's decomposition). Two steps
alternate, and each keeps them exactly:

1. Orbit. For one cell, position and velocity rotate into each other as one tone at the rms
   frequency does. The samples lie on these arcs, so level and slope have their exact joint
   distribution at every instant, and a block within one cell is one tone in closed form.
2. Kick. The tangential velocity is mapped to the normal variate of the same rank, which makes the
   velocity a normal vector in the plane. It is rotated with the first link of a chain of such
   vectors, each link is rotated with the next, and the last is damped and topped up with noise.
   The tangential velocity is then mapped back.

The chain alone sets the autocorrelation. The steps are sequential, and wide across rows. A row with
n < 1 runs at n = 1, where the orbit is a Gaussian process, and becomes a `fractional_cluster`.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import (
    Cluster,
    Components,
    Draw,
    Motion,
    Window,
    cross_product,
    normals,
)
from etamu_tf.fading._methods._ranks import Ranks
from etamu_tf.fading._methods.fractional_cluster import FractionalCluster
from etamu_tf.fading._numerics._complex import Complex, orbit, polar, sign, small_polar
from etamu_tf.fading._numerics._random import Use
from etamu_tf.fading._numerics._xla import barrier, loop, paste, take_all, together
from etamu_tf.fading._records import Call, Options, Sizes

# Where the two chains of a spectrum miss the power's autocorrelation by about the same amount, as
# benchmarks/constants/chains.py shows.
_MANY_CLUSTERS = 16
_LINKS = 3


class Chain(NamedTuple):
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


class State(NamedTuple):
    """At the start of a cell; each is [2, row]. The memory is this, followed by the links."""

    level: tf.Tensor
    radial: tf.Tensor  # velocity
    log_tangential: tf.Tensor  # ln of the magnitude of the tangential velocity
    rank: tf.Tensor  # its normal variate, with its sign
    axis_re: tf.Tensor  # the direction of the radius, in the plane of the links
    axis_im: tf.Tensor


@dataclass(frozen=True)
class KickedOrbit:
    fraction: FractionalCluster | None

    def numbers(self, spectrum: Spectrum, samples: int, cells: int) -> int:
        fraction = self.fraction.numbers(samples, cells) if self.fraction else 0
        return fraction + (20 if cells == 1 else 60 + 34 * cells + 6 * samples)

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        orbits = _Orbits(self.fraction, call, options, sizes)
        return orbits.memory, orbits.draw


class _Orbits:
    def __init__(
        self, fraction: FractionalCluster | None, call: Call, options: Options, sizes: Sizes
    ) -> None:
        self._fraction, self._call, self._options = fraction, call, options
        self._angle, self._dtype = options.spectrum.cell_angle, options.dtype.real_dtype
        dof = call.scattering.dof
        self._in_plane, self._ranks = dof > 1, Ranks(dof - 1, self._dtype)
        count = 2 if sizes.at_rest else 4 if sizes.cells == 1 else 4 + 2 * _LINKS
        first, *others = _pairs(tf.unstack(normals(call, options, Use.START, count)))
        position = Complex(first.re, self._signed(first.im, self._ranks.log_chi(first.im)))
        level, self._sign = tf.sqrt(position.power()), sign(first.re)
        if sizes.at_rest:
            self.memory, self._reference = [level], (first.re, tf.zeros_like(level))
            return
        (second, *links), axis = others, position.unit()
        level, radial, rank, *axis_parts = together(
            level, *(second * axis.conj()).parts, *axis.parts
        )
        start = State(level, radial, self._ranks.log_chi(rank), rank, *axis_parts)
        self.memory = [*start, *(x for link in links for x in link.parts)]
        self._reference = orbit(first.re, second.re, polar(self._angle / 2))

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        if window.at_rest:
            level, axes = (self._sign * memory[0])[None], []
            still = tf.zeros([window.samples, 1, 1], self._dtype) + tf.zeros_like(level)
            first, power = Cluster(level + still, still, level, still[:1]), None
        else:
            memory, arcs = self._through_cells(window, memory)
            axis = Complex(arcs.axis_re, arcs.axis_im)
            x, v = (z * axis for z in self._orbit(arcs, self._angle / 2))
            x, v = Complex(*barrier(*x.parts)), Complex(*barrier(*v.parts))
            value, slope, power = self._sample(arcs, window)
            first, axes = Cluster(value, slope, x.re, v.re), [(x.im, v.im)]
        reference, call, cross = self._reference, self._call, None
        if self._fraction is not None:
            share, power = tf.minimum(call.scattering.dof, 1), None
            first = self._fraction.of(first, share, 0.0, call, self._options, window)
            cross = cross_product(call, first)
            pairs = zip((first.position, first.velocity), reference, strict=True)
            reference = tuple(tf.where(share < 1, new[0], old) for new, old in pairs)
        motion = Motion.of(call, [first, *axes])
        return Components(first.value, first.slope, power, motion, reference, cross), memory

    def _through_cells(self, window: Window, memory: list[Any]) -> tuple[list[tf.Tensor], State]:
        """The memory in the cell `window.moved`, and the state [cell, 2, row] in each up to it."""
        now, size = tf.stack(memory), len(State._fields)
        if window.cells == 1:
            return memory, State(*tf.unstack(now[None, :size], axis=1))
        kicks, chain = window.cells - 1, self._chain()
        noise = normals(self._call, self._options, Use.KICK, 2 * kicks, 2 * window.first)
        noise = tf.reshape(noise, [kicks, 2, *noise.shape[1:]])

        def one_cell(cell: tf.Tensor, values: tuple[tf.Tensor, tf.Tensor]) -> Any:
            old, states = values
            added = Complex(*tf.unstack(tf.gather(noise, cell)))
            new = tf.stack(self._kick(tf.unstack(old), added, chain))
            (new,) = barrier(tf.where(cell < window.moved, new, old))
            return new, paste(states, new[None, :size], cell + 1)

        # At an index that XLA cannot foresee, the first state compiles as a copy, not as padding.
        blank = tf.zeros([window.cells, size, *now.shape[1:]], self._dtype)
        states = paste(blank, now[None, :size], *barrier(tf.constant(0)))
        trips = kicks if window.fixed else tf.reduce_max(window.moved)
        now, states = loop(one_cell, trips, (now, states))
        return tf.unstack(now), State(*tf.unstack(states, axis=1))

    def _signed(self, normal: tf.Tensor, log_chi: tf.Tensor) -> tf.Tensor:
        """The χ(n − 1) variate, with the sign of its normal one."""
        magnitude = tf.exp(log_chi) * tf.cast(self._in_plane, self._dtype)
        return tf.where(normal < 0, -magnitude, magnitude)

    def _orbit(self, state: State, angle: float) -> tuple[Complex, Complex]:
        """Position and velocity `angle` into the cell, seen from the radius at its start."""
        velocity = Complex(state.radial, self._signed(state.rank, state.log_tangential))
        return orbit(Complex(state.level, 0.0), velocity, polar(angle))

    def _kick(self, memory: list[tf.Tensor], noise: Complex, chain: list[Complex]) -> list[Any]:
        """The memory one cell later."""
        state, links = State(*memory[: -2 * _LINKS]), _pairs(memory[-2 * _LINKS :])
        *rotations, keep, slip = chain
        position, velocity = self._orbit(state, self._angle)
        *parts, square = together(*position.parts, *velocity.parts, position.power())
        radius, level = Complex(*parts[:2]).unit(), tf.sqrt(tf.maximum(square, 1e-36))
        velocity = Complex(*parts[2:]) * radius.conj()
        radius *= Complex(slip.re, -slip.im * sign(state.rank))
        axis = Complex(state.axis_re, state.axis_im) * radius
        axis *= 1.5 - axis.power() / 2  # keeps its magnitude at 1 against rounding
        # The orbit keeps level × tangential velocity.
        log_tangential = state.log_tangential + tf.math.log(tf.maximum(state.level, 1e-18) / level)
        level, radial, *parts = together(level, velocity.re, *axis.parts)
        axis = Complex(*parts)
        (rank,) = barrier(sign(state.rank) * self._ranks.normal(log_tangential))

        vectors = [Complex(radial, rank) * axis, *links[:-1], links[-1] * keep.re + noise * keep.im]
        for k in reversed(range(_LINKS)):
            vectors[k], vectors[k + 1] = orbit(vectors[k], vectors[k + 1], rotations[k])
        vectors[0] *= axis.conj()
        radial, rank, *flat = together(*(x for vector in vectors for x in vector.parts))
        return [*State(level, radial, self._ranks.log_chi(rank), rank, *axis.parts), *flat]

    def _chain(self) -> list[Complex]:
        """The three rotations, the damping and the slip of one kick, each as e^(j·angle)."""
        spectrum = self._options.spectrum
        rates, per_cell = (
            Chain(*np.transpose(spectrum.chains)),
            2 * math.pi / spectrum.cells_per_period,
        )
        angles = [rate * per_cell for rate in rates[:3]]
        angles += [np.arccos(np.exp(-rates.damping * per_cell)), rates.slip * self._angle]
        values = np.transpose([np.cos(angles), np.sin(angles)]).swapaxes(1, 2)[..., None]
        few = self._call.scattering.dof <= _MANY_CLUSTERS
        (chosen,) = barrier(tf.where(few, *tf.unstack(tf.constant(values, self._dtype))))
        return list(map(Complex, *map(tf.unstack, tf.unstack(chosen))))

    def _sample(self, arcs: State, window: Window) -> list[tf.Tensor]:
        """The level, its slope and its square."""
        # On a line the level passes through zero. In the plane it keeps its first sign.
        signs = tf.where(self._in_plane, self._sign, sign(arcs.axis_re))
        cell, within = window.locate(self._dtype)
        phasor = small_polar(self._angle * within[:, None])
        phasor = phasor.behind_barrier() if within.shape[1] == 1 else phasor
        tangential = self._signed(arcs.rank, arcs.log_tangential)
        tables = [signs * arcs.level, signs * arcs.radial, tangential**2]
        start, speed, across = take_all(tables, cell)
        radial, radial_slope = orbit(start, speed, phasor)
        power = radial * radial + across * (phasor.im * phasor.im)
        value = self._sign * tf.sqrt(power)
        slope = tf.math.divide_no_nan(radial * radial_slope + across * phasor.im * phasor.re, value)
        value, slope = (
            tf.where(self._in_plane, *x) for x in ((value, radial), (slope, radial_slope))
        )
        return [value, self._angle * slope, power]


def _pairs(parts: list[tf.Tensor]) -> list[Complex]:
    return [Complex(*parts[i : i + 2]) for i in range(0, len(parts), 2)]
