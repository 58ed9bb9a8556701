"""A model's call as a TensorFlow graph, which is traced once for each set of fixed settings.

The batch size and the speeds are inputs of the graph, so that a sweep over them compiles little.
The graph is then cut to a limit on the Doppler, from a short ladder of spans.
"""

import functools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import torch
from scipy.constants import speed_of_light

from etamu_tf import _tensors as tensors
from etamu_tf._bridge.autograd import gradients_of
from etamu_tf.fading import _channel
from etamu_tf.fading._channel import MixingLog
from etamu_tf.sionna._common import models
from etamu_tf.sionna._common.draws import Fresh, Resumed, first_position, seeds_from

_MOST_PROGRAMS = 32
_SPEEDS = ("min_speed", "max_speed", "max_doppler")
# In Doppler periods. The first rung lies just inside one cell of the generator. The second holds a
# car's slot, and each further one is twice the last.
_FIRST_RUNG = (1 - 1e-9) / 16
_SECOND_RUNG = 8 * _FIRST_RUNG


class Description(NamedTuple):
    """A model without its numbers. A PyTorch op takes no records, so this crosses it as JSON."""

    kind: str  # a class in `models`
    words: dict[str, Any]  # the settings that are strings, counts, switches or None
    fixed: list[str]  # the names of the numbers and arrays
    live: list[str]  # the names of the tensors, which may need a gradient


@torch.compiler.assume_constant_result
def describe(kind: str, words: dict[str, Any], fixed: list[str], live: list[str]) -> str:
    return json.dumps(Description(kind, words, fixed, live)._asdict())


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def read(text: str) -> Description:
    return Description(**json.loads(text))


class Key(NamedTuple):
    """All that a graph is traced for."""

    text: str
    batch: int | None  # None if it is an input
    steps: int
    arrays: tuple[tuple[str, str, tuple[int, ...], bytes], ...]  # name, dtype, shape and data
    speeds: tuple[str, ...]  # the names of the numbers that are inputs
    doppler_limit: float | None
    gpu: bool


def prepared(
    text: str, shape: Sequence[int], fixed: list[np.ndarray], live: list[Any], gpu: bool
) -> tuple["Program", list[float]]:
    """The program for gains of this `shape`, and its input of numbers: the batch and the speeds."""
    description, batch, steps = read(text), shape[0], shape[-1]
    arrays = dict(zip(description.fixed, fixed, strict=True))
    if "max_speed" in arrays and np.array_equal(arrays["max_speed"], arrays.get("min_speed", ())):
        del arrays["max_speed"]
    limit = _doppler_limit(description, arrays, steps)
    speeds = {name: float(arrays.pop(name)) for name in _SPEEDS if limit and name in arrays}
    # Only a graph that knows the batch size can say that something does not fit it.
    fits = math.prod(shape) <= _channel.MAX_GAINS
    fits &= all(_examples(description, name, x.shape) == 1 for name, x in arrays.items())
    named = zip(description.live, live, strict=True)
    fits &= all(_examples(description, name, x.shape) in (1, batch) for name, x in named)
    frozen = tuple((name, x.dtype.str, x.shape, x.tobytes()) for name, x in arrays.items())
    key = Key(text, None if fits else batch, steps, frozen, tuple(speeds), limit, gpu)
    return _program_for(key), [batch, *speeds.values()]


def _examples(description: Description, name: str, shape: Sequence[int]) -> int:
    """The size of a setting's batch axis, or 1 if it has none."""
    rank = 2 if name == "powers" else 3 if description.kind == "Flat" else 6
    return shape[0] if len(shape) >= rank else 1


def _doppler_limit(description: Description, arrays: dict[str, Any], steps: int) -> float | None:
    """In Hz; or None if the speeds are tensors or arrays, are zero, or skip a period in a step."""
    speeds = [arrays[name] for name in _SPEEDS if name in arrays]
    live = {*_SPEEDS, "carrier_frequency"}.intersection(description.live)
    if live or not speeds or "rate" not in arrays or any(x.ndim for x in speeds):
        return None
    rate = float(arrays["rate"])
    step = float(max(speeds)) * float(arrays.get("carrier_frequency", speed_of_light))
    step /= speed_of_light * rate
    intervals = steps if description.words["continuous"] else steps - 1
    if not intervals:
        return rate
    if not 0 < step <= 1:
        return None
    span = step * intervals
    doublings = max(math.ceil(math.log2(span / _SECOND_RUNG)), 0)
    rung = _FIRST_RUNG if span <= _FIRST_RUNG else _SECOND_RUNG * 2**doublings
    return rung * rate / intervals


