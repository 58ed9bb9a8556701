"""Sionna's flat MIMO channel with η-μ coefficients."""

from typing import Any

import tensorflow as tf
from sionna.phy import Block
from sionna.phy.channel import ApplyFlatFadingChannel, KroneckerModel, PerColumnModel

from etamu_tf._core import arguments, checks
from etamu_tf._core.signals import require_complex
from etamu_tf._core.tensors import TensorLike, as_real, without_autograph
from etamu_tf.sionna import _taps


class EtaMuFlatFadingChannel(Block):
    """Stands in for Sionna's `FlatFadingChannel`, with the same arguments and properties.

    `y = channel(x, no)` maps x [batch, tx antenna] to y [batch, rx antenna] through a fresh
    matrix h [batch, rx antenna, tx antenna] per example. With `return_channel` it gives (y, h).

    Args:
        spatial_corr: A `KroneckerModel` or `PerColumnModel` with unit diagonals. Its matrices
            give E[hᵢhⱼ*], as in Sionna, and every coefficient stays η-μ.
        eta, mu, omega: Broadcast to [batch, rx antenna, tx antenna]. The defaults are Rayleigh
            fading.
        format, phase: As in `etamu_tf.fading.generate`.

    >>> channel = EtaMuFlatFadingChannel(2, 4, eta=0.5, mu=1.0)
    >>> channel(tf.ones([8, 2], tf.complex64), 0.1).shape
    TensorShape([8, 4])
    """

    def __init__(
        self,
        num_tx_ant: int,
        num_rx_ant: int,
        spatial_corr: Any = None,
        return_channel: bool = False,
        precision: str | None = None,
        *,
        eta: TensorLike | None = None,
        mu: TensorLike = 0.5,
        omega: TensorLike = 1.0,
        format: int = 1,
        phase: str = "uniform",
    ) -> None:
        super().__init__(precision=precision)
        rx_ant, tx_ant = _taps.check_sizes(num_rx_ant=num_rx_ant, num_tx_ant=num_tx_ant)
        self._sizes = rx_ant, tx_ant
        self._given = {"eta": _taps.balanced_if_none(eta, format), "mu": mu, "omega": omega}
        options: dict[str, Any] = {"format": format, "phase": phase, "spectrum": "jakes"}
        arguments.check_model(self._given, [None, *self._sizes], **options)
        self._taps = _taps.Taps([1, rx_ant, 1, tx_ant, 1], {}, self.cdtype, **options)
        self._return_channel = return_channel
        self._apply = ApplyFlatFadingChannel(precision=self.precision)
        self.spatial_corr = spatial_corr

    @property
    def spatial_corr(self) -> Any:
        """The correlation model, or None. It can be replaced."""
        return self._spatial_corr

    @spatial_corr.setter
    def spatial_corr(self, model: Any) -> None:
        self._pair_correlation(model)
        self._spatial_corr = model

    @property
    def apply(self) -> ApplyFlatFadingChannel:
        """Sionna's block that applies a given matrix: `apply(x, h, no)`."""
        return self._apply

    @without_autograph
    def generate(self, batch_size: TensorLike) -> tf.Tensor:
        """Fresh matrices [batch, rx antenna, tx antenna]."""
        correlation = self._pair_correlation(self._spatial_corr)
        values = {name: _in_tap_layout(name, value) for name, value in self._given.items()}
        h = self._taps(batch_size, 1, 1.0, 1.0, correlation, **values)
        return tf.squeeze(h, [1, 3, 5, 6])

    def call(self, x: tf.Tensor, no: TensorLike | None = None) -> Any:
        require_complex("x", x)
        if x.shape.rank != 2 or x.shape[1] not in (None, self._sizes[1]):
            raise ValueError(
                f"x must have shape [batch, {self._sizes[1]}]; got {x.shape.as_list()}"
            )
        if no is not None:
            checks.check("no", no, checks.NON_NEGATIVE)
        h = self.generate(x.shape[0] or tf.shape(x)[0])
        y = self._apply(x, h, no)
        return (y, h) if self._return_channel else y

    def _pair_correlation(self, model: Any) -> _taps.Antennas | None:
        if model is None:
            return None
        if isinstance(model, KroneckerModel):
            return _taps.kronecker(("r_rx", "r_tx"), model.r_rx, model.r_tx, self._sizes, 3)
        if not isinstance(model, PerColumnModel):
            raise TypeError(
                "spatial_corr must be None, a KroneckerModel or a PerColumnModel, since mixing "
                f"finished gains would destroy their η-μ law; got {type(model).__name__}"
            )
        if model.r_rx is None:
            return None
        rx_ant, tx_ant = self._sizes
        columns = _taps.checked_matrix("r_rx", model.r_rx, rx_ant)
        arguments.check_fits("r_rx's leading axes", list(columns.shape[:-2]), [None, tx_ant])
        if len(columns.shape) == 4:
            columns = columns[:, None, None, None]
        return _taps.Antennas((_taps.RX_ANTENNA,), (columns,))


def _in_tap_layout(name: str, value: Any) -> Any:
    """From [batch, rx antenna, tx antenna] to the six axes of `Taps`."""
    value = checks.known_value(value) if arguments.is_fixed(value) else as_real(name, value)
    return value[(None,) * (3 - len(value.shape))][:, None, :, None, :, None]
