"""A Sionna 2 channel model with η-μ paths and a delay profile of the caller's choice."""

from typing import Any

import torch
from sionna.phy.channel import ChannelModel

from etamu_tf._bridge.nested import as_numpy
from etamu_tf._core.tensors import TensorLike
from etamu_tf.sionna._common.settings import ProfileSettings, check_ignored, delay_profile
from etamu_tf.sionna._torch.drawing import Paths


class EtaMuChannel(Paths, ProfileSettings, ChannelModel):
    """η-μ fading for `OFDMChannel` and `TimeChannel`: one flat path, or a delay profile.

    η, μ, Ω and the Doppler are real numbers, arrays or torch tensors that broadcast to [batch,
    rx, rx antenna, tx, tx antenna, path]. They, the sizes and the matrices are attributes, which
    can be replaced. Leave `normalize_channel` off: it scales each example to unit power, which
    erases flat fading.

    Args:
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power summed over the paths, > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. Zero gives block fading.
        num_rx: The number of receivers.
        num_rx_ant: The number of antennas of each receiver.
        num_tx: The number of transmitters.
        num_tx_ant: The number of antennas of each transmitter.
        delays: The delay of each path in seconds, [path]. By default one path at 0.
        powers: The linear, relative power of each path, [path]. They are scaled to sum to 1, and
            are equal by default.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        spatial_corr_mat: E[hᵢhⱼ*] over all pairs of antennas, with the transmit antenna varying
            fastest, or None. A Hermitian, positive semidefinite matrix with a unit diagonal, [...,
            num_rx_ant·num_tx_ant, num_rx_ant·num_tx_ant]. It overrides the next two.
        rx_corr_mat: Likewise for the receive antennas, [..., num_rx_ant, num_rx_ant].
        tx_corr_mat: Likewise for the transmit antennas, [..., num_tx_ant, num_tx_ant]. The leading
            axes of all three broadcast to [batch, rx, tx, path].
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        device: Where the gains are, such as "cuda:0". By default `sionna.phy.config.device`.
        continuous: Whether successive calls continue one realisation, until `reset`.
        overlap: With `continuous`, the number of steps at the end of a call that the next one draws
            again. By default those that a `TimeChannel` draws beyond its block, and otherwise none.
            Give it under `torch.compile`, where the model cannot see a `TimeChannel`.
        mixing: "gains" gives E[hhᴴ] the matrices. "clusters" gives them to the Gaussians beneath
            the gains, and keeps each antenna exactly η-μ. None takes "clusters" for Rayleigh
            fading, for the model's phase, and for one path and one transmit antenna, and else
            "gains". It warns once where the two differ. `mixing_used` gives its choice.
        **kwargs: The keywords of Sionna 0 that Sionna ignores: `add_awgn`, `dtype`, `name` and
            `trainable`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

    >>> model = EtaMuChannel(0.5, 1.0, max_doppler=100, num_rx_ant=2, delays=[0, 1e-6])
    >>> a, tau = model(8, 14, 28e3)
    >>> a.shape
    torch.Size([8, 1, 2, 1, 1, 2, 14])
    """

    def __init__(
        self,
        eta: TensorLike,
        mu: TensorLike,
        omega: TensorLike = 1.0,
        max_doppler: TensorLike = 0.0,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        num_tx: int = 1,
        num_tx_ant: int = 1,
        *,
        delays: TensorLike | None = None,
        powers: TensorLike | None = None,
        format: int = 1,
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
        delays, powers = delay_profile(as_numpy(delays), as_numpy(powers))
        self._delays = torch.tensor(delays, dtype=self.dtype, device=self.device)
        self._start(
            powers=powers,
            eta=eta,
            max_doppler=max_doppler,
            num_rx=num_rx,
            num_tx=num_tx,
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

    @property
    def delays(self) -> torch.Tensor:
        """[path], in seconds."""
        return self._delays.clone()

    @property
    def mean_powers(self) -> torch.Tensor:
        """[path], summing to 1; omega multiplies them."""
        return self._numbers["powers"].to(self.device, self.dtype, copy=True)

    def __call__(
        self,
        batch_size: int,
        num_time_steps: int,
        sampling_frequency: TensorLike | None = None,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses.

        Args:
            batch_size: The number of examples, an int.
            num_time_steps: The samples per row, an int.
            sampling_frequency: Samples per second, a scalar in Hz. It is needed unless
                `max_doppler` is 0.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
        """
        return self._responses(batch_size, num_time_steps, sampling_frequency)
