"""How the uniform phases of correlated antennas start together and stay together.

Left alone, each antenna's phase is a sum of its own turns, and the sums drift apart.

In a short block the start is enough. Each antenna takes the sense of its own first cluster, a
complex Gaussian z, and the direction that brings h closest to z over the block.

A longer block is locked: a pull in proportion to the phase error turns h towards a guide.
- Near μ = ½ the guide is z, and the sense is steered to z's wherever a reversal is harmless.
- Otherwise it is a carrier. The antennas that the matrix connects share one sense and one
  frequency, and each has its own slow complex Gaussian amplitude, correlated with the others'.
  The error is taken on h − j·sense·ḣ, the part of h that turns with the carrier.

Each group draws one of the two guides, with odds that make the change with μ continuous.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core.spectra import SPECTRA
from etamu_tf.fading._methods import Rows, mixers_of
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._plane import Point, orbit, polar, sign, small_polar, where
from etamu_tf.fading._phase._shape import Shape

# The constants below were searched, on `benchmarks/gain.py`, for the highest correlation in long
# traces that keeps the gain's distances from the spectrum within their bounds.
# The longest block that needs no lock, in Doppler periods at the Jakes spectrum's rms frequency.
SHORT_SPAN = 0.4
# The pull per unit of error.
_CLUSTER_PULL, _CARRIER_PULL = 1.0, 0.75
# The squared size of the guide below which the pull fades, as its phase then swings fast.
_WEAK_CLUSTER, _WEAK_CARRIER = 0.3, 0.05
# The sense may be steered where the sideways speeds of two cells add up to less than this.
_STEERING_SPEED = 0.6
# The time constant of the carrier's amplitudes, in cells (32 Jakes periods), so that a long trace
# averages over them.
_AMPLITUDE_CELLS = 512


class Coupling(NamedTuple):
    """What `_correlation` makes of a matrix, for `phase="uniform"`."""

    angle: tf.Tensor  # each antenna's fixed turn
    leader: tf.Tensor  # the first antenna of those that the matrix connects it with
    carrier_roots: tuple[tf.Tensor, ...]  # of the carrier's amplitudes, if there may be one
    half_span: tf.Tensor  # the angle that the rms frequency covers in half of the block
    locked: tf.Tensor


def is_locked(span_angle: Any) -> Any:
    """Whether a block needs the lock, from the angle that the rms frequency covers in it."""
    return span_angle > SHORT_SPAN * SPECTRA["jakes"].rms_angular_frequency


def carrier_odds(shape: Shape) -> tf.Tensor:
    """The chance that a locked group follows a carrier.

    z stops being a good guide within a few hundredths of a cluster. A carrier suits a gain that
    circles, so one that nearly keeps to a line takes it less often.
    """
    circling = tf.clip_by_value(0.5 * shape.dimension - 0.05, 0, 1)
    return (1 - shape.near_one_cluster(0.08)) * circling


def reference_shape(shape: Shape, locked: tf.Tensor) -> Shape:
    """z has the gain's own η at one cluster, and in a short block equal parts from two on."""
    blend = tf.clip_by_value(shape.freedom - 1, 0, 1) * tf.cast(~locked, tf.float64)
    return Shape(shape.share + blend * (0.5 - shape.share), tf.ones_like(blend))


