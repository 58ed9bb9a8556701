"""The compiled program: components and their phase in, complex gains out."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import tensorflow as tf

from etamu_tf._tensors import nan_unless, power_shares
from etamu_tf.fading import _gradients, _random, _walk
from etamu_tf.fading._arguments import STEP
from etamu_tf.fading._choice import BRIEF_SPAN, Choice
from etamu_tf.fading._lock import Coupling
from etamu_tf.fading._phase import random_turn
from etamu_tf.fading._plane import Point, polar, where
from etamu_tf.fading._shape import Shape
from etamu_tf.fading._walk import Groups, Samples


@dataclass(frozen=True)
class Recipe:
    """The arguments that are fixed at compile time."""

    choice: Choice
    cells_per_period: int
    uniform: bool
    format: int
    dtype: tf.DType
    shape: tuple[int | None, ...]
    steps: int | None
    differentiable: bool  # in mu or max_doppler
    shape_varies: bool  # whether eta or mu is a tensor


@functools.lru_cache(maxsize=128)
def compiled(recipe: Recipe) -> Callable[..., Any]:
    """`_gains` under XLA, also for eager callers: its loops are made to be compiled."""
    return tf.function(functools.partial(_gains, recipe), jit_compile=True, autograph=False)


def _gains(
    recipe: Recipe,
    seed: tf.Tensor,
    sizes: list[Any],
    steps: Any,
    parameters: list[tf.Tensor],
    valid: tf.Tensor,
    mixer: tf.Tensor | None,
    coupling: Coupling | None,
    position: tuple[tf.Tensor, tf.Tensor] | None,
) -> tuple[tf.Tensor, Any]:
    """Gains [*sizes, steps], and the new position of a stream."""
    real = recipe.dtype.real_dtype
    antennas = 1 if mixer is None else mixer.shape[-2]
    count = math.prod(sizes) // antennas

    def grouped(x: tf.Tensor) -> tf.Tensor:
        """[group, antenna], or [1, 1] for a value that all rows share."""
        if x.shape.num_elements() == 1:
            return tf.reshape(x, [1, 1])
        return tf.reshape(tf.broadcast_to(x, sizes), [count, antennas])

    def per_row(x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(grouped(x), [-1])

    def per_group(mixer: tf.Tensor) -> tf.Tensor:
        last = mixer.shape[-4:]
        if mixer.shape[:-4].num_elements() != 1:
            return tf.reshape(tf.broadcast_to(mixer, [*sizes[:-1], *last]), [count, *last])
        return tf.reshape(mixer, [1, *last])

    eta, mu, omega, step = parameters
    # An invalid traced value must not keep a loop from ending.
    step = recipe.cells_per_period * _or_one(step, STEP.contains(step))
    shares = power_shares(eta, recipe.format)
    shape = Shape(shares[0], 2 * _or_one(mu, mu > 0))
    if mixer is not None:
        valid &= tf.math.is_finite(mixer[..., :1, 0, 0, 0])
        mixer = per_group(mixer)
    if coupling is not None:
        coupling = coupling._replace(
            angle=grouped(coupling.angle),
            leader=grouped(coupling.leader),
            carrier_mixer=per_group(coupling.carrier_mixer),
        )
    groups = Groups(
        tf.reshape(tf.range(count * antennas), [count, antennas]),
        Shape(*(grouped(tf.stop_gradient(x)) for x in shape)),
        grouped(tf.stop_gradient(step)),
        mixer,
        coupling,
        *(tf.reshape(x, [count, antennas, *x.shape[len(sizes) :]]) for x in position or ()),
    )
    samples, moved = tf.nest.map_structure(
        lambda x: x if x is None else tf.stop_gradient(x), _run(recipe, seed, groups, steps)
    )

    shape, step = Shape(*map(per_row, shape)), per_row(step)
    brief = step * tf.cast(steps - 1, tf.float64) <= BRIEF_SPAN * recipe.cells_per_period
    paced = tf.cast(brief & (mixer is None), tf.float64) * _gradients.steepening(shape.freedom)
    level = ranked = samples.level
    if recipe.differentiable:
        ranked, delay = _gradients.with_gradients(level, shape.freedom, step, paced)
        level = ranked + samples.slope * delay
    scales = [per_row(nan_unless(valid, tf.sqrt(x * omega / (2 * mu)))) for x in shares]
    h = Point(*(tf.cast(x, real)[:, None] * level[i] for i, x in enumerate(scales)))
    if samples.direction_re is not None:
        direction = Point(samples.direction_re, samples.direction_im)
        turn = samples.rate * delay if recipe.differentiable else 0.0
        if recipe.shape_varies:
            turn += _gradients.turn_with_shape(ranked, direction, shape, paced, brief)
        if recipe.differentiable or recipe.shape_varies:
            direction *= Point(1.0, turn)
        unrolled = direction * _size(h)
        if coupling is None:
            h = unrolled
        else:
            h = where(shape.freedom[:, None] < 1, h * _fixed_turn(seed, groups, real), unrolled)
    elif recipe.uniform:
        h *= _fixed_turn(seed, groups, real)
    elif recipe.format == 2:
        h *= polar(-math.pi / 4)
    gains = tf.reshape(tf.complex(h.re, h.im), [*sizes, steps])
    moved = [
        tf.ensure_shape(tf.reshape(new, tf.shape(old)), old.shape)
        for new, old in zip(moved, position or (), strict=True)
    ]
    return tf.ensure_shape(gains, [*recipe.shape, recipe.steps]), moved


def _run(recipe: Recipe, seed: tf.Tensor, groups: Groups, steps: Any) -> tuple[Samples, Any]:
    """Each row's samples from its own walk. In the other walk it stands still, at no cost."""
    choice, freedom = recipe.choice, groups.shape.freedom

    def run(walk: _walk.Walk, groups: Groups) -> tuple[Samples, Any]:
        return _walk.run(walk, seed, groups, steps, recipe.dtype.real_dtype, recipe.differentiable)

    if (other_walk := choice.other) is None:
        return run(choice.usual, groups)
    if choice.other_for == "long":
        span = groups.step * tf.cast(steps - 1, tf.float64)
        other = tf.reduce_any(span > BRIEF_SPAN * recipe.cells_per_period, keepdims=True)
    else:
        moving = groups.step > 0 if groups.cell is None else True
        other = tf.reduce_any((freedom < 1) & moving, 1, keepdims=True)

    def only(chosen: tf.Tensor) -> Groups:
        n = tf.where(chosen, freedom, tf.ones_like(freedom))
        own = groups._replace(shape=groups.shape._replace(freedom=n))
        own = own._replace(step=groups.step * tf.cast(chosen, tf.float64))
        if own.cell is None:
            return own
        return own._replace(cell=own.cell * tf.cast(chosen, tf.int64))

    samples, moved = run(choice.usual, only(~other))
    wanted = [i for i, x in enumerate(samples) if x is not None]
    usual = [samples[i] for i in wanted] + moved

    def with_other() -> list[tf.Tensor]:
        samples, moved = run(other_walk, only(other))
        rows = tf.reshape(other & tf.ones_like(groups.row, tf.bool), [-1, 1])
        pairs = zip([samples[i] for i in wanted] + moved, usual, strict=True)
        return [tf.where(rows[:, 0] if a.shape.rank == 1 else rows, a, b) for a, b in pairs]

    merged = tf.cond(tf.reduce_any(other), with_other, lambda: usual)
    found = iter(tf.ensure_shape(a, b.shape) for a, b in zip(merged, usual, strict=True))
    return Samples(*(x if x is None else next(found) for x in samples)), list(found)


def _or_one(x: tf.Tensor, keep: tf.Tensor) -> tf.Tensor:
    return tf.where(keep & tf.math.is_finite(x), x, tf.ones([], x.dtype))


def _fixed_turn(seed: tf.Tensor, groups: Groups, dtype: tf.DType) -> Point:
    """[row, 1]. It makes a lone cluster circular although its envelope favours one axis."""
    keys = _random.series_keys(seed, groups.row[:, 0])
    uniform = _random.uniform(keys, _random.Use.PHASE)[0, :, None]
    turn = random_turn(uniform + tf.zeros_like(groups.row, tf.float32), groups.coupling, dtype)
    return Point(tf.reshape(turn.re, [-1, 1]), tf.reshape(turn.im, [-1, 1]))


def _size(h: Point) -> tf.Tensor:
    """|h|, also where its square underflows, and with a finite gradient."""
    tiny = 1e-36 if h.re.dtype == tf.float32 else 1e-300
    power = h.square_size()
    return tf.where(power < tiny, tf.abs(h.re) + tf.abs(h.im), tf.sqrt(tf.maximum(power, tiny)))
