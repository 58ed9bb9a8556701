"""The channel models for Sionna 1, which runs on TensorFlow."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import Block, config
from sionna.phy.channel import ChannelModel, FlatFadingChannel, GenerateFlatFadingChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.utils import expand_to_rank

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._compat.sionna_internals import time_channel_overlap
from etamu_tf._docstrings import documented
from etamu_tf._family import (
    FORMAT,
    OMEGA,
    RAYLEIGH_MU,
    Family,
    family_or_rayleigh,
    random_family_of,
)
from etamu_tf._tensors import (
    TensorLike,
    as_real,
    refuse_list,
    require_complex,
    without_autograph,
)
from etamu_tf.fading._channel import MixingLog, known_steps
from etamu_tf.sionna import _texts as texts
from etamu_tf.sionna._attributes import (
    Attributes,
    FlatAttributes,
    FlatChannelAttributes,
    PathAttributes,
    ProfileAttributes,
    TdlAttributes,
    check_ignored,
)
from etamu_tf.sionna._draw import (
    Realisation,
    Seeds,
    draw_parameters,
    draw_paths,
    for_links,
    limits_of,
)
from etamu_tf.sionna._settings import check_delay_spread
from etamu_tf.sionna._sionna1_stream import Stream


def _next_seed() -> tf.Tensor:
    """Follows `config.seed`, also after tracing, and is the same with and without XLA."""
    return config.tf_rng.make_seeds(1)[:, 0]


class _Model(Attributes):
    """A model that takes its seeds from Sionna 1."""

    _library = "tensorflow_probability"

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated antennas, or None before one."""
        return self._log.used

    @functools.cached_property
    def _log(self) -> MixingLog:
        return MixingLog()

    def _start(self, family: Family, **values: Any) -> None:
        super()._start(family, **values)
        # Sionna makes its generator on first use, which fails inside Keras's shape inference.
        with tf.init_scope():
            _ = config.tf_rng

    @without_autograph
    def _change(self, **changes: Any) -> None:
        super()._change(**changes)


