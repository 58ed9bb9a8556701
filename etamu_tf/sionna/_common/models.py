"""The gains of the channel models in TensorFlow, as functions of their settings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light

from etamu_tf import _checks as checks, _family as families, _tensors as tensors
from etamu_tf._tensors import amplitude_of, as_real, real
from etamu_tf.fading import _channel
from etamu_tf.fading._channel import Channel, Mixing, MixingLog
from etamu_tf.sionna._common import antennas
from etamu_tf.sionna._common.draws import Fresh
from etamu_tf.sionna._common.taps import Taps

_SPEED, _RAY = range(2)  # the uses of an example's uniform numbers


class Model:
    """It keeps no state: the settings are numbers, arrays or tensors, and the draws are given."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings, self.family = settings, families.from_settings(settings)

    def check(self) -> None:
        raise NotImplementedError

    def check_values(self) -> None:
        """The ranges alone, which takes little time."""
        families.check_generated(self.family)
        for name in "max_doppler", "powers":
            checks.check(name, self.settings.get(name, 0.0), checks.NON_NEGATIVE)

    def taps(self) -> Taps:
        raise NotImplementedError

    def gains(self, taps: Taps, draws: Fresh, steps: Any, rate: Any, log: MixingLog) -> tf.Tensor:
        """[batch, rx, rx antenna, tx, tx antenna, path, time], at the sampling frequency `rate`."""
        raise NotImplementedError

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.settings[name] for name in names if name in self.settings}

    def _channel(self, taps: Taps, rate: Any = None, log: MixingLog | None = None) -> Channel:
        return Channel(
            self.family,
            sampling_frequency=rate,
            mixing=Mixing(self.settings["mixing"], log, sources=math.prod(taps.shape[2:])),
            dtype=tf.complex128 if self.settings["precision"] == "double" else tf.complex64,
            **self._given("max_doppler", "doppler_limit", "phase", "spectrum"),
        )


class Flat(Model):
    """One snapshot of a MIMO channel, with parameters [batch, rx antenna, tx antenna]."""

    def check(self) -> None:
        shape = [None, *sizes(self.settings, "num_rx_ant", "num_tx_ant")]
        _channel.check_channel(self._channel(self.taps()), shape)

    def taps(self) -> Taps:
        rx_ant, tx_ant = sizes(self.settings, "num_rx_ant", "num_tx_ant")
        matrices = self._given("r_rx", "r_tx", "per_column")
        return Taps([1, rx_ant, 1, tx_ant, 1], antennas.of_flat(rx_ant, tx_ant, **matrices))

    def gains(self, taps: Taps, draws: Fresh, steps: Any, rate: Any, log: MixingLog) -> tf.Tensor:
        family = families.mapped(_in_tap_layout, self.family)
        return taps.draw(draws, steps, replace(self._channel(taps, rate, log), family=family))


class Profile(Model):
    """Paths with the mean powers of a delay profile.

    A Doppler that is a tensor may come with a `doppler_limit` in Hz, and then has no gradient.
    """

    def check(self) -> None:
        taps = self.taps()
        _channel.check_channel(self._channel(taps), [None, *taps.shape])
        check_profile("powers", self.settings["powers"], taps.shape)
        if self.settings["overlap"] is not None:
            checks.check_count("overlap", self.settings["overlap"], 0)

    def taps(self) -> Taps:
        counts = sizes(self.settings, "num_rx", "num_rx_ant", "num_tx", "num_tx_ant")
        shape = [*counts, real("powers", self.settings["powers"]).shape[-1]]
        spatial, rx, tx = (self.settings[f"{name}_corr_mat"] for name in ("spatial", "rx", "tx"))
        return Taps(shape, antennas.of_matrices(spatial, rx, tx, shape))

    def gains(self, taps: Taps, draws: Fresh, steps: Any, rate: Any, log: MixingLog) -> tf.Tensor:
        return taps.draw(draws, steps, self._channel(taps, rate, log), self.shares())

    def shares(self) -> Any:
        """The powers of each link's paths, which sum to 1 or 0, in the layout of `Taps`."""
        powers = real("powers", self.settings["powers"])
        xp = tf if tf.is_tensor(powers) else np
        total = (tf.reduce_sum if xp is tf else np.sum)(abs(powers), -1)[..., None]
        shares = powers / xp.where(total > 0, total, xp.ones_like(total))
        return shares if len(shares.shape) == 1 else for_links(shares)[:, :, None, :, None]


