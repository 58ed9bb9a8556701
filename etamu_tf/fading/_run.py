"""Step 3 of a call: run the plan.

For each tile of rows, `_tile` takes a window of time at a time through the same stages: the method
gives the two components, the phase gives a direction, `_joined` makes the gains, and `_mixed` mixes
the antennas. Where a gradient may be needed, the tiles stop before `_joined`, and `_with_gradients`
finishes all rows in a program that has no loop to differentiate.
"""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._core.debugging import unchecked_with_gradient
from etamu_tf.fading import _gradients, _phase
from etamu_tf.fading._antennas._groups import mix
from etamu_tf.fading._methods import Components, Window, _reserve
from etamu_tf.fading._numerics._complex import Complex, polar
from etamu_tf.fading._numerics._random import row_keys
from etamu_tf.fading._numerics._xla import barrier, transposed
from etamu_tf.fading._program import _sizes, _tiles, _windows
from etamu_tf.fading._records import SHORT, Call, Plan


def run(plans: tuple[Plan, Plan | None], call: Call, layout: _tiles.Layout) -> list[tf.Tensor]:
    """The gains [*shape, steps], followed by the new state of a stream."""
    plan, short = plans
    constant = tf.nest.map_structure(lambda x: x if x is None else tf.stop_gradient(x), call)

    def carried_out(plan: Plan) -> list[tf.Tensor]:
        state = _reserve.refilled(plan, constant, layout.groups)
        outputs = _tiles.for_all(_Kernel(plan), layout.groups, constant._replace(state=state))
        return [*outputs, *(x.values for x in state[2:])]

    if short is None:
        gains, *state = carried_out(plan)
    else:
        branches = (lambda: carried_out(short), lambda: carried_out(plan))
        gains, *state = tf.cond(call.span <= SHORT, *branches)
    if plan.options.gradients:
        whole = _tiles.whole(call._replace(state=()))
        program = unchecked_with_gradient(_tiles.compiled(_with_gradients, plan))
        gains = program(tf.stop_gradient(gains), whole)
    return [layout.gains(gains), *(layout.ungrouped(tf.stop_gradient(x)) for x in state)]


class _Kernel(NamedTuple):
    plan: Plan

    @property
    def tile(self) -> int | None:
        return self.plan.sizes.tile

    def outputs(self, call: Call) -> list[tuple[list[Any], tf.DType]]:
        options, steps = self.plan.options, self.plan.sizes.steps or call.steps
        shapes = [([steps], options.dtype), ([], tf.int64), ([_windows.STORED], tf.float64)]
        if options.gradients:
            shapes[0] = [_count_channels(self.plan), steps], options.dtype.real_dtype
        return [([options.antennas, *x], dtype) for x, dtype in shapes[: 3 if call.state else 1]]

    def __call__(self, group: tf.Tensor, call: Call, /) -> list[tf.Tensor]:
        sizes, groups = self.plan.sizes, group.shape[0] or tf.size(group)
        length = sizes.length or _sizes.rounded_length(call.steps)
        # Here a reshape is free. XLA would copy the whole output to add an axis of size 1.
        gains, *state = (
            tf.reshape(x, [groups, self.plan.options.antennas, *(n or -1 for n in x.shape[1:])])
            for x in _tiles.compiled(_tile, self.plan)(group, call, length)
        )
        return [gains if sizes.steps else gains[..., : call.steps], *state]


def _tile(plan: Plan, group: tf.Tensor, call: Call, length: Any) -> list[tf.Tensor]:
    """The gains [row, length] of the groups with these numbers, and a stream's new position."""
    options = plan.options
    call = _by_row(call)._replace(keys=row_keys(call.seed, group, options.antennas))
    method_memory, draw = plan.method.begin(call, options, plan.sizes)
    phase_memory, unroll = _phase.begin(call, options, plan.unrolls)

    def compute(window: Window, memory: Any) -> tuple[tf.Tensor, Any]:
        components, method_memory = draw(window, memory[0])
        direction, rate, phase_memory = unroll(window, components, memory[1])
        if options.gradients:
            output = _channels(plan, components.level, components.slope, direction, rate)
        else:
            h = _joined(plan, call, components, direction)
            output = tf.complex(*_mixed(plan, call, h).parts)
        output = output if plan.sizes.direct else barrier(output)[0]
        return tf.transpose(output), (method_memory, phase_memory)

    leading = [call.keys.shape[0], *[_count_channels(plan)] * bool(options.gradients)]
    dtype = options.dtype.real_dtype if options.gradients else options.dtype
    memory = method_memory, phase_memory
    return _windows.for_all(plan.sizes, call, compute, memory, [*leading, length], dtype)


