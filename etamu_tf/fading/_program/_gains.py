"""The compiled kernels: a tile's parts and their phase in, complex gains out."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core.tensors import nan_unless, power_shares
from etamu_tf.fading import _gradients
from etamu_tf.fading._antennas._mixing import Antennas
from etamu_tf.fading._choice import BRIEF_SPAN
from etamu_tf.fading._methods import Rows
from etamu_tf.fading._methods._reserve import WORDS, Reserve
from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._plane import Point, polar, where
from etamu_tf.fading._numerics._products import barrier
from etamu_tf.fading._phase._unrolling import random_turn
from etamu_tf.fading._program._tiles import compiled
from etamu_tf.fading._program._windows import STORED, Output, Plan, Samples, Windows
from etamu_tf.fading._request import rounded_length
from etamu_tf.fading._scattering import Scattering


@dataclass(frozen=True)
class Recipe:
    """The arguments that are fixed at compile time."""

    cells_per_period: int
    uniform: bool
    correlated: bool
    format: int
    dtype: tf.DType
    antennas: int
    steps: int | None  # if the program serves no other number
    length: int | None  # the most steps that it serves
    watched: bool  # whether any parameter may need a gradient, which `finish` then attaches
    differentiable: bool  # whether mu or max_doppler may
    shape_varies: bool  # whether eta or mu may


class Inputs(NamedTuple):
    """From `shape` on they are [group or 1, antenna or 1, ...]."""

    seed: tf.Tensor
    steps: tf.Tensor
    span: tf.Tensor
    shape: Scattering
    step: Any  # in cells per sample
    scales: Any  # of the two parts, unless they are watched
    roots: tuple[Any, ...]
    coupling: Antennas | None
    cell: Any = None  # of a stream
    stored: Any = None
    reserve: Any = None


@dataclass(frozen=True)
class Gains:
    """Gives the gains, or what `finish` makes them from; and then a stream's new position."""

    recipe: Recipe
    plan: Plan

    @property
    def tile(self) -> int | None:
        return self.plan.tile

    def outputs(self, inputs: Inputs) -> list[tuple[list[Any], tf.DType]]:
        recipe, antennas = self.recipe, self.recipe.antennas
        steps, real = recipe.steps or inputs.steps, recipe.dtype.real_dtype
        outputs = [([antennas, steps], recipe.dtype)]
        if recipe.watched:
            outputs = [([antennas, self._channels, steps], real), ([antennas, 2], real)]
        if inputs.cell is not None:
            outputs += [([antennas], tf.int64), ([antennas, STORED], tf.float64)]
        return outputs

    def __call__(self, group: tf.Tensor, inputs: Inputs) -> list[tf.Tensor]:
        length = self.recipe.length or rounded_length(inputs.steps)
        rows = compiled(Gains._run, self)(group, inputs, length)
        # Here a reshape is free. XLA would copy the whole output to add an axis of size 1.
        samples, *others = (_grouped(x, self._sizes(group)) for x in rows)
        return [samples if self.recipe.steps else samples[..., : inputs.steps], *others]

    @property
    def _channels(self) -> int:
        turned = self.plan.phase is not None
        return 2 + 2 * turned + (2 + turned) * self.recipe.differentiable

    def _sizes(self, group: tf.Tensor) -> list[Any]:
        return [group.shape[0] or tf.size(group), self.recipe.antennas]

    def _run(self, group: tf.Tensor, inputs: Inputs, length: Any) -> list[tf.Tensor]:
        recipe, real = self.recipe, self.recipe.dtype.real_dtype
        sizes = self._sizes(group)

        def per_row(x: tf.Tensor) -> tf.Tensor:
            if x.shape[:2].num_elements() != 1:
                x = tf.broadcast_to(x, [*sizes, *x.shape[2:]])
            return tf.reshape(x, [-1, *x.shape[2:]])

        shape, coupling = Scattering(*map(per_row, inputs.shape)), inputs.coupling
        if coupling is not None:
            coupling = coupling._replace(angle=per_row(coupling.angle))
        reserve = None if inputs.reserve is None else per_row(inputs.reserve)
        keys = _keys(inputs.seed, group, recipe.antennas)
        rows = Rows(keys, shape.dof, inputs.roots, inputs.span, reserve)
        turn = random_turn(rows, coupling, real)

        def gains(samples: Samples) -> tf.Tensor:
            scales = barrier(tf.transpose(per_row(inputs.scales)))[0]
            h = Point(*tf.unstack(samples.level * scales, axis=1))
            direction = self.plan.phase and Point(samples.direction_re, samples.direction_im)
            h = _joined(recipe, h, direction, turn, shape.dof)
            joined = tf.complex(*h.parts)
            return tf.transpose(joined if self.plan.direct else barrier(joined)[0])

        count = math.prod(sizes)
        output = Output(gains, [count], recipe.dtype, False)
        if recipe.watched:
            output = Output(_channels, [count, self._channels], real, recipe.differentiable)
        step, steps = per_row(inputs.step), recipe.steps or inputs.steps
        windows = Windows(self.plan, rows, shape, step, coupling, turn, output)
        if inputs.cell is None:
            results = [windows.block(steps, length)]
        else:
            results = windows.stream(steps, length, per_row(inputs.cell), per_row(inputs.stored))
        if recipe.watched:
            results.insert(1, tf.stack(turn.parts, 1))
        return results


