"""How the channel models of Sionna 2 keep their values and draw their gains.

`torch.compile` traces all of this but the checks, which the op repeats on the values it gets.
"""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from sionna.phy.utils import randint
from torch.compiler import is_compiling

from etamu_tf import _bridge as bridge, _checks as checks, _distributions as distributions
from etamu_tf._bridge import as_numpy
from etamu_tf._compat.sionna_internals import time_channel_overlap
from etamu_tf._compat.torch_internals import is_traced
from etamu_tf._docstrings import documented
from etamu_tf._family import PARAMETERS
from etamu_tf._tensors import TensorLike
from etamu_tf.fading._channel import known_steps
from etamu_tf.sionna import _sionna2_op as op, _texts as texts
from etamu_tf.sionna._attributes import Attributes, PathAttributes, Scaled
from etamu_tf.sionna._draw import changed_batch, for_links
from etamu_tf.sionna._settings import Settings
from etamu_tf.sionna._sionna2_op import describe

COUNTS: tuple[str, ...] = ("format", "overlap", "num_rx", "num_rx_ant", "num_tx", "num_tx_ant")
COUNTS += ("num_subcarriers",)
# As a tensor, each of these is an input of the program and has a gradient.
_LIVE: tuple[str, ...] = (*PARAMETERS, "max_doppler", "min_speed", "max_speed")
_LIVE += ("carrier_frequency", "los_angle_of_arrival", "delays")
# On subcarriers.
_WITHOUT_GRADIENT = ("max_doppler", "min_speed", "max_speed", "carrier_frequency", "powers")
_KEPT_AS_THEY_ARE = (torch.nn.Module, torch.distributions.Distribution)
# For the continuous models. A model that held its own lock could not be copied or pickled.
_LOCKS: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_GLOBAL_GENERATORS = threading.Lock()


class Traceable:
    """Sionna calls the setter of a property in a way that `torch.compile` cannot trace."""

    def __setattr__(self, name: str, value: Any) -> None:
        if is_compiling() and isinstance(getattr(type(self), name, None), property):
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)


