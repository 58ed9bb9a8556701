"""The generator as a PyTorch op, which `torch.compile` takes whole.

The op is pure: a model's seed, settings and state are all among its arguments. So it is safe to
reorder or repeat, and models that differ only in their numbers share one compiled graph.

Behind it is a TensorFlow graph, which is traced once for each set of fixed settings.
The batch size and the speeds are inputs of the graph, so that a sweep over them compiles little.
The graph is then cut to a limit on the Doppler, from a short ladder of spans.
"""

import functools
import json
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import torch
from scipy.constants import speed_of_light
from torch import Tensor

from etamu_tf import _bridge as bridge, _tensors as tensors
from etamu_tf._bridge import as_numpy, gradients_of
from etamu_tf._checks import MIXINGS
from etamu_tf._compat.tf_internals import call_graph
from etamu_tf._compat.torch_internals import without_transforms
from etamu_tf._family import from_settings
from etamu_tf.fading import _channel
from etamu_tf.fading._channel import WARNINGS, MixingLog, warn_once
from etamu_tf.sionna._draw import Realisation, draw_paths, first_position, seeds_from
from etamu_tf.sionna._settings import Settings

_MOST_PROGRAMS = 32
_SPEEDS = ("min_speed", "max_speed", "max_doppler")
# In Doppler periods. The first rung lies just inside one cell of the generator. The second holds a
# car's slot, and each further one is twice the last.
_FIRST_RUNG = (1 - 1e-9) / 16
_SECOND_RUNG = 8 * _FIRST_RUNG


class Description(NamedTuple):
    """A model without its numbers. A PyTorch op takes no records, so this crosses it as JSON."""

    words: dict[str, Any]  # the settings that are strings, counts, switches or None
    fixed: list[str]  # the names of the numbers and arrays
    live: list[str]  # the names of the tensors, which may need a gradient

    @property
    def has_subcarriers(self) -> bool:
        return "num_subcarriers" in self.words


@torch.compiler.assume_constant_result
def describe(words: dict[str, Any], fixed: list[str], live: list[str]) -> str:
    return json.dumps(Description(words, fixed, live)._asdict())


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
    description, batch = read(text), shape[0]
    steps = shape[-2 if description.has_subcarriers else -1]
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
    rank = 2 if name in ("powers", "delays") else 3 if description.words["kind"] == "flat" else 6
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
        self._settings: dict[str, Any] = {}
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
            self._record(numbers.numpy(), [x.numpy() for x in inputs]).check_ranges()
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
        return call_graph(graph, list(inputs))

    def _record(self, numbers: Any, live: Sequence[Any]) -> Settings:
        speeds = {name: numbers[index] for index, name in enumerate(self._key.speeds, 1)}
        given = dict(zip(self._description.live, live, strict=False))
        return Settings.of(self._settings | speeds | given)

    def _forward(self, seed: tf.Tensor, numbers: tf.Tensor, *inputs: tf.Tensor) -> list[tf.Tensor]:
        batch = self._key.batch or tf.cast(numbers[0], tf.int32)
        settings, stored = self._record(numbers, inputs), inputs[len(self._description.live) :]
        call = settings, batch, self._key.steps, self._settings["rate"], self.log
        if not settings.continuous:
            return [draw_paths(*call, seeds_from(seed))]
        position = first_position(batch, settings.rows, settings.family)
        for index, x in enumerate(stored):
            position[index] = tf.reshape(x, [batch, *position[index].shape[1:]])
        h = draw_paths(*call, Realisation(seed, position, settings.overlap))
        return [h, *(tf.reshape(x, [batch, x.shape[1:].num_elements()]) for x in position)]


_program_for = functools.lru_cache(maxsize=_MOST_PROGRAMS)(Program)


USED = (None, *MIXINGS)
_TAGS = (torch.Tag.cudagraph_unsafe,)


def empty_log() -> Tensor:
    """A model's log: the index of its mixing in `USED`, and which warnings it has given.

    Those are the warning of an unknown overlap, and then each of `WARNINGS`.
    """
    return torch.zeros(2 + len(WARNINGS), dtype=torch.int64, device="cpu")


