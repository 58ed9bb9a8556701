"""The OFDM channels for Sionna 2."""

import math
from typing import Any

import torch
from sionna.phy.channel import GenerateOFDMChannel, OFDMChannel
from sionna.phy.ofdm import ResourceGrid

from etamu_tf._docstrings import documented
from etamu_tf.sionna import _texts as texts
from etamu_tf.sionna._attributes import check_ignored
from etamu_tf.sionna._ofdm_attributes import OfdmAttributes


@documented(texts.OFDM)
class EtaMuGenerateOFDMChannel(OfdmAttributes, GenerateOFDMChannel):
    """Sionna's `GenerateOFDMChannel`, in which each subcarrier fades as the model's family does.

    The model's profile sets the correlation over frequency, and its Doppler that over time. The
    phase is synthetic, the gain is not confined to the profile's delays, and it has no form in the
    time domain. The gains are differentiable in the family's parameters, and not in the speeds, the
    delays or the powers.

    Raises:
        ValueError: If `per` is unknown. With "subcarrier", also if the model has correlated
            antennas, a parameter for each path, the line of sight of profiles D and E, or
            `phase="model"`.
        TypeError: If the model is not one of ours with "subcarrier", or a keyword is unknown.

    >>> from etamu_tf.sionna import EtaMuTDL
    >>> model = EtaMuTDL("A", 100e-9, 3.5e9, min_speed=20.0, eta=0.5, mu=1.5)
    >>> EtaMuGenerateOFDMChannel(model, ResourceGrid(14, 64, 30e3))(8).shape
    torch.Size([8, 1, 1, 1, 1, 14, 64])
    """

    def __init__(
        self,
        channel_model: Any,
        resource_grid: ResourceGrid,
        normalize_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        per: str = "subcarrier",
        **kwargs: Any,
    ) -> None:
        super().__init__(channel_model, resource_grid, normalize_channel, precision, device)
        check_ignored(kwargs, self.cdtype)
        self._start(per)

    @documented(texts.CALLS)
    def __call__(self, batch_size: int | None = None) -> torch.Tensor:
        """Draw frequency responses.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, symbol, subcarrier].

        Raises:
            ValueError: If `batch_size` is not a positive integer, or has changed for a continuous
                model. With "subcarrier", also if μ gives more than 1,000 clusters, or is below ½ in
                κ-μ.
        """
        if self.per == "subcarrier":
            h = self._subcarriers(batch_size)
        else:
            h = _frequency_response(*self._taps(batch_size), self._frequencies)
        if self._normalize_channel:
            power = h.abs().square().mean((2, 4, 5, 6), keepdim=True)
            h = h / power.where(power > 0, 1).sqrt()
        return h.to(self.cdtype)


def _frequency_response(a: torch.Tensor, tau: torch.Tensor, frequencies: Any) -> torch.Tensor:
    angle = -2 * math.pi * tau.double()[..., None] * frequencies.to(tau.device, torch.float64)
    # On a GPU a program may allow TensorFloat-32, whose rounding would fill the deep fades.
    dtype = torch.complex128 if a.is_cuda else a.dtype
    waves = torch.complex(angle.cos(), angle.sin()).to(dtype)
    return torch.einsum("...pt,...pf->...tf", a.to(dtype), waves)


@documented(texts.OFDM)
class EtaMuOFDMChannel(OFDMChannel):
    """Sionna's `OFDMChannel`, in which each subcarrier fades as the model's family does.

    A call `channel(x, no)` takes x [batch, tx, tx antenna, symbol, subcarrier] and the variance of
    the noise, if any. It gives y [batch, rx, rx antenna, symbol, subcarrier], through the gains of
    an `EtaMuGenerateOFDMChannel`.

    Raises:
        ValueError: If `per` is unknown. With "subcarrier", also if the model has correlated
            antennas, a parameter for each path, the line of sight of profiles D and E, or
            `phase="model"`.
        TypeError: If the model is not one of ours with "subcarrier", or a keyword is unknown.

    >>> from etamu_tf.sionna import EtaMuTDL
    >>> model = EtaMuTDL("A", 100e-9, 3.5e9, min_speed=20.0, eta=0.5, mu=1.5)
    >>> channel = EtaMuOFDMChannel(model, ResourceGrid(14, 64, 30e3))
    >>> channel(torch.ones(8, 1, 1, 14, 64, dtype=torch.complex64), 0.1).shape
    torch.Size([8, 1, 1, 14, 64])
    """

    def __init__(
        self,
        channel_model: Any,
        resource_grid: ResourceGrid,
        normalize_channel: bool = False,
        return_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        per: str = "subcarrier",
        **kwargs: Any,
    ) -> None:
        arguments = channel_model, resource_grid, normalize_channel
        super().__init__(*arguments, return_channel, precision, device)
        self._generate_channel = EtaMuGenerateOFDMChannel(
            *arguments, self.precision, self.device, per=per, **kwargs
        )

    @property
    def per(self) -> str:
        """What fades as the family does: "subcarrier" or "tap". It is fixed."""
        return self._generate_channel.per
