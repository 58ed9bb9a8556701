"""The attributes of the channel models of both Sionnas, which are checked when they are set.

A model holds its values by name, since a PyTorch module must hold each parameter by itself, and
makes a `Settings` of them for each check and draw. `torch.compile` traces the getters and setters,
so they leave TensorFlow to methods that the models of Sionna 2 replace.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import speed_of_light
from sionna.phy.channel import KroneckerModel, PerColumnModel

from etamu_tf import _checks as checks, _distributions as distributions, _family as families
from etamu_tf._family import PARAMETERS, Family, as_family
from etamu_tf._tensors import TensorLike
from etamu_tf.sionna._draw import scalar
from etamu_tf.sionna._settings import Settings, check_profile

# Keywords of Sionna 0, which later releases take and ignore.
_IGNORED = ("add_awgn", "dtype", "name", "trainable")
# A realisation can go on through a change of these.
_GRADUAL = {"max_doppler", "min_speed", "max_speed", "overlap", "powers"}
_GRADUAL |= {"carrier_frequency", "los_angle_of_arrival"}
_GRADUAL |= {name for name, declared in PARAMETERS.items() if declared.gradual}


def setting(name: str, text: str, fixed: bool = False) -> Any:
    def read(model: "Attributes") -> Any:
        return model._settings[name]

    def write(model: "Attributes", value: Any) -> None:
        if fixed:
            raise AttributeError(f"{name} is fixed when the model is built; got {value!r}")
        model._change(**{name: value})

    return property(read, write, doc=text)


def parameter(name: str) -> Any:
    """The attribute for a parameter of any family."""

    def read(model: "Attributes") -> Any:
        if (value := model._settings.get(name)) is not None:
            return value
        return model.__dict__[name] if name in model.__dict__ else getattr(model.family, name)

    def write(model: "Attributes", value: Any) -> None:
        is_built = bool(getattr(model, "_settings", None))
        is_known = is_built and families.has_parameter(model.family, name)
        if is_known or name in ("eta", "mu") or type(model).__module__.startswith("etamu_tf."):
            families.check_name(model.family, name)
            model._change(**{name: value})
        else:  # a user's subclass may have an attribute of this name for its own purpose
            model.__dict__[name] = value

    return property(read, write, doc=f"{PARAMETERS[name].symbol}, if the family has it.")


class Attributes:
    """A new value takes effect at the next call. A refused one changes nothing."""

    eta: TensorLike = parameter("eta")
    mu: TensorLike = parameter("mu")
    omega: TensorLike = parameter("omega")
    m: TensorLike = parameter("m")
    q: TensorLike = parameter("q")
    kappa: TensorLike = parameter("kappa")
    k: TensorLike = parameter("k")
    b: TensorLike = parameter("b")
    omega_los: TensorLike = parameter("omega_los")
    alpha: TensorLike = parameter("alpha")
    correlation_time: TensorLike = parameter("correlation_time")
    dominant_doppler: TensorLike = parameter("dominant_doppler")
    dominant_phase: TensorLike = parameter("dominant_phase")
    sigma_db: TensorLike = parameter("sigma_db")
    shadowing_time: TensorLike = parameter("shadowing_time")
    format: int = setting("format", "The format of η.", fixed=True)
    phase: str = setting("phase", "The phase option.")
    mixing: str | None = setting(
        "mixing", 'How antennas are correlated: "gains", "clusters", or None to choose.'
    )

    precision: Any
    _kind: str
    _library: str  # whose distributions it takes
    _settings: dict[str, Any] = {}

    @property
    def family(self) -> Family:
        """The distribution with its current values. It can be replaced by any other."""
        return families.from_settings(self._settings)

    @family.setter
    def family(self, family: Family) -> None:
        old = self._settings
        new = dict.fromkeys(self.family.parameters) | families.as_settings(as_family(family))
        self._change(**{name: x for name, x in new.items() if x is not old.get(name)})

    def _start(self, family: Family, **values: Any) -> None:
        Attributes._change(self, **families.as_settings(family), **values)

    def _change(self, **changes: Any) -> None:
        settings = {**self._settings, **changes}
        self._check(settings)
        self._keep(settings, changes)

    def _check(self, settings: dict[str, Any]) -> None:
        for name, (value, domain) in self._distributions(settings).items():
            self._check_library(name, value)
            distributions.check(name, value, domain)
        self._without_distributions(settings).check()

    def _check_library(self, name: str, distribution: Any) -> None:
        if distributions.is_torch(distribution) != (self._library == "torch.distributions"):
            got = f"{type(distribution).__module__}.{type(distribution).__name__}"
            raise TypeError(f"a distribution for {name} must be of {self._library}; got {got}")

    def _distributions(self, settings: dict[str, Any]) -> dict[str, tuple[Any, checks.Domain]]:
        """The settings from which each example draws a value, with the range of that value."""
        random = [name for name in settings if checks.is_distribution(settings[name])]
        if not random:
            return {}
        domains = {"max_doppler": checks.NON_NEGATIVE, "min_speed": checks.NON_NEGATIVE}
        for x in families.declared(families.from_settings(settings)):
            domains[x.name] = x.generated or x.domain
        for name in random:
            if name not in domains:
                checks.refuse_distribution(name, settings[name])
        return {name: (settings[name], domains[name]) for name in random}

    def _without_distributions(self, settings: dict[str, Any]) -> Settings:
        """For checks, and for the shapes."""
        numbers = dict.fromkeys(self._distributions(settings), distributions.ANY_VALUE)
        return self._record(settings | numbers)

    def _keep(self, settings: dict[str, Any], changes: dict[str, Any]) -> None:
        self._settings = settings

    def _record(self, settings: dict[str, Any]) -> Settings:
        return Settings.of(self._completed(settings))

    def _completed(self, settings: dict[str, Any]) -> dict[str, Any]:
        """With the values that Sionna's own objects hold at this moment."""
        return {**settings, "kind": self._kind, "precision": self.precision}

    def _check_value(self, name: str, value: Any, domain: checks.Domain) -> None:
        checks.check(name, value, domain)