def draw(
    text: str,
    shape: list[int],
    fixed: list[Tensor],
    live: list[Tensor],
    seed: Tensor,
    position: list[Tensor],
    log: Tensor,
    device: str,
) -> list[Tensor]:
    """The gains of this `shape` on `device`, the new log, and a stream's next position.

    `text` is a `Description`, which names the values in `fixed` and `live`. A new stream has an
    empty `position`. An eager call comes here directly, which takes less time than the op.
    """
    obstacle = "A checkpoint does not restore the state of a continuous model"
    bridge.refuse_recomputation(obstacle if read(text).words.get("continuous") else None)
    working = bridge.working_device(device)
    program, numbers = _program(text, shape, fixed, live, working)
    inputs = [seed, numbers, *live, *position]
    gradients = functools.partial(program.gradients, len(inputs))
    h, *position = bridge.apply(program.forward, inputs, working, gradients)
    return [h.to(device), _logged(text, program.log, log), *position]


gains = torch.library.custom_op("etamu_tf::gains", draw, mutates_args=(), tags=_TAGS)


@gains.register_fake
def _gains_like(text: str, shape: list[int], *others: Any) -> list[Tensor]:
    *_, seed, _, log, device = others
    words = read(text).words
    dtype = torch.complex128 if words["precision"] == "double" else torch.complex64
    outputs = [seed.new_empty(shape, dtype=dtype, device=device), torch.empty_like(log)]
    if words.get("continuous"):
        # The state depends on which parameters the family has, and not on their values.
        family = from_settings(words | dict.fromkeys([*read(text).fixed, *read(text).live], 1.0))
        rows = shape[1 : -2 if read(text).has_subcarriers else -1]
        for x in first_position(1, [int(math.prod(rows))], family):
            size, dtype = [shape[0], x.shape.num_elements()], getattr(torch, x.dtype.name)
            outputs.append(seed.new_empty(size, dtype=dtype, device=bridge.working_device(device)))
    return outputs


@torch.library.custom_op("etamu_tf::gradients", mutates_args=(), tags=_TAGS)
def _gradients(
    text: str,
    fixed: list[Tensor],
    live: list[Tensor],
    seed: Tensor,
    position: list[Tensor],
    upstream: Tensor,
) -> list[Tensor]:
    working = bridge.working_device(upstream.device)
    program, numbers = _program(text, list(upstream.shape), fixed, live, working)
    inputs = [seed, numbers, *live, *position]
    function = program.gradients(len(inputs), tuple(range(2, 2 + len(live))))
    gradients = bridge.run_in_tensorflow(function, [*inputs, upstream], working)
    return [g.to(x, copy=True) for g, x in zip(gradients, live, strict=True)]


@_gradients.register_fake
def _gradients_like(text: str, fixed: Any, live: list[Tensor], *_: Any) -> list[Tensor]:
    return [x.new_empty(x.shape) for x in live]


def _remember(ctx: Any, inputs: Any, output: list[Tensor]) -> None:
    ctx.text, _, fixed, live, seed, position, *_ = inputs
    ctx.counts = len(fixed), len(live)
    ctx.save_for_backward(*(x.clone() for x in (seed, *fixed, *live, *position)))
    ctx.mark_non_differentiable(*output[1:])


def _backward(ctx: Any, upstream: list[Tensor]) -> Any:
    (seed, *saved), (fixed, live) = ctx.saved_tensors, ctx.counts
    given, position = saved[fixed : fixed + live], saved[fixed + live :]
    gradients = _gradients(ctx.text, saved[:fixed], given, seed, position, upstream[0])
    return None, None, [None] * fixed, gradients, None, [None] * len(position), None, None


gains.register_autograd(_backward, setup_context=_remember)


def _program(
    text: str, shape: list[int], fixed: list[Any], live: list[Tensor], device: torch.device
) -> tuple[Program, Tensor]:
    arrays = [np.asarray(as_numpy(x)) for x in fixed]
    arrays = [x.astype(np.promote_types(x.dtype, float), copy=False) for x in arrays]
    program, numbers = prepared(text, shape, arrays, live, device.type == "cuda")
    return program, torch.from_numpy(np.array(numbers, float))


def _logged(text: str, traced: MixingLog, log: Tensor) -> Tensor:
    """The model's log after a call, which gives the warnings that it has not had yet."""
    used, overlap_warned, *warned = as_numpy(log).tolist()
    if traced.used is not None:
        used = USED.index(traced.used)
    for index, key in enumerate(WARNINGS):
        if key in traced.warned and not warned[index]:
            warn_once(key, MixingLog())
            warned[index] = True
    if read(text).words.get("overlap_unknown") and not overlap_warned:
        overlap_warned = True
        warnings.warn(
            "under torch.compile a continuous model cannot see a TimeChannel, and would skip time "
            "between its calls. Pass overlap=l_max − l_min for a TimeChannel, or else overlap=0",
            stacklevel=2,
        )
    with without_transforms():
        return torch.from_numpy(np.array([used, overlap_warned, *warned], np.int64))
