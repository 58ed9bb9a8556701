"""The state of a stream."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf.fading._program import _reserve
from etamu_tf.fading._program._windows import STORED
from etamu_tf.fading._records import Stream

# The name of the draw that every family has.
MAIN = "main"


class State(NamedTuple):
    """Where a stream stands. Its tensors can be carried through `tf.function` and loops.

    Their layout is private and may change between releases.

    Attributes:
        seed: The stream's seed.
        cursor: Each row's time.
        offset: What each row remembers of its past. For some families it is a tuple of tensors.
        reserve: Noise that is filtered ahead of time.

    >>> from etamu_tf import fading
    >>> isinstance(fading.initial_state(1, [8]), State)
    True
    """

    seed: tf.Tensor
    cursor: tf.Tensor
    offset: Any
    reserve: tf.Tensor | None = None


class Memory(NamedTuple):
    """What a family's stream keeps besides its main draw."""

    draws: tuple[str, ...] = ()  # the names of its other draws
    slow_draws: tuple[str, ...] = ()  # those of shadowing, which need no reserve
    numbers: int = 0  # of its own, for each row


@dataclass
class Position:
    """A `State` by the names of its draws."""

    streams: dict[str, Any]  # a `Stream` for each
    numbers: Any = None  # float64 [*shape, numbers]

    @classmethod
    def start(cls, memory: Memory, sizes: list[Any], known: list[int | None]) -> "Position":
        def stream(name: str) -> Stream:
            reserve = None if name in memory.slow_draws else _reserve.empty(sizes, known)
            return Stream(
                tf.zeros(sizes, tf.int64), tf.zeros([*sizes, STORED], tf.float64), reserve
            )

        streams = {name: stream(name) for name in (MAIN, *memory.draws, *memory.slow_draws)}
        numbers = tf.zeros([*sizes, memory.numbers], tf.float64) if memory.numbers else None
        return cls(streams, numbers)

    @classmethod
    def of(cls, state: State, memory: Memory) -> "Position":
        """The inverse of `as_state`. A state that was started with no family is completed."""
        stored, *others = tf.nest.flatten(state.offset)
        main = Stream(state.cursor, stored, state.reserve)
        needed = 3 * len(memory.draws) + 2 * len(memory.slow_draws) + (1 if memory.numbers else 0)
        if needed and not others:
            position = cls.start(memory, shape_of(state), state.cursor.shape.as_list())
            return cls(position.streams | {MAIN: main}, position.numbers)
        if len(others) != needed:
            raise ValueError("state must come from a stream of the same family; got another's")
        streams, parts = {MAIN: main}, iter(others)
        streams |= {name: Stream(next(parts), next(parts), next(parts)) for name in memory.draws}
        streams |= {name: Stream(next(parts), next(parts)) for name in memory.slow_draws}
        return cls(streams, next(parts, None))

    def as_state(self, seed: tf.Tensor) -> State:
        main, *streams = self.streams.values()
        others = [x for x in tf.nest.flatten([streams, self.numbers]) if x is not None]
        offset = (main.stored, *others) if others else main.stored
        return State(seed, main.cell, offset, main.reserve)


def shape_of(state: State) -> list[Any]:
    cursor = state.cursor
    return [tf.shape(cursor)[axis] if n is None else n for axis, n in enumerate(cursor.shape)]