class Program:
    """Its functions take a seed, the numbers, the live settings, and a stream's position if any."""

    def __init__(self, key: Key) -> None:
        self._key, self._description = key, read(key.text)
        self._settings: dict[str, Any] = {"max_speed": None}
        for name, dtype, shape, data in key.arrays:
            self._settings[name] = np.frombuffer(data, dtype).reshape(shape)
        self._settings |= {**self._description.words, "doppler_limit": key.doppler_limit}
        # Models with equal settings share a program, and each gives its own warning.
        self.log = MixingLog(silent=True)
        self._graphs: dict[Any, Any] = {}

    def forward(self, seed: tf.Tensor, numbers: tf.Tensor, *inputs: tf.Tensor) -> list[tf.Tensor]:
        """The gains, and a stream's next position."""
        if self._description.live:
            # A graph would turn a value outside its range into NaN.
            self._model(numbers.numpy(), [x.numpy() for x in inputs]).check_values()
        return self._run(None, self._forward, seed, numbers, *inputs)

    def gradients(self, count: int, wanted: tuple[int, ...], _: Any = ()) -> Callable[..., Any]:
        """As `autograd.gradients_of`, for the gains. They are drawn again, from the same seed."""
        function = gradients_of(self._forward, count, wanted, (0,))
        return lambda *inputs: self._run(wanted, function, *inputs[: count + 1])

    def _run(self, wanted: Any, function: Callable[..., Any], *inputs: tf.Tensor) -> Any:
        shapes, live = [tuple(x.shape) for x in inputs], len(self._description.live)
        if self._key.batch is None:
            for index, shape in enumerate(shapes[2:], 2):
                if (
                    index >= 2 + live
                    or _examples(self._description, self._description.live[index - 2], shape) > 1
                ):
                    shapes[index] = (None, *shape[1:])
        if (graph := self._graphs.get(name := (wanted, *shapes))) is None:
            specs = map(tf.TensorSpec, shapes, (x.dtype for x in inputs))
            # TensorFlow counts the traces of a method over all objects, and warns of many.
            traced = tf.function(functools.partial(function), autograph=False)
            with tensors.assuming(gradients=wanted is not None, shared=True):
                graph = self._graphs[name] = traced.get_concrete_function(*specs)
        # The public call would spend a tenth of a millisecond on its arguments.
        return graph._call_flat(list(inputs), graph.captured_inputs)

    def _model(self, numbers: Any, live: Sequence[Any]) -> models.Model:
        speeds = {name: numbers[index] for index, name in enumerate(self._key.speeds, 1)}
        given = dict(zip(self._description.live, live, strict=False))
        return getattr(models, self._description.kind)(self._settings | speeds | given)

    def _forward(self, seed: tf.Tensor, numbers: tf.Tensor, *inputs: tf.Tensor) -> list[tf.Tensor]:
        batch = self._key.batch or tf.cast(numbers[0], tf.int32)
        model, stored = self._model(numbers, inputs), inputs[len(self._description.live) :]
        taps, steps, rate = model.taps(), self._key.steps, self._settings["rate"]
        if not self._settings.get("continuous"):
            fresh = Fresh(batch, taps.rows, seeds_from(seed))
            return [model.gains(taps, fresh, steps, rate, self.log)]
        position = first_position(batch, taps.rows, model.family)
        for index, x in enumerate(stored):
            position[index] = tf.reshape(x, [batch, *position[index].shape[1:]])
        draws = Resumed(batch, taps.rows, seed, position, self._settings["overlap"])
        gains = model.gains(taps, draws, steps, rate, self.log)
        flat = ([batch, x.shape[1:].num_elements()] for x in draws.position)
        return [gains, *map(tf.reshape, draws.position, flat)]


_program_for = functools.lru_cache(maxsize=_MOST_PROGRAMS)(Program)
