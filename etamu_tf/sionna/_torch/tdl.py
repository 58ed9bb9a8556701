"""Sionna 2's tapped delay lines with η-μ taps."""

from typing import Any

import numpy as np
import torch
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import _checks as checks
from etamu_tf._bridge.nested import as_numpy
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, RAYLEIGH_MU, Family
from etamu_tf._tensors import TensorLike
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.models import check_delay_spread
from etamu_tf.sionna._common.settings import TdlSettings, arguments_in
from etamu_tf.sionna._torch.drawing import Paths
from etamu_tf.sionna._torch.module import is_traced, stacked

_LOS_ANGLE = float(np.arccos(0.7))
# TDL's own buffers, which follow the attributes here.
_BUFFERS = ("carrier_frequency", "los_angle_of_arrival", "min_speed", "max_speed")


@documented(texts.TDL)
class EtaMuTDL(Paths, TdlSettings, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    {about}

    Args:
        model: The profile: "A" to "E", "A10", "A30", "B100", "C60", "C300", "D10" or "D30".
        spec_version: The release of 3GPP TR 38.901 that gives the profiles, as for `TDL`.

    {errors}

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
        given = arguments_in(locals())
        if carrier_frequency is None:
            raise TypeError("carrier_frequency is required: a number > 0, in Hz; got None")
        if delay_spread is not None:
            check_delay_spread(as_numpy(delay_spread))
        spread = as_numpy(delay_spread)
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
        self._start(given)

    @property
    def delay_spread(self) -> torch.Tensor:
        """The rms delay spread in seconds: a scalar, or [batch]."""
        return self._delay_spread.to(self.device, self.dtype)

    @delay_spread.setter
    def delay_spread(self, spread: TensorLike) -> None:
        if not is_traced():
            check_delay_spread(as_numpy(spread))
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
        spread = self.delay_spread
        return self._delays * (spread.reshape(-1, 1) if spread.ndim else spread)

    @documented(texts.CALLS)
    def __call__(
        self, batch_size: int, num_time_steps: int, sampling_frequency: TensorLike
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses, for one receiver and one transmitter.

        {responses}
        """
        return self._responses(batch_size, num_time_steps, sampling_frequency)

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
                value = float(as_numpy(getattr(self, name)))
                self._buffers[f"_{name}"] = self._buffers[f"_{name}"].new_tensor(value)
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