class Tdl(Profile):
    """A profile with a speed for each example. `los_power` is a part of the first power."""

    def check(self) -> None:
        self._check_speeds()
        if self.settings["los_power"] and families.is_shadowed(self.family):
            raise checks.NotCovered(
                "lognormal shadowing does not reach the line of sight of profiles D and E. Give "
                "EtaMuChannel the profile's delays and powers, and shadowed(rice(k, "
                "dominant_doppler=max_doppler·cos(los_angle_of_arrival))) with a k for each path"
            )
        super().check()

    def check_values(self) -> None:
        self._check_speeds()
        super().check_values()

    def gains(self, taps: Taps, draws: Fresh, steps: Any, rate: Any, log: MixingLog) -> tf.Tensor:
        self._check_speeds()
        one_speed = self.settings["max_speed"] is None
        doppler = self._doppler("min_speed")
        high = self._doppler("min_speed" if one_speed else "max_speed")
        fixed = tensors.is_fixed([doppler, high])
        if not (doppler == high if fixed else one_speed):
            doppler = doppler + (high - doppler) * draws.uniform(_SPEED)
        powers, direct = np.array(self.settings["powers"], float), float(self.settings["los_power"])
        powers[0] -= direct
        limit = high if fixed else self.settings.get("doppler_limit")
        channel = replace(self._channel(taps, rate, log), max_doppler=doppler, doppler_limit=limit)
        a = taps.draw(draws, steps, channel, powers)
        if not direct:
            return a
        omega = as_real("omega", self.family.omega) + tf.zeros([1] * 6, tf.float64)
        step = doppler / as_real("sampling_frequency", _channel.rate_for(doppler, rate))
        ray = tf.cast(self._line_of_sight(draws, steps, step, direct * omega[..., :1]), a.dtype)
        return tf.ensure_shape(tf.concat([a[..., :1, :] + ray, a[..., 1:, :]], -2), a.shape)

    def _check_speeds(self) -> None:
        settings = self.settings
        domains = {
            "carrier_frequency": checks.POSITIVE,
            "los_angle_of_arrival": checks.FINITE,
            "min_speed": checks.NON_NEGATIVE,
        }
        if settings["max_speed"] is not None:
            domains["max_speed"] = checks.NON_NEGATIVE
        for name, domain in domains.items():
            checks.check(name, settings[name], domain)
            if len(shape := real(name, settings[name]).shape):
                raise ValueError(f"{name} must be one number; got shape {list(shape)}")
        if (
            "max_speed" in domains
            and (low := checks.known_value(settings["min_speed"])) is not None
        ):
            at_least = checks.Domain(f"finite and >= min_speed, {low}", float(low), with_low=True)
            checks.check("max_speed", settings["max_speed"], at_least)

    def _doppler(self, name: str) -> Any:
        speed, carrier = (scalar(self.settings[x]) for x in (name, "carrier_frequency"))
        return speed * (carrier / speed_of_light)

    def _line_of_sight(
        self, draws: Fresh, steps: Any, step: tf.Tensor, power: tf.Tensor
    ) -> tf.Tensor:
        # The angle is kept in double precision, where a long block does not blur it.
        step = step * tf.cos(as_real("los_angle_of_arrival", self.settings["los_angle_of_arrival"]))
        first = draws.uniform(_RAY) + draws.earlier_cycles(step, steps)
        cycles = step[..., None] * tf.cast(tf.range(steps), tf.float64) + first[..., None]
        angle, size = 2 * math.pi * cycles, amplitude_of(power)[..., None]
        return tf.complex(size * tf.cos(angle), size * tf.sin(angle))


def for_links(values: Any) -> Any:
    """Delays or powers [path] or [batch, path] in Sionna's layout [batch, rx, tx, path]."""
    rank = len(values.shape)
    return values[None, None, None] if rank == 1 else values[:, None, None] if rank == 2 else values


def check_profile(name: str, values: Any, taps: list[int] | None = None) -> int:
    """The number of paths. `taps` is the shape of `Taps` that the values must fit, if any."""
    checks.check(name, values, checks.NON_NEGATIVE)
    known = checks.known_value(values)
    shape = list((real(name, values) if known is None else known).shape)
    links = [None] * 3 if taps is None else [taps[0], taps[2], taps[4]]
    fits = len(shape) in (1, 2, 4) and shape[-1] and links[2] in (None, shape[-1])
    if not fits or (
        len(shape) == 4
        and any(n not in (1, k) for n, k in zip(shape[1:3], links, strict=False) if k)
    ):
        raise ValueError(
            f"{name} must have one value per path, with shape [path], [batch, path] or [batch, rx, "
            f"tx, path]; got shape {shape}" + (f" for [rx, tx, path] = {links}" if taps else "")
        )
    return shape[-1]


def check_delay_spread(spread: Any) -> None:
    checks.check("delay_spread", spread, checks.NON_NEGATIVE)
    known = checks.known_value(spread)
    shape = list((spread if known is None else known).shape)
    if any(size != 1 for size in shape[1:]):
        raise ValueError(
            f"delay_spread must be one number, or one for each example; got shape {shape}"
        )


def scalar(value: Any) -> Any:
    """A speed or a frequency as a number, unless it is a variable or is traced."""
    eager = isinstance(value, tf.Tensor) and hasattr(value, "numpy") and not value.shape.rank
    return float(value) if eager else real("speed", value)


def sizes(settings: dict[str, Any], *names: str) -> list[int]:
    return [checks.check_count(name, settings.get(name, 1)) or 1 for name in names]


def _in_tap_layout(name: str, value: Any) -> Any:
    """From [batch, rx antenna, tx antenna] to the six axes of `Taps`."""
    value = real(name, value)
    return value[(None,) * (3 - len(value.shape))][:, None, :, None, :, None]
