"""Where a call's gains come from: a fresh draw, or a stream that goes on from call to call."""

import inspect
from typing import Any

import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import GenerateTimeChannel

from etamu_tf import fading
from etamu_tf._core import checks, seeds

# XLA drops assertions, so there this name of an op is all that explains the error.
_SAME_BATCH = "a_continuous_model_keeps_its_batch_size_until_you_call_reset_with_a_new_one"


def make_generator() -> None:
    """Sionna makes its generator on first use, which fails inside Keras's shape inference."""
    with tf.init_scope():
        _ = config.tf_rng


def _next_seed() -> tf.Tensor:
    """Follows `config.seed`, also after tracing, and is the same with and without XLA."""
    return config.tf_rng.make_seeds(1)[:, 0]


class Fresh:
    """One call's draws for `batch` examples, each with rows of the shape `rows`."""

    def __init__(self, batch: Any, rows: list[int]) -> None:
        self.batch, self._rows = batch, rows

    def uniform(self, use: int) -> tf.Tensor:
        """A number in [0, 1) for each example, [batch, 1, 1, 1, 1, 1]."""
        return tf.reshape(seeds.uniforms(self._seed(use), self.batch), [self.batch, *[1] * 5])

    def gains(self, steps: Any, **channel: Any) -> tf.Tensor:
        return fading.generate(_next_seed(), [self.batch, *self._rows], steps, **channel)

    def earlier_cycles(self, per_step: tf.Tensor, steps: Any) -> Any:
        """How far the line of sight's phase had advanced when this call began, in cycles."""
        return 0.0

    def _seed(self, use: int) -> tf.Tensor:
        return _next_seed()


class Stream:
    """A realisation's state, in flat variables that take any batch size."""

    def __init__(self) -> None:
        with tf.init_scope():
            self.started = tf.Variable(False, trainable=False)
            self.seed = tf.Variable([0, 0], dtype=tf.int64, trainable=False)
            self.parts = [
                tf.Variable(_flat(x), shape=[None], trainable=False) for x in _first(0, [])
            ]
        self._reset_in_graph = False

    @property
    def batch(self) -> int:
        """The examples that the variables now hold."""
        with tf.init_scope():
            return int(tf.size(self.parts[0]))

    def reset(self, batch: int | None, rows: list[int]) -> None:
        self.started.assign(False)
        self._reset_in_graph = not tf.executing_eagerly()
        if batch is not None:
            self._make_room(batch, rows)

    def resume(self, batch: Any, rows: list[int], overlap: Any) -> Fresh:
        # Shape inference knows `tf.shape(x)[0]` of a static x, as Sionna's channels pass it.
        known = tf.zeros([batch, 0]).shape[0]
        with tf.init_scope():
            held, started = self.batch, bool(self.started)
        started &= tf.executing_eagerly() or not self._reset_in_graph
        if known is not None and not started:
            self._make_room(known, rows)
        elif known not in (None, held):
            raise ValueError(
                f"batch_size must stay {held} while a continuous model goes on; got {known}. "
                "Call reset() to start again with another"
            )
        elif not held and tf.__internal__.get_enclosing_xla_context() is not None:
            raise ValueError(
                "under XLA a continuous model must know its batch_size before the call; got a "
                "tensor. Call model.reset(batch_size) once beforehand"
            )
        return _Resumed(self, tf.cast(batch, tf.int32) if known is None else known, rows, overlap)

    def _make_room(self, batch: int, rows: list[int]) -> None:
        """XLA cannot change the size of a variable."""
        with tf.init_scope():
            first = list(map(_flat, _first(batch, rows)))
            if [x.shape for x in first] != [x.value().shape for x in self.parts]:
                self.started.assign(False)
                for part, value in zip(self.parts, first, strict=True):
                    part.assign(value)


class _Resumed(Fresh):
    """The last `overlap` steps of the call are drawn again by the next."""

    def __init__(self, stream: Stream, batch: Any, rows: list[int], overlap: Any) -> None:
        super().__init__(batch, rows)
        self._stream, self._overlap = stream, overlap
        started, likes = stream.started.value(), _first(1, rows)
        stored = [part.value() for part in stream.parts]

        def recalled() -> list[tf.Tensor]:
            message = "batch_size must not change while a continuous model goes on; call reset()"
            same = tf.debugging.assert_equal(tf.size(stored[0]), batch, message)
            with tf.control_dependencies([same]):
                return [
                    tf.reshape(x, [batch, *like.shape[1:]], _SAME_BATCH)
                    for x, like in zip(stored, likes, strict=True)
                ]

        self._cycles, *position = tf.cond(started, recalled, lambda: _first(batch, rows))
        self._state = fading.State(tf.where(started, stream.seed, _next_seed()), *position)

    def gains(self, steps: Any, **channel: Any) -> tf.Tensor:
        overlap = self._overlap if isinstance(self._overlap, int) else None
        checks.check_count("num_time_steps", steps, (overlap or 0) + 1)
        h, state = fading.advance(self._state, steps - self._overlap, **channel)
        if overlap != 0:
            h = tf.concat([h, fading.advance(state, self._overlap, **channel)[0]], -1)
        self._stream.seed.assign(state.seed)
        for part, value in zip(self._stream.parts, (self._cycles, *state[1:]), strict=True):
            part.assign(_flat(value))
        self._stream.started.assign(True)
        return h

    def earlier_cycles(self, per_step: tf.Tensor, steps: Any) -> tf.Tensor:
        cycles = self._cycles + per_step * tf.cast(steps - self._overlap, tf.float64)
        self._stream.parts[0].assign(_flat(cycles % 1))
        return self._cycles

    def _seed(self, use: int) -> tf.Tensor:
        return self._state.seed + [use + 1, 0]


def time_channel_overlap(model: Any) -> Any:
    """The steps beyond its block that a `TimeChannel` is now asking of `model`, or else 0.

    Sionna passes only their sum, so they are read from the caller.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name.endswith("__call__"):
            caller: Any = frame.f_locals.get("self")
            if isinstance(caller, GenerateTimeChannel) and caller._cir_sampler is model:
                return caller._l_tot - 1
        frame = frame.f_back
    return 0


def _first(batch: Any, rows: list[int]) -> list[tf.Tensor]:
    """The line of sight's phase in cycles, and a `State` after its seed, at the start."""
    one: list[Any] = [tf.zeros([1] * 6, tf.float64), *fading.initial_state(0, [1, *rows])[1:]]
    return [tf.broadcast_to(x, [batch, *x.shape[1:]]) for x in one]


def _flat(x: tf.Tensor) -> tf.Tensor:
    return tf.reshape(x, [-1])
