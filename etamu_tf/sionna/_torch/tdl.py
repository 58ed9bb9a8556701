"""Sionna 2's tapped delay lines with η-μ taps."""

from typing import Any

import numpy as np
import torch
from sionna.phy.channel.tr38901 import TDL

from etamu_tf._bridge.nested import as_numpy
from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike
from etamu_tf.sionna._common.settings import TdlSettings, balanced_if_none
from etamu_tf.sionna._torch.drawing import Paths
from etamu_tf.sionna._torch.module import is_traced

_LOS_ANGLE = float(np.arccos(0.7))
# TDL's own buffers, which follow the attributes here.
_BUFFERS = ("carrier_frequency", "los_angle_of_arrival", "min_speed", "max_speed")


class EtaMuTDL(Paths, TdlSettings, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    Tap l has the gain √(Ω·Pₗ)·hₗ(t), where Pₗ is the profile's power and hₗ is an independent η-μ
    gain of unit power. In profiles D and E the line of sight adds to the first tap, and is the same
    on every antenna. The defaults are Rayleigh fading.

    η, μ and Ω are real numbers, arrays or torch tensors that broadcast to [batch, 1, rx
    antenna, 1, tx antenna, tap], so a list gives each tap its own value. They, the speeds, the
    antenna counts and the matrices are attributes, which can be replaced.

    Args:
        model: The profile: "A" to "E", "A10", "A30", "B100", "C60", "C300", "D10" or "D30".
        delay_spread: The rms delay spread in seconds. A profile with a number has its own.
        carrier_frequency: The carrier frequency in Hz.
        num_sinusoids: Accepted for `TDL`'s sake, and without effect.
        los_angle_of_arrival: The angle of the line of sight to the direction of travel, in radians.
        min_speed: The lowest speed in m/s, a number or a scalar tensor.
        max_speed: The highest speed in m/s, likewise. Each example draws a speed between the two.
            By default it is `min_speed`.
        num_rx_ant: The number of antennas of each receiver.
        num_tx_ant: The number of antennas of each transmitter.
        spatial_corr_mat: E[hᵢhⱼ*] over all pairs of antennas, with the transmit antenna varying
            fastest, or None. A Hermitian, positive semidefinite matrix with a unit diagonal, [...,
            num_rx_ant·num_tx_ant, num_rx_ant·num_tx_ant]. It overrides the next two.
        rx_corr_mat: Likewise for the receive antennas, [..., num_rx_ant, num_rx_ant].
        tx_corr_mat: Likewise for the transmit antennas, [..., num_tx_ant, num_tx_ant]. The leading
            axes of all three broadcast to [batch, rx, tx, path].
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        device: Where the gains are, such as "cuda:0". By default `sionna.phy.config.device`.
        spec_version: The release of 3GPP TR 38.901 that gives the profiles, as for `TDL`.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            By default the components are balanced.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: a factor on the profile's powers, > 0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        continuous: Whether successive calls continue one realisation, until `reset`.
        overlap: With `continuous`, the number of steps at the end of a call that the next one draws
            again. By default those that a `TimeChannel` draws beyond its block, and otherwise none.
            Give it under `torch.compile`, where the model cannot see a `TimeChannel`.
        mixing: "gains" gives E[hhᴴ] the matrices. "clusters" gives them to the Gaussians beneath
            the gains, and keeps each antenna exactly η-μ. None takes "clusters" for Rayleigh
            fading, for the model's phase, and for one path and one transmit antenna, and else
            "gains". It warns once where the two differ. `mixing_used` gives its choice.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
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
        mu: TensorLike = 0.5,
        omega: TensorLike = 1.0,
        format: int = 1,
        phase: str = "uniform",
        spectrum: str = "jakes",
        continuous: bool = False,
        overlap: int | None = None,
        mixing: str | None = None,
    ) -> None:
        if carrier_frequency is None:
            raise TypeError("carrier_frequency is required: a number > 0, in Hz; got None")
        if delay_spread is not None:
            self._check_value("delay_spread", delay_spread, checks.NON_NEGATIVE)
        checks.check_count("num_sinusoids", num_sinusoids)
        options = {"precision": precision, "device": device, "spec_version": spec_version}
        try:
            super().__init__(model, as_numpy(delay_spread), 1.0, num_sinusoids, **options)
        except ValueError as error:
            if str(error).startswith("model must"):
                raise ValueError(f"{error}; got {model!r}") from None
            raise
        self._start(
            eta=balanced_if_none(eta, format),
            min_speed=min_speed,
            max_speed=max_speed,
            carrier_frequency=carrier_frequency,
            los_angle_of_arrival=los_angle_of_arrival,
            mu=mu,
            omega=omega,
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            format=format,
            phase=phase,
            spectrum=spectrum,
            spatial_corr_mat=spatial_corr_mat,
            rx_corr_mat=rx_corr_mat,
            tx_corr_mat=tx_corr_mat,
            continuous=continuous,
            overlap=overlap,
            mixing=mixing,
        )

    def __call__(
        self, batch_size: int, num_time_steps: int, sampling_frequency: TensorLike
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses, for one receiver and one transmitter.

        Args:
            batch_size: The number of examples, an int.
            num_time_steps: The samples per row, an int.
            sampling_frequency: Samples per second, a scalar in Hz.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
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
