"""Sionna 1's flat MIMO channel with η-μ coefficients."""

from typing import Any

import tensorflow as tf
from sionna.phy import Block
from sionna.phy.channel import FlatFadingChannel, GenerateFlatFadingChannel

from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, RAYLEIGH_MU, Family
from etamu_tf._tensors import TensorLike, refuse_list, require_complex, without_autograph
from etamu_tf.sionna import _stream
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.settings import (
    FlatChannelSettings,
    FlatSettings,
    arguments_in,
)
from etamu_tf.sionna._paths import Drawing


@documented(texts.FLAT)
class EtaMuGenerateFlatFadingChannel(Drawing, FlatSettings, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    {about}

    {errors}

    >>> EtaMuGenerateFlatFadingChannel(2, 4, eta=0.5, mu=1.0)(8).shape
    TensorShape([8, 4, 2])
    """

    def __init__(
        self,
        num_tx_ant: int,
        num_rx_ant: int,
        spatial_corr: Any = None,
        precision: str | None = None,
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
        Block.__init__(self, precision=precision)
        self._start(given)
        _stream.make_generator()

    @without_autograph
    @documented(texts.CALLS)
    def call(self, batch_size: TensorLike) -> tf.Tensor:
        """Draw fresh channel matrices.

        {matrices}
        """
        return tf.squeeze(self._gains(batch_size, 1, None), [1, 3, 5, 6])


@documented(texts.FLAT)
class EtaMuFlatFadingChannel(FlatChannelSettings, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    {about}

    {errors}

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
        mu: TensorLike = RAYLEIGH_MU,
        omega: TensorLike = OMEGA,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        given = arguments_in(locals())
        super().__init__(num_tx_ant, num_rx_ant, None, return_channel, precision)
        self._start(given, EtaMuGenerateFlatFadingChannel)

    @without_autograph
    @documented(texts.CALLS)
    def call(self, x: tf.Tensor, no: TensorLike | None = None) -> Any:
        """Send symbols through a fresh matrix for each example.

        {received}
        """
        refuse_list("x", x, "channel(x, no)")
        require_complex("x", x)
        self._check_call(x.shape.as_list(), no)
        h = self.generate(x.shape[0] or tf.shape(x)[0])
        y = self.apply(x, h, no)
        return (y, h) if self._return_channel else y