class Module(Traceable, Attributes):
    """A model that keeps its values as a `torch.nn.Module` should, and takes Sionna's seeds.

    A value that is a `Parameter` lives in the module's `_parameters` alone. That is where
    `functional_call` and the parametrizations replace it.
    """

    _library = "torch.distributions"

    device: Any
    _parameters: Any
    _buffers: Any
    _modules: Any
    _log: torch.Tensor
    _stored: dict[str, Any] = {}
    # The names of the settings that were given as a `Parameter`.
    _registered: tuple[str, ...] = ()
    # The numbers and arrays among the settings as tensors, so that a new value compiles nothing.
    _numbers: dict[str, torch.Tensor] = {}

    @property
    def _settings(self) -> dict[str, Any]:  # type: ignore[override]
        settings = dict(self._stored)
        for name in self._registered:
            value, given = self._registered_value(name), settings[name]
            settings[name] = Scaled(value, given.wavelength) if type(given) is Scaled else value
        return settings

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that version 0.3 pickled keeps its settings, and starts a new realisation."""
        if "_settings" in state:
            state = {name: x for name, x in state.items() if name != "_stream"}
            state["_stored"], state["_log"] = state.pop("_settings"), op.empty_log()
            state["_registered"] = tuple(state["_parameters"])
        torch.nn.Module.__setstate__(self, state)

    def _registered_value(self, name: str) -> torch.Tensor:
        for place in self._parameters, self._buffers:
            if name in place:
                return place[name]
        if name in self._modules.get("parametrizations", ()):
            return self._modules["parametrizations"][name]()
        # `register_parametrization` deletes the parameter, and then asserts that it is gone.
        raise AttributeError(f"the parameter {name} has been deleted")

    def _check(self, settings: dict[str, Any]) -> None:
        if not is_traced():
            super()._check(settings)

    def _check_value(self, name: str, value: Any, domain: checks.Domain) -> None:
        # Sionna scales the noise itself, so `no` may carry a forward-mode derivative.
        if not is_traced():
            is_noise = name == "no" and isinstance(value, torch.Tensor)
            checks.check(name, as_numpy(value.detach() if is_noise else value), domain)

    def _distributions(self, settings: dict[str, Any]) -> dict[str, tuple[Any, checks.Domain]]:
        """`torch.compile` would take each number that is looked at for a constant."""
        return super()._distributions({**settings, **self._numbers} if is_compiling() else settings)

    def _record(self, settings: dict[str, Any]) -> Settings:
        return Settings.of({name: as_numpy(x) for name, x in self._completed(settings).items()})

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        if not self._stored:
            self._log = op.empty_log()
        stored, numbers = {**self._stored, **changes}, dict(self._numbers)
        registered = [name for name in self._registered if name not in changes]
        for name, value in changes.items():
            value = value.doppler if type(value) is Scaled else value
            if name in COUNTS and value is not None:
                stored[name] = int(value)
            elif is_word(value) or _has_tensor(value) or isinstance(value, _KEPT_AS_THEY_ARE):
                numbers.pop(name, None)
            else:
                numbers[name] = _on_host(value)
            if isinstance(value, torch.nn.Parameter):
                self._parameters[name] = value
                registered.append(name)
            elif name in self._parameters:
                del self._parameters[name]
        # `Module.__setattr__` would search them for modules, which `torch.compile` cannot trace.
        self.__dict__["_stored"], self.__dict__["_numbers"] = stored, numbers
        self.__dict__["_registered"] = tuple(registered)

    def _scalar(self, value: Any) -> Any:
        return value if isinstance(value, torch.Tensor) else float(value)

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call with correlated antennas, or None before one."""
        return op.USED[int(self._log[0])]

    def _seed(self) -> torch.Tensor:
        """Follows `config.seed`, as the draws of Sionna's own models do."""
        if not is_compiling():
            bridge.refuse_recomputation("A checkpoint does not restore Sionna's generators")
        return randint(0, 2**62, [2], dtype=torch.int64, device="cpu")

    def _draw_parameters(
        self, random: dict[str, tuple[Any, checks.Domain]], batch: int, rank: int
    ) -> dict[str, torch.Tensor]:
        """A value [batch, 1, ...] with `rank` axes from each distribution."""
        if not random:
            return {}
        if is_compiling():  # Sionna's own draws then come from PyTorch's global generator too
            drawn = [x.sample([batch]) for x, _ in random.values()]
        else:
            batch = checks.check_count("batch_size", as_numpy(batch)) or 1
            with _seeded(int(self._seed()[0])):
                drawn = [x.sample([batch]) for x, _ in random.values()]
        return {
            name: distributions.inside(x.double(), domain, torch.where).view(-1, *[1] * (rank - 1))
            for (name, (_, domain)), x in zip(random.items(), drawn, strict=True)
        }

    def _gains(
        self,
        shape: list[int],
        rate: Any,
        seed: torch.Tensor,
        more: dict[str, Any],
        position: Any = (),
        **words: Any,
    ) -> list[torch.Tensor]:
        """The gains of `draw_paths`, and the next position. `more` has further settings."""
        if not is_compiling():
            shape[0] = checks.check_count("batch_size", as_numpy(shape[0])) or 1
            shape[-1] = checks.check_count("num_time_steps", as_numpy(shape[-1])) or 1
        if rate is not None:
            self._check_value("sampling_frequency", rate, checks.POSITIVE)
        fixed, live = {}, {}
        for name, value in {**self._completed(self._settings), **more, "rate": rate}.items():
            if name in self._numbers:
                fixed[name] = self._numbers[name]
            elif name in COUNTS or is_word(value):
                words.setdefault(name, value)
            elif name in _LIVE or (name == "powers" and name in self._stored):
                live[name] = stacked(value, "cpu")
            else:
                fixed[name] = value
        text = describe(words, list(fixed), list(live))
        draw, numbers = op.draw, list(fixed.values())
        if is_compiling():
            bridge.refuse_tangents(numbers, live)
            draw, numbers = op.gains, [stacked(x, "cpu").detach() for x in numbers]
        given = (shape, numbers, list(live.values()), seed, list(position))
        h, self.__dict__["_log"], *after = draw(text, *given, self._log, self.device)
        return [h, *after]


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A distribution draws from PyTorch's global generators, which are put back afterwards."""
    gpus = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    with _GLOBAL_GENERATORS, torch.random.fork_rng(gpus):
        for generator in (
            torch.default_generator,
            *(torch.cuda.default_generators[x] for x in gpus),
        ):
            generator.manual_seed(seed)
        yield


def is_word(value: Any) -> bool:
    return value is None or isinstance(value, (str, bool))


