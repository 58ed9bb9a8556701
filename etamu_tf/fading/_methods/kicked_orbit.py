"""The kicked orbit: a χ process for any real n ≥ 1, from a dozen numbers of state.

The n clusters of a part are a vector, and the vector and its velocity span a plane. In that
plane the distance from the origin is χ(n), the velocity along the radius is normal, and the
sideways velocity is ±χ(n − 1). These laws exist for real n (Bartlett's decomposition). Two steps
alternate, and each keeps them exactly:

1. Orbit. For one cell, place and velocity turn into each other as one tone at the rms frequency
   does. The samples lie on these arcs, so level and slope have their exact joint law at every
   instant, and a block within one cell is one tone in closed form.
2. Kick. The sideways velocity is mapped to the normal variate of the same rank, which makes the
   velocity a planar normal vector. It is rotated with the first link of a chain of such vectors,
   each link is rotated with the next, and the last is damped and topped up with noise. The
   sideways velocity is then mapped back.

The chain alone sets the autocorrelation. The steps are sequential, and wide across rows.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._methods._ranks import Ranks
from etamu_tf.fading._numerics._plane import Point, orbit, polar, sign, small_polar
from etamu_tf.fading._numerics._products import barrier, scan_cells, take_cells, together
from etamu_tf.fading._numerics._random import Use

# Where the two chains of a spectrum miss the power's autocorrelation by the same amount.
_MANY_CLUSTERS = 16
# Near n = 1 the path is nearly a line, whose direction in the plane wanders, so that correlated
# antennas would come to read different parts of their shared noise. Each kick turns the whole state
# back towards the first axis by up to this angle, which changes no row's own law. The angle and
# the n − 1 over which it fades were searched for the highest power correlation in long traces.
_ALIGNMENT, _ALIGNMENT_WIDTH = 0.1, 0.2


class Chain(NamedTuple):
    """Rates, in units of 2π·max_doppler, that stand in for a spectrum.

    For few clusters, `first` is the second recurrence coefficient of the spectrum's orthogonal
    polynomials, which fixes the curvature. The next three are fitted to the squared
    autocorrelation at n = 1. With many clusters the plane turns steadily, which a true vector's
    does not, and all five are fitted at n = 300.
    """

    first: Any  # between the velocity and the first link
    second: Any
    third: Any
    damping: Any
    slip: Any  # how far the links follow the plane's turning, over the rms frequency


class State(NamedTuple):
    """At the start of a cell; each is [2, row]."""

    level: tf.Tensor
    along: tf.Tensor  # the velocity along the radius
    log_sideways: tf.Tensor  # ln of the size of the sideways velocity
    rank: tf.Tensor  # its normal variate, with its sign
    axis_re: tf.Tensor  # the direction of the radius, in the plane of the links
    axis_im: tf.Tensor


_LINKS = 3


@dataclass(frozen=True)
class KickedOrbit:
    spectrum: Spectrum
    cells: int
    aligned: bool = False  # whether correlated antennas must stay together over long spans
    whole: int | None = None  # n, if every row has 1 or 2 and so needs no rank map
    at_rest: bool = False  # there is only the first instant
    planar: bool = False  # whether every row is known to have n > 1
    fills_window = True

    def numbers(self, samples: int) -> int:
        return 20 if self.cells == 1 else 60 + 30 * self.cells + 6 * samples

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        orbits = _Orbits(self, rows, dtype)
        return orbits.at_rest() if self.at_rest else orbits.path()


class _Orbits:
    def __init__(self, settings: KickedOrbit, rows: Rows, dtype: tf.DType) -> None:
        self._settings, self._rows, self._dtype = settings, rows, dtype
        self._angle = settings.spectrum.cell_angle
        n = rows.freedom
        self._in_plane: Any = settings.planar or (settings.whole is None and n > 1)
        if settings.whole is None:
            self._ranks = Ranks(tf.where(n < 1, n, n - 1), dtype)

    def path(self) -> Path:
        count = 4 + 2 * _LINKS * (self._settings.cells > 1)
        first, second, *links = _points(self._rows.normals(Use.START, count, self._dtype))
        self._sign = sign(first.re)
        place, level = self._place(first)
        axis = place.unit()
        velocity = second * axis.conj()
        level, along, rank, *axis_parts = together(level, *velocity.parts, *axis.parts)
        start = State(level, along, self._log_chi(rank), rank, *axis_parts)
        memory = [*start, *(x for link in links for x in link.parts)]
        cluster = orbit(first.re, second.re, polar(self._angle / 2))
        return Path(memory, self._window, cluster)

    def at_rest(self) -> Path:
        """The first instant of `path`, which needs no velocity."""
        normals = self._rows.normals(Use.START, 1 if self._settings.whole == 1 else 2, self._dtype)
        first = Point(normals[0], normals[-1])
        level = sign(first.re) * self._place(first)[1]
        # The place and velocity in mid-cell of a cluster that starts from rest.
        cluster = orbit(first.re, 0.0, polar(self._angle / 2))

        def sample(times: Times) -> tuple[tf.Tensor, tf.Tensor]:
            still = tf.zeros([times.length, 1, 1], self._dtype) + tf.zeros_like(level)
            return level + still, still

        def vectors() -> tuple[tf.Tensor, tf.Tensor]:
            return level[None, None], tf.zeros_like(level)[None, None]

        return Path([], lambda memory, _, last: Window(sample, vectors, last, memory), cluster)

    def _place(self, normals: Point) -> tuple[Point, tf.Tensor]:
        """The first place in the plane, and its level."""
        # A row below n = 1 is right only if it stands still, and its level is then all it needs.
        below = self._rows.freedom < 1 if tf.is_tensor(self._in_plane) else None
        log_chi = self._log_chi(normals.im if below is None else tf.where(below, *normals.parts))
        place = Point(normals.re, self._signed(normals.im, log_chi))
        level = tf.sqrt(place.square_size())
        return place, level if below is None else tf.where(below, tf.exp(log_chi), level)

    def _log_chi(self, normal: tf.Tensor) -> tf.Tensor:
        if self._settings.whole is None:
            return self._ranks.log_chi(normal)
        return tf.math.log(tf.maximum(tf.abs(normal), 1e-30))

    def _signed(self, normal: tf.Tensor, log_chi: tf.Tensor) -> tf.Tensor:
        if self._settings.whole is not None:
            return normal if self._in_plane else tf.zeros_like(normal)
        size = (
            tf.exp(log_chi)
            if self._settings.planar
            else tf.exp(log_chi) * tf.cast(self._in_plane, self._dtype)
        )
        return tf.where(normal < 0, -size, size)

    def _window(self, memory: list[tf.Tensor], first: tf.Tensor, wanted: tf.Tensor) -> Window:
        last = tf.minimum(wanted, self._settings.cells - 1)
        memory, states = scan_cells(
            lambda cell, memory: self._kick(memory, first + tf.cast(cell, tf.int64)),
            memory,
            last,
            self._settings.cells,
            len(State._fields),
        )
        arcs = State(*states)
        return Window(lambda t: self._sample(arcs, t), lambda: self._vectors(arcs), last, memory)

    def _orbit(self, state: State, angle: float) -> tuple[Point, Point]:
        """Place and velocity `angle` into the cell, seen from the radius at its start."""
        sideways = self._signed(state.rank, state.log_sideways)
        return orbit(Point(state.level, 0.0), Point(state.along, sideways), polar(angle))

    def _kick(self, memory: list[tf.Tensor], cell: tf.Tensor) -> list[tf.Tensor]:
        """The memory one cell later."""
        state, links = State(*memory[: -2 * _LINKS]), _points(memory[-2 * _LINKS :])
        *turns, keep, slip = self._chain()
        place, velocity = self._orbit(state, self._angle)
        *parts, square = together(*place.parts, *velocity.parts, place.square_size())
        radius, level = Point(*parts[:2]).unit(), tf.sqrt(tf.maximum(square, 1e-36))
        velocity = Point(*parts[2:]) * radius.conj()
        radius *= Point(slip.re, -slip.im * sign(state.rank))
        axis = Point(state.axis_re, state.axis_im) * radius
        axis *= 1.5 - axis.square_size() / 2  # keeps its size at 1 against rounding
        if self._settings.aligned:
            back = self._alignment(axis, level, velocity)
            axis, links = axis * back, [link * back for link in links]
        # The orbit keeps level × sideways velocity.
        log_sideways = state.log_sideways + tf.math.log(tf.maximum(state.level, 1e-18) / level)
        level, along, *parts = together(level, velocity.re, *axis.parts)
        axis = Point(*parts)
        (rank,) = barrier(sign(state.rank) * self._ranks.normal(log_sideways))

        noise = Point(*self._rows.normals(Use.KICK, 2, self._dtype, cell))
        chain = [Point(along, rank) * axis, *links[:-1], links[-1] * keep.re + noise * keep.im]
        for k in reversed(range(_LINKS)):
            chain[k], chain[k + 1] = orbit(chain[k], chain[k + 1], turns[k])
        chain[0] *= axis.conj()
        along, rank, *flat = together(*(x for link in chain for x in link.parts))
        return [*State(level, along, self._ranks.log_chi(rank), rank, *axis.parts), *flat]

    def _chain(self) -> list[Point]:
        """The three rotations, the damping and the slip of one kick, as unit points."""
        rates = Chain(*np.transpose(self._settings.spectrum.chains))
        per_cell = 2 * math.pi / self._settings.spectrum.cells_per_period
        angles = [rate * per_cell for rate in rates[:3]]
        angles += [np.arccos(np.exp(-rates.damping * per_cell)), rates.slip * self._angle]
        values = np.transpose([np.cos(angles), np.sin(angles)]).swapaxes(1, 2)[..., None]
        few = self._rows.freedom <= _MANY_CLUSTERS
        (chosen,) = barrier(tf.where(few, *tf.unstack(tf.constant(values, self._dtype))))
        return list(map(Point, *map(tf.unstack, tf.unstack(chosen))))

    def _alignment(self, direction: Point, level: tf.Tensor, velocity: Point) -> Point:
        """A small turn that brings the arc's major axis nearer to the first axis."""
        major = (Point(level * level, 0.0) + velocity * velocity).unit() * direction * direction
        strength = _ALIGNMENT * tf.exp((1 - self._rows.freedom) / _ALIGNMENT_WIDTH)
        return small_polar(-tf.cast(strength, self._dtype) * major.im).behind_barrier()

    def _sample(self, arcs: State, times: Times) -> tuple[tf.Tensor, tf.Tensor]:
        level, sideways = arcs.level, self._signed(arcs.rank, arcs.log_sideways)
        # On a line the level passes through zero. In the plane it keeps its first sign.
        signs = tf.where(self._in_plane, self._sign, sign(arcs.axis_re))
        cell, within = times.in_cells(self._settings.cells, self._dtype)
        turn = small_polar(self._angle * within[:, None])
        turn = turn.behind_barrier() if within.shape[1] == 1 else turn
        start, speed, across = take_cells([signs * level, signs * arcs.along, sideways**2], cell)
        radial, radial_slope = orbit(start, speed, turn)
        if self._settings.whole == 1:
            return radial, self._angle * radial_slope
        value = self._sign * tf.sqrt(radial * radial + across * (turn.im * turn.im))
        slope = tf.math.divide_no_nan(radial * radial_slope + across * turn.im * turn.re, value)
        if not self._settings.planar:
            value = tf.where(self._in_plane, value, radial)
            slope = tf.where(self._in_plane, slope, radial_slope)
        return value, self._angle * slope

    def _vectors(self, arcs: State) -> tuple[tf.Tensor, tf.Tensor]:
        axis = Point(arcs.axis_re, arcs.axis_im)
        place, velocity = (x * axis for x in self._orbit(arcs, self._angle / 2))
        return tf.stack(place.parts, 1), tf.stack(velocity.parts, 1)


def _points(parts: list[tf.Tensor]) -> list[Point]:
    return [Point(*parts[i : i + 2]) for i in range(0, len(parts), 2)]
