"""How the channel models of Sionna 2 keep their settings, as a `torch.nn.Module` should.

A setting that is a `Parameter` lives in the module's `_parameters` alone. That is where
`functional_call` and the parametrizations replace it.
"""

from typing import Any

import numpy as np
import torch
from torch.compiler import is_compiling

from etamu_tf import _checks as checks
from etamu_tf._bridge.nested import as_numpy
from etamu_tf.sionna._common import models
from etamu_tf.sionna._common.settings import Scaled, Settings
from etamu_tf.sionna._torch import ops

COUNTS = ("format", "overlap", "num_rx", "num_rx_ant", "num_tx", "num_tx_ant")


class Traceable:
    """Sionna calls the setter of a property in a way that `torch.compile` cannot trace."""

    def __setattr__(self, name: str, value: Any) -> None:
        if is_compiling() and isinstance(getattr(type(self), name, None), property):
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)


class ModuleSettings(Traceable, Settings):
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
            state["_stored"], state["_log"] = state.pop("_settings"), ops.empty_log()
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
        if not is_traced():
            checks.check(name, as_numpy(value), domain)

    def _model(self, settings: dict[str, Any]) -> models.Model:
        return self._kind({name: as_numpy(x) for name, x in self._completed(settings).items()})

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        if not self._stored:
            self._log = ops.empty_log()
        stored, numbers = {**self._stored, **changes}, dict(self._numbers)
        registered = [name for name in self._registered if name not in changes]
        for name, value in changes.items():
            value = value.doppler if type(value) is Scaled else value
            if name in COUNTS and value is not None:
                stored[name] = int(value)
            elif is_word(value) or _has_tensor(value) or isinstance(value, torch.nn.Module):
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


def is_traced() -> bool:
    """Whether tensors may have no values, as under `torch.compile` and `torch.func`."""
    return is_compiling() or torch._C._are_functorch_transforms_active()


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
