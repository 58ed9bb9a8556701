"""The η-μ generator as the module of a family sees it, and the state that a stream keeps."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._family import Family
from etamu_tf.fading import _filtered_noise, _random, _tiles
from etamu_tf.fading._call import Rows, Stream, prepare
from etamu_tf.fading._channel import Channel
from etamu_tf.fading._program import run
from etamu_tf.fading._windows import STORED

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


class StateLayout(NamedTuple):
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
    def start(cls, layout: StateLayout, sizes: list[Any], known: list[int | None]) -> "Position":
        def stream(name: str) -> Stream:
            reserve = None if name in layout.slow_draws else _filtered_noise.empty(sizes, known)
            return Stream(
                tf.zeros(sizes, tf.int64), tf.zeros([*sizes, STORED], tf.float64), reserve
            )

        streams = {name: stream(name) for name in (MAIN, *layout.draws, *layout.slow_draws)}
        numbers = tf.zeros([*sizes, layout.numbers], tf.float64) if layout.numbers else None
        return cls(streams, numbers)

    @classmethod
    def of(cls, state: State, layout: StateLayout) -> "Position":
        """The inverse of `as_state`. A state that was started with no family is completed."""
        stored, *others = tf.nest.flatten(state.offset)
        main = Stream(state.cursor, stored, state.reserve)
        needed = 3 * len(layout.draws) + 2 * len(layout.slow_draws) + (1 if layout.numbers else 0)
        if needed and not others:
            position = cls.start(
                layout, tensors.shape_of(state.cursor), state.cursor.shape.as_list()
            )
            return cls(position.streams | {MAIN: main}, position.numbers)
        if len(others) != needed:
            raise ValueError("state must come from a stream of the same family; got another's")
        streams, parts = {MAIN: main}, iter(others)
        streams |= {name: Stream(next(parts), next(parts), next(parts)) for name in layout.draws}
        streams |= {name: Stream(next(parts), next(parts)) for name in layout.slow_draws}
        return cls(streams, next(parts, None))

    def as_state(self, seed: tf.Tensor) -> State:
        main, *streams = self.streams.values()
        others = [x for x in tf.nest.flatten([streams, self.numbers]) if x is not None]
        offset = (main.stored, *others) if others else main.stored
        return State(seed, main.cell, offset, main.reserve)


# A correlation time in samples. Shadowing moves as a Doppler of 1/(π·time) does, which is limited.
_SAMPLES = checks.Domain("at least 0.00032", 1 / (math.pi * checks.STEP.high), with_low=True)


def nakagami_gain(m: Any, omega: Any) -> Family:
    """As η-μ. With m = 1 and Ω = 2, its components are standard normal processes."""
    values = {"eta": 1.0, "mu": m / 2, "omega": omega}
    return Family("eta_mu", tuple((n, tensors.real(n, x)) for n, x in values.items()))


class Sampler:
    """The draws of one call. Each has a name, which keeps its numbers apart from the others'.

    In a stream, the draws move the `position` on. Axes are counted from the end of the rows' shape.
    """

    def __init__(
        self, seed: tf.Tensor, rows: Rows, channel: Channel, valid: Any, position: Position | None
    ) -> None:
        self._seed, self._rows, self._valid = seed, rows, valid
        self.channel, self.position = channel, position

    @property
    def has_correlated_clusters(self) -> bool:
        return self.channel.mixing.given == "clusters"

    @property
    def antennas(self) -> int:
        """Of one path."""
        return math.prod(self._rows.known_shape[:-1][x] or 2 for x in self.channel.antenna_axes)

    def may_outlast(self, periods: float) -> bool:
        channel, steps = self.channel, self._rows.known_shape[-1]
        doppler = channel.max_doppler if channel.doppler_limit is None else channel.doppler_limit
        if not tensors.is_fixed([doppler, channel.sampling_frequency]) or steps is None:
            return self.position is not None
        step = np.max(doppler) / (channel.sampling_frequency or 1.0)
        return bool(step > 0 if self.position else step * (steps - 1) > periods)

    def draw(self, family: Family, name: str = MAIN, **changes: Any) -> tf.Tensor:
        """The gains [*shape, time] of an η-μ `family`, on the channel with these `changes`."""
        channel = replace(self.channel, family=family, **changes)
        stream = None if self.position is None else self.position.streams[name]
        h, stream = run(*prepare(self._seed_for(name), self._rows, channel, self._valid, stream))
        if self.position is not None:
            self.position.streams[name] = stream
        return h

    def draw_slowly(self, name: str, family: Family, time: Any, shared: Sequence[int]) -> tf.Tensor:
        """Gains that the rows along the `shared` axes have in common.

        Their clusters have the autocorrelation exp(−(τ/time)²). With no `time` they are constant.
        """
        channel = Channel(family, np.zeros(()), spectrum="gaussian", dtype=self.channel.dtype)
        if time is None:
            return run(*prepare(self._seed_for(name), Rows(self._sizes(shared), 1), channel))[0]
        rate = self._rate("a correlation_time")
        known = checks.known_value(time), checks.known_value(rate)
        moves = self.position is not None or self._rows.known_shape[-1] != 1
        if moves and known[0] is not None and known[1] is not None:
            checks.check("correlation_time × sampling_frequency", known[0] * known[1], _SAMPLES)
        channel = replace(
            channel,
            max_doppler=tensors.real("time", 1 / (math.pi * time)),
            sampling_frequency=rate,
        )
        rows = Rows(self._sizes(shared), self._rows.steps)
        if self.position is None:
            return run(*prepare(self._seed_for(name), rows, channel))[0]
        # Every row stores the state of its group, and the first of them is read.
        first = tuple(slice(1 if size == 1 else None) for size in _ones_at(shared, rows.sizes))
        stream = Stream(*(x[first] for x in self.position.streams[name][:2]))
        h, stream = run(*prepare(self._seed_for(name), rows, channel, stream=stream))
        self.position.streams[name] = Stream(*map(self._for_all_rows, stream[:2]))
        return h

    def uniform(self, name: str, shared: Sequence[int]) -> tf.Tensor:
        """A float64 number in (0, 1) for each row, which stays the same throughout a stream."""
        sizes = self._sizes(shared)
        return tf.reshape(
            _random.uniforms(self._seed_for(name), math.prod(sizes)) + 2.0**-32, sizes
        )

    def cycles_of(self, frequency: Any) -> tuple[tf.Tensor, Any]:
        """The phase of a tone in cycles: at the samples [..., time], and after them [..., 1]."""
        if tensors.is_fixed(frequency) and not np.any(frequency):
            return tf.zeros([1], tf.float64), 0.0
        rate = tensors.as_real("sampling_frequency", self._rate("a dominant_doppler"))
        step, steps = (frequency / rate)[..., None], self._rows.steps
        return step * tf.cast(tf.range(steps), tf.float64), step * tf.cast(steps, tf.float64)

    def recalled(self, count: int) -> list[tf.Tensor]:
        """The float64 numbers [..., 1] that the last call remembered. At first they are 0."""
        if self.position is None:
            return [tf.zeros([1], tf.float64)] * count
        return tf.split(self.position.numbers, count, -1)

    def remember(self, numbers: Sequence[tf.Tensor]) -> None:
        if self.position is not None:
            self.position.numbers = tf.stop_gradient(tf.concat(list(numbers), -1))

    def require(self, condition: Any, message: str) -> None:
        """Raise if the condition is known to fail. Otherwise later draws are NaN where it does."""
        if tf.is_tensor(checks.covered(condition, message)):
            self._valid &= condition

    def shared(self, name: str, value: Any, axes: Sequence[int]) -> Any:
        """The value of a parameter, which must not differ along these axes."""
        shape = [1] * len(self._rows.sizes) + list(value.shape)
        if any(shape[axis] != 1 for axis in axes):
            raise ValueError(
                f"{name} must be the same for all that share this shadowing, which are the "
                "antennas of a path or all paths and antennas of a link; got shape "
                f"{list(value.shape)}"
            )
        return value

    def for_samples(self, value: Any) -> tf.Tensor:
        """A value for each row, with an axis for time and in the precision of the gains."""
        value = tf.convert_to_tensor(value, tf.float64)
        return tf.cast(value, self.channel.dtype.real_dtype)[..., None]

    def _seed_for(self, name: str) -> tf.Tensor:
        """Sionna's models and the layers count up from a seed, so the other draws lie far off."""
        return self._seed if name == MAIN else self._seed + [zlib.crc32(name.encode()) * 2**30, 0]

    def _rate(self, reason: str) -> Any:
        if self.channel.sampling_frequency is None:
            raise ValueError(
                f"sampling_frequency must be a number > 0, in Hz, with {reason}; got None"
            )
        return self.channel.sampling_frequency

    def _sizes(self, shared: Sequence[int]) -> list[Any]:
        return [
            one or size
            for one, size in zip(_ones_at(shared, self._rows.sizes), self._rows.sizes, strict=True)
        ]

    def _for_all_rows(self, x: tf.Tensor) -> tf.Tensor:
        others = x.shape[len(self._rows.sizes) :]
        spread = _tiles.broadcast(x, [*self._rows.sizes, *others])
        return tf.ensure_shape(spread, [*self._rows.known_shape[:-1], *others])


def _ones_at(axes: Sequence[int], sizes: list[Any]) -> list[int | None]:
    return [1 if axis - len(sizes) in axes else None for axis in range(len(sizes))]
