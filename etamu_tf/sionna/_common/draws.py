"""Where a call's gains come from: a fresh draw, or a stream that goes on from call to call."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf
from sionna.phy.channel import GenerateTimeChannel

from etamu_tf import _checks as checks, fading
from etamu_tf._family import Family
from etamu_tf.fading import _channel, _generate, _random
from etamu_tf.fading._channel import Channel

Seeds = Callable[[], tf.Tensor]


class Fresh:
    """One call's draws for `batch` examples, each with rows of the shape `rows`."""

    def __init__(self, batch: Any, rows: list[int], next_seed: Seeds) -> None:
        self.batch, self._rows, self._next_seed = batch, rows, next_seed

    def uniform(self, use: int) -> tf.Tensor:
        """A number in [0, 1) for each example, [batch, 1, 1, 1, 1, 1]."""
        return tf.reshape(_random.uniforms(self._seed(use), self.batch), [self.batch, *[1] * 5])

    def gains(self, steps: Any, channel: Channel) -> tf.Tensor:
        return _generate.draw_block(self._next_seed(), [self.batch, *self._rows], steps, channel)

    def earlier_cycles(self, per_step: tf.Tensor, steps: Any) -> Any:
        """How far the line of sight's phase had advanced when this call began, in cycles."""
        return 0.0

    def _seed(self, use: int) -> tf.Tensor:
        return self._next_seed()


class Resumed(Fresh):
    """Draws that go on from a `position`, and leave in it the start of the next call.

    That call draws the last `overlap` steps of this one again.
    """

    def __init__(
        self,
        batch: Any,
        rows: list[int],
        seed: tf.Tensor,
        position: Sequence[tf.Tensor],
        overlap: Any,
    ) -> None:
        super().__init__(batch, rows, lambda: seed)
        self.seed, self.position, self._overlap = seed, list(position), overlap

    def gains(self, steps: Any, channel: Channel) -> tf.Tensor:
        overlap = self._overlap if isinstance(self._overlap, int) else None
        checks.check_count("num_time_steps", steps, (overlap or 0) + 1)
        _, cursor, *offset, reserve = self.position
        state = fading.State(self.seed, cursor, tuple(offset), reserve)
        h, state = _generate.continue_stream(state, steps - self._overlap, channel)
        if overlap != 0:
            h = tf.concat([h, _generate.continue_stream(state, self._overlap, channel)[0]], -1)
        self.position[1:] = tf.nest.flatten(state[1:])
        return h

    def earlier_cycles(self, per_step: tf.Tensor, steps: Any) -> tf.Tensor:
        earlier = self.position[0]
        self.position[0] = (earlier + per_step * tf.cast(steps - self._overlap, tf.float64)) % 1
        return earlier

    def _seed(self, use: int) -> tf.Tensor:
        return self.seed + [use + 1, 0]


def seeds_from(seed: Any) -> Seeds:
    """Independent seeds from an integer or a pair of them."""
    first, uses = _channel.seed_pair(seed), itertools.count()
    return lambda: first + [next(uses), 0]


def first_position(batch: Any, rows: list[int], family: Family) -> list[tf.Tensor]:
    """The line of sight's phase in cycles, and a `State` after its seed, at the start."""
    state = _generate.start_stream(0, [1, *rows], family)
    one = [tf.zeros([1] * 6, tf.float64), *tf.nest.flatten(state[1:])]
    return [tf.broadcast_to(x, [batch, *x.shape[1:]]) for x in one]


def changed_batch(held: int, given: int) -> ValueError:
    return ValueError(
        f"batch_size must stay {held} while a continuous model goes on; got {given}. "
        "Call reset() to start again with another"
    )


def time_channel_overlap(model: Any, steps: Any) -> Any:
    """The steps beyond its block that a `TimeChannel` is now asking of `model`, or else 0.

    Sionna passes only their sum, so they are read from the caller.
    """
    frame = inspect.currentframe()
    while frame is not None:
        caller: Any = frame.f_code.co_name.endswith("__call__") and frame.f_locals.get("self")
        if isinstance(caller, GenerateTimeChannel):
            return _overlap_of(caller, model, steps)
        frame = frame.f_back
    return 0


def _overlap_of(channel: Any, model: Any, steps: Any) -> Any:
    """A model of the user's may stand between the two. It must pass the steps on unchanged."""
    overlap = channel._l_tot - 1
    if channel._cir_sampler is model:
        return overlap
    given = _channel.known_steps(steps)
    if given is not None and given == _channel.known_steps(channel._num_time_steps + overlap):
        return overlap
    warnings.warn(
        "a TimeChannel reaches this continuous model through one that may change num_time_steps, "
        "so time may be skipped between calls. Set overlap to the number of steps at the end of a "
        "call that the next one must draw again: l_max − l_min at the TimeChannel's bandwidth",
        stacklevel=2,
    )
    return 0
