"""What the fading layer of Keras and the fading module of PyTorch share."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._family import (
    MAX_DOPPLER,
    Family,
    Parameter,
    as_family,
    declared,
    mapped,
    refuse_beside_family,
)
from etamu_tf.fading import _channel
from etamu_tf.fading._channel import Channel, Mixing, MixingLog, factors_of

TEXTS = {
    "omega": "Ω: the mean power E|h|² of one branch, >= 0.",
    "sampling_frequency": (
        "Symbols per second, a number in Hz. It is needed unless `max_doppler` is 0."
    ),
    "num_branches": "The number of receive branches.",
    "correlation": """None for independent branches, or a matrix [..., branch, branch] as in
        `etamu_tf.fading.generate`.""",
    "trainable_parameters": """The names of the family's parameters that are trained, such as "eta"
        and "mu", and perhaps "max_doppler". They start at the given values and stay in range.""",
    "parameters": """For this call alone: values of the family's parameters or of `max_doppler`, or
        another `family`.""",
    "state": "The `State` from `initial_state` or from the last call.",
}
CALL_TEXTS = {
    "x": "Complex symbols [batch, time].",
    "no": """The variance of the complex noise: a scalar, or [batch], [batch, branch] or [batch,
        branch, time]. None adds no noise.""",
    "eta": "η for this call alone, or None.",
    "mu": "μ, likewise.",
    "omega": "Ω, likewise.",
    "max_doppler": "The maximum Doppler shift in Hz, likewise.",
    "state": "None for a fresh draw, or the `State` of a stream to continue.",
    "parameters": "Likewise the other parameters of the family, or another `family`.",
}


@dataclass
class LayerSettings:
    """All but the values of the parameters, which each library holds in its own way."""

    template: Family  # with None for each value
    sampling_frequency: Any
    num_branches: Any
    phase: str
    spectrum: str
    correlation: Any
    mixing: str | None
    log: MixingLog = field(default_factory=MixingLog)

    @property
    def declared(self) -> dict[str, Parameter]:
        return {x.name: x for x in (*declared(self.template), MAX_DOPPLER)}

    def check(self, values: dict[str, Any], seed: Any, precision: Any) -> None:
        checks.check_choice("precision", precision, checks.PRECISIONS)
        self.num_branches = checks.check_count("num_branches", self.num_branches)
        channel = self.channel(*self.values_for_call(values.get, {}), "complex128")
        _channel.check_channel(channel, [None, self.num_branches])
        _channel.check_rate(_channel.rate_for(channel.max_doppler, self.sampling_frequency))
        if seed is not None:
            checks.check_count("seed", seed, 0, 2**31 - 1)

    def trainable(self, names: Collection[str]) -> list[Parameter]:
        """In their declared order."""
        names = [names] if isinstance(names, str) else names
        for name in names:
            checks.check_choice("each of trainable_parameters", name, tuple(self.declared))
        return [parameter for name, parameter in self.declared.items() if name in names]

    def values_for_call(
        self, current: Callable[[str], Any], keywords: dict[str, Any]
    ) -> tuple[Family, Any]:
        """The family and the Doppler, from the layer's `current` values and a call's keywords."""
        replaced = {name: x for name, x in keywords.items() if x is not None}
        doppler = (
            replaced.pop("max_doppler") if "max_doppler" in replaced else current("max_doppler")
        )
        if "family" in replaced:
            family = as_family(replaced.pop("family"))
            refuse_beside_family(**replaced)
            return family, doppler
        for name in replaced:
            checks.check_choice("each keyword", name, (*self.declared, "family"))
        return mapped(
            lambda n, _: replaced[n] if n in replaced else current(n), self.template
        ), doppler

    def channel(self, family: Family, max_doppler: Any, dtype: Any) -> Channel:
        return Channel(
            family,
            max_doppler,
            self.sampling_frequency,
            self.phase,
            self.spectrum,
            factors_of(self.correlation),
            Mixing(self.mixing, self.log),
            dtype,
            antenna_axes=(-1,),
        )


def template_of(family: Family) -> Family:
    return mapped(lambda *_: None, family)


def starting_weight(parameter: Parameter, value: Any) -> np.ndarray:
    """The weight of a trainable parameter with this value."""
    given = np.asarray(checks.known_value(value), float)
    if parameter.log_range is None:
        return given
    low, high = parameter.log_range
    positive = (1 + given) / (1 - given) if parameter.is_correlation else given
    if not np.all((math.exp(low) <= positive) & (positive <= math.exp(high))):
        least, most = constrained(parameter, np.array([low, high]), np)
        raise ValueError(
            f"a trainable {parameter.name} must start from {least:.10g} to {most:.10g}; got {given}"
        )
    return np.log(positive)


def constrained(parameter: Parameter, weight: Any, ops: Any) -> Any:
    """The inverse of `starting_weight`. `ops` is a module with `clip`, `exp` and `tanh`."""
    if parameter.log_range is None:
        return weight
    log = ops.clip(weight, *map(float, parameter.log_range))
    return ops.tanh(log / 2) if parameter.is_correlation else ops.exp(log)
