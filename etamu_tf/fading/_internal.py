"""The generator for a `Channel`, which the public functions and the rest of the package call."""

import importlib
import reprlib
from dataclasses import replace
from typing import Any

import tensorflow as tf

from etamu_tf._core import arguments, checks, mixing
from etamu_tf._core.debugging import unchecked
from etamu_tf._core.records import family as families
from etamu_tf._core.records.channel import Channel
from etamu_tf._core.records.family import Family
from etamu_tf.fading._antennas._matrices import is_identity
from etamu_tf.fading._families import _lognormal
from etamu_tf.fading._families._source import Source
from etamu_tf.fading._program._layout import Rows
from etamu_tf.fading._state import Memory, Position, State, shape_of


@unchecked
def generate(seed: Any, shape: Any, num_time_steps: Any, channel: Channel) -> tf.Tensor:
    return _draw(seed, shape, num_time_steps, channel, None)


def initial_state(seed: Any, shape: Any, family: Family | None) -> State:
    memory = Memory() if family is None else _memory(family)
    return Position.start(memory, *arguments.sizes_of(shape, 1)).as_state(arguments.seed_pair(seed))


@unchecked
def advance(state: Any, num_time_steps: Any, channel: Channel) -> tuple[tf.Tensor, State]:
    if not (isinstance(state, tuple | list) and len(state) in (3, 4)):
        raise TypeError(f"state must come from initial_state or advance; got {reprlib.repr(state)}")
    state = tf.nest.map_structure(
        lambda x: x if x is None else tf.convert_to_tensor(x), State(*state)
    )
    position = Position.of(state, _memory(channel.family))
    h = _draw(state.seed, shape_of(state), num_time_steps, channel, position)
    return h, position.as_state(state.seed)


def _draw(seed: Any, shape: Any, num_time_steps: Any, channel: Channel, position: Any) -> tf.Tensor:
    steps = arguments.known_steps(num_time_steps)
    sizes, known_sizes = arguments.sizes_of(shape, steps or 1)
    rows = Rows(sizes, steps or tf.cast(num_time_steps, tf.int32))
    if steps == 1 and position is None and channel.sampling_frequency is None:
        channel = replace(channel, sampling_frequency=1.0)  # no time passes, so any value will do
    channel, valid = arguments.check_channel(channel, known_sizes)
    channel = replace(
        channel, dtype=arguments.complex_dtype(channel.dtype), mixing=_mixing(channel)
    )
    source, family = (
        Source(arguments.seed_pair(seed), rows, channel, valid, position),
        channel.family,
    )
    h = _module(family).gains(families.unshadowed(family), source)
    if families.is_shadowed(family):
        h = _lognormal.shadowed(h, family, source)
    return tf.ensure_shape(h, rows.known_shape)


def _module(family: Family) -> Any:
    return importlib.import_module(f"etamu_tf.fading._families.{families.general_name(family)}")


def _memory(family: Family) -> Memory:
    """It depends on which parameters the family has, and not on their values."""
    memory = _module(family).memory(family)
    slow = (_lognormal.DRAW,) if "shadowing_time" in family.parameters else ()
    return memory._replace(slow_draws=(*memory.slow_draws, *slow))


def _mixing(channel: Channel) -> mixing.Mixing:
    """With the model that correlates the antennas, or None if they are known to be independent."""
    asked, family = channel.mixing, channel.family
    if not channel.factors:
        return asked._replace(given=None)
    gaussian, independent = _module(family).is_gaussian(family), is_identity(channel.factors)
    if family.name != "eta_mu":
        # Mixing the finished gains would mix the dominant component too, or undo α-μ's map.
        if asked.given == "gains" and not (gaussian or independent):
            raise checks.NotCovered(
                f"mixing must be 'clusters' or None for {family.name}, unless its gains are "
                "Gaussian as Rice's are; got 'gains'"
            )
        if asked.given is None and not (gaussian or independent):
            mixing.warn_once("family", asked.log)
        asked = asked._replace(given="clusters")
    used = mixing.choose(asked, channel.phase == "uniform", gaussian, independent)
    return asked._replace(given=None if independent else used)
