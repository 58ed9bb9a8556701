"""How the channel models of Sionna 2 draw their gains.

`torch.compile` traces all of this but the checks, which the op repeats on the values it gets.
"""

from typing import Any

import numpy as np
import torch
from sionna.phy.utils import randint
from torch.compiler import is_compiling

from etamu_tf._core import checks
from etamu_tf.sionna._common import models
from etamu_tf.sionna._common.draws import changed_batch, time_channel_overlap
from etamu_tf.sionna._common.settings import PathSettings, Scaled, Settings
from etamu_tf.sionna._torch import exchange, ops

exchange.share_gpus()

_COUNTS = ("format", "overlap", "num_rx", "num_rx_ant", "num_tx", "num_tx_ant")
# As a tensor, each of these is an input of the program and has a gradient.
_LIVE: tuple[str, ...] = ("eta", "mu", "omega", "max_doppler", "min_speed", "max_speed")
_LIVE += ("carrier_frequency", "los_angle_of_arrival")


class Traceable:
    """Sionna calls the setter of a property in a way that `torch.compile` cannot trace."""

    def __setattr__(self, name: str, value: Any) -> None:
        if is_compiling() and isinstance(getattr(type(self), name, None), property):
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)


class Drawing(Traceable, Settings):
    """A `torch.nn.Module` that takes its seeds from Sionna 2."""

    device: Any
    _parameters: Any
    _log: torch.Tensor
    # The numbers and arrays among the settings as tensors, so that a new value compiles nothing.
    _numbers: dict[str, torch.Tensor] = {}

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call with correlated antennas, or None before one."""
        return ops.USED[int(self._log[0])]

    def _check(self, settings: dict[str, Any]) -> None:
        if not is_compiling():
            super()._check(settings)

    def _check_value(self, name: str, value: Any, domain: checks.Domain) -> None:
        if not is_compiling():
            checks.check(name, as_numpy(value), domain)

    def _model(self, settings: dict[str, Any]) -> models.Model:
        return self._kind({name: as_numpy(x) for name, x in self._completed(settings).items()})

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        if not self._settings:
            self._log = torch.zeros(ops.LOG_SIZE, dtype=torch.int64, device="cpu")
        numbers = dict(self._numbers)
        for name, value in changes.items():
            value = value.doppler if type(value) is Scaled else value
            if name in _COUNTS and value is not None:
                settings[name] = int(value)
            elif _is_word(value) or _has_tensor(value) or isinstance(value, torch.nn.Module):
                numbers.pop(name, None)
            else:
                numbers[name] = _on_host(value)
            if isinstance(value, torch.nn.Parameter):
                self._parameters[name] = value
            elif name in self._parameters:
                del self._parameters[name]
        # `Module.__setattr__` would search both for modules, which `torch.compile` cannot trace.
        self.__dict__["_settings"], self.__dict__["_numbers"] = settings, numbers

    def _scalar(self, value: Any) -> Any:
        return value if isinstance(value, torch.Tensor) else float(value)

    def _seed(self) -> torch.Tensor:
        """Follows `config.seed`, as the draws of Sionna's own models do."""
        return randint(0, 2**62, [2], dtype=torch.int64, device=self.device)

    def _gains(
        self, shape: list[int], rate: Any, seed: torch.Tensor, position: Any = (), **words: Any
    ) -> list[torch.Tensor]:
        """The gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the next position."""
        if not is_compiling():
            shape[0] = checks.check_count("batch_size", as_numpy(shape[0])) or 1
            shape[-1] = checks.check_count("num_time_steps", as_numpy(shape[-1])) or 1
        if rate is not None:
            self._check_value("sampling_frequency", rate, checks.POSITIVE)
        fixed, live = {}, {}
        for name, value in {**self._completed(self._settings), "rate": rate}.items():
            if name in self._numbers:
                fixed[name] = self._numbers[name]
            elif name in _COUNTS or _is_word(value):
                words.setdefault(name, value)
            elif name in _LIVE:
                live[name] = _stacked(value, self.device)
            else:
                fixed[name] = _stacked(value, "cpu").detach()
        text = str((self._kind.__name__, words, list(fixed), list(live)))
        given = list(fixed.values()), list(live.values())
        h, self._log, *after = ops.gains(text, shape, *given, seed, list(position), self._log)
        return [h, *after]


class Paths(Drawing, PathSettings):
    """A Sionna 2 `ChannelModel` whose paths fade as η-μ."""

    delays: Any
    # The seed and the position of a realisation that has started.
    _stream: tuple[torch.Tensor, ...] = ()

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
        self.__dict__["_stream"] = ()

    def _responses(self, batch: Any, steps: Any, rate: Any) -> tuple[torch.Tensor, torch.Tensor]:
        delays = self.delays
        rx, tx = (self._settings.get(name, 1) for name in ("num_rx", "num_tx"))
        shape = [batch, rx, self.num_rx_ant, tx, self.num_tx_ant, len(delays), steps]
        a = (
            self._continued(shape, rate)
            if self.continuous
            else self._gains(shape, rate, self._seed())[0]
        )
        return a, delays.expand(a.shape[0], rx, tx, -1)

    def _continued(self, shape: list[int], rate: Any) -> torch.Tensor:
        seed, *position = self._stream or [self._seed()]
        if position and position[0].shape[0] != shape[0]:
            raise changed_batch(position[0].shape[0], shape[0])
        words: dict[str, Any] = {}
        if self.overlap is None and is_compiling():
            words = {"overlap": 0, "overlap_unknown": True}
        elif self.overlap is None:
            words = {"overlap": int(time_channel_overlap(self, as_numpy(shape[-1])))}
        a, *position = self._gains(shape, rate, seed, position, **words)
        self.__dict__["_stream"] = (seed, *position)
        return a


def as_numpy(value: Any) -> Any:
    """`value` with arrays in place of its torch tensors."""
    if isinstance(value, (list, tuple)):
        return [as_numpy(x) for x in value]
    if not isinstance(value, torch.Tensor):
        return value
    return (value.double() if value.dtype == torch.bfloat16 else value).numpy(force=True)


def _is_word(value: Any) -> bool:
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


def _stacked(value: Any, device: Any) -> torch.Tensor:
    """One tensor in double precision, from numbers and tensors in nested lists."""
    if isinstance(value, (list, tuple)):
        return torch.stack([_stacked(x, device) for x in value])
    tensor = value if isinstance(value, torch.Tensor) else _on_host(value)
    return tensor.to(device, torch.complex128 if tensor.is_complex() else torch.float64)
