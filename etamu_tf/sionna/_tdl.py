"""Sionna 1's tapped delay lines with η-μ taps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.utils import expand_to_rank

from etamu_tf._core import arguments, checks
from etamu_tf._core.tensors import TensorLike, as_real, without_autograph
from etamu_tf.sionna._common.settings import TdlSettings, balanced_if_none
from etamu_tf.sionna._paths import Paths


def _copy_of(name: str) -> Callable[[Any], Any]:
    return lambda model: tf.cast(as_real(name, getattr(model, name)), model.rdtype)


def _root_of(name: str) -> Callable[[Any], Any]:
    def root(model: Any) -> Any:
        if (matrix := getattr(model, name)) is None:
            return None
        matrix = tf.cast(arguments.as_matrix(matrix), model.cdtype)
        return expand_to_rank(tf.linalg.cholesky(matrix), 7, 0)

    return root


# TDL's own fields, which follow the attributes here.
_INHERITED: dict[str, Callable[[Any], Any]] = {
    "_num_rx_ant": lambda model: model.num_rx_ant,
    "_num_tx_ant": lambda model: model.num_tx_ant,
    "_min_doppler": lambda model: model._compute_doppler(model._min_speed),
    "_max_doppler": lambda model: model._compute_doppler(model._max_speed),
    **{f"_{n}": _copy_of(n) for n in ("min_speed", "max_speed")},
    **{f"_{n}": _copy_of(n) for n in ("carrier_frequency", "los_angle_of_arrival")},
    **{f"_{n}_corr_mat_sqrt": _root_of(f"{n}_corr_mat") for n in ("spatial", "rx", "tx")},
}


class EtaMuTDL(Paths, TdlSettings, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    Tap l has the gain √(Ω·Pₗ)·hₗ(t), where Pₗ is the profile's power and hₗ is an independent η-μ
    gain of unit power. In profiles D and E the line of sight adds to the first tap, and is the same
    on every antenna. The defaults are Rayleigh fading.

    η, μ and Ω are real numbers, arrays, tensors or variables that broadcast to [batch, 1, rx
    antenna, 1, tx antenna, tap], so a list gives each tap its own value. They, the speeds, the
    antenna counts and the matrices are attributes, which can be replaced.

    Args:
        model: The profile: "A", "B", "C", "D", "E", "A30", "B100" or "C300".
        delay_spread: The rms delay spread in seconds. The last three profiles have their own.
        carrier_frequency: The carrier frequency in Hz.
        num_sinusoids: Accepted for `TDL`'s sake, and without effect.
        los_angle_of_arrival: The angle of the line of sight to the direction of travel, in radians.
        min_speed: The lowest speed in m/s, a number or a scalar variable.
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
        mixing: "gains" gives E[hhᴴ] the matrices. "clusters" gives them to the Gaussians beneath
            the gains, and keeps each antenna exactly η-μ. None takes "clusters" for Rayleigh
            fading, for the model's phase, and for one path and one transmit antenna, and else
            "gains". It warns once where the two differ. `mixing_used` gives its choice.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real, or a keyword is unknown.

    >>> model = EtaMuTDL("A", 100e-9, 3.5e9, eta=0.5, mu=1.0, min_speed=3.0, num_rx_ant=4)
    >>> a, tau = model(8, 14, 28e3)
    >>> a.shape
    TensorShape([8, 1, 4, 1, 1, 23, 14])
    """

    def __init__(
        self,
        model: str,
        delay_spread: float,
        carrier_frequency: float,
        num_sinusoids: int = 20,
        los_angle_of_arrival: float = math.pi / 4,
        min_speed: float = 0.0,
        max_speed: float | None = None,
        num_rx_ant: int = 1,
        num_tx_ant: int = 1,
        spatial_corr_mat: TensorLike | None = None,
        rx_corr_mat: TensorLike | None = None,
        tx_corr_mat: TensorLike | None = None,
        precision: str | None = None,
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
        checks.check_choice("model", model, checks.TDL_PROFILES)
        checks.check("delay_spread", delay_spread, checks.NON_NEGATIVE)
        checks.check_count("num_sinusoids", num_sinusoids)
        spread = checks.known_value(delay_spread)
        # The profile's powers shape the program, so they must be known inside a `tf.function` too.
        with tf.init_scope():
            super().__init__(
                model,
                0.0 if spread is None else spread.tolist(),
                1.0,
                num_sinusoids,
                precision=precision,
            )
        if spread is None and self._scale_delays:
            self._delay_spread = tf.cast(delay_spread, self.rdtype)
        for name in _INHERITED:
            self.__dict__.pop(name, None)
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

    def __getattr__(self, name: str) -> Any:
        if name not in _INHERITED:
            return self.__getattribute__(name)
        return _INHERITED[name](self)

    @without_autograph
    def __call__(
        self, batch_size: TensorLike, num_time_steps: TensorLike, sampling_frequency: TensorLike
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Draw channel impulse responses, for one receiver and one transmitter.

        Args:
            batch_size: The number of examples, an int or a scalar tensor.
            num_time_steps: The samples per row, an int or a scalar tensor.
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
        with tf.init_scope():
            direct = np.array(self.mean_power_los, float).item() if self.los else 0.0
            return {"powers": np.array(self.mean_powers, float), "los_power": direct}
