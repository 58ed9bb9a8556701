"""A Sionna 2 channel model with η-μ paths and a delay profile of the caller's choice."""

from typing import Any

import torch
from sionna.phy.channel import ChannelModel

from etamu_tf._bridge.nested import as_numpy
from etamu_tf._core.interface.docstrings import documented
from etamu_tf._core.interface.keywords import FORMAT, OMEGA
from etamu_tf._core.records.family import Family
from etamu_tf._core.tensors import TensorLike
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.settings import (
    ProfileSettings,
    arguments_in,
    delay_profile,
)
from etamu_tf.sionna._torch.drawing import Paths


@documented(texts.CHANNEL)
class EtaMuChannel(Paths, ProfileSettings, ChannelModel):
    """η-μ fading for `OFDMChannel` and `TimeChannel`: one flat path, or a delay profile.

    {about}

    {errors}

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
        given = arguments_in(locals())
        super().__init__(precision=precision, device=device)
        delays, powers = delay_profile(as_numpy(delays), as_numpy(powers))
        self._delays = torch.tensor(delays, dtype=self.dtype, device=self.device)
        self._start(given, powers=powers)

    @property
    def delays(self) -> torch.Tensor:
        """[path], in seconds."""
        return self._delays.clone()

    @property
    def mean_powers(self) -> torch.Tensor:
        """[path], summing to 1; omega multiplies them."""
        return self._numbers["powers"].to(self.device, self.dtype, copy=True)

    @documented(texts.CALLS)
    def __call__(
        self,
        batch_size: int,
        num_time_steps: int,
        sampling_frequency: TensorLike | None = None,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Draw channel impulse responses.

        {responses}
        """
        return self._responses(batch_size, num_time_steps, sampling_frequency)
