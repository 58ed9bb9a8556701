"""Sionna 1's tapped delay lines with η-μ taps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.utils import expand_to_rank

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, RAYLEIGH_MU, Family
from etamu_tf._tensors import TensorLike, as_real, without_autograph
from etamu_tf.sionna._common import texts
from etamu_tf.sionna._common.models import check_delay_spread
from etamu_tf.sionna._common.settings import TdlSettings, arguments_in
from etamu_tf.sionna._paths import Paths


def _copy_of(name: str) -> Callable[[Any], Any]:
    return lambda model: tf.cast(as_real(name, getattr(model, name)), model.rdtype)


def _root_of(name: str) -> Callable[[Any], Any]:
    def root(model: Any) -> Any:
        if (matrix := getattr(model, name)) is None:
            return None
        matrix = tf.cast(tensors.as_matrix(matrix), model.cdtype)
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


@documented(texts.TDL)
class EtaMuTDL(Paths, TdlSettings, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    {about}

    Args:
        model: The profile: "A", "B", "C", "D", "E", "A30", "B100" or "C300".

    {errors}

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
        mu: TensorLike = RAYLEIGH_MU,
        omega: TensorLike = OMEGA,
        format: int = FORMAT,
        family: Family | None = None,
        phase: str = "uniform",
        spectrum: str = "jakes",
        continuous: bool = False,
        overlap: int | None = None,
        mixing: str | None = None,
    ) -> None:
        given = arguments_in(locals())
        checks.check_choice("model", model, checks.TDL_PROFILES)
        check_delay_spread(delay_spread)
        checks.check_count("num_sinusoids", num_sinusoids)
        spread = checks.known_value(delay_spread)
        # The profile's powers shape the program, so they must be known inside a `tf.function` too.
        with tf.init_scope():
            number = 0.0 if spread is None or spread.ndim else float(spread)
            super().__init__(model, number, 1.0, num_sinusoids, precision=precision)
        if self._scale_delays:
            self.delay_spread = delay_spread
        for name in _INHERITED:
            self.__dict__.pop(name, None)
        self._start(given)

    @property
    def delay_spread(self) -> tf.Tensor:
        """The rms delay spread in seconds: a scalar, or [batch]."""
        return tf.cast(as_real("delay_spread", self._delay_spread), self.rdtype)

    @delay_spread.setter
    def delay_spread(self, spread: TensorLike) -> None:
        check_delay_spread(spread)
        TDL.delay_spread.fset(self, spread if checks.holds_tensor(spread) else np.array(spread))

    @property
    def delays(self) -> tf.Tensor:
        """In seconds: [tap], or [batch, tap] if each example has its own delay spread."""
        if not self._scale_delays:
            return super().delays
        checks.check("delay_spread", self._delay_spread, checks.NON_NEGATIVE)
        spread = self.delay_spread
        return self._delays * (tf.reshape(spread, [-1, 1]) if spread.shape.rank else spread)

    def __getattr__(self, name: str) -> Any:
        if name not in _INHERITED:
            return self.__getattribute__(name)
        return _INHERITED[name](self)

    @without_autograph
    @documented(texts.CALLS)
    def __call__(
        self, batch_size: TensorLike, num_time_steps: TensorLike, sampling_frequency: TensorLike
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Draw channel impulse responses, for one receiver and one transmitter.

        {responses}
        """
        return self._responses(batch_size, num_time_steps, sampling_frequency)

    def _tap_powers(self) -> dict[str, Any]:
        with tf.init_scope():
            direct = np.array(self.mean_power_los, float).item() if self.los else 0.0
            return {"powers": np.array(self.mean_powers, float), "los_power": direct}
