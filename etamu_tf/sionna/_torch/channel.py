"""A Sionna 2 channel model with η-μ paths and a delay profile of the caller's choice."""

from typing import Any

import torch
from sionna.phy.channel import ChannelModel

from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family
from etamu_tf._tensors import TensorLike
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.settings import (
    ProfileSettings,
    arguments_in,
)
from etamu_tf.sionna._torch.drawing import Paths
from etamu_tf.sionna._torch.module import is_traced, stacked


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
        self._start(given)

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

    def _keep_delays(self, delays: Any) -> None:
        self._delays = stacked(delays, self.device).detach().to(self.dtype, copy=True)

    def _check_profile(self, name: str, values: Any) -> None:
        if not is_traced():
            super()._check_profile(name, values)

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
