"""A model's call as a TensorFlow graph, which is traced once for each set of fixed settings."""

import ast
import functools
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.mixing import MixingLog
from etamu_tf.sionna._common import models
from etamu_tf.sionna._common.draws import Fresh, Resumed, first_position, seeds_from

_MOST_PROGRAMS = 32

# An array's dtype, shape and bytes.
Frozen = tuple[str, tuple[int, ...], bytes]


class Description(NamedTuple):
    """A model without its numbers. It crosses a PyTorch op as text."""

    kind: str  # a class in `models`
    words: dict[str, Any]  # the settings that are strings, counts, switches or None
    fixed: list[str]  # the names of the arrays that shape the program
    live: list[str]  # the names of the tensors that it takes as inputs


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def read(text: str) -> Description:
    return Description(*ast.literal_eval(text))


class Program:
    """The functions take a seed, the live settings, and a stream's position [batch, ...] if any."""

    def __init__(self, text: str, batch: int, steps: int, fixed: tuple[Frozen, ...]) -> None:
        self._description, self._batch, self._steps = read(text), batch, steps
        arrays = (np.frombuffer(data, kind).reshape(shape) for kind, shape, data in fixed)
        self._settings = dict(zip(self._description.fixed, arrays, strict=True))
        self._settings |= self._description.words
        # Models with equal settings share a program, and each gives its own warning.
        self.log = MixingLog(silent=True)
        # TensorFlow counts the traces of a method over all objects, and warns of many.
        self.forward = tf.function(functools.partial(self._forward), autograph=False)
        self.backward = tf.function(functools.partial(self._backward), autograph=False)

    def model(self, live: Any) -> models.Model:
        given = dict(zip(self._description.live, live, strict=True))
        return getattr(models, self._description.kind)(self._settings | given)

    def _forward(self, seed: tf.Tensor, *inputs: tf.Tensor) -> list[tf.Tensor]:
        """The gains, and a stream's next position."""
        count = len(self._description.live)
        model, stored = self.model(inputs[:count]), inputs[count:]
        taps, settings = model.taps(), self._settings
        if not settings.get("continuous"):
            fresh = Fresh(self._batch, taps.rows, seeds_from(seed))
            return [model.gains(taps, fresh, self._steps, settings["rate"], self.log)]
        position = first_position(self._batch, taps.rows)
        for i, x in enumerate(stored):
            position[i] = tf.reshape(x, position[i].shape)
        draws = Resumed(self._batch, taps.rows, seed, position, settings["overlap"])
        gains = model.gains(taps, draws, self._steps, settings["rate"], self.log)
        flat = ([self._batch, x.shape[1:].num_elements()] for x in draws.position)
        return [gains, *map(tf.reshape, draws.position, flat)]

    def _backward(self, upstream: tf.Tensor, seed: tf.Tensor, *inputs: tf.Tensor) -> Any:
        """The gradients in the live settings. The gains are drawn again, from the same seed."""
        live = inputs[: len(self._description.live)]
        with tf.GradientTape() as tape:
            tape.watch(live)
            gains = self._forward(seed, *inputs)[0]
        gradients = tape.gradient(gains, live, upstream, unconnected_gradients="zero")
        return [tf.convert_to_tensor(x) for x in gradients]


program_for = functools.lru_cache(maxsize=_MOST_PROGRAMS)(Program)