class Lock:
    """Its memory is the pull and the carrier times its amplitude."""

    def __init__(
        self, coupling: Coupling, rows: Rows, shape: Shape, may_lock: bool, dtype: tf.DType
    ) -> None:
        self._coupling, self._shape, self._may_lock, self._dtype = coupling, shape, may_lock, dtype
        self._amplitudes = rows._replace(mixers=mixers_of(coupling.carrier_roots))
        row = tf.range(tf.size(rows.keys[0]))
        self._first_of_group = row - row % rows.antennas
        if may_lock:
            draw = tf.cast(_random.uniform(rows.keys, _random.Use.GUIDE), tf.float64)
            self._on_carrier = coupling.locked & self.of_leader(draw < carrier_odds(shape))

    def of_leader(self, x: tf.Tensor) -> tf.Tensor:
        leader = self._first_of_group + self._coupling.leader
        return tf.ensure_shape(tf.gather(x, leader, axis=-1), x.shape)

    def spread(self, unlocked: tf.Tensor, on_carrier: float) -> tf.Tensor:
        """The offset's spread over the mean rate. There is none when following z."""
        locked = tf.cast(self._on_carrier, tf.float64) * on_carrier
        return tf.where(self._coupling.locked, locked, unlocked)

    def added_slope_power(self) -> tf.Tensor:
        """About what the pull adds on a carrier."""
        return tf.cast(self._on_carrier, tf.float64) * 0.05 * (1 - self._shape.balance) ** 2

    def reference(self, place: tf.Tensor, velocity: tf.Tensor) -> tuple[Point, Point]:
        """z and its velocity, from a cluster [2, row]."""
        scales = reference_shape(self._shape, self._coupling.locked).scales(self._dtype)
        return Point(*tf.unstack(place * scales)), Point(*tf.unstack(velocity * scales))

    def start(
        self,
        cluster: tuple[tf.Tensor, tf.Tensor],
        arc: Callable[[tf.Tensor, Any], tuple[Point, Point]],
        carrier_sense: tf.Tensor,
        cell_angle: float,
    ) -> list[tf.Tensor]:
        """The phase's memory in cell 0."""
        z = self.reference(*cluster)
        sense = sign((z[1] * z[0].conj()).im)
        # Over one tone, the mean of z·h* in a block is nearly this sum in the block's middle.
        half = tf.cast(self._coupling.half_span, self._dtype)
        middle = polar(half - cell_angle / 2)
        direction = _agreement(orbit(*z, middle), orbit(*arc(sense, 0.0), middle), half * half / 3)
        if not self._may_lock:
            direction = direction.unit()
            return [direction.re, direction.im, sense]
        carrier = self._noise(0)
        on_carrier = carrier * _turning_part(arc(carrier_sense, 0.0), carrier_sense).conj()
        direction = where(self._on_carrier, on_carrier, direction).unit()
        sense = tf.where(self._on_carrier, carrier_sense, sense)
        return [direction.re, direction.im, sense, tf.zeros_like(sense), carrier.re, carrier.im]

    def guide(
        self,
        place: Point,
        velocity: Point,
        carrier_sense: tf.Tensor,
        offset: tf.Tensor,
        keep: tf.Tensor,
        speeds: tf.Tensor,
        cell_angle: float,
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor, list[tf.Tensor]]:
        """For each cell: the offset, how the sense changes, and the aim that `advance` reads."""
        offset = tf.where(self._on_carrier, self.of_leader(offset), offset)
        harmless = (keep < 0) | (speeds < _STEERING_SPEED)
        steered = self._on_carrier | (self._coupling.locked & harmless)
        wanted = tf.where(self._on_carrier, carrier_sense, sign((velocity * place.conj()).im))
        zero = tf.zeros_like(keep)
        # G's radius turns at the rms frequency on average, whatever its dimension.
        turn = carrier_sense * (1 + offset) * cell_angle
        aim = [*place.parts, *velocity.parts, turn]
        return offset, tf.where(steered, zero, keep), tf.where(steered, wanted, zero), aim

    def advance(
        self,
        memory: list[tf.Tensor],
        direction: Point,
        sense: tf.Tensor,
        arc: tuple[Point, Point],
        aim: list[tf.Tensor],
        cell: tf.Tensor,
    ) -> list[tf.Tensor]:
        """The memory for the next cell, from the error in this one."""
        carrier, z = Point(*memory[1:]), (Point(*aim[:2]), Point(*aim[2:4]))
        on_carrier = carrier * _turning_part(arc, sense).unit().conj()
        error = where(self._on_carrier, on_carrier, _agreement(z, arc, 1.0)) * direction.conj()
        weak = tf.cast(tf.where(self._on_carrier, _WEAK_CARRIER, _WEAK_CLUSTER), self._dtype)
        gain = tf.cast(tf.where(self._on_carrier, _CARRIER_PULL, _CLUSTER_PULL), self._dtype)
        pull = gain * error.im * tf.math.rsqrt(error.square_size() + weak)
        keep = math.exp(-1 / _AMPLITUDE_CELLS)
        carrier = carrier * small_polar(aim[4]).unit() * keep
        carrier += self._noise(cell + 1) * math.sqrt(1 - keep * keep)
        return [pull * tf.cast(self._coupling.locked, self._dtype), carrier.re, carrier.im]

    def _noise(self, position: Any) -> Point:
        (draw,) = self._amplitudes.normals(_random.Use.CARRIER, 1, self._dtype, position)
        return Point(*tf.unstack(draw * math.sqrt(0.5)))


def _agreement(z: tuple[Point, ...], h: tuple[Point, ...], weight: Any) -> Point:
    """Its direction is the turn that best lays h's place and velocity on z's."""
    return z[0] * h[0].conj() + z[1] * h[1].conj() * weight


def _turning_part(arc: tuple[Point, Point], sense: tf.Tensor) -> Point:
    place, velocity = arc
    return Point(place.re + sense * velocity.im, -sense * velocity.re)