def _has_tensor(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(_has_tensor(x) for x in value)
    return isinstance(value, torch.Tensor)


def _on_host(value: Any) -> torch.Tensor:
    """A copy of numbers or of an array, in double precision."""
    if isinstance(value, (int, float)):
        return torch.ones((), dtype=torch.float64, device="cpu") * value
    return torch.from_numpy(np.asarray(np.asarray(value) * np.ones((), np.float64), order="C"))


def stacked(value: Any, device: Any) -> torch.Tensor:
    """One tensor in double precision, from numbers and tensors in nested lists."""
    if isinstance(value, (list, tuple)):
        return torch.stack([stacked(x, device) for x in value])
    tensor = value if isinstance(value, torch.Tensor) else _on_host(value)
    return tensor.to(device, torch.complex128 if tensor.is_complex() else torch.float64)


class PathModule(Module, PathAttributes):
    """A Sionna 2 `ChannelModel` whose paths fade as η-μ."""

    # The seed and the position of a realisation that has started.
    _stream: tuple[torch.Tensor, ...] = ()
    _subcarrier_stream: tuple[torch.Tensor, ...] = ()
    # What each of those drew from the distributions.
    _kept_values: dict[str, dict[str, torch.Tensor]] = {}

    def reset(self, batch_size: int | None = None) -> None:
        """Make the next call of a continuous model start a new realisation.

        It works under `torch.compile` too.

        Args:
            batch_size: An int or None. Only Sionna 1 needs it.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        if batch_size is not None and not is_compiling():
            checks.check_count("batch_size", as_numpy(batch_size))
        self._restart()

    def _restart(self) -> None:
        self.__dict__["_stream"] = self.__dict__["_subcarrier_stream"] = ()

    @documented(texts.CALLS)
    def __call__(
        self, batch_size: int, num_time_steps: int, sampling_frequency: TensorLike
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
        """
        shape = [batch_size, *self._links(), self._delays.shape[-1], num_time_steps]
        a, delays = self._drawn(shape, sampling_frequency, {})
        return a, for_links(delays).expand(a.shape[0], a.shape[1], a.shape[3], -1).contiguous()

    def _on_subcarriers(
        self, batch: Any, steps: int, rate: float, count: int, spacing: float
    ) -> torch.Tensor:
        values = [self._settings.get(name) for name in _WITHOUT_GRADIENT]
        values += [self.delays] if self._random_spread() is None else []
        if torch.is_grad_enabled() and any(_needs_gradient(x) for x in values):
            raise checks.NotCovered(
                "per='subcarrier' has gradients in the family's parameters, and none in the "
                "Doppler, the speeds, the delays or the powers. Detach those, or use per='tap'"
            )
        band = {"num_subcarriers": count, "subcarrier_spacing": spacing}
        return self._drawn([batch, *self._links(), steps, count], rate, band)[0]

    def _links(self) -> list[int]:
        """Read one by one, since `torch.compile` would take a whole dict's values as constants."""
        rx, tx = self._stored.get("num_rx", 1), self._stored.get("num_tx", 1)
        return [rx, self._stored["num_rx_ant"], tx, self._stored["num_tx_ant"]]

    def _drawn(self, shape: list[int], rate: Any, band: dict[str, Any]) -> tuple[Any, Any]:
        """The gains and the delays."""
        if not self._settings["continuous"]:
            values = self._draw_parameters(self._all_distributions(), shape[0], 6)
            more, delays = self._with_delays(values, band, shape[0])
            return self._gains(shape, rate, self._seed(), more)[0], delays
        if is_compiling():
            return self._continued(shape, rate, band)
        if is_traced():
            raise RuntimeError(
                "a continuous model keeps a state, so torch.func cannot transform it. Use "
                "continuous=False, or the batch axis and torch.autograd"
            )
        with _LOCKS.setdefault(self, threading.Lock()):
            return self._continued(shape, rate, band)

    def _continued(self, shape: list[int], rate: Any, band: dict[str, Any]) -> tuple[Any, Any]:
        name = "_subcarrier_stream" if band else "_stream"
        seed, *position = getattr(self, name) or [self._seed()]
        if position and position[0].shape[0] != shape[0]:
            raise changed_batch(position[0].shape[0], shape[0])
        random = self._all_distributions()
        if random and position:
            values = self._kept_values[name]
        else:
            values = self._draw_parameters(random, shape[0], 6)
        more, delays = self._with_delays(values, band, shape[0])
        words: dict[str, Any] = {}
        if self.overlap is None and band:
            words = {"overlap": 0}
        elif self.overlap is None and is_compiling():
            words = {"overlap": 0, "overlap_unknown": True}
        elif self.overlap is None:
            words = {"overlap": int(time_channel_overlap(self, as_numpy(shape[-1]), known_steps))}
        a, *position = self._gains(shape, rate, seed, more, position, **words)
        self.__dict__[name] = (seed, *(x.detach() for x in position))
        if random:
            self.__dict__["_kept_values"] = {**self._kept_values, name: values}
        return a, delays

    def _with_delays(self, values: dict[str, Any], band: dict[str, Any], batch: Any) -> Any:
        """The further settings for `_gains`, and the delays, from the `values` that were drawn."""
        more = {name: x for name, x in values.items() if name != "delay_spread"}
        spread = values.get("delay_spread")
        delays = self._delays_at(spread if spread is None else spread.to(self._delays))
        if (examples := for_links(delays).shape[0]) != 1 and examples != batch:
            raise ValueError(f"delays must be for 1 or {batch} examples; got {examples}")
        return ({**more, **band, "delays": delays} if band else more), delays


def _needs_gradient(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(_needs_gradient(x) for x in value)
    return isinstance(value, torch.Tensor) and value.requires_grad
