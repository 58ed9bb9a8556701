"""Step 3 of a draw: run the plan.

For each tile of rows, `_tile` takes a window of time at a time through the same stages: the method
gives the two components, the phase gives a direction, `_joined` makes the gains, and `_mixed` mixes
the antennas. Where a gradient may be needed, the tiles stop before `_joined`, and `_with_gradients`
finishes all rows in a program that has no loop to differentiate.
"""

import itertools
import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf.fading import _gradients, _phase, _plan, _tiles, _windows
from etamu_tf.fading._antennas import mix
from etamu_tf.fading._call import SHORT, Call, Layout, StaticCall, Stream
from etamu_tf.fading._plan import Plan, choose
from etamu_tf.fading._random import row_keys
from etamu_tf.fading._windows import Components, Window
from etamu_tf.fading._xla import Complex, once, polar, transposed


def run(call: Call, static: StaticCall, layout: Layout) -> tuple[tf.Tensor, Any]:
    """The η-μ gains [*shape, steps] of a prepared call, and where a stream stands after them."""
    plan, short = choose(static)
    constant = _gradients.stopped(call)

    def carried_out(plan: Plan) -> list[tf.Tensor]:
        stream = constant.stream
        if plan.reserve is not None:
            stream = plan.reserve.refilled(constant, layout.groups, plan.sizes.tile)
        outputs = _tiles.for_all(_Kernel(plan), layout.groups, constant._replace(stream=stream))
        has_reserve = stream is not None and stream.reserve is not None
        return [*outputs, stream.reserve.values] if has_reserve else outputs

    if short is None:
        gains, *state = carried_out(plan)
    else:
        branches = (lambda: carried_out(short), lambda: carried_out(plan))
        gains, *state = tf.cond(call.span <= SHORT, *branches)
    if plan.options.gradients:
        program = _tiles.differentiable(_with_gradients, plan)
        gains = program(tf.stop_gradient(gains), _tiles.whole(call._replace(stream=None)))
    state = [layout.ungrouped(tf.stop_gradient(x)) for x in state]
    return layout.as_result(gains), Stream(*state) if state else None


class _Kernel(NamedTuple):
    """`_tile` as a `tiles.Kernel`."""

    plan: Plan

    @property
    def tile(self) -> int | None:
        return self.plan.sizes.tile

    def outputs(self, call: Call) -> list[tuple[list[Any], tf.DType]]:
        antennas, (axes, dtype) = self.plan.options.antennas, _output_of(self.plan)
        gains = [antennas, *axes, self.plan.sizes.steps or call.steps], dtype
        if call.stream is None:
            return [gains]
        return [gains, ([antennas], tf.int64), ([antennas, _windows.STORED], tf.float64)]

    def __call__(self, group: tf.Tensor, call: Call, /) -> list[tf.Tensor]:
        sizes, groups = self.plan.sizes, group.shape[0] or tf.size(group)
        length = sizes.length or _plan.rounded_length(call.steps)
        # Here a reshape is free. XLA would copy the whole output to add an axis of size 1.
        gains, *state = (
            tf.reshape(x, [groups, self.plan.options.antennas, *(n or -1 for n in x.shape[1:])])
            for x in _tiles.compiled(_tile, self.plan)(group, call, length)
        )
        return [gains if sizes.steps else gains[..., : call.steps], *state]


def _tile(plan: Plan, group: tf.Tensor, call: Call, length: Any) -> list[tf.Tensor]:
    """The gains [row, length] of the groups with these numbers, and a stream's new position."""
    options = plan.options
    # Sionna's models count up in the first half of a seed, and repeats in the second.
    seed = call.seed if call.repeat is None else call.seed + call.repeat * [0, 1]
    call = _by_row(call)._replace(keys=row_keys(seed, group, options.antennas))
    of_method, draw = plan.method.begin(call, options, plan.sizes)
    of_phase, unroll = _phase.begin(call, options, plan.unrolls)

    def compute(window: Window, memory: Any) -> tuple[tf.Tensor, Any]:
        of_method, of_phase = memory
        components, of_method = draw(window, of_method)
        direction, rate, of_phase = unroll(window, components, of_phase)
        if options.gradients:
            output = _packed(plan, components, direction, rate)
        else:
            h = _mixed(plan, call, _joined(plan, call, components, direction))
            output = tf.complex(h.re, h.im)
        return tf.transpose(output if plan.sizes.direct else once(output)), (of_method, of_phase)

    axes, dtype = _output_of(plan)
    shape = [call.keys.shape[0], *axes, length]
    return _windows.for_all(plan.sizes, call, compute, (of_method, of_phase), shape, dtype)


