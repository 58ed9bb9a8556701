"""Sionna 2's flat MIMO channel with η-μ coefficients."""

from typing import Any

import torch
from sionna.phy import Block
from sionna.phy.channel import FlatFadingChannel, GenerateFlatFadingChannel

from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, RAYLEIGH_MU, Family
from etamu_tf._tensors import TensorLike, refuse_list
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.settings import (
    FlatChannelSettings,
    FlatSettings,
    arguments_in,
)
from etamu_tf.sionna._torch.drawing import Drawing
from etamu_tf.sionna._torch.module import Traceable


@documented(texts.FLAT)
class EtaMuGenerateFlatFadingChannel(Drawing, FlatSettings, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    {about}

    {errors}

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
        given = arguments_in(locals())
        Block.__init__(self, precision=precision, device=device)
        self._start(given)

    @documented(texts.CALLS)
    def call(self, batch_size: int) -> torch.Tensor:
        """Draw fresh channel matrices.

        {matrices}
        """
        shape = [batch_size, 1, self._num_rx_ant, 1, self._num_tx_ant, 1, 1]
        return self._gains(shape, None, self._seed())[0][:, 0, :, 0, :, 0, 0]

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
class EtaMuFlatFadingChannel(Traceable, FlatChannelSettings, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    {about}

    {errors}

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
        given = arguments_in(locals())
        super().__init__(num_tx_ant, num_rx_ant, None, return_channel, precision, device)
        self._start(given, EtaMuGenerateFlatFadingChannel)

    @documented(texts.CALLS)
    def call(self, x: torch.Tensor, no: TensorLike | None = None) -> Any:
        """Send symbols through a fresh matrix for each example.

        {received}
        """
        refuse_list("x", x, "channel(x, no)")
        if not x.is_complex():
            raise TypeError(f"x must be complex; got dtype {x.dtype}")
        self._check_call(list(x.shape), no)
        h = self.generate(x.shape[0])
        y = self.apply(x, h, no)
        return (y, h) if self._return_channel else y
