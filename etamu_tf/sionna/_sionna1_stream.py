"""The state of a continuous model of Sionna 1, in TensorFlow variables."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._compat.tf_internals import under_xla
from etamu_tf._family import Family
from etamu_tf._tensors import in_turn
from etamu_tf.sionna._draw import Realisation, Seeds, changed_batch, first_position
from etamu_tf.sionna._settings import Settings

# XLA drops assertions, so there this name of an op is all that explains the error.
_SAME_BATCH = "a_continuous_model_keeps_its_batch_size_until_you_call_reset_with_a_new_one"


class Stream:
    """A realisation's state, in flat variables that take any batch size."""

    def __init__(self, family: Family) -> None:
        with tf.init_scope():
            self.__setstate__([False, [0, 0], *map(_flat, first_position(0, [], family))])

    def __getstate__(self) -> list[Any]:
        """TensorFlow cannot copy a variable whose size may change."""
        with tf.init_scope():
            return [x.numpy() for x in (self._started, self._seed, *self._parts)]

    def __setstate__(self, state: list[Any]) -> None:
        started, seed, *parts = state
        with tf.init_scope():
            self._started = tf.Variable(started, trainable=False)
            self._seed = tf.Variable(seed, dtype=tf.int64, trainable=False)
            self._parts = [tf.Variable(x, shape=[None], trainable=False) for x in parts]
            self.lock = tf.CriticalSection()
        self._reset_in_graph = False

    @property
    def batch(self) -> int:
        """The examples that the variables now hold."""
        with tf.init_scope():
            return int(tf.size(self._parts[0]))

    def fits(self, family: Family) -> bool:
        """Whether it has as many variables as a stream of this family needs."""
        with tf.init_scope():
            return len(self._parts) == len(first_position(0, [], family))

    def reset(self, batch: int | None, rows: list[int], family: Family) -> None:
        self._started.assign(False)
        self._reset_in_graph = not tf.executing_eagerly()
        if batch is not None:
            self._make_room(batch, rows, family)

    def draw(
        self,
        function: Callable[[Any, Realisation], list[tf.Tensor]],
        settings: Settings,
        batch: Any,
        overlap: Any,
        next_seed: Seeds,
    ) -> list[tf.Tensor]:
        """The result of `function(batch, realisation)`, from where the last call ended."""
        if (replicas := tf.distribute.get_strategy().num_replicas_in_sync) > 1:
            raise ValueError(f"a continuous model serves one replica; got {replicas}")
        known = checks.check_count("overlap", overlap, 0)

        def go_on() -> list[tf.Tensor]:
            size = self._checked_batch(batch, settings.rows, settings.family)
            seed, position = self._recalled(size, settings.rows, settings.family, next_seed)
            realisation = Realisation(seed, list(position), overlap if known is None else known)
            drawn = function(size, realisation)
            values = [True, seed, *map(_flat, realisation.position)]
            pairs = zip([self._started, self._seed, *self._parts], values, strict=True)
            with tf.control_dependencies([x.assign(y, read_value=False) for x, y in pairs]):
                return [tf.identity(x) for x in drawn]

        return in_turn(self.lock, go_on)

    def _checked_batch(self, batch: Any, rows: list[int], family: Family) -> Any:
        """The batch size, as an int if it is known. The variables then have room for it."""
        # Shape inference knows `tf.shape(x)[0]` of a static x, as Sionna's channels pass it.
        known = tf.zeros([batch, 0]).shape[0]
        with tf.init_scope():
            held, started = self.batch, bool(self._started)
        started &= tf.executing_eagerly() or not self._reset_in_graph
        if known is not None and not started:
            self._make_room(known, rows, family)
        elif known not in (None, held):
            raise changed_batch(held, known)
        elif not held and under_xla():
            raise ValueError(
                "under XLA a continuous model must know its batch_size before the call; got a "
                "tensor. Call model.reset(batch_size) once beforehand"
            )
        return tf.cast(batch, tf.int32) if known is None else known

    def _recalled(
        self, batch: Any, rows: list[int], family: Family, next_seed: Seeds
    ) -> tuple[tf.Tensor, list[tf.Tensor]]:
        """The seed and the position, which are new unless the realisation has started."""
        started, likes = self._started.value(), first_position(1, rows, family)
        stored = [part.value() for part in self._parts]

        def reshaped() -> list[tf.Tensor]:
            message = "batch_size must not change while a continuous model goes on; call reset()"
            same = tf.debugging.assert_equal(tf.size(stored[0]), batch, message)
            with tf.control_dependencies([same]):
                return [
                    tf.reshape(x, [batch, *like.shape[1:]], _SAME_BATCH)
                    for x, like in zip(stored, likes, strict=True)
                ]

        position = tf.cond(started, reshaped, lambda: first_position(batch, rows, family))
        return tf.where(started, self._seed, next_seed()), position

    def _make_room(self, batch: int, rows: list[int], family: Family) -> None:
        """XLA cannot change the size of a variable."""
        with tf.init_scope():
            first = list(map(_flat, first_position(batch, rows, family)))
            if [x.shape for x in first] != [x.value().shape for x in self._parts]:
                self._started.assign(False)
                for part, value in zip(self._parts, first, strict=True):
                    part.assign(value)


def _flat(x: tf.Tensor) -> tf.Tensor:
    return tf.reshape(x, [-1])
