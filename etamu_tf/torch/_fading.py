"""The fading channel as a PyTorch module."""

from collections.abc import Collection
from typing import Any

import numpy as np
import tensorflow as tf
import torch

from etamu_tf import (
    _bridge as bridge,
    _checks as checks,
    _family as families,
    _layer_settings,
    _tensors as tensors,
    fading,
)
from etamu_tf._compat.torch_internals import is_transformed
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, refuse_list
from etamu_tf.fading import _generate
from etamu_tf.torch._combiner import as_complex


@documented(_layer_settings.TEXTS)
class EtaMuFading(torch.nn.Module):
    """Flat η-μ fading with Doppler, y = h·x + noise, on independent or correlated branches.

    It has the arguments and the calls of `etamu_tf.layers.EtaMuFading`. A trained parameter has a
    weight whose name starts with `free_`, such as `free_mu`.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to [batch, branch]. Each is an attribute, and can be replaced for one call by a
    keyword of the same name.

    Args:
        seed: An int that fixes the sequence of draws. By default `torch.manual_seed` does, which
            activation checkpointing needs.
        precision: "single" or "double". By default double only if the module's dtype is float64, as
            after `double()`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real, or is missing.

    >>> channel = EtaMuFading(0.5, 1.0, max_doppler=100, sampling_frequency=1e4, num_branches=2)
    >>> y, h = channel(torch.ones(8, 14, dtype=torch.complex64), no=0.1)
    >>> y.shape
    torch.Size([8, 2, 14])
    """

    _like: torch.Tensor

    def __init__(
        self,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike = OMEGA,
        max_doppler: TensorLike = 0.0,
        sampling_frequency: float | None = None,
        num_branches: int = 1,
        phase: str = "model",
        seed: int | None = None,
        *,
        format: int = FORMAT,
        family: Family | None = None,
        spectrum: str = "jakes",
        correlation: TensorLike | None = None,
        mixing: str | None = None,
        precision: str | None = None,
        trainable_parameters: Collection[str] = (),
    ) -> None:
        super().__init__()
        family = family_of(family, eta, mu, omega, format)
        given = {**family.parameters, "max_doppler": max_doppler}
        values = {name: bridge.as_numpy(value) for name, value in given.items()}
        self._settings = _layer_settings.LayerSettings(
            _layer_settings.template_of(family),
            sampling_frequency,
            num_branches,
            phase,
            spectrum,
            bridge.as_numpy(correlation),
            mixing,
        )
        self._settings.check(values, seed, "single" if precision is None else precision)
        self._precision = precision
        self._generator = None if seed is None else torch.Generator().manual_seed(int(seed))
        # It follows `to`, and so says which device and dtype the module has.
        self.register_buffer("_like", torch.zeros(0), persistent=False)
        self._trained = {x.name: x for x in self._settings.trainable(trainable_parameters)}
        for name, value in given.items():
            if name in self._trained:
                weight = _layer_settings.starting_weight(self._trained[name], values[name])
                dtype = torch.float64 if precision == "double" else self._like.dtype
                setattr(self, f"free_{name}", torch.nn.Parameter(torch.tensor(weight, dtype=dtype)))
            else:
                setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_trained", ()):
            weight = getattr(self, f"free_{name}").double()
            return _layer_settings.constrained(self._trained[name], weight, torch)
        return getattr(self.family, name) if self._is_derived(name) else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_derived(name):
            listed = ", ".join(self._settings.template.parameters)
            raise ValueError(
                f"the module's family has the parameters {listed}; got {name}. Build another "
                "module, or pass a family as a keyword of the call"
            )
        super().__setattr__(name, value)

    def _is_derived(self, name: str) -> bool:
        """Whether this names a parameter for which the module holds no value.

        A subclass may use the name of another family's parameter for its own purpose.
        """
        settings = self.__dict__.get("_settings")
        if settings is None or name not in families.PARAMETERS or name in settings.declared:
            return False
        is_reserved = name in ("eta", "mu") or type(self) is EtaMuFading
        return is_reserved or families.has_parameter(settings.template, name)

    @property
    def family(self) -> Family:
        """The distribution with its current values."""
        return self._values({})[0]

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call with correlated branches, or None before one."""
        return self._settings.log.used

    @documented(_layer_settings.TEXTS)
    def sample(
        self, batch_size: int, num_time_steps: int, **parameters: TensorLike
    ) -> torch.Tensor:
        """Draw fresh gains alone.

        Returns:
            Complex gains [batch, branch, time], on the module's device.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return self._sample(self._like.device, batch_size, num_time_steps, parameters)

    @documented(_layer_settings.TEXTS)
    def initial_state(self, batch_size: int) -> fading.State:
        """Start a fresh stream, for `advance` or the `state` keyword of a call.

        Returns:
            The `State` at time 0, as torch tensors.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        shape = [checks.check_count("batch_size", batch_size), self._settings.num_branches]
        return bridge.call(
            _generate.start_stream, None, self._next_seed(), shape, self._settings.template
        )

    @documented(_layer_settings.TEXTS)
    def advance(
        self, state: fading.State, num_time_steps: int, **parameters: TensorLike
    ) -> tuple[torch.Tensor, fading.State]:
        """Draw the next gains of a stream.

        Returns:
            Complex gains [batch, branch, time] on the module's device, and the `State` after them.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return self._advance(self._like.device, state, num_time_steps, parameters)

    @documented(_layer_settings.CALL_TEXTS)
    def forward(
        self,
        x: torch.Tensor,
        no: TensorLike | None = None,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike | None = None,
        max_doppler: TensorLike | None = None,
        state: fading.State | None = None,
        **parameters: TensorLike,
    ) -> tuple[Any, ...]:
        """Send symbols through the channel, and add noise on each branch.

        Returns:
            The complex y and h, each [batch, branch, time] on the device of `x`, followed by the
            new `State` if one was given.

        Raises:
            TypeError: If `x` is not complex, or is of a higher precision than the module.
            ValueError: If a shape does not fit, or a value is outside its range.
        """
        refuse_list("x", x, "channel(x, no)")
        x = as_complex("x", x)
        if x.ndim != 2:
            raise ValueError(f"x must have shape [batch, time]; got {list(x.shape)}")
        if x.dtype == torch.complex128 and not self._is_double():
            raise TypeError(
                "x must be complex64 in single precision; got complex128. Cast it, or build the "
                "module with precision='double'"
            )
        parameters |= {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
        if state is None:
            h = self._sample(x.device, x.shape[0], x.shape[1], parameters)
        else:
            h, state = self._advance(x.device, state, x.shape[1], parameters)
            tensors.check_fits("x's batch", x.shape[:1], h.shape[:1])
        y = h * x[:, None, :]
        if no is not None:
            y = y + self._noise(no, h)
        return (y, h) if state is None else (y, h, state)

    def _sample(self, device: Any, batch: Any, steps: Any, replaced: dict[str, Any]) -> Any:
        shape = [checks.check_count("batch_size", batch), self._settings.num_branches]
        return self._draw(_generate.draw_block, device, replaced, self._next_seed(), shape, steps)

    def _advance(self, device: Any, state: Any, steps: Any, replaced: dict[str, Any]) -> Any:
        # The state stays where TensorFlow works on it.
        working = bridge.working_device(device)
        h, state = self._draw(_generate.continue_stream, working, replaced, state, steps)
        return h.to(device), tf.nest.map_structure(torch.Tensor.detach, state)

    def _draw(self, function: Any, device: Any, replaced: dict[str, Any], *leading: Any) -> Any:
        """`function(*leading, channel)` in TensorFlow."""
        dtype = np.complex128 if self._is_double() else np.complex64

        def draw(leading: Any, family: Family, doppler: Any) -> Any:
            return function(*leading, self._settings.channel(family, doppler, dtype))

        return bridge.call(draw, device, leading, *self._values(replaced))

    def _values(self, replaced: dict[str, Any]) -> tuple[Family, Any]:
        return self._settings.values_for_call(lambda name: getattr(self, name), replaced)

    def _is_double(self) -> bool:
        if self._precision is None:
            return self._like.dtype == torch.float64
        return self._precision == "double"

    @torch.compiler.disable
    def _next_seed(self) -> torch.Tensor:
        return torch.randint(2**62, [2], generator=self._checked_generator(), device="cpu")

    def _checked_generator(self) -> "torch.Generator | None":
        """The module's own generator, or None for PyTorch's global one."""
        obstacle = "Or build the module without a seed, and use torch.manual_seed"
        bridge.refuse_recomputation(None if self._generator is None else obstacle)
        return self._generator

    @torch.compiler.disable
    def _noise(self, no: TensorLike, h: torch.Tensor) -> torch.Tensor:
        if not is_transformed():
            # PyTorch scales the noise itself, so `no` may carry a forward-mode derivative.
            value = no.detach() if isinstance(no, torch.Tensor) else no
            checks.check("no", bridge.as_numpy(value), checks.NON_NEGATIVE)
        scale = torch.as_tensor(no, dtype=h.real.dtype, device=h.device).sqrt()
        scale = scale[(..., *[None] * (3 - scale.ndim))]
        tensors.check_fits("no, padded with trailing axes,", scale.shape, h.shape)
        generator = self._checked_generator()
        if generator is not None and not h.is_cpu:
            generator = torch.Generator(h.device).manual_seed(int(self._next_seed()[0]))
        return scale * torch.randn(h.shape, generator=generator, dtype=h.dtype, device=h.device)
