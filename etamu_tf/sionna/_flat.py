"""Sionna's flat MIMO channel with η-μ coefficients."""

from typing import Any

import tensorflow as tf
from sionna.phy import Block
from sionna.phy.channel import FlatFadingChannel, GenerateFlatFadingChannel

from etamu_tf._core import arguments, checks
from etamu_tf._core.signals import require_complex
from etamu_tf._core.tensors import TensorLike, without_autograph
from etamu_tf.sionna import _antennas, _draws
from etamu_tf.sionna._settings import Adjustable, Setting, balanced_if_none, check_ignored, sizes
from etamu_tf.sionna._taps import Taps, real

_PARAMETERS = ("eta", "mu", "omega")


class EtaMuGenerateFlatFadingChannel(Adjustable, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    η, μ and Ω are real numbers, arrays, tensors or variables that broadcast to [batch, rx antenna,
    tx antenna]. The defaults are Rayleigh fading. They and `spatial_corr` are attributes, which can
    be replaced.

    Args:
        num_tx_ant: The number of transmit antennas.
        num_rx_ant: The number of receive antennas.
        spatial_corr: None, or a `KroneckerModel` or `PerColumnModel` whose matrices have unit
            diagonals. They give E[hᵢhⱼ*], as in Sionna.
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            By default the components are balanced.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        mixing: "gains" meets the matrices exactly, and "clusters" keeps each antenna exactly η-μ.
            None chooses, and warns once if it cannot have both. `mixing_used` gives its choice.
        **kwargs: The keywords of Sionna 0 that Sionna 1 ignores: `add_awgn`, `dtype`, `name` and
            `trainable`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

    >>> EtaMuGenerateFlatFadingChannel(2, 4, eta=0.5, mu=1.0)(8).shape
    TensorShape([8, 4, 2])
    """

    spatial_corr = Setting("The correlation model, or None.")

    def __init__(
        self,
        num_tx_ant: int,
        num_rx_ant: int,
        spatial_corr: Any = None,
        precision: str | None = None,
        *,
        eta: TensorLike | None = None,
        mu: TensorLike = 0.5,
        omega: TensorLike = 1.0,
        format: int = 1,
        phase: str = "uniform",
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        Block.__init__(self, precision=precision)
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
        )
        _draws.make_generator()

    @without_autograph
    def call(self, batch_size: TensorLike) -> tf.Tensor:
        """Draw fresh channel matrices.

        Args:
            batch_size: The number of examples, an int or a scalar tensor.

        Returns:
            Complex matrices [batch, rx antenna, tx antenna].

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        checks.check_count("batch_size", batch_size)
        taps = self._taps(self.spatial_corr)
        values = {name: _in_tap_layout(name, self._settings[name]) for name in _PARAMETERS}
        options = {"format": self.format, "phase": self.phase, "dtype": self.cdtype}
        options["mixing"] = self._mixing(self._num_tx_ant)
        h = taps.draw(_draws.Fresh(batch_size, taps.rows), 1, values, **options)
        return tf.squeeze(h, [1, 3, 5, 6])

    def _check(self, settings: dict[str, Any]) -> None:
        given = {name: settings[name] for name in _PARAMETERS}
        shape = [None, self._num_rx_ant, self._num_tx_ant]
        arguments.check_model(given, shape, settings["format"], settings["phase"], "jakes")
        self._taps(settings["spatial_corr"])

    def _taps(self, model: Any) -> Taps:
        rx_ant, tx_ant = self._num_rx_ant, self._num_tx_ant
        return Taps([1, rx_ant, 1, tx_ant, 1], _antennas.of_model(model, rx_ant, tx_ant))


class EtaMuFlatFadingChannel(Adjustable, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    η, μ and Ω are real numbers, arrays, tensors or variables that broadcast to [batch, rx antenna,
    tx antenna]. The defaults are Rayleigh fading. They and `spatial_corr` are attributes, which can
    be replaced.

    Args:
        num_tx_ant: The number of transmit antennas.
        num_rx_ant: The number of receive antennas.
        spatial_corr: None, or a `KroneckerModel` or `PerColumnModel` whose matrices have unit
            diagonals. They give E[hᵢhⱼ*], as in Sionna.
        return_channel: Whether a call gives (y, h), and not y alone.
        precision: "single" or "double". By default `sionna.phy.config.precision`.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
            By default the components are balanced.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|², > 0.
        format: The format of `eta`, 1 or 2.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        mixing: "gains" meets the matrices exactly, and "clusters" keeps each antenna exactly η-μ.
            None chooses, and warns once if it cannot have both. `mixing_used` gives its choice.
        **kwargs: The keywords of Sionna 0 that Sionna 1 ignores: `add_awgn`, `dtype`, `name` and
            `trainable`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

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
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(num_tx_ant, num_rx_ant, None, return_channel, precision)
        check_ignored(kwargs, self.cdtype)
        self._gen_chn = EtaMuGenerateFlatFadingChannel(
            num_tx_ant,
            num_rx_ant,
            spatial_corr,
            self.precision,
            eta=eta,
            mu=mu,
            omega=omega,
            format=format,
            phase=phase,
            mixing=mixing,
        )

    @without_autograph
    def call(self, x: tf.Tensor, no: TensorLike | None = None) -> Any:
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
        require_complex("x", x)
        shape = x.shape.as_list()
        # Sionna's product lines the matrices up with the last axis but one.
        apart = len(shape) > 2 and len({shape[0], shape[-2]} - {1, None}) > 1
        if len(shape) < 2 or shape[-1] not in (None, self._num_tx_ant) or apart:
            raise ValueError(
                f"x must have shape [batch, {self._num_tx_ant}], or more axes of which the last "
                f"but one broadcasts with the first; got {shape}"
            )
        if no is not None:
            checks.check("no", no, checks.NON_NEGATIVE)
        h = self.generate(shape[0] or tf.shape(x)[0])
        y = self.apply(x, h, no)
        return (y, h) if self._return_channel else y

    @property
    def _settings(self) -> dict[str, Any]:  # type: ignore[override]
        return self._gen_chn._settings

    def _change(self, **changes: Any) -> None:
        self._gen_chn._change(**changes)


def _in_tap_layout(name: str, value: Any) -> Any:
    """From [batch, rx antenna, tx antenna] to the six axes of `Taps`."""
    value = real(name, value)
    return value[(None,) * (3 - len(value.shape))][:, None, :, None, :, None]