def _joined(plan: Plan, call: Call, components: Components, direction: Complex | None) -> Complex:
    """The gains [time, row], from the components' `level` or `power` and the phase's direction."""
    in_phase, quadrature = tf.unstack(components.level, axis=1)
    h = Complex(in_phase * call.scales[0], quadrature * call.scales[1])
    if direction is None:
        return h * polar(-math.pi / 4) if plan.options.format == 2 else h
    if not plan.unrolls:
        return direction * h
    # The scales are divided by their sum, so that no square underflows or overflows at any Ω.
    total = tf.stop_gradient(call.scales[0] + call.scales[1])
    total = tf.where(total == 0, tf.ones_like(total), total)
    weights = [scale / total for scale in call.scales]
    if components.power is None:
        return direction * (
            total * Complex(in_phase * weights[0], quadrature * weights[1]).magnitude()
        )
    total, *weights = once(total, *map(tf.square, weights))
    power = components.power[:, 0] * weights[0] + components.power[:, 1] * weights[1]
    return direction * (total * tf.sqrt(power))


def _mixed(plan: Plan, call: Call, h: Complex) -> Complex:
    if plan.options.mixing != "gains":
        return h
    mixed = mix(call.antennas.roots, tf.stack(h.parts, 1))
    return Complex(*tf.unstack(mixed, axis=1)) * call.amplitude


def _output_of(plan: Plan) -> tuple[list[int], tf.DType]:
    """The axes between the row and time in the output of `_tile`, and its dtype."""
    if plan.options.gradients:
        return [sum(_fields(plan).values())], plan.options.dtype.real_dtype
    return [], plan.options.dtype


def _fields(plan: Plan) -> dict[str, int]:
    """What the tiles hand to `_with_gradients`, with the real numbers that each takes a sample."""
    fields = {"level": 2}
    if plan.options.uniform:
        fields["direction"] = 2
    if plan.options.needs_slope:
        fields["slope"] = 2
        if plan.unrolls:
            fields["rate"] = 1
    return fields


def _packed(plan: Plan, components: Components, direction: Any, rate: Any) -> tf.Tensor:
    """The `_fields` as one tensor [time, number, row]."""
    found = {"level": components.level, "slope": components.slope}
    zeros = tf.zeros_like(components.level[:, 0])
    if direction is not None:
        found["direction"] = tf.stack([direction.re + zeros, direction.im + zeros], 1)
    if rate is not None:
        found["rate"] = (rate + zeros)[:, None]
    return tf.concat([found[name] for name in _fields(plan)], 1)


def _with_gradients(plan: Plan, packed: tf.Tensor, call: Call) -> tf.Tensor:
    """The gains [row, time], from the `_fields` [group, antenna, number, time] of all tiles."""
    options, call, fields = plan.options, _by_row(call), _fields(plan)
    packed = transposed(tf.reshape(packed, [-1, packed.shape[2], tf.shape(packed)[3]]))
    # The gradient of `tf.split` would make XLA take every input as a constant, the seed too.
    ends = dict(zip(fields, itertools.accumulate(fields.values()), strict=True))
    found = {name: packed[:, end - fields[name] : end] for name, end in ends.items()}
    level = ranked = found["level"]
    direction = Complex(*tf.unstack(found["direction"], axis=1)) if options.uniform else None

    span = call.step * tf.cast(tf.shape(level)[0] - 1, tf.float64)
    short = tf.cast(span <= SHORT * options.spectrum.cells_per_period, tf.float64)
    pace = _gradients.steepening(call.scattering.dof) * (0.0 if options.correlated else short)
    angle: Any = 0.0
    if options.needs_slope:
        ranked, delay = _gradients.in_mu_and_time(level, call.scattering.dof, call.step, pace)
        level = ranked + found["slope"] * delay[:, None]
        if plan.unrolls:
            angle = found["rate"][:, 0] * delay
    if direction is not None and plan.unrolls:
        if options.gradients & {"eta", "mu"}:
            angle += _gradients.in_angle(ranked, direction, call.scattering, pace, short)
        direction *= Complex(1.0, angle)  # e^(j·angle) to first order; the angle's value is 0
    h = _mixed(plan, call, _joined(plan, call, Components(level), direction))
    return transposed(tf.complex(h.re, h.im))


def _by_row(call: Call) -> Call:
    """With the axes [group, antenna] of the parameters and of a stream as one."""

    def flat(x: tf.Tensor | None) -> tf.Tensor | None:
        return x if x is None else tf.reshape(x, [-1, *x.shape[2:]])

    names = ("scattering", "step", "scales", "amplitude", "stream")
    return call._replace(**{x: tf.nest.map_structure(flat, getattr(call, x)) for x in names})
