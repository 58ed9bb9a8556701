"""The channel models for Sionna 2, which runs on PyTorch. Their gains come from TensorFlow."""

from typing import Any

import numpy as np
import torch
from sionna.phy import Block
from sionna.phy.channel import ChannelModel, FlatFadingChannel, GenerateFlatFadingChannel
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import _bridge as bridge, _checks as checks
from etamu_tf._bridge import as_numpy
from etamu_tf._docstrings import documented
from etamu_tf._family import (
    FORMAT,
    OMEGA,
    RAYLEIGH_MU,
    Family,
    family_or_rayleigh,
    random_family_of,
)
from etamu_tf._tensors import TensorLike, refuse_list
from etamu_tf.sionna import _texts as texts
from etamu_tf.sionna._attributes import (
    FlatAttributes,
    FlatChannelAttributes,
    ProfileAttributes,
    TdlAttributes,
    check_ignored,
)
from etamu_tf.sionna._settings import check_delay_spread
from etamu_tf.sionna._sionna2_module import Module, PathModule, Traceable, is_traced, stacked


@documented(texts.CHANNEL)
class EtaMuChannel(PathModule, ProfileAttributes, ChannelModel):
    """η-μ fading for `OFDMChannel` and `TimeChannel`: one flat path, or a delay profile.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to [batch, rx, rx antenna, tx, tx antenna, path]. They, the `family`, the sizes, the
    delays, the powers and the matrices are attributes, which can be replaced. Leave
    `normalize_channel` off: it scales each example to unit power, which erases flat fading.

    Each of those parameters may also be a scalar distribution of `torch.distributions`, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

    >>> model = EtaMuChannel(0.5, 1.0, max_doppler=100, num_rx_ant=2, delays=[0, 1e-6])
    >>> a, tau = model(8, 14, 28e3)
    >>> a.shape
    torch.Size([8, 1, 2, 1, 1, 2, 14])
    """

    def __init__(
        self,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike = OMEGA,
        max_doppler: TensorLike = 0.0,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        num_tx: int = 1,
        num_tx_ant: int = 1,
        *,
        delays: TensorLike | None = None,
        powers: TensorLike | None = None,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        spectrum: str = "jakes",
        spatial_corr_mat: TensorLike | None = None,
        rx_corr_mat: TensorLike | None = None,
        tx_corr_mat: TensorLike | None = None,
        precision: str | None = None,
        device: str | None = None,
        continuous: bool = False,
        overlap: int | None = None,
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        check_ignored(kwargs, self.cdtype)
        self._start(
            random_family_of(family, eta, mu, omega, format),
            delays=delays,
            powers=powers,
            max_doppler=max_doppler,
            num_rx=num_rx,
            num_tx=num_tx,
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            phase=phase,
            spectrum=spectrum,
            spatial_corr_mat=spatial_corr_mat,
            rx_corr_mat=rx_corr_mat,
            tx_corr_mat=tx_corr_mat,
            continuous=continuous,
            overlap=overlap,
            mixing=mixing,
        )

    @property
    def delays(self) -> torch.Tensor:
        """In seconds. They can be replaced by those of as many paths."""
        return self._delays.clone()

    @delays.setter
    def delays(self, delays: TensorLike) -> None:
        self._set_delays(delays)

    @property
    def mean_powers(self) -> torch.Tensor:
        """The `powers`, scaled to sum to 1 over the paths; omega multiplies them."""
        powers = stacked(self.powers, self.device)
        total = powers.sum(-1, keepdim=True)
        return (powers / total.where(total > 0, 1)).to(self.dtype)

    @documented(texts.CALLS)
    def __call__(
        self, batch_size: int, num_time_steps: int, sampling_frequency: TensorLike | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses. Block fading and one step need no sampling frequency.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
        """
        return super().__call__(batch_size, num_time_steps, sampling_frequency)

    def _set_delays(self, delays: Any) -> None:
        bridge.refuse_tangents(delays)
        super()._set_delays(delays)

    def _keep_delays(self, delays: Any) -> None:
        self._delays = stacked(delays, self.device).detach().to(self.dtype, copy=True)

    def _check_profile(self, name: str, values: Any) -> None:
        if not is_traced():
            super()._check_profile(name, values)


_LOS_ANGLE = float(np.arccos(0.7))
# TDL's own buffers, which follow the attributes here.
_BUFFERS = ("carrier_frequency", "los_angle_of_arrival", "min_speed", "max_speed")


@documented(texts.TDL)
class EtaMuTDL(PathModule, TdlAttributes, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    Tap l has the gain √(Ω·Pₗ)·hₗ(t), where Pₗ is the profile's power and hₗ is an independent gain
    of unit power. In profiles D and E the line of sight adds to the first tap, and is the same on
    every antenna. The defaults are Rayleigh fading. η-μ taps give nearly Rayleigh subcarriers;
    `EtaMuOFDMChannel` makes those η-μ instead.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    1, rx antenna, 1, tx antenna, tap], so a list gives each tap its own value. They, the `family`,
    the speeds, the antenna counts and the matrices are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of `torch.distributions`, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Args:
        model: The profile: "A" to "E", "A10", "A30", "B100", "C60", "C300", "D10" or "D30".
        spec_version: The release of 3GPP TR 38.901 that gives the profiles, as for `TDL`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

    >>> model = EtaMuTDL("A", 100e-9, 3.5e9, eta=0.5, mu=1.0, min_speed=3.0, num_rx_ant=4)
    >>> a, tau = model(8, 14, 28e3)
    >>> a.shape
    torch.Size([8, 1, 4, 1, 1, 23, 14])
    """

    def __init__(
        self,
        model: str,
        delay_spread: float | None = None,
        carrier_frequency: float | None = None,
        num_sinusoids: int = 20,
        los_angle_of_arrival: float = _LOS_ANGLE,
        min_speed: float = 0.0,
        max_speed: float | None = None,
        num_rx_ant: int = 1,
        num_tx_ant: int = 1,
        spatial_corr_mat: TensorLike | None = None,
        rx_corr_mat: TensorLike | None = None,
        tx_corr_mat: TensorLike | None = None,
        precision: str | None = None,
        device: str | None = None,
        spec_version: str = "19.2",
        *,
        eta: TensorLike | None = None,
        mu: TensorLike = RAYLEIGH_MU,
        omega: TensorLike = OMEGA,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        spectrum: str = "jakes",
        continuous: bool = False,
        overlap: int | None = None,
        mixing: str | None = None,
    ) -> None:
        if carrier_frequency is None:
            raise TypeError("carrier_frequency is required: a number > 0, in Hz; got None")
        if delay_spread is not None:
            check_delay_spread(as_numpy(delay_spread))
        spread = 0.0 if checks.is_distribution(delay_spread) else as_numpy(delay_spread)
        checks.check_count("num_sinusoids", num_sinusoids)
        options = {"precision": precision, "device": device, "spec_version": spec_version}
        try:
            super().__init__(
                model, 0.0 if np.ndim(spread) else spread, 1.0, num_sinusoids, **options
            )
        except ValueError as error:
            if str(error).startswith("model must"):
                raise ValueError(f"{error}; got {model!r}") from None
            raise
        if self._scale_delays:
            self.delay_spread = delay_spread
        self._start(
            family_or_rayleigh(family, eta, mu, omega, format),
            min_speed=min_speed,
            max_speed=max_speed,
            carrier_frequency=carrier_frequency,
            los_angle_of_arrival=los_angle_of_arrival,
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            phase=phase,
            spectrum=spectrum,
            spatial_corr_mat=spatial_corr_mat,
            rx_corr_mat=rx_corr_mat,
            tx_corr_mat=tx_corr_mat,
            continuous=continuous,
            overlap=overlap,
            mixing=mixing,
        )

    @property
    def delay_spread(self) -> torch.Tensor:
        """The rms delay spread in seconds: a scalar, [batch], or a distribution."""
        if self._spread_distribution is not None:
            return self._spread_distribution
        return self._delay_spread.to(self.device, self.dtype)

    @delay_spread.setter
    def delay_spread(self, spread: TensorLike) -> None:
        if not is_traced():
            check_delay_spread(as_numpy(spread))
        if self._scale_delays:
            self._keep_random_spread(spread)
        if checks.is_distribution(spread):
            spread = 0.0
        if not self._scale_delays:
            TDL.delay_spread.fset(self, spread)
        elif isinstance(spread, torch.Tensor):  # it is kept, so that a change in place is followed
            self._buffers["_delay_spread"] = spread
        else:
            self._buffers["_delay_spread"] = stacked(spread, self.device).to(self.dtype)

    @property
    def delays(self) -> torch.Tensor:
        """In seconds: [tap], or [batch, tap] if each example has its own delay spread."""
        if not self._scale_delays:
            return self._delays * 1e-9
        self._require_known_delays()
        spread = self.delay_spread
        return self._delays * (spread.reshape(-1, 1) if spread.ndim else spread)

    def _tap_powers(self) -> dict[str, Any]:
        return {"powers": self.mean_powers, "los_power": self.mean_power_los if self.los else 0.0}

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        super()._keep(settings, changes)
        if not is_traced():
            self._num_rx_ant, self._num_tx_ant = self.num_rx_ant, self.num_tx_ant
            self._fill_buffers()

    def _fill_buffers(self) -> None:
        # A tensor that is made under `inference_mode` could not be written outside it.
        with torch.inference_mode(False):
            for name in _BUFFERS:
                if not checks.is_distribution(value := getattr(self, name)):
                    number = float(as_numpy(value))
                    self._buffers[f"_{name}"] = self._buffers[f"_{name}"].new_tensor(number)
        self._min_doppler = self._compute_doppler(self._min_speed)
        self._max_doppler = self._compute_doppler(self._max_speed)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        """As in `TDL`, a loaded angle takes effect, and the speeds and the carrier stay."""
        before = float(self._los_angle_of_arrival)
        super()._load_from_state_dict(*arguments)
        loaded = float(self._los_angle_of_arrival)
        if loaded != before and "los_angle_of_arrival" not in self._registered:
            self.los_angle_of_arrival = loaded
        self._fill_buffers()


@documented(texts.FLAT)
class EtaMuGenerateFlatFadingChannel(Module, FlatAttributes, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    rx antenna, tx antenna]. The defaults are Rayleigh fading. They, the `family` and `spatial_corr`
    are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of `torch.distributions`, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

    >>> EtaMuGenerateFlatFadingChannel(2, 4, eta=0.5, mu=1.0)(8).shape
    torch.Size([8, 4, 2])
    """

    def __init__(
        self,
        num_tx_ant: int,
        num_rx_ant: int,
        spatial_corr: Any = None,
        precision: str | None = None,
        device: str | None = None,
        *,
        eta: TensorLike | None = None,
        mu: TensorLike = RAYLEIGH_MU,
        omega: TensorLike = OMEGA,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        Block.__init__(self, precision=precision, device=device)
        check_ignored(kwargs, self.cdtype)
        self._start(
            family_or_rayleigh(family, eta, mu, omega, format),
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            spatial_corr=spatial_corr,
            phase=phase,
            mixing=mixing,
        )

    @documented(texts.CALLS)
    def call(self, batch_size: int) -> torch.Tensor:
        """Draw fresh channel matrices.

        Returns:
            Complex matrices [batch, rx antenna, tx antenna].

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        shape = [batch_size, 1, self._num_rx_ant, 1, self._num_tx_ant, 1, 1]
        values = self._draw_parameters(self._distributions(self._settings), batch_size, 3)
        return self._gains(shape, None, self._seed(), values)[0][:, 0, :, 0, :, 0, 0]

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        super()._keep(settings, changes)
        # As in Sionna, the matrices are a part of the `state_dict`.
        if "spatial_corr" in changes:
            self._modules["_spatial_corr"] = changes["spatial_corr"]

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """Versions up to 0.4 stored no matrices, so the model keeps its own if there are none."""
        if self.spatial_corr is not None:
            own = self.spatial_corr.state_dict(prefix=f"{prefix}_spatial_corr.")
            state.update({key: x for key, x in own.items() if key not in state})
        super()._load_from_state_dict(state, prefix, *others)


@documented(texts.FLAT)
class EtaMuFlatFadingChannel(Traceable, FlatChannelAttributes, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    rx antenna, tx antenna]. The defaults are Rayleigh fading. They, the `family` and `spatial_corr`
    are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of `torch.distributions`, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

    >>> channel = EtaMuFlatFadingChannel(2, 4, eta=0.5, mu=1.0)
    >>> channel(torch.ones(8, 2, dtype=torch.complex64), 0.1).shape
    torch.Size([8, 4])
    """

    def __init__(
        self,
        num_tx_ant: int,
        num_rx_ant: int,
        spatial_corr: Any = None,
        return_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        eta: TensorLike | None = None,
        mu: TensorLike = RAYLEIGH_MU,
        omega: TensorLike = OMEGA,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(num_tx_ant, num_rx_ant, None, return_channel, precision, device)
        check_ignored(kwargs, self.cdtype)
        self._gen_chn = EtaMuGenerateFlatFadingChannel(
            num_tx_ant,
            num_rx_ant,
            spatial_corr,
            precision,
            device,
            family=family_or_rayleigh(family, eta, mu, omega, format),
            phase=phase,
            mixing=mixing,
        )

    @documented(texts.CALLS)
    def call(self, x: torch.Tensor, no: TensorLike | None = None) -> Any:
        """Send symbols through a fresh matrix for each example.

        Returns:
            Complex y [batch, rx antenna], and with `return_channel` also h [batch, rx antenna, tx
            antenna].

        Raises:
            TypeError: If `x` is not complex.
            ValueError: If `x` has the wrong shape, or `no` is negative.
        """
        refuse_list("x", x, "channel(x, no)")
        if not x.is_complex():
            raise TypeError(f"x must be complex; got dtype {x.dtype}")
        self._check_call(list(x.shape), no)
        h = self.generate(x.shape[0])
        y = self.apply(x, h, no)
        return (y, h) if self._return_channel else y