@dataclass(frozen=True)
class Refill:
    """Gives a stream's new reserve, from the seed and each row's cell."""

    reserve: Reserve
    antennas: int
    tile: int

    def outputs(self, inputs: Any) -> list[tuple[list[Any], tf.DType]]:
        return [([self.antennas, WORDS], tf.int32)]

    def __call__(self, group: tf.Tensor, inputs: Any) -> list[tf.Tensor]:
        return [compiled(Refill._run, self)(group, *inputs)]

    def _run(self, group: tf.Tensor, seed: tf.Tensor, cell: tf.Tensor) -> tf.Tensor:
        words = self.reserve.fill(_keys(seed, group, self.antennas), tf.reshape(cell, [-1]))
        return _grouped(words, [self.tile, self.antennas])


def scales_of(recipe: Recipe, eta: Any, mu: Any, omega: Any, valid: tf.Tensor) -> list[tf.Tensor]:
    """What multiplies each part. An invalid row gets NaN."""
    scales = (tf.sqrt(share * omega / (2 * mu)) for share in power_shares(eta, recipe.format))
    return [tf.cast(nan_unless(valid, x), recipe.dtype.real_dtype) for x in scales]


def finish(
    recipe: Recipe,
    channels: tf.Tensor,
    turn: tf.Tensor,
    shape: Scattering,
    step: tf.Tensor,
    scales: list[tf.Tensor],
) -> tf.Tensor:
    """Gains [row, time] with their gradients, from the outputs of `Gains` and parameters [row]."""
    in_phase, quadrature, *rest = tf.unstack(channels, axis=1)
    level = ranked = tf.stack([in_phase, quadrature])
    span = step * tf.cast(tf.shape(level)[-1] - 1, tf.float64) / recipe.cells_per_period
    brief = span <= BRIEF_SPAN
    paced = tf.cast(brief & (not recipe.correlated), tf.float64)
    paced *= _gradients.steepening(shape.dof)
    if recipe.differentiable:
        ranked, delay = _gradients.with_gradients(level, shape.dof, step, paced)
        level, rest = ranked + tf.stack(rest[:2]) * delay, rest[2:]
    h = Point(*(x[:, None] * level[i] for i, x in enumerate(scales)))
    direction = Point(*rest[:2]) if rest else None
    if direction is not None and (recipe.differentiable or recipe.shape_varies):
        angle = rest[2] * delay if recipe.differentiable else 0.0
        if recipe.shape_varies:
            angle += _gradients.turn_with_shape(ranked, direction, shape, paced, brief)
        direction *= Point(1.0, angle)
    fixed = Point(turn[:, :1], turn[:, 1:])
    return tf.complex(*_joined(recipe, h, direction, fixed, shape.dof[:, None]).parts)


def _joined(recipe: Recipe, h: Point, direction: Any, turn: Point, freedom: tf.Tensor) -> Point:
    """The gain, from its scaled parts, the uniform phase's direction and the fixed turn."""
    if direction is None:
        if recipe.uniform:
            return h * turn
        return h * polar(-math.pi / 4) if recipe.format == 2 else h
    unrolled = direction * _size(h)
    return where(freedom < 1, h * turn, unrolled) if recipe.correlated else unrolled


def _size(h: Point) -> tf.Tensor:
    """|h|, also where its square underflows, and with a finite gradient."""
    tiny = 1e-36 if h.re.dtype == tf.float32 else 1e-300
    power = h.square_size()
    return tf.where(power < tiny, tf.abs(h.re) + tf.abs(h.im), tf.sqrt(tf.maximum(power, tiny)))


def _channels(samples: Samples) -> tf.Tensor:
    """[row, channel, time]."""
    parts = [x if x.shape.rank == 3 else x[:, None] for x in samples if x is not None]
    return tf.transpose(barrier(tf.concat(parts, 1))[0])


def _keys(seed: tf.Tensor, group: tf.Tensor, antennas: int) -> _random.Keys:
    return _random.row_keys(seed, tf.reshape(group[:, None] * antennas + tf.range(antennas), [-1]))


def _grouped(x: tf.Tensor, sizes: list[Any]) -> tf.Tensor:
    """From [row, ...] to [group, antenna, ...]."""
    return tf.reshape(x, [*sizes, *(-1 if n is None else n for n in x.shape[1:])])
