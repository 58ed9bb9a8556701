"""Sionna 2's flat MIMO channel with η-μ coefficients."""

from typing import Any

import torch
from sionna.phy import Block
from sionna.phy.channel import FlatFadingChannel, GenerateFlatFadingChannel

from etamu_tf._core.signals import refuse_list
from etamu_tf._core.tensors import TensorLike
from etamu_tf.sionna._common.models import sizes
from etamu_tf.sionna._common.settings import (
    FlatChannelSettings,
    FlatSettings,
    balanced_if_none,
    check_ignored,
)
from etamu_tf.sionna._torch.drawing import Drawing
from etamu_tf.sionna._torch.module import Traceable


class EtaMuGenerateFlatFadingChannel(Drawing, FlatSettings, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    η, μ and Ω are real numbers, arrays or torch tensors that broadcast to [batch, rx antenna,
    tx antenna]. The defaults are Rayleigh fading. They and `spatial_corr` are attributes, which can
    be replaced.

    Args:
        num_tx_ant: The number of transmit antennas.
        num_rx_ant: The number of receive antennas.
        spatial_corr: None, or a `KroneckerModel` or `PerColumnModel` whose matrices have unit
            diagonals. They give E[hᵢhⱼ*], as in Sionna.
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        device: Where the gains are, such as "cuda:0". By default `sionna.phy.config.device`.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            By default the components are balanced.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        mixing: "gains" gives E[hhᴴ] the matrices. "clusters" gives them to the Gaussians beneath
            the gains, and keeps each antenna exactly η-μ. None takes "clusters" for Rayleigh
            fading, for the model's phase, and for one path and one transmit antenna, and else
            "gains". It warns once where the two differ. `mixing_used` gives its choice.
        **kwargs: The keywords of Sionna 0 that Sionna ignores: `add_awgn`, `dtype`, `name` and
            `trainable`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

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
        mu: TensorLike = 0.5,
        omega: TensorLike = 1.0,
        format: int = 1,
        phase: str = "uniform",
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        Block.__init__(self, precision=precision, device=device)
        check_ignored(kwargs, self.cdtype)
        counts = {"num_rx_ant": num_rx_ant, "num_tx_ant": num_tx_ant}
        self._num_rx_ant, self._num_tx_ant = sizes(counts, *counts)
        eta = balanced_if_none(eta, format)
        self._change(
            eta=eta,
            mu=mu,
            omega=omega,
            format=format,
            phase=phase,
            mixing=mixing,
            spatial_corr=spatial_corr,
            **counts,
        )

    def call(self, batch_size: int) -> torch.Tensor:
        """Draw fresh channel matrices.

        Args:
            batch_size: The number of examples, an int.

        Returns:
            Complex matrices [batch, rx antenna, tx antenna].

        Raises:
            ValueError: If `batch_size` is not a positive integer.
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


class EtaMuFlatFadingChannel(Traceable, FlatChannelSettings, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    η, μ and Ω are real numbers, arrays or torch tensors that broadcast to [batch, rx antenna,
    tx antenna]. The defaults are Rayleigh fading. They and `spatial_corr` are attributes, which can
    be replaced.

    Args:
        num_tx_ant: The number of transmit antennas.
        num_rx_ant: The number of receive antennas.
        spatial_corr: None, or a `KroneckerModel` or `PerColumnModel` whose matrices have unit
            diagonals. They give E[hᵢhⱼ*], as in Sionna.
        return_channel: Whether a call gives (y, h), and not y alone.
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        device: Where the gains are, such as "cuda:0". By default `sionna.phy.config.device`.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            By default the components are balanced.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        mixing: "gains" gives E[hhᴴ] the matrices. "clusters" gives them to the Gaussians beneath
            the gains, and keeps each antenna exactly η-μ. None takes "clusters" for Rayleigh
            fading, for the model's phase, and for one path and one transmit antenna, and else
            "gains". It warns once where the two differ. `mixing_used` gives its choice.
        **kwargs: The keywords of Sionna 0 that Sionna ignores: `add_awgn`, `dtype`, `name` and
            `trainable`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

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
        mu: TensorLike = 0.5,
        omega: TensorLike = 1.0,
        format: int = 1,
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
            self.precision,
            self.device,
            eta=eta,
            mu=mu,
            omega=omega,
            format=format,
            phase=phase,
            mixing=mixing,
        )

    def call(self, x: torch.Tensor, no: TensorLike | None = None) -> Any:
        """Send symbols through a fresh matrix for each example.

        Args:
            x: Complex symbols [batch, tx antenna].
            no: The variance of the complex noise, a scalar or a tensor that broadcasts to y. None
                adds no noise.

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