class _PathModel(_Model, PathAttributes):
    """A Sionna 1 `ChannelModel` whose paths fade as η-μ."""

    rdtype: tf.DType
    _stream: Stream | None = None
    _subcarrier_stream: Stream | None = None

    @without_autograph
    @documented(texts.CALLS)
    def __call__(
        self,
        batch_size: TensorLike,
        num_time_steps: TensorLike,
        sampling_frequency: TensorLike,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Draw channel impulse responses.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
        """
        checks.check_count("batch_size", batch_size)
        overlap = self.overlap
        if self._stream is not None and overlap is None:
            overlap = time_channel_overlap(self, num_time_steps, known_steps)
        call = batch_size, num_time_steps, sampling_frequency
        a, delays = self._drawn(*call, self._stream, overlap, {})
        shape = [tf.cast(batch_size, tf.int32), a.shape[1], a.shape[3], a.shape[5]]
        return a, tf.broadcast_to(delays, shape)

    def _drawn(
        self,
        batch: Any,
        steps: Any,
        rate: Any,
        stream: Stream | None,
        overlap: Any,
        band: dict[str, Any],
    ) -> list[tf.Tensor]:
        """The gains of `draw_paths`, and the delays. A `band` has further settings."""

        def draw(batch: Any, origin: Seeds | Realisation) -> list[tf.Tensor]:
            values = draw_parameters(self._all_distributions(), batch, origin)
            spread = values.pop("delay_spread", None)
            delays = self._delays_at(spread if spread is None else tf.cast(spread, self.rdtype))
            # Shape inference knows `tf.shape(x)[0]` of a static x, as Sionna's channels pass it.
            known = checks.check_count("batch_size", batch) or tf.zeros([batch, 0]).shape[0]
            tensors.check_fits("the batch axis of delays", for_links(delays).shape[:1], [known])
            given = {n: x for n, x in self._settings.items() if n not in values}
            more = values | limits_of(self._settings) | band | {"delays": delays}
            # What was drawn has no gradient, and nor has a correlation matrix.
            is_constant = tensors.is_fixed([rate, *(given[n] for n in given if "corr" not in n)])
            with tensors.assuming(**{"gradients": False} if values and is_constant else {}):
                a = draw_paths(self._record(given | more), batch, steps, rate, self._log, origin)
            return [a, for_links(delays)]

        if stream is None:
            return draw(batch, _next_seed)
        settings = self._without_distributions(self._settings | band)
        return stream.draw(draw, settings, batch, overlap, _next_seed)

    @without_autograph
    def reset(self, batch_size: int | None = None) -> None:
        """Make the next call of a continuous model start a new realisation.

        It works inside a `tf.function` too.

        Args:
            batch_size: Give this int if the next call runs under XLA with its batch size as a
                tensor, as under `sim_ber`, and is the first of that size.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        known = None if batch_size is None else checks.check_count("batch_size", batch_size)
        for name, rows in self._streams().items():
            getattr(self, name).reset(known, rows, self.family)

    def _streams(self) -> dict[str, list[int]]:
        """The names of the streams that the model has, each with the shape of one example."""
        if self._stream is None:
            return {}
        settings = self._without_distributions(self._settings)
        shapes = {"_stream": settings.rows, "_subcarrier_stream": settings.links}
        return {name: rows for name, rows in shapes.items() if getattr(self, name)}

    def _start(self, family: Family, **values: Any) -> None:
        super()._start(family, **values)
        self._stream = Stream(self.family) if self.continuous else None

    def _restart(self) -> None:
        for name, rows in self._streams().items():
            batch = getattr(self, name).batch or None
            if not getattr(self, name).fits(self.family):
                setattr(self, name, Stream(self.family))
            getattr(self, name).reset(batch, rows, self.family)

    def _expect_subcarriers(self) -> None:
        super()._expect_subcarriers()
        if self._stream is not None and self._subcarrier_stream is None:
            self._subcarrier_stream = Stream(self.family)

    def _on_subcarriers(
        self, batch: Any, steps: int, rate: float, count: int, spacing: float
    ) -> tf.Tensor:
        checks.check_count("batch_size", batch)
        band = {"num_subcarriers": count, "subcarrier_spacing": spacing}
        return self._drawn(batch, steps, rate, self._subcarrier_stream, self.overlap or 0, band)[0]


@documented(texts.CHANNEL)
class EtaMuChannel(_PathModel, ProfileAttributes, ChannelModel):
    """η-μ fading for `OFDMChannel` and `TimeChannel`: one flat path, or a delay profile.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to [batch, rx, rx antenna, tx, tx antenna, path]. They, the `family`, the sizes, the
    delays, the powers and the matrices are attributes, which can be replaced. Leave
    `normalize_channel` off: it scales each example to unit power, which erases flat fading.

    Each of those parameters may also be a scalar distribution of TensorFlow Probability, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

    >>> model = EtaMuChannel(0.5, 1.0, max_doppler=100, num_rx_ant=2, delays=[0, 1e-6])
    >>> a, tau = model(8, 14, 28e3)
    >>> a.shape
    TensorShape([8, 1, 2, 1, 1, 2, 14])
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
        continuous: bool = False,
        overlap: int | None = None,
        mixing: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision)
        check_ignored(kwargs, self.cdtype)
        self._start(
            random_family_of(family, eta, mu, omega, format),
            delays=delays,
            powers=powers,
            max_doppler=max_doppler,
            num_rx=num_rx,
            num_tx=num_tx,
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            phase=phase,
            spectrum=spectrum,
            spatial_corr_mat=spatial_corr_mat,
            rx_corr_mat=rx_corr_mat,
            tx_corr_mat=tx_corr_mat,
            continuous=continuous,
            overlap=overlap,
            mixing=mixing,
        )

    @property
    def delays(self) -> tf.Tensor:
        """In seconds. They can be replaced by those of as many paths."""
        return tf.cast(as_real("delays", self._delays), self.rdtype)

    @delays.setter
    def delays(self, delays: TensorLike) -> None:
        self._set_delays(delays)

    @property
    def mean_powers(self) -> tf.Tensor:
        """The `powers`, scaled to sum to 1 over the paths; omega multiplies them."""
        powers = as_real("powers", self.powers)
        return tf.cast(tf.math.divide_no_nan(powers, tf.reduce_sum(powers, -1, True)), self.rdtype)

    @without_autograph
    @documented(texts.CALLS)
    def __call__(
        self,
        batch_size: TensorLike,
        num_time_steps: TensorLike,
        sampling_frequency: TensorLike | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Draw channel impulse responses. Block fading and one step need no sampling frequency.

        Returns:
            The complex gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the delays
            [batch, rx, tx, path] in seconds.

        Raises:
            ValueError: If a size or the sampling frequency is outside its range, or the batch size
                of a continuous model changes.
        """
        return super().__call__(batch_size, num_time_steps, sampling_frequency)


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
class EtaMuTDL(_PathModel, TdlAttributes, TDL):
    """Sionna's `TDL`, with its arguments, profiles and outputs, whose taps fade as η-μ.

    Tap l has the gain √(Ω·Pₗ)·hₗ(t), where Pₗ is the profile's power and hₗ is an independent gain
    of unit power. In profiles D and E the line of sight adds to the first tap, and is the same on
    every antenna. The defaults are Rayleigh fading. η-μ taps give nearly Rayleigh subcarriers;
    `EtaMuOFDMChannel` makes those η-μ instead.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    1, rx antenna, 1, tx antenna, tap], so a list gives each tap its own value. They, the `family`,
    the speeds, the antenna counts and the matrices are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of TensorFlow Probability, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Args:
        model: The profile: "A", "B", "C", "D", "E", "A30", "B100" or "C300".

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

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
        checks.check_choice("model", model, checks.TDL_PROFILES)
        check_delay_spread(delay_spread)
        checks.check_count("num_sinusoids", num_sinusoids)
        spread = None if checks.is_distribution(delay_spread) else checks.known_value(delay_spread)
        # The profile's powers shape the program, so they must be known inside a `tf.function` too.
        with tf.init_scope():
            number = 0.0 if spread is None or spread.ndim else float(spread)
            super().__init__(model, number, 1.0, num_sinusoids, precision=precision)
        if self._scale_delays:
            self.delay_spread = delay_spread
        for name in _INHERITED:
            self.__dict__.pop(name, None)
        self._start(
            family_or_rayleigh(family, eta, mu, omega, format),
            min_speed=min_speed,
            max_speed=max_speed,
            carrier_frequency=carrier_frequency,
            los_angle_of_arrival=los_angle_of_arrival,
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            phase=phase,
            spectrum=spectrum,
            spatial_corr_mat=spatial_corr_mat,
            rx_corr_mat=rx_corr_mat,
            tx_corr_mat=tx_corr_mat,
            continuous=continuous,
            overlap=overlap,
            mixing=mixing,
        )

    @property
    def delay_spread(self) -> tf.Tensor:
        """The rms delay spread in seconds: a scalar, [batch], or a distribution."""
        if self._spread_distribution is not None:
            return self._spread_distribution
        return tf.cast(as_real("delay_spread", self._delay_spread), self.rdtype)

    @delay_spread.setter
    def delay_spread(self, spread: TensorLike) -> None:
        check_delay_spread(spread)
        if self._scale_delays:
            self._keep_random_spread(spread)
        if checks.is_distribution(spread):
            spread = 0.0
        if not checks.holds_tensor(spread):
            with tf.init_scope():
                spread = as_real("delay_spread", spread, self.rdtype)
        TDL.delay_spread.fset(self, spread)

    @property
    def delays(self) -> tf.Tensor:
        """In seconds: [tap], or [batch, tap] if each example has its own delay spread."""
        if not self._scale_delays:
            return super().delays
        self._require_known_delays()
        checks.check("delay_spread", self._delay_spread, checks.NON_NEGATIVE)
        spread = self.delay_spread
        return self._delays * (tf.reshape(spread, [-1, 1]) if spread.shape.rank else spread)

    def __getattr__(self, name: str) -> Any:
        if name not in _INHERITED:
            return self.__getattribute__(name)
        return _INHERITED[name](self)

    def _tap_powers(self) -> dict[str, Any]:
        with tf.init_scope():
            direct = np.array(self.mean_power_los, float).item() if self.los else 0.0
            return {"powers": np.array(self.mean_powers, float), "los_power": direct}


@documented(texts.FLAT)
class EtaMuGenerateFlatFadingChannel(_Model, FlatAttributes, GenerateFlatFadingChannel):
    """Sionna's `GenerateFlatFadingChannel`, with η-μ coefficients.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    rx antenna, tx antenna]. The defaults are Rayleigh fading. They, the `family` and `spatial_corr`
    are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of TensorFlow Probability, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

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
        Block.__init__(self, precision=precision)
        check_ignored(kwargs, self.cdtype)
        self._start(
            family_or_rayleigh(family, eta, mu, omega, format),
            num_rx_ant=num_rx_ant,
            num_tx_ant=num_tx_ant,
            spatial_corr=spatial_corr,
            phase=phase,
            mixing=mixing,
        )

    @without_autograph
    @documented(texts.CALLS)
    def call(self, batch_size: TensorLike) -> tf.Tensor:
        """Draw fresh channel matrices.

        Returns:
            Complex matrices [batch, rx antenna, tx antenna].

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        checks.check_count("batch_size", batch_size)
        drawn = draw_parameters(self._distributions(self._settings), batch_size, _next_seed)
        settings = self._record(self._settings | {n: x[:, :, :, 0, 0, 0] for n, x in drawn.items()})
        h = draw_paths(settings, batch_size, 1, None, self._log, _next_seed)
        return tf.squeeze(h, [1, 3, 5, 6])


@documented(texts.FLAT)
class EtaMuFlatFadingChannel(FlatChannelAttributes, FlatFadingChannel):
    """Sionna's `FlatFadingChannel`, y = Hx + noise, with η-μ coefficients in H.

    The fading parameters are real numbers, arrays, tensors or variables that broadcast to [batch,
    rx antenna, tx antenna]. The defaults are Rayleigh fading. They, the `family` and `spatial_corr`
    are attributes, which can be replaced.

    Each of those parameters may also be a scalar distribution of TensorFlow Probability, from which
    every example draws its own value. Its support must lie in the parameter's range.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real or is missing, or a keyword is unknown.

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
        super().__init__(num_tx_ant, num_rx_ant, None, return_channel, precision)
        check_ignored(kwargs, self.cdtype)
        self._gen_chn = EtaMuGenerateFlatFadingChannel(
            num_tx_ant,
            num_rx_ant,
            spatial_corr,
            precision,
            family=family_or_rayleigh(family, eta, mu, omega, format),
            phase=phase,
            mixing=mixing,
        )

    @without_autograph
    @documented(texts.CALLS)
    def call(self, x: tf.Tensor, no: TensorLike | None = None) -> Any:
        """Send symbols through a fresh matrix for each example.

        Returns:
            Complex y [batch, rx antenna], and with `return_channel` also h [batch, rx antenna, tx
            antenna].

        Raises:
            TypeError: If `x` is not complex.
            ValueError: If `x` has the wrong shape, or `no` is negative.
        """
        refuse_list("x", x, "channel(x, no)")
        require_complex("x", x)
        self._check_call(x.shape.as_list(), no)
        h = self.generate(x.shape[0] or tf.shape(x)[0])
        y = self.apply(x, h, no)
        return (y, h) if self._return_channel else y
