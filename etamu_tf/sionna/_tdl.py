"""Sionna's tapped delay lines with η-μ taps."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT
from sionna.phy.channel.tr38901 import TDL

from etamu_tf._core import checks, seeds
from etamu_tf._core.tensors import TensorLike, as_real, without_autograph
from etamu_tf.sionna import _taps

_MODELS = ("A", "B", "C", "D", "E", "A30", "B100", "C300")


class EtaMuTDL(TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    Each example draws one speed between `min_speed` and `max_speed`, in m/s. In profiles D and E
    the line of sight adds to the first tap's η-μ part, and is the same on every antenna.
    `num_sinusoids` is accepted and has no effect.

    Args:
        eta, mu, omega: Broadcast to [batch, 1, rx antenna, 1, tx antenna, tap], so a list gives
            each tap its own value. omega multiplies the profile's powers. The defaults are
            Rayleigh fading.
        format, phase, spectrum: As in `etamu_tf.fading.generate`.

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
    ) -> None:
        max_speed = min_speed if max_speed is None else max_speed
        checks.check_choice("model", model, _MODELS)
        checks.check("delay_spread", delay_spread, checks.NON_NEGATIVE)
        checks.check("carrier_frequency", carrier_frequency, checks.POSITIVE)
        checks.check("los_angle_of_arrival", los_angle_of_arrival, checks.FINITE)
        checks.check("min_speed", min_speed, checks.NON_NEGATIVE)
        at_least_min = checks.Domain(
            f"finite and >= min_speed, {min_speed}", float(min_speed), with_low=True
        )
        checks.check("max_speed", max_speed, at_least_min)
        rx_ant, tx_ant = _taps.check_sizes(num_rx_ant=num_rx_ant, num_tx_ant=num_tx_ant)
        super().__init__(model, delay_spread, carrier_frequency, precision=precision)

        per_speed = float(carrier_frequency) / SPEED_OF_LIGHT
        self._doppler_range = float(min_speed) * per_speed, float(max_speed) * per_speed
        self._los_cosine = math.cos(los_angle_of_arrival)
        self._omega = omega
        self._matrices = spatial_corr_mat, rx_corr_mat, tx_corr_mat, (rx_ant, tx_ant)
        _taps.pair_correlation(*self._matrices)
        self._taps = _taps.Taps(
            [1, rx_ant, 1, tx_ant, self.delays.shape[0]],
            {"eta": _taps.balanced_if_none(eta, format), "mu": mu, "omega": omega},
            self.cdtype,
            format=format,
            phase=phase,
            spectrum=spectrum,
        )

    @without_autograph
    def __call__(
        self, batch_size: TensorLike, num_time_steps: TensorLike, sampling_frequency: TensorLike
    ) -> tuple[tf.Tensor, tf.Tensor]:
        checks.check_count("batch_size", batch_size)
        low, high = self._doppler_range
        doppler = low if low == high else _per_example(batch_size, low, high)
        powers, direct = self._powers()
        correlation = _taps.pair_correlation(*self._matrices)
        a = self._taps(
            batch_size,
            num_time_steps,
            sampling_frequency,
            powers,
            correlation,
            high,
            max_doppler=doppler,
        )
        if self.los:
            omega = as_real("omega", self._omega) + tf.zeros([1] * 6, tf.float64)
            step = doppler / as_real("sampling_frequency", sampling_frequency)
            ray = self._line_of_sight(batch_size, num_time_steps, step, direct * omega[..., :1])
            a = tf.ensure_shape(tf.concat([a[..., :1, :] + ray, a[..., 1:, :]], -2), a.shape)
        return a, _taps.tile_delays(self.delays, batch_size, 1, 1)

    def _powers(self) -> tuple[np.ndarray, float]:
        """Of each tap's η-μ part, and of the line of sight, as plain numbers."""
        with tf.init_scope():
            powers = np.array(self.mean_powers, float)
            direct = np.array(self.mean_power_los, float).item() if self.los else 0.0
        powers[0] -= direct
        return powers, direct

    def _line_of_sight(
        self, batch_size: Any, steps: Any, step: tf.Tensor, power: tf.Tensor
    ) -> tf.Tensor:
        # The angle is kept in double precision, where a long block does not blur it.
        turns = step[..., None] * self._los_cosine * tf.cast(tf.range(steps), tf.float64)
        angle = 2 * math.pi * (turns + _per_example(batch_size, 0.0, 1.0)[..., None])
        size = tf.sqrt(power)[..., None]
        return tf.cast(tf.complex(size * tf.cos(angle), size * tf.sin(angle)), self.cdtype)


def _per_example(batch_size: Any, low: float, high: float) -> tf.Tensor:
    """Uniform numbers [batch, 1, 1, 1, 1, 1]."""
    seed, shape = _taps.next_seed(), [batch_size, 1, 1, 1, 1, 1]
    return low + (high - low) * tf.reshape(seeds.uniforms(seed, batch_size), shape)
