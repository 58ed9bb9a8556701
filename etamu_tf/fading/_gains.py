"""The compiled program: components in, complex gains out."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import tensorflow as tf

from etamu_tf._tensors import nan_unless, power_shares
from etamu_tf.fading import _components, _random
from etamu_tf.fading._gradients import with_gradients
from etamu_tf.fading._plan import Plan, Rows, clusters_of
from etamu_tf.fading._quantile import map_quantiles


@dataclass(frozen=True)
class Recipe:
    """The arguments that are fixed at compile time."""

    envelope: Plan
    phase: Plan | None  # of the separate circular process, where one is needed
    uniform: bool
    format: int
    dtype: tf.DType
    shape: tuple[int | None, ...]
    steps: int | None
    differentiable: bool  # in mu or max_doppler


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
    root: tf.Tensor | None,
    position: tuple[tf.Tensor, tf.Tensor] | None,
) -> tuple[tf.Tensor, tuple[tf.Tensor, tf.Tensor] | None]:
    """Gains [*sizes, steps], and the new position [*sizes, process, part] of a stream."""
    real = recipe.dtype.real_dtype
    antennas = 1 if root is None else root.shape[-1] // 2
    groups = math.prod(sizes) // antennas

    def spread(x: tf.Tensor, *last: int) -> tf.Tensor:
        return tf.reshape(tf.broadcast_to(x, [*sizes, *last]), [groups, antennas, *(last or [1])])

    eta, mu, omega, step = parameters
    if root is not None:
        size = [2 * antennas] * 2
        valid &= tf.math.is_finite(root[..., :1, 0])
        root = tf.reshape(tf.broadcast_to(root, [*sizes[:-1], *size]), [groups, *size])
    row = tf.reshape(tf.range(groups * antennas), [groups, antennas])
    index = tf.range(steps)
    # An invalid traced value must not keep a loop from ending.
    given_freedom = 2 * _or_one(mu, mu > 0)
    freedom, step = spread(given_freedom), spread(_or_one(step, valid))
    if position is None:
        position_in = [tf.zeros([groups, antennas, 2, 2], t) for t in (tf.int64, tf.float64)]
    else:
        position_in = [spread(x, 2, 2) for x in position]
    moved = [[x[:, :, process] for process in (0, 1)] for x in position_in]

    def component(process: int, plan: Plan, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        keys = _random.series_keys(seed, row, process)
        fixed = tf.stop_gradient(n), tf.stop_gradient(step)
        rows = Rows(keys, *fixed, moved[0][process], moved[1][process], root)
        samples, moved[0][process], moved[1][process] = _components.run(
            plan, rows, index, real, recipe.differentiable
        )
        level, slope = samples[0], samples[-1]
        if plan.bridge == "quantile":
            target = tf.reshape(tf.stop_gradient(given_freedom), [-1])
            entry = spread(tf.reshape(tf.range(tf.size(mu)), tf.shape(mu)))[..., None]
            level, slope = map_quantiles(level, slope, clusters_of(plan, target), target, entry)
        level, slope = tf.stop_gradient(level), tf.stop_gradient(slope)
        if recipe.differentiable:
            level = with_gradients(level, slope, n, step, root is None)
        return level[:, :, 0], level[:, :, 1]

    x, y = component(0, recipe.envelope, freedom)
    scale_x, scale_y = (
        spread(tf.cast(nan_unless(valid, tf.sqrt(share * omega / (2 * mu))), real))
        for share in power_shares(eta, recipe.format)
    )
    re, im = scale_x * x, scale_y * y
    if recipe.uniform:
        if recipe.phase is not None:
            other = component(1, recipe.phase, tf.ones_like(freedom))
            x, y = tf.where(freedom == 1, x, other[0]), tf.where(freedom == 1, y, other[1])
        re, im = _redirect(re, im, *_rotate(x, y, *_random_turn(seed, row[:, :1], real)))
    elif recipe.format == 2:
        re, im = _rotate(re, im, math.sqrt(0.5), -math.sqrt(0.5))
    h = tf.ensure_shape(
        tf.reshape(tf.complex(re, im), [*sizes, steps]), [*recipe.shape, recipe.steps]
    )
    if position is None:
        return h, None
    cursor, offset = (tf.reshape(tf.stack(x, 2), tf.shape(position[0])) for x in moved)
    return h, (
        tf.ensure_shape(cursor, position[0].shape),
        tf.ensure_shape(tf.stop_gradient(offset), position[0].shape),
    )


def _or_one(x: tf.Tensor, keep: tf.Tensor) -> tf.Tensor:
    return tf.where(keep & tf.math.is_finite(x), x, tf.ones([], x.dtype))


def _rotate(x: tf.Tensor, y: tf.Tensor, cos: Any, sin: Any) -> tuple[tf.Tensor, tf.Tensor]:
    return x * cos - y * sin, x * sin + y * cos


def _random_turn(seed: tf.Tensor, row: tf.Tensor, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """Makes a lone cluster circular although its envelope favours one axis."""
    keys = _random.series_keys(seed, row, 0)
    angle = 2 * math.pi * _random.uniform(keys, _random.Use.ROTATION, dtype)[..., :1]
    return tf.cos(angle), tf.sin(angle)


def _redirect(
    re: tf.Tensor, im: tf.Tensor, x: tf.Tensor, y: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The size of (re, im) in the direction of (x, y)."""
    tiny = 1e-36 if re.dtype == tf.float32 else 1e-300
    power = re * re + im * im
    size = tf.where(power < tiny, tf.abs(re) + tf.abs(im), tf.sqrt(tf.maximum(power, tiny)))
    scale = size * tf.math.rsqrt(x * x + y * y + 1e-24)
    return scale * x, scale * y
