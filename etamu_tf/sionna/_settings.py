"""The attributes of the channel models, which are checked when they are set."""

import warnings
from typing import Any

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.mixing import MixingLog, ModelMixing, check_mixing
from etamu_tf._core.tensors import without_autograph
from etamu_tf.parameters import from_rayleigh

# Keywords of Sionna 0, which Sionna 1 takes and ignores.
_IGNORED = ("add_awgn", "dtype", "name", "trainable")


class Setting:
    """An attribute of an `Adjustable`."""

    def __init__(self, text: str, fixed: bool = False) -> None:
        self.__doc__, self._fixed = text, fixed

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else model._settings[self._name]

    def __set__(self, model: "Adjustable", value: Any) -> None:
        if self._fixed:
            raise AttributeError(f"{self._name} is fixed when the model is built; got {value!r}")
        model._change(**{self._name: value})


class Adjustable:
    """A new value takes effect at the next call. A refused one changes nothing."""

    eta = Setting("η. Like `mu` and `omega`, it can be replaced.")
    mu = Setting("μ.")
    omega = Setting("Ω.")
    format = Setting("The format of η.", fixed=True)
    phase = Setting("The phase option.")
    mixing = Setting('How antennas are correlated: "gains", "clusters", or None to choose.')

    _settings: dict[str, Any] = {}

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated antennas, or None before one."""
        return self._settings["mixing_log"].used

    @without_autograph
    def _change(self, **changes: Any) -> None:
        settings = {"mixing_log": MixingLog(), **self._settings, **changes}
        check_mixing(settings["mixing"])
        self._check(settings)
        self._settings = settings

    def _mixing(self, transmit_antennas: int) -> ModelMixing:
        """With one transmit antenna the envelopes matter most, and with more the matrix does."""
        fallback = "clusters" if transmit_antennas == 1 else "gains"
        return ModelMixing(self.mixing, fallback, self._settings["mixing_log"])

    def _check(self, settings: dict[str, Any]) -> None:
        raise NotImplementedError


def balanced_if_none(eta: Any, format: int) -> Any:
    return from_rayleigh(format=format).eta if eta is None else eta


def sizes(settings: dict[str, Any], *names: str) -> list[int]:
    return [checks.check_count(name, settings[name]) or 1 for name in names]


def check_ignored(keywords: dict[str, Any], dtype: tf.DType) -> None:
    """Sionna ignores any keyword. Here a misspelt parameter must not pass unseen."""
    for name in keywords:
        if name not in _IGNORED:
            raise TypeError(
                f"unexpected keyword argument {name!r}; of those that Sionna 1 ignores, only "
                f"{', '.join(_IGNORED)} are accepted"
            )
    if keywords.get("dtype") not in (None, dtype):
        warnings.warn(
            f"dtype={keywords['dtype']!r} is ignored, as in Sionna 1, and the gains are "
            f"{dtype.name}. Use precision='single' or 'double'.",
            stacklevel=3,
        )
