"""From checked arguments to gains: lay the parameters out by group, and run the chosen plans.

A group is one row, or the rows of correlated antennas.
"""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core.tensors import power_shares, unfoldable
from etamu_tf.fading._antennas._mixing import Antennas
from etamu_tf.fading._choice import Choice
from etamu_tf.fading._program import _gains, _tiles
from etamu_tf.fading._program._gains import Gains, Inputs, Recipe, Refill
from etamu_tf.fading._program._tiles import PerGroup
from etamu_tf.fading._program._windows import Plan
from etamu_tf.fading._scattering import Scattering

# TensorFlow's own kernel broadcasts over at most five axes.
_AXES_AT_ONCE = 4


class Call(NamedTuple):
    seed: tf.Tensor
    sizes: list[Any]
    steps: Any
    span: tf.Tensor  # the most Doppler periods that any row covers
    parameters: tuple[tf.Tensor, ...]  # eta, mu and omega
    step: tf.Tensor  # in Doppler periods per sample, finite
    valid: tf.Tensor
    mixing: Antennas
    stream: tuple[Any, ...]  # cell, stored numbers and reserve; empty for a block


def run(choice: Choice, recipe: Recipe, call: Call) -> tuple[tf.Tensor, list[Any]]:
    """Gains [*sizes, steps], and the new state of a stream."""
    layout, valid = _Layout(call.sizes, recipe), call.valid
    for root in call.mixing.roots:
        valid &= tf.math.is_finite(tf.math.real(root[..., :1, 0]))
    eta, mu, omega = call.parameters
    # An invalid traced value must not keep a loop from ending.
    n = 2 * tf.where(tf.math.is_finite(mu) & (mu > 0), mu, tf.ones([], tf.float64))
    shape = Scattering(power_shares(eta, recipe.format)[0], n)
    step = recipe.cells_per_period * call.step
    scales = _gains.scales_of(recipe, eta, mu, omega, valid)

    coupling = None
    if call.mixing.angle is not None:
        matrices = tuple(map(layout.root, call.mixing.matrices))
        coupling = Antennas(
            (), matrices, layout.indexed(call.mixing.angle, 1), call.mixing.half_span
        )
    inputs = Inputs(
        unfoldable(call.seed),
        tf.convert_to_tensor(call.steps, tf.int32),
        tf.stop_gradient(call.span),
        Scattering(*map(layout.parameter, shape)),
        layout.parameter(step, spread=step.shape.rank > 0),
        None if recipe.watched else layout.parameter(tf.stack(scales, -1), 1),
        tuple(map(layout.root, call.mixing.roots)),
        coupling,
        *(x if x is None else PerGroup(layout.grouped(x)) for x in call.stream),
    )
    results = [tf.stop_gradient(x) for x in _chosen(choice, recipe, layout.count, inputs)]

    if recipe.watched:
        channels, turn = (_flat(results.pop(0)) for _ in range(2))
        given = tf.nest.map_structure(layout.per_row, (shape, step, scales))
        gains = _tiles.compiled(_gains.finish, recipe)(channels, turn, *given)
    else:
        gains = results.pop(0)
    moved = iter(results)
    stream = [x if x is None else _shaped_like(next(moved), x) for x in call.stream]
    return tf.reshape(gains, [*call.sizes, call.steps]), stream


def _chosen(choice: Choice, recipe: Recipe, count: Any, inputs: Inputs) -> list[tf.Tensor]:
    """The outputs of `Gains`, each group's from its own plan; and a stream's reserve."""

    def carried_out(plan: Plan, inputs: Inputs) -> list[tf.Tensor]:
        reserve = _reserve_for(plan, recipe, count, inputs)
        inputs = inputs._replace(reserve=plan.reserve and PerGroup(reserve[0]))
        return _tiles.for_all(Gains(recipe, plan), count, inputs) + reserve

    if (other := choice.other) is None:
        return carried_out(choice.usual, inputs)
    if choice.longest is not None:
        long = inputs.span > choice.longest
        return tf.cond(
            long, lambda: carried_out(other, inputs), lambda: carried_out(choice.usual, inputs)
        )

    # In the usual plan a group below one cluster is a stand-in, which the other then replaces.
    freedom, step = (_values(x) for x in (inputs.shape.dof, inputs.step))
    below = (freedom < 1) if inputs.cell is not None else (freedom < 1) & (step > 0)
    chosen = tf.broadcast_to(tf.reduce_any(below, 1), [count])
    results = carried_out(choice.usual, inputs)
    reserve = [] if inputs.reserve is None else [results.pop()]
    kernel = Gains(recipe, other)
    return _tiles.for_some(kernel, chosen, inputs._replace(reserve=None), results) + reserve


