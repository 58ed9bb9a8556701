"""The fading channel as a PyTorch module."""

from collections.abc import Collection
from typing import Any

import numpy as np
import torch

from etamu_tf import fading
from etamu_tf._bridge import exchange, nested
from etamu_tf._core import arguments, checks
from etamu_tf._core.mixing import MixingLog, ModelMixing
from etamu_tf._core.settings import layer
from etamu_tf._core.signals import refuse_list
from etamu_tf._core.tensors import TensorLike
from etamu_tf.torch._combiner import as_complex


class EtaMuFading(torch.nn.Module):
    """Flat η-μ fading with Doppler, y = h·x + noise, on independent or correlated branches.

    It has the arguments and the calls of `etamu_tf.layers.EtaMuFading`. η, μ, Ω and the Doppler
    are real numbers, arrays or torch tensors that broadcast to [batch, branch]. They are attributes
    of the module, and each can be replaced for one call by a keyword of the same name.

    Args:
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|² of one branch, > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. Zero gives block fading.
        sampling_frequency: Symbols per second, a number in Hz. It is needed unless `max_doppler` is
            0.
        num_branches: The number of receive branches.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        seed: An int that fixes the sequence of draws. By default `torch.manual_seed` does.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        correlation: None for independent branches, or a matrix [..., branch, branch] as in
            `etamu_tf.fading.generate`.
        mixing: With "gains" the matrix is E[hᵢhⱼ*] at unit powers. With "clusters" it is that of
            the Gaussians beneath the gains, and each branch stays exactly η-μ. None takes
            "clusters", and under the uniform phase warns once where the two differ.
        precision: "single" or "double". By default double only if the module's dtype is float64, as
            after `double()`.
        trainable_parameters: Which of "eta", "mu", "omega" and "max_doppler" are trained. They
            start at the given values and stay in range. The parameters are named as `free_mu` is.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real.

    >>> channel = EtaMuFading(0.5, 1.0, max_doppler=100, sampling_frequency=1e4, num_branches=2)
    >>> y, h = channel(torch.ones(8, 14, dtype=torch.complex64), no=0.1)
    >>> y.shape
    torch.Size([8, 2, 14])
    """

    _like: torch.Tensor

    def __init__(
        self,
        eta: TensorLike,
        mu: TensorLike,
        omega: TensorLike = 1.0,
        max_doppler: TensorLike = 0.0,
        sampling_frequency: float | None = None,
        num_branches: int = 1,
        phase: str = "model",
        seed: int | None = None,
        *,
        format: int = 1,
        spectrum: str = "jakes",
        correlation: TensorLike | None = None,
        mixing: str | None = None,
        precision: str | None = None,
        trainable_parameters: Collection[str] = (),
    ) -> None:
        super().__init__()
        given = dict(zip(layer.NAMES, (eta, mu, omega, max_doppler), strict=True))
        values = {name: nested.as_numpy(value) for name, value in given.items()}
        self._options: dict[str, Any] = {"format": format, "phase": phase, "spectrum": spectrum}
        self._correlation = None if correlation is None else nested.as_numpy(correlation)
        layer.check_layer(
            values,
            self._options,
            sampling_frequency=sampling_frequency,
            num_branches=num_branches,
            seed=seed,
            correlation=self._correlation,
            mixing=mixing,
            precision="single" if precision is None else precision,
        )
        self._num_branches, self._sampling_frequency = int(num_branches), sampling_frequency
        self._mixing, self._precision = ModelMixing(mixing, MixingLog()), precision
        self._generator = None if seed is None else torch.Generator().manual_seed(int(seed))
        # It follows `to`, and so says which device and dtype the module has.
        self.register_buffer("_like", torch.zeros(0), persistent=False)
        self._trained = layer.trainable_names(trainable_parameters)
        for name, value in given.items():
            if name in self._trained:
                weight = layer.starting_weight(name, values[name], format)
                dtype = torch.float64 if precision == "double" else self._like.dtype
                setattr(self, f"free_{name}", torch.nn.Parameter(torch.tensor(weight, dtype=dtype)))
            else:
                setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("_trained", ()):
            return super().__getattr__(name)
        log = getattr(self, f"free_{name}").double().clamp(*layer.LOG_RANGES[name])
        return (
            (log / 2).tanh() if layer.is_correlation(name, self._options["format"]) else log.exp()
        )

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call with correlated branches, or None before one."""
        return self._mixing.log.used if self._mixing.log else None

    def sample(
        self, batch_size: int, num_time_steps: int, **parameters: TensorLike
    ) -> torch.Tensor:
        """Draw fresh gains alone.

        Args:
            batch_size: The number of examples, an int.
            num_time_steps: The samples per row, an int.
            **parameters: Values of `eta`, `mu`, `omega` or `max_doppler` for this call alone.

        Returns:
            Complex gains [batch, branch, time], on the module's device.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return self._sample(self._like.device, batch_size, num_time_steps, parameters)

    def initial_state(self, batch_size: int) -> fading.State:
        """Start a fresh stream, for `advance` or the `state` keyword of a call.

        Args:
            batch_size: The number of examples, an int.

        Returns:
            The `State` at time 0, as torch tensors.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        shape = [checks.check_count("batch_size", batch_size), self._num_branches]
        return nested.call(fading.initial_state, None, self._next_seed(), shape)

    def advance(
        self, state: fading.State, num_time_steps: int, **parameters: TensorLike
    ) -> tuple[torch.Tensor, fading.State]:
        """Draw the next gains of a stream.

        Args:
            state: The `State` from `initial_state` or from the last call.
            num_time_steps: The samples per row, an int.
            **parameters: Values of `eta`, `mu`, `omega` or `max_doppler` for this call alone.

        Returns:
            Complex gains [batch, branch, time] on the module's device, and the `State` after them.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return self._advance(self._like.device, state, num_time_steps, parameters)

    def forward(
        self,
        x: torch.Tensor,
        no: TensorLike | None = None,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike | None = None,
        max_doppler: TensorLike | None = None,
        state: fading.State | None = None,
    ) -> tuple[Any, ...]:
        """Send symbols through the channel, and add noise on each branch.

        Args:
            x: Complex symbols [batch, time].
            no: The variance of the complex noise: a scalar, or [batch], [batch, branch] or [batch,
                branch, time]. None adds no noise.
            eta: η for this call alone, or None.
            mu: μ, likewise.
            omega: Ω, likewise.
            max_doppler: The maximum Doppler shift in Hz, likewise.
            state: None for a fresh draw, or the `State` of a stream to continue.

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
        parameters = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
        if state is None:
            h = self._sample(x.device, x.shape[0], x.shape[1], parameters)
        else:
            h, state = self._advance(x.device, state, x.shape[1], parameters)
            arguments.check_fits("x's batch", x.shape[:1], h.shape[:1])
        y = h * x[:, None, :]
        if no is not None:
            y = y + self._noise(no, h)
        return (y, h) if state is None else (y, h, state)

    def _sample(self, device: Any, batch: Any, steps: Any, replaced: dict[str, Any]) -> Any:
        shape = [checks.check_count("batch_size", batch), self._num_branches]
        channel = self._channel(replaced)
        return nested.call(fading.generate, device, self._next_seed(), shape, steps, **channel)

    def _advance(self, device: Any, state: Any, steps: Any, replaced: dict[str, Any]) -> Any:
        # The state stays where TensorFlow works on it.
        working = exchange.working_device(device)
        h, state = nested.call(fading.advance, working, state, steps, **self._channel(replaced))
        return h.to(device), fading.State(*(x.detach() for x in state))

    def _channel(self, replaced: dict[str, Any]) -> dict[str, Any]:
        for name in replaced:
            checks.check_choice("each keyword", name, layer.NAMES)
        values = {name: getattr(self, name) for name in layer.NAMES}
        values |= {name: value for name, value in replaced.items() if value is not None}
        return {
            **values,
            **self._options,
            "sampling_frequency": self._sampling_frequency,
            "correlation": self._correlation,
            "mixing": self._mixing,
            "dtype": np.complex128 if self._is_double() else np.complex64,
        }

    def _is_double(self) -> bool:
        if self._precision is None:
            return self._like.dtype == torch.float64
        return self._precision == "double"

    @torch.compiler.disable
    def _next_seed(self) -> torch.Tensor:
        return torch.randint(2**62, [2], generator=self._generator, device="cpu")

    @torch.compiler.disable
    def _noise(self, no: TensorLike, h: torch.Tensor) -> torch.Tensor:
        if not torch._C._are_functorch_transforms_active():
            checks.check("no", nested.as_numpy(no), checks.NON_NEGATIVE)
        scale = torch.as_tensor(no, dtype=h.real.dtype, device=h.device).sqrt()
        scale = scale[(..., *[None] * (3 - scale.ndim))]
        arguments.check_fits("no, padded with trailing axes,", scale.shape, h.shape)
        generator = self._generator
        if generator is not None and not h.is_cpu:
            generator = torch.Generator(h.device).manual_seed(int(self._next_seed()[0]))
        return scale * torch.randn(h.shape, generator=generator, dtype=h.dtype, device=h.device)