def _joined(plan: Plan, call: Call, components: Components, direction: Complex | None) -> Complex:
    """The gains [time, row], from the components' `level` or `power` and the phase's direction."""
    in_phase, quadrature = tf.unstack(components.level, axis=1)
    h = Complex(in_phase * call.scales[0], quadrature * call.scales[1])
    if direction is None:
        return h * polar(-math.pi / 4) if plan.options.format == 2 else h
    if not plan.unrolls or components.power is None:
        return direction * (h.magnitude() if plan.unrolls else h)
    # The scales are divided by their own magnitude, so that no square underflows at a tiny Ω.
    rms = Complex(*call.scales).magnitude()
    rms, *weights = barrier(rms, *(tf.square(x / rms) for x in call.scales))
    power = components.power[:, 0] * weights[0] + components.power[:, 1] * weights[1]
    return direction * (rms * tf.sqrt(power))


def _mixed(plan: Plan, call: Call, h: Complex) -> Complex:
    if plan.options.mixing != "gains":
        return h
    mixed = mix(call.antennas.roots, tf.stack(h.parts, 1))
    return Complex(*tf.unstack(mixed, axis=1)) * call.amplitude


def _count_channels(plan: Plan) -> int:
    return 2 + 2 * plan.options.uniform + (2 + plan.unrolls) * plan.options.needs_slope


def _channels(plan: Plan, level: Any, slope: Any, direction: Any, rate: Any) -> tf.Tensor:
    """What `_with_gradients` needs, as [time, channel, row]."""
    channels = tf.unstack(level, axis=1)
    if direction is not None:
        channels += [x + tf.zeros_like(channels[0]) for x in direction.parts]
    if plan.options.needs_slope:
        channels += tf.unstack(slope, axis=1)
        channels += [rate + tf.zeros_like(channels[0])] if plan.unrolls else []
    return tf.stack(channels, 1)


def _with_gradients(plan: Plan, channels: tf.Tensor, call: Call) -> tf.Tensor:
    """The gains [row, time], from the `_channels` [group, antenna, channel, time] of all tiles."""
    options, call = plan.options, _by_row(call)
    channels = tf.reshape(channels, [-1, channels.shape[2], tf.shape(channels)[3]])
    channels, count = transposed(channels), 2 + 2 * options.uniform
    level = ranked = channels[:, :2]
    direction = Complex(channels[:, 2], channels[:, 3]) if options.uniform else None
    span = call.step * tf.cast(tf.shape(level)[0] - 1, tf.float64)
    short = tf.cast(span <= SHORT * options.spectrum.cells_per_period, tf.float64)
    pace = _gradients.steepening(call.scattering.dof) * short * (not options.correlated)
    angle: Any = 0.0
    if plan.options.needs_slope:
        ranked, delay = _gradients.in_mu_and_time(level, call.scattering.dof, call.step, pace)
        level = ranked + channels[:, count : count + 2] * delay[:, None]
        angle = channels[:, -1] * delay if plan.unrolls else angle
    if direction is not None and plan.unrolls:
        if options.gradients & {"eta", "mu"}:
            angle += _gradients.in_angle(ranked, direction, call.scattering, pace, short)
        direction *= Complex(1.0, angle)
    h = _mixed(plan, call, _joined(plan, call, Components(level), direction))
    return transposed(tf.complex(*h.parts))


def _by_row(call: Call) -> Call:
    """With the axes [group, antenna] of the parameters and the state as one."""

    def flat(x: tf.Tensor | None) -> tf.Tensor | None:
        return x if x is None else tf.reshape(x, [-1, *x.shape[2:]])

    names = ("scattering", "step", "scales", "amplitude", "state")
    return call._replace(**{x: tf.nest.map_structure(flat, getattr(call, x)) for x in names})