def _reserve_for(plan: Plan, recipe: Recipe, count: Any, inputs: Inputs) -> list[tf.Tensor]:
    """A stream's reserve, if it has one, filled afresh where the plan would run out of it."""
    if inputs.reserve is None:
        return []
    words, reserve = inputs.reserve.values, plan.reserve
    if reserve is None:
        return [words]
    kernel = Refill(reserve, recipe.antennas, math.ceil((plan.tile or 1) / 4))
    return tf.cond(
        reserve.serves(words, inputs.cell.values),
        lambda: [words],
        lambda: _tiles.for_all(kernel, count, (inputs.seed, inputs.cell)),
    )


class _Layout:
    """Turns what broadcasts to the rows' `sizes` into the inputs of the kernels."""

    def __init__(self, sizes: list[Any], recipe: Recipe) -> None:
        self._sizes, self._recipe = sizes, recipe
        self._groups = sizes[:-1] if recipe.correlated else sizes
        self.count = math.prod(self._groups)

    def parameter(self, x: tf.Tensor, extra: int = 0, spread: bool = False) -> Any:
        """From [..., *extra axes]. `spread` gives each group an entry, although all are equal."""
        rank, x = x.shape.rank - extra, tf.stop_gradient(x)
        if not (self._recipe.correlated and rank):
            x = tf.expand_dims(x, rank)
        last = x.shape[-1 - extra :]
        if not last.is_fully_defined():
            x += tf.zeros([self._recipe.antennas, *[1] * extra], x.dtype)
            last = x.shape[-1 - extra :]
        if x.shape[: -1 - extra].num_elements() == 1 and not spread:
            return tf.reshape(x, [1, *last])
        return PerGroup(tf.reshape(_broadcast(x, [*self._groups, *last]), [self.count, *last]))

    def indexed(self, x: tf.Tensor, rank: int) -> Any:
        """From [..., *last `rank` axes], with no copy for each group."""
        values = tf.reshape(x, [-1, *x.shape[-rank:]])
        if values.shape[0] == 1:
            return values
        entry = tf.reshape(tf.range(tf.shape(values)[0]), tf.shape(x)[:-rank])
        return PerGroup(values, tf.reshape(_broadcast(entry, self._groups), [self.count]))

    def root(self, root: tf.Tensor) -> Any:
        return self.indexed(tf.cast(root, self._recipe.dtype), 2)

    def grouped(self, x: tf.Tensor) -> tf.Tensor:
        """From [*sizes, ...]."""
        return tf.reshape(x, [self.count, self._recipe.antennas, *x.shape[len(self._sizes) :]])

    def per_row(self, x: tf.Tensor) -> tf.Tensor:
        """[row], or [1] for a value that all rows share."""
        return tf.reshape(x if x.shape.num_elements() == 1 else _broadcast(x, self._sizes), [-1])


def _broadcast(x: tf.Tensor, sizes: list[Any]) -> tf.Tensor:
    for axes in range(_AXES_AT_ONCE, x.shape.rank, _AXES_AT_ONCE):
        x = tf.broadcast_to(x, tf.concat([tf.shape(x)[:-axes], sizes[-axes:]], 0))
    return tf.broadcast_to(x, sizes)


def _values(x: Any) -> tf.Tensor:
    return x.values if isinstance(x, PerGroup) else x


def _flat(x: tf.Tensor) -> tf.Tensor:
    """From [group, antenna, ...] to [row, ...]."""
    flat = tf.reshape(x, tf.concat([[-1], tf.shape(x)[2:]], 0))
    return tf.ensure_shape(flat, [x.shape[:2].num_elements(), *x.shape[2:]])


def _shaped_like(new: tf.Tensor, old: tf.Tensor) -> tf.Tensor:
    return tf.ensure_shape(tf.reshape(new, tf.shape(old)), old.shape)
