"""The generator for a `Channel`, which the public functions and the rest of the package call."""

import importlib
import reprlib
from dataclasses import replace
from typing import Any

import tensorflow as tf

from etamu_tf._core import arguments
from etamu_tf._core.debugging import unchecked
from etamu_tf._core.records.channel import Channel
from etamu_tf.fading._antennas._matrices import choose_mixing
from etamu_tf.fading._families._source import Source
from etamu_tf.fading._program._layout import Rows
from etamu_tf.fading._records import Stream
from etamu_tf.fading._state import State


@unchecked
def generate(seed: Any, shape: Any, num_time_steps: Any, channel: Channel) -> tf.Tensor:
    return _draw(seed, shape, num_time_steps, channel, None)[0]


@unchecked
def advance(state: Any, num_time_steps: Any, channel: Channel) -> tuple[tf.Tensor, State]:
    if not (isinstance(state, tuple | list) and len(state) in (3, 4)):
        raise TypeError(f"state must come from initial_state or advance; got {reprlib.repr(state)}")
    state = State(*(None if x is None else tf.convert_to_tensor(x) for x in state))
    cursor = state.cursor
    shape = [tf.shape(cursor)[axis] if n is None else n for axis, n in enumerate(cursor.shape)]
    has_reserve = state.reserve is not None and state.reserve.shape[-1]
    stream = Stream(cursor, state.offset, state.reserve if has_reserve else None)
    h, stream = _draw(state.seed, shape, num_time_steps, channel, stream)
    reserve = stream.reserve if has_reserve else state.reserve
    return h, State(state.seed, stream.cell, stream.stored, reserve)


def _draw(seed: Any, shape: Any, num_time_steps: Any, channel: Channel, stream: Any) -> Any:
    steps = arguments.known_steps(num_time_steps)
    sizes, known_sizes = arguments.sizes_of(shape, steps or 1)
    rows = Rows(sizes, steps or tf.cast(num_time_steps, tf.int32))
    channel, valid = arguments.check_channel(channel, known_sizes)
    channel = replace(
        channel, dtype=arguments.complex_dtype(channel.dtype), mixing=choose_mixing(channel)
    )
    source = Source(arguments.seed_pair(seed), rows, channel, valid, stream)
    module = importlib.import_module(f"etamu_tf.fading._families.{channel.family.name}")
    return module.gains(channel.family, source), source.stream