class FlatAttributes(Attributes):
    spatial_corr: KroneckerModel | PerColumnModel | None = setting(
        "spatial_corr", "The correlation model, or None."
    )

    _kind = "flat"

    def _start(self, family: Family, **values: Any) -> None:
        super()._start(family, **values)
        self._num_rx_ant, self._num_tx_ant = int(values["num_rx_ant"]), int(values["num_tx_ant"])

    def _completed(self, settings: dict[str, Any]) -> dict[str, Any]:
        completed = super()._completed(settings)
        model = completed.pop("spatial_corr")
        if isinstance(model, KroneckerModel):
            return {**completed, "r_rx": model.r_rx, "r_tx": model.r_tx}
        if isinstance(model, PerColumnModel):
            return {**completed, "r_rx": model.r_rx, "per_column": True}
        if model is not None:
            raise TypeError(
                "spatial_corr must be None, a KroneckerModel or a PerColumnModel; "
                f"got {type(model).__name__}"
            )
        return completed


class FlatChannelAttributes(Attributes):
    """A flat channel has the settings of its generator."""

    _gen_chn: Any
    _num_tx_ant: int

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated antennas, or None before one."""
        return self._gen_chn.mixing_used

    @property
    def _settings(self) -> dict[str, Any]:  # type: ignore[override]
        return self._gen_chn._settings

    def _change(self, **changes: Any) -> None:
        self._gen_chn._change(**changes)

    def _check_call(self, shape: list[Any], no: Any) -> None:
        # Sionna's product lines the matrices up with the last axis but one.
        apart = len(shape) > 2 and len({shape[0], shape[-2]} - {1, None}) > 1
        if len(shape) < 2 or shape[-1] not in (None, self._num_tx_ant) or apart:
            raise ValueError(
                f"x must have shape [batch, {self._num_tx_ant}], or more axes of which the last "
                f"but one broadcasts with the first; got {shape}"
            )
        if no is not None:
            self._gen_chn._check_value("no", no, checks.NON_NEGATIVE)


class PathAttributes(Attributes):
    spectrum: str = setting("spectrum", "The Doppler spectrum.")
    num_rx_ant: int = setting("num_rx_ant", "Antennas per receiver.")
    num_tx_ant: int = setting("num_tx_ant", "Antennas per transmitter.")
    spatial_corr_mat: TensorLike | None = setting(
        "spatial_corr_mat", "The correlation of all antenna pairs, or None."
    )
    rx_corr_mat: TensorLike | None = setting(
        "rx_corr_mat", "That of the receive antennas, or None."
    )
    tx_corr_mat: TensorLike | None = setting(
        "tx_corr_mat", "That of the transmit antennas, or None."
    )
    continuous: bool = setting("continuous", "Whether calls continue one realisation.", fixed=True)
    overlap: int | None = setting(
        "overlap", "The last steps of a call that the next one draws again."
    )

    delays: Any
    _delays: Any

    def _start(self, family: Family, **values: Any) -> None:
        if not isinstance(values["continuous"], bool):
            raise TypeError(f"continuous must be True or False; got {values['continuous']!r}")
        super()._start(family, **values)

    def _change(self, **changes: Any) -> None:
        before, old = self.family.parameters.keys(), self._settings
        super()._change(**changes)
        if self.continuous:
            is_gradual = _GRADUAL.issuperset(changes) and self.family.parameters.keys() == before
            values = [*changes.values(), *(old.get(name) for name in changes)]
            if not is_gradual or any(checks.is_distribution(x) for x in values):
                self._restart()

    def _restart(self) -> None:
        raise NotImplementedError

    def _random_spread(self) -> Any:
        """The delay spread if it is a distribution, and otherwise None."""
        return None

    def _delays_at(self, spread: Any) -> Any:
        """The `delays`, or those of a `spread` that was drawn for each example."""
        return self.delays if spread is None else self._delays * spread[:, 0, 0, 0, 0]

    def _all_distributions(self) -> dict[str, tuple[Any, checks.Domain]]:
        found = self._distributions(self._settings)
        if (spread := self._random_spread()) is not None:
            found["delay_spread"] = spread, checks.NON_NEGATIVE
        return found

    def _expect_subcarriers(self) -> None:
        """Prepare for `_on_subcarriers`, or refuse."""
        self._without_distributions(self._settings).check_subcarriers()

    def _on_subcarriers(
        self, batch: Any, steps: int, rate: float, count: int, spacing: float
    ) -> Any:
        """Gains [batch, rx, rx antenna, tx, tx antenna, time, subcarrier] of the family.

        A continuous model keeps a realisation for these, apart from that of its taps.
        """
        raise NotImplementedError


class ProfileAttributes(PathAttributes):
    max_doppler: TensorLike = setting("max_doppler", "In Hz.")
    num_rx: int = setting("num_rx", "Receivers.")
    num_tx: int = setting("num_tx", "Transmitters.")

    _kind = "profile"

    @property
    def powers(self) -> Any:
        """As they were given. They can be replaced by those of as many paths."""
        return self._settings["powers"]

    @powers.setter
    def powers(self, powers: Any) -> None:
        self._check_profile("powers", powers := _per_path("powers", powers))
        self._change(powers=powers)

    def _start(self, family: Family, **values: Any) -> None:
        delays, powers = values.pop("delays"), values.pop("powers")
        delays = _per_path("delays", 0.0 if delays is None else delays)
        paths = check_profile("delays", delays)
        powers = _per_path("powers", np.ones(paths) if powers is None else powers)
        if (count := check_profile("powers", powers)) != paths:
            raise ValueError(f"powers must have one value per delay, {paths}; got {count}")
        super()._start(family, powers=powers, **values)
        self._set_delays(delays)

    def _set_delays(self, delays: Any) -> None:
        self._check_profile("delays", delays := _per_path("delays", delays))
        self._keep_delays(delays)

    def _keep_delays(self, delays: Any) -> None:
        self._delays = delays

    def _check_profile(self, name: str, values: Any) -> None:
        check_profile(name, values, self._without_distributions(self._settings).shape)


class Scaled(NamedTuple):
    """A speed that was given as a Doppler. It follows that tensor, and passes gradients to it."""

    doppler: Any
    wavelength: Any


class TdlAttributes(PathAttributes):
    carrier_frequency: TensorLike = setting("carrier_frequency", "In Hz.")
    los_angle_of_arrival: TensorLike = setting("los_angle_of_arrival", "In radians.")

    _kind = "tdl"
    # Sionna's own field holds a tensor, so a distribution of the delay spread is kept here.
    _spread_distribution: Any = None

    @property
    def min_speed(self) -> Any:
        """In m/s."""
        return self._speed(self._settings["min_speed"])

    @min_speed.setter
    def min_speed(self, speed: Any) -> None:
        self._change(min_speed=speed)

    @property
    def max_speed(self) -> Any:
        """In m/s. If it was given as None, it follows `min_speed`."""
        given = self._settings["max_speed"]
        return self.min_speed if given is None else self._speed(given)

    @max_speed.setter
    def max_speed(self, speed: Any) -> None:
        self._change(max_speed=speed)

    @property
    def max_doppler(self) -> Any:
        """That of `max_speed`, in Hz. Setting it sets that speed, or the only one.

        A distribution replaces both speeds.
        """
        if checks.is_distribution(self.max_speed):
            return distributions.scaled(self.max_speed, self._waves_per_metre())
        return self._scalar(self.max_speed) * self._waves_per_metre()

    @max_doppler.setter
    def max_doppler(self, doppler: Any) -> None:
        if checks.is_distribution(doppler):
            self._check_library("max_doppler", doppler)
            distributions.check("max_doppler", doppler, checks.NON_NEGATIVE)
            speed = distributions.scaled(doppler, 1 / self._waves_per_metre())
            return self._change(min_speed=speed, max_speed=None)
        self._check_value("max_doppler", doppler, checks.NON_NEGATIVE)
        name = "min_speed" if self._settings["max_speed"] is None else "max_speed"
        number, waves = self._scalar(doppler), self._waves_per_metre()
        fixed = isinstance(number, (float, np.ndarray))
        self._change(**{name: number / waves if fixed else Scaled(doppler, 1 / waves)})

    def _check(self, settings: dict[str, Any]) -> None:
        if checks.is_distribution(settings["min_speed"]) and settings["max_speed"] is not None:
            raise ValueError(
                "max_speed must be None if min_speed is a distribution, which then gives each "
                f"example's speed; got {settings['max_speed']!r}"
            )
        super()._check(settings)

    def _random_spread(self) -> Any:
        return self._spread_distribution

    def _keep_random_spread(self, spread: Any) -> None:
        """Keep a checked `spread` if it is a distribution, and else drop the one that there is."""
        new = spread if checks.is_distribution(spread) else None
        if new is not None:
            self._check_library("delay_spread", spread)
        if new is not self._spread_distribution:
            self.__dict__["_spread_distribution"] = new
            if self._settings and self.continuous:
                self._restart()

    def _require_known_delays(self) -> None:
        if self._spread_distribution is not None:
            raise ValueError(
                "delays are drawn anew for each example, since delay_spread is a distribution. A "
                "call of the model returns them"
            )

    def _completed(self, settings: dict[str, Any]) -> dict[str, Any]:
        speeds = {name: self._speed(settings[name]) for name in ("min_speed", "max_speed")}
        return {**super()._completed(settings), **speeds, **self._tap_powers()}

    def _speed(self, given: Any) -> Any:
        return self._scalar(given.doppler) * given.wavelength if type(given) is Scaled else given

    def _waves_per_metre(self) -> Any:
        return self._scalar(self.carrier_frequency) / speed_of_light

    def _scalar(self, value: Any) -> Any:
        return scalar(value)

    def _tap_powers(self) -> dict[str, Any]:
        """`powers` and `los_power`, from Sionna's profile."""
        raise NotImplementedError


def _per_path(name: str, values: Any) -> Any:
    """A single number is one path."""
    checks.refuse_distribution(name, values)
    return values if checks.holds_tensor(values) else np.atleast_1d(np.array(values))


def check_ignored(keywords: dict[str, Any], dtype: Any) -> None:
    """Sionna ignores any keyword. Here a misspelt parameter must not pass unseen."""
    for name in keywords:
        if name not in _IGNORED:
            raise TypeError(
                f"unexpected keyword argument {name!r}; of those that Sionna ignores, only "
                f"{', '.join(_IGNORED)} are accepted"
            )
    if keywords.get("dtype") not in (None, dtype):
        warnings.warn(
            f"dtype={keywords['dtype']!r} is ignored, as in Sionna, and the gains are "
            f"{dtype!r}. Use precision='single' or 'double'.",
            stacklevel=3,
        )
