"""Run a plan over all rows, a tile at a time."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from etamu_tf.fading import _short
from etamu_tf.fading._plan import Plan, Rows, orbit_span
from etamu_tf.fading._products import paste
from etamu_tf.fading._walk import walk


def run(
    plan: Plan, rows: Rows, index: tf.Tensor, dtype: tf.DType, with_slope: bool
) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
    """[level] or [level, slope], each [group, antenna, 2, time], and the new cursor and offset."""

    def closed_form(method: Callable[..., Any], part: Rows) -> Any:
        return list(method(plan, part, index, dtype))[: 1 + with_slope], part.cursor, part.offset

    def walk_tile(part: Rows) -> Any:
        if plan.freedom is not None:
            part = part._replace(freedom=tf.constant([[[plan.freedom]]], tf.float64))
        samples, moved = walk(plan, part, index, dtype, with_slope)
        return samples, moved.cursor, moved.offset

    def tiled(function: Callable[[Rows], Any]) -> Any:
        blank = tf.zeros_like(rows.offset, dtype)[..., None] + tf.zeros_like(index, dtype)
        results = [blank] * (1 + with_slope), rows.cursor, rows.offset
        return _by_tiles(function, rows, plan.tile, results)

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


def _by_tiles(function: Callable[[Rows], Any], rows: Rows, tile: int, results: Any) -> Any:
    """`function(rows)` written over `results`, with at most `tile` groups in memory at a time."""
    known = rows.step.shape[0]
    if known is not None and known <= tile:
        return function(rows)
    groups = known or tf.shape(rows.step)[0]
    members = tf.range(tile if known else tf.minimum(tile, groups))

    def one_tile(done: tf.Tensor, results: Any) -> Any:
        # The last tile overlaps the one before it, and repeats its rows exactly.
        first = tf.minimum(done, groups - tf.size(members))
        part = tf.nest.map_structure(
            lambda x: x if x is None else tf.gather(x, first + members), rows
        )
        written = tf.nest.map_structure(lambda a, b: paste(a, b, 0, first), results, function(part))
        return done + tile, written

    return tf.while_loop(lambda done, _: done < groups, one_tile, (0, results))[1]
