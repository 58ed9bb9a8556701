"""Between the caller's shape and the groups of rows."""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from etamu_tf._xla.tiles import PerGroup, broadcast
from etamu_tf.fading._records import Stream


class Rows(NamedTuple):
    """The result has the shape [*sizes, steps]. Each of those is an int or a traced scalar."""

    sizes: list[Any]
    steps: Any

    @property
    def known_shape(self) -> list[int | None]:
        return [None if tf.is_tensor(size) else size for size in (*self.sizes, self.steps)]


class Layout:
    """With `correlated`, the last of the sizes counts the antennas of a group.

    With `independent`, each sample is drawn as a row of its own.
    """

    def __init__(self, rows: Rows, antennas: int, correlated: bool, independent: bool) -> None:
        self._result, self._antennas, self._independent = rows, antennas, independent
        sizes = [rows.steps, *rows.sizes] if independent else rows.sizes
        self._group_axes = sizes[:-1] if correlated else sizes
        self._row_axes = [*self._group_axes, antennas] if correlated else sizes
        self.groups = math.prod(self._group_axes)
        self.known_groups = None if tf.is_tensor(self.groups) else self.groups

    def parameter(self, x: tf.Tensor, spread: bool = False) -> Any:
        """[group, antenna], or [1, 1] if all rows share it and it need not be `spread`."""
        if x.shape.num_elements() == 1 and not spread:
            return tf.reshape(x, [1, 1])
        return PerGroup(tf.reshape(broadcast(x, self._row_axes), [self.groups, self._antennas]))

    def matrix(self, x: tf.Tensor) -> Any:
        """From [..., A, A] or [..., 1, A], with no copy for each group."""
        values = tf.reshape(x, [-1, *x.shape[-2:]])
        if values.shape[0] == 1:
            return values
        entry = tf.reshape(tf.range(tf.shape(values)[0]), tf.shape(x)[:-2])
        return PerGroup(values, tf.reshape(broadcast(entry, self._group_axes), [self.groups]))

    def stream(self, stream: Stream) -> Stream:
        """From tensors [*sizes, ...]."""

        def grouped(x: tf.Tensor) -> PerGroup:
            others = x.shape[len(self._row_axes) :]
            return PerGroup(tf.reshape(x, [self.groups, self._antennas, *others]))

        return Stream(*(None if x is None else grouped(x) for x in stream))

    def ungrouped(self, x: tf.Tensor) -> tf.Tensor:
        """From [group, antenna, ...] to [*sizes, ...]."""
        x, others = tf.reshape(x, [*self._result.sizes, *x.shape[2:]]), x.shape[2:]
        return tf.ensure_shape(x, [*self._result.known_shape[:-1], *others])

    def gains(self, x: tf.Tensor) -> tf.Tensor:
        sizes, steps = self._result
        x = tf.transpose(tf.reshape(x, [steps, -1])) if self._independent else x
        return tf.ensure_shape(tf.reshape(x, [*sizes, steps]), self._result.known_shape)
