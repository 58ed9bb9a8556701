"""Run a plan over all rows, a tile at a time, and give the result its gradients."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from etamu_tf.fading import _short
from etamu_tf.fading._plan import Plan, Rows, orbit_span
from etamu_tf.fading._walk import walk


def run(
    plan: Plan, rows: Rows, index: tf.Tensor, dtype: tf.DType, with_slope: bool
) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
    """[level] or [level, slope], each [group, antenna, 2, time], and the new cursor and offset."""

    def closed_form(method: Callable[..., Any], part: Rows) -> Any:
        return list(method(plan, part, index, dtype))[: 1 + with_slope], part.cursor, part.offset

    def walk_tile(part: Rows) -> Any:
        samples, moved = walk(plan, part, index, dtype, with_slope)
        return samples, moved.cursor, moved.offset

    def tiled(function: Callable[[Rows], Any]) -> Any:
        return _by_tiles(
            function, rows, plan.tile, ([dtype] * (1 + with_slope), tf.int64, tf.float64)
        )

    if plan.method == "orbit":
        return closed_form(_short.orbit, rows)
    if plan.method == "tones":
        return tiled(lambda part: closed_form(_short.tones, part))
    if plan.method == "walk":
        return tiled(walk_tile)
    span = rows.step * tf.cast(tf.shape(index)[0] - 1, tf.float64)
    limit = orbit_span(plan.spectrum, rows.freedom == tf.round(rows.freedom), tf.where)
    short = tf.reduce_all((span == 0) | ((span <= limit) & (rows.freedom >= 1)))
    return tf.cond(short, lambda: closed_form(_short.orbit, rows), lambda: tiled(walk_tile))


def with_gradients(
    level: tf.Tensor, slope: tf.Tensor, freedom: tf.Tensor, step: tf.Tensor, clocked: bool
) -> tf.Tensor:
    """`level`, differentiable once in `freedom` and `step`, both [group, antenna, 1].

    A change of step moves each sample along its path. A change of n keeps each sample's rank in
    the χ law, which is unbiased for any function of single samples, at whole n too. That alone
    would also steepen the path, whereas the slope's variance does not depend on n; in a block of
    up to one period a matching change of pace undoes it. Over longer blocks the term's variance
    would swamp the gradient.
    """
    level, slope = tf.stop_gradient(level), tf.stop_gradient(slope)

    @tf.custom_gradient
    def identity(n: tf.Tensor, step: tf.Tensor, level: tf.Tensor, slope: tf.Tensor) -> Any:
        def backward(upstream: tf.Tensor) -> Any:
            def total(x: tf.Tensor) -> tf.Tensor:
                return tf.cast(tf.reduce_sum(upstream * x, [2, 3]), tf.float64)[..., None]

            steps = tf.shape(level)[-1]
            by_step = total(slope * tf.cast(tf.range(steps), level.dtype))
            by_n = total(_rank_velocity(level, n[..., None]))
            if clocked:
                steepening = 0.5 - (n - 1) * _trigamma(n / 2) / 4
                short = step * tf.cast(steps - 1, tf.float64) <= 1
                by_n -= tf.cast(short, tf.float64) * steepening * step * by_step
            once = [tf.raw_ops.PreventGradient(input=g, message=_ONCE) for g in (by_n, by_step)]
            return *once, None, None

        return tf.identity(level), backward

    return identity(freedom, step, level, slope)


_ONCE = "samples have only first derivatives in mu and max_doppler"


def _trigamma(x: tf.Tensor) -> tf.Tensor:
    """To 1e-6, by three steps of its recurrence and the asymptotic series."""
    y = 1 / (x + 3)
    series = y * (1 + y * (1 / 2 + y * (1 / 6 + y * y * (-1 / 30 + y * y / 42))))
    return series + tf.add_n([(x + k) ** -2 for k in range(3)])


def _rank_velocity(level: tf.Tensor, n: tf.Tensor) -> tf.Tensor:
    """∂level/∂n at a fixed quantile."""
    size = tf.cast(level, tf.float64)
    gamma = tf.maximum(size * size / 2, 1e-300)
    velocity = tf.raw_ops.RandomGammaGrad(alpha=n / 2 + tf.zeros_like(gamma), sample=gamma)
    return tf.cast(size * velocity / (4 * gamma), level.dtype)


def _by_tiles(function: Callable[[Rows], Any], rows: Rows, tile: int, dtypes: Any) -> Any:
    """`function(rows)`, with no more than `tile` groups in memory at a time."""
    known = rows.step.shape[0]
    if known is not None and known <= tile:
        return function(rows)
    groups = tf.shape(rows.step)[0] if known is None else known
    tiles = (groups + tile - 1) // tile
    size = (groups + tiles - 1) // tiles
    picks = tf.minimum(tf.reshape(tf.range(tiles * size), [tiles, size]), groups - 1)

    def one_tile(pick: tf.Tensor) -> Any:
        return function(
            tf.nest.map_structure(lambda x: x if x is None else tf.gather(x, pick), rows)
        )

    def join(x: tf.Tensor) -> tf.Tensor:
        joined = tf.reshape(x, tf.concat([[-1], tf.shape(x)[2:]], 0))[:groups]
        return tf.ensure_shape(joined, [known, *x.shape[2:]])

    return tf.nest.map_structure(join, tf.map_fn(one_tile, picks, fn_output_signature=dtypes))
