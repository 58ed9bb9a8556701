"""The uniform phase: the direction of h, unrolled from the clusters.

Let G be the vector of all the scaled clusters, so that the envelope is R = |G|. Turning h as fast
as G turns gives |ḣ| = |Ġ|, the slope power of the spectrum, and makes h as smooth as G, also in a
fade. Within a cell h follows the one-tone arc through G's place and velocity in mid-cell: the point
R, with the velocity Ṙ + j·w, times a unit direction. Each cell's direction joins its arc to the one
before. With v the speed of G across its radius,

    w = sense·(v + R·offset).

- The sense, ±1, reverses where the plane of (G, Ġ) turns over at a low speed. For one cluster that
  is where the Gaussian gain itself reverses, so h is that gain at μ = ½ and leaves it smoothly.
- The offset spreads the spectrum, which would gather at the rms frequency as μ grows. It follows a
  frequency that sweeps slowly through the spectrum, so that one long trace shows all of it.

For μ < ½, G has too much slope power, and the angle is scaled down. Correlated antennas would then
drift apart, so `_gains` leaves them the direction of G itself.
Velocities and rates are over the rms angular frequency.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import tensorflow as tf

from etamu_tf._core.spectra import Functions, Spectrum
from etamu_tf.fading._antennas import _groups, _stronger
from etamu_tf.fading._antennas._mixing import Antennas
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._elementary import atan2
from etamu_tf.fading._numerics._plane import Point, orbit, polar, sign, small_polar, turned
from etamu_tf.fading._numerics._products import barrier, scan_cells, take_cells, together
from etamu_tf.fading._scattering import Scattering

# The constants below were searched, on `benchmarks/gain.py`, for the least gap in autocorrelation
# that keeps the interpolation errors within 1.5 dB (linear, and Wiener on two pilots) and 0.7 dB
# (Wiener on four) of the spectrum's.
# The plane turns over if the cosine between two cells' planes is below this...
_TURN_OVER = 0.5
# ...and the velocity of h would jump by less than this.
_LOW_SPEED = 0.7
# The offset's spread grows from 0 at one cluster over this range of n − 1.
_SPREAD_ONSET = 0.3
# Below this n, a gain with nearly all its power in one part reverses often, and needs less spread.
_LOPSIDED_END = 3.2
# From this spread on, natural reversals are rare, and the sense reverses with the swept frequency.
_STEADY_SPREAD = 0.6
# Cells per sweep, there and back; a power of two. The frequency is then steady over a few periods.
_SWEEP = 4096
# The most that the mean of v² weighs against v² itself.
_SMOOTHING = 0.12

_FUNCTIONS = Functions(sin=lambda angle: small_polar(angle).im, erfinv=tf.math.erfinv)


@dataclass(frozen=True)
class Phase:
    spectrum: Spectrum
    at_rest: bool  # there is only the first instant
    scaled: bool  # every row has μ < ½

    def numbers(self, cells: int, samples: int) -> int:
        return 12 if cells == 1 else 16 * cells + 6 * samples


class Cell(NamedTuple):
    """G in the middle of a cell, and how the sense changes on entering it."""

    level: tf.Tensor  # R
    along: tf.Tensor  # Ṙ
    speed: tf.Tensor  # v + R·offset
    keep: tf.Tensor  # the new sense is keep·sense

    def arc(self, sense: tf.Tensor) -> tuple[Point, Point]:
        return Point(self.level, 0.0), Point(self.along, sense * self.speed)


class Unrolling:
    """The phase of some rows. Its memory is that of a window's first cell, each [row]."""

    def __init__(
        self,
        settings: Phase,
        rows: Rows,
        path: Path,
        shape: Scattering,
        coupling: Antennas | None,
        turn: Point,
        dtype: tf.DType,
    ) -> None:
        self._settings, self._path, self._shape, self._dtype = settings, path, shape, dtype
        self._angle = settings.spectrum.cell_angle
        self._turn, sweep = turn, _random.uniform(rows.keys, _random.Use.SWEEP)
        self._antennas = coupling
        if coupling is not None and not settings.at_rest:
            sweep = tf.gather(sweep, _groups.leaders(coupling.matrices, rows.keys)[0])
        self._sweep = tf.cast(sweep * _SWEEP, tf.int32)
        self.memory = [tf.zeros_like(sweep, dtype)] * 3

    def window(
        self, memory: list[tf.Tensor], first: tf.Tensor, window: Window
    ) -> tuple[Callable[[Times], list[tf.Tensor]], list[tf.Tensor]]:
        """A function from times to the direction and its rate per cell, and the next memory."""
        if self._settings.at_rest:
            return lambda times: self._at_rest(window, times), memory
        place, velocity = window.vectors()
        cells, guide = self._cells(first, place, velocity)
        start = self._start(Cell(*(x[0] for x in cells)), guide, place, velocity)
        memory = together(*(tf.where(first == 0, *x) for x in zip(start, memory, strict=True)))
        (table,) = barrier(tf.stack(list(cells), 1))

        def step(cell: tf.Tensor, memory: list[tf.Tensor]) -> list[tf.Tensor]:
            now, then = (tf.unstack(tf.gather(table, k)) for k in (cell, cell + 1))
            return self._advance(memory, Cell(*now), Cell(*then))

        memory, records = scan_cells(step, memory, window.last, table.shape[0], min(len(start), 4))
        cells = Cell(*tf.unstack(table, axis=1)[: len(cells)])
        return lambda times: self._sample(cells, records, times), memory

    def _cells(
        self, first: tf.Tensor, place: tf.Tensor, velocity: tf.Tensor
    ) -> tuple[Cell, list[tf.Tensor]]:
        """Each cell [cell, row]; and the swept frequency's sign."""
        scales = tf.sqrt(self._shape.powers(self._dtype))
        place, velocity = barrier(place * scales, velocity * scales)
        (level,) = barrier(tf.sqrt(tf.maximum(_dot(place, place), 1e-30)))
        (along,) = barrier(_dot(place, velocity) / level)
        (across,) = barrier(tf.sqrt(tf.maximum(_dot(velocity, velocity) - along * along, 0)))

        old, new = (place[:-1], velocity[:-1]), (place[1:], velocity[1:])
        overlap = _dot(old[0], new[0]) * _dot(old[1], new[1])
        overlap -= _dot(old[0], new[1]) * _dot(old[1], new[0])
        area = level * across
        turns_over = _from_second(overlap < _TURN_OVER * area[1:] * area[:-1])
        # The 0.1 keeps a fade, where the speed is high but the area is not, from hiding a reversal.
        speeds = _from_second((area[1:] + area[:-1]) / (tf.maximum(level[1:], level[:-1]) + 0.1))

        cell = self._sweep + tf.cast(first, tf.int32) + tf.range(place.shape[0])[:, None]
        cell = tf.bitwise.bitwise_and(cell, _SWEEP - 1)
        swept = tf.abs(tf.cast(2 * cell + 1 - _SWEEP, self._dtype)) * (2 / _SWEEP) - 1
        spread, centre = self._spread()
        offset = spread * self._settings.spectrum.size_quantile(tf.abs(swept), _FUNCTIONS) + centre
        kink = 2 * (self._smoothed(speeds / 2) + tf.abs(level * offset))
        changes_sign = tf.bitwise.bitwise_and(cell, _SWEEP // 2 - 1) == _SWEEP // 4
        reverses = (turns_over & (kink < _LOW_SPEED)) ^ ((spread > _STEADY_SPREAD) & changes_sign)
        keep = 1 - 2 * tf.cast(reverses, self._dtype)
        cells = Cell(level, along, self._smoothed(across) + level * offset, keep)
        return cells, [sign(swept[0])]

    def _smoothed(self, across: tf.Tensor) -> tf.Tensor:
        """v without the sharp dips that it has beyond two clusters. Its mean square is kept."""
        weight = _SMOOTHING * (1 - tf.exp(tf.minimum(2 - self._shape.dof, 0)))
        own, mean = (
            tf.cast(x, self._dtype) for x in (1 - weight, weight * (1 - self._shape.radial_share))
        )
        return tf.sqrt(own * across * across + mean)

    def _spread(self) -> tuple[tf.Tensor, tf.Tensor]:
        """The offset is spread·|f| + centre, where the centre restores the slope power.

        With m = E[R·v], close to 1 − 1/dimension, an offset o adds 2m·E[o] + E[o²] to it.
        """
        rate = tf.maximum(1 - 1 / self._shape.nakagami_dof, 0)
        n, free = self._shape.dof, self._settings.spectrum.spread_per_rate
        per_rate = free * (1 - self._shape.near_one_cluster(_SPREAD_ONSET))
        per_rate *= 1 - (1 - self._shape.balance) ** 4 * tf.clip_by_value(_LOPSIDED_END - n, 0, 1)
        spread = tf.minimum(per_rate * rate, 1)
        size = self._settings.spectrum.mean_size
        mean = tf.sqrt(tf.maximum(rate**2 - spread**2 * (1 - size**2), 0)) - rate
        return together(tf.cast(spread, self._dtype), tf.cast(mean - spread * size, self._dtype))

    def _start(
        self, cell: Cell, guide: list[tf.Tensor], place: tf.Tensor, velocity: tf.Tensor
    ) -> list[tf.Tensor]:
        """The memory of cell 0: the direction and the sense."""
        if self._antennas is None:
            return [tf.ones_like(cell.level), tf.zeros_like(cell.level), guide[0]]
        z = self._reference(*(self._path.cluster or (place[0, 0], velocity[0, 0])))
        sense = sign((z[1] * z[0].conj()).im)
        # Over one tone, the mean of z·h* in a block is nearly this sum in the block's middle.
        half = tf.cast(self._antennas.half_span, self._dtype)
        middle = polar(half - self._angle / 2)
        a, b = orbit(*z, middle), orbit(*cell.arc(sense), middle)
        return [*(a[0] * b[0].conj() + a[1] * b[1].conj() * (half * half / 3)).unit().parts, sense]

    def _reference(self, place: tf.Tensor, velocity: tf.Tensor) -> tuple[Point, Point]:
        scales = tf.sqrt(_stronger.reference(self._shape).powers(self._dtype))
        return Point(*tf.unstack(place * scales)), Point(*tf.unstack(velocity * scales))

    def _advance(self, memory: list[tf.Tensor], now: Cell, then: Cell) -> list[tf.Tensor]:
        """The memory one cell later."""
        direction, sense = Point(*memory[:2]), memory[2]
        end, _ = orbit(*now.arc(sense), polar(self._angle / 2))
        sense = then.keep * sense
        start, _ = orbit(*then.arc(sense), polar(-self._angle / 2))
        direction = (direction * self._unit(end) * self._unit(start).conj()).behind_barrier().unit()
        return [direction.re, direction.im, sense]

    def _sample(self, cells: Cell, records: list[tf.Tensor], times: Times) -> list[tf.Tensor]:
        cell, within = times.in_cells(cells.level.shape[0], self._dtype)
        turn = small_polar(self._angle * (within - 0.5))
        turn = turn.behind_barrier() if within.shape[1] == 1 else turn
        _, velocity = cells.arc(records[2])
        tables = [cells.level, *velocity.parts, *(Point(*records[:2]) * self._turn).parts]
        level, along, across, *parts = take_cells(tables, cell)
        direction, velocity = Point(*parts), Point(along, across)
        arc, _ = orbit(Point(level, 0.0), velocity, turn)
        rate = self._angle * level * across / tf.maximum(arc.square_size(), 1e-12)
        if self._settings.scaled:
            return [*(direction * self._unit(arc)).parts, rate * self._angle_scale()]
        # This is direction × arc. XLA would not keep an arc that is read twice within one kernel.
        turned_arc, _ = orbit(direction * level, direction * velocity, turn)
        return [*(turned_arc * _inverse_size(arc)).parts, rate]

    def _at_rest(self, window: Window, times: Times) -> list[tf.Tensor]:
        direction = self._turn
        if self._antennas is not None:
            place, velocity = self._path.cluster or [x[0, 0] for x in window.vectors()]
            z, _ = self._reference(*orbit(place, velocity, polar(-self._angle / 2)))
            direction *= z.unit()
        still = tf.zeros([times.length, 1], self._dtype) + tf.zeros_like(direction.re)
        return [direction.re + still, direction.im + still, still]

    def _unit(self, arc: Point) -> Point:
        """The direction of an arc's point [..., row], seen from mid-cell."""
        if not self._settings.scaled:
            return arc.unit()
        return turned(*barrier(self._angle_scale() / (2 * math.pi) * atan2(arc.im, arc.re)))

    def _angle_scale(self) -> tf.Tensor:
        """The share of G's turning that fills the slope power up to the spectrum's, for n < 1."""
        radial = self._shape.radial_share
        squared = tf.maximum(1 - radial, 0) / (1 / self._shape.dof - radial)
        return barrier(tf.cast(tf.sqrt(squared), self._dtype))[0]


def random_turn(rows: Rows, coupling: Antennas | None, dtype: tf.DType) -> Point:
    """A fixed turn for each row, which makes h circular and gives an antenna its own phase."""
    turn = tf.cast(_random.uniform(rows.keys, _random.Use.PHASE), dtype)
    if coupling is not None:
        own = tf.cast(coupling.angle / (2 * math.pi), dtype)
        (turn,) = barrier(tf.repeat(turn[:: rows.antennas], rows.antennas) + own)
    return turned(turn).computed_once()


def _inverse_size(arc: Point) -> tf.Tensor:
    """Where an arc passes through zero, so does the gain, which then needs no direction."""
    return tf.math.rsqrt(arc.square_size() + 1e-36)


def _from_second(x: tf.Tensor) -> tf.Tensor:
    """What each cell has from the one before. The first gets a blank, which nothing reads."""
    return tf.pad(barrier(x)[0], [[1, 0], [0, 0]])


def _dot(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Over the axes and the two parts of [cell, axis, 2, row]."""
    products = a * b
    products = products[:, :, 0] + products[:, :, 1]
    # XLA fuses a few terms better than it does a reduction.
    return tf.add_n(tf.unstack(products, axis=1)) if a.shape[1] <= 4 else tf.reduce_sum(products, 1)
