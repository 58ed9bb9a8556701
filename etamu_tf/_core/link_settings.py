"""The settings of a link simulation, checked without loading TensorFlow."""

import dataclasses
import reprlib
from typing import Any

import numpy as np

from etamu_tf import _checks, parameters

DEFAULT_DOPPLER = 100.0
DEFAULT_LEVELS_DB = tuple(range(-20, 7, 2))
BITS_PER_SYMBOL = (1, 2, 4, 6, 8, 10)

_SPEED_OF_LIGHT = 299_792_458.0
_MAX_BRANCHES = 64
_MAX_POINTS = 256
_MAX_GAINS = 2**24
_MAX_DEMAPPER_TERMS = 2**28
_MAX_CODED_BITS = 2**22


def _closed(low: float, high: float) -> _checks.Domain:
    return _checks.Domain(f"a number from {low:g} to {high:g}", low, high, True, True)


# Powers and noise variances must fit single precision.
_OMEGA = _closed(1e-15, 1e15)
_DECIBELS = _closed(-200, 200)
_CODERATE = _checks.Domain("a number from 1/5 to 948/1024", 1 / 5, 948 / 1024, True, True)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything that the numbers depend on, under the names that `simulate_link` takes."""

    eta: tuple[float, ...]
    mu: tuple[float, ...]
    omega: tuple[float, ...]
    max_doppler: tuple[float, ...]
    format: int
    spectrum: str
    sampling_frequency: float
    num_branches: int
    combiner: str
    num_bits_per_symbol: int
    coderate: float | None
    ebno_db: tuple[float, ...]
    levels_db: tuple[float, ...]
    num_time_steps: int
    batch_size: int
    num_batches: int
    seed: int

    @property
    def channel(self) -> tuple[Any, ...]:
        """eta, mu, omega and max_doppler: each a number, or an array if the branches differ."""
        values = (self.eta, self.mu, self.omega, self.max_doppler)
        return tuple(v[0] if len(set(v)) == 1 else np.array(v) for v in values)

    @property
    def sent_bits(self) -> int:
        """Bits on the air per block."""
        return self.num_time_steps * self.num_bits_per_symbol

    @property
    def data_bits(self) -> int:
        """Information bits per block."""
        if self.coderate is None:
            return self.sent_bits
        # Rounding must not leave the range of rates.
        lowest, highest = -(-self.sent_bits // 5), self.sent_bits * 948 // 1024
        return min(max(round(self.coderate * self.sent_bits), lowest), highest)

    def as_dict(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}


def make_settings(
    *,
    eta: Any,
    mu: Any,
    omega: Any,
    max_doppler: Any,
    speed: Any,
    carrier_frequency: Any,
    format: int,
    spectrum: str,
    sampling_frequency: Any,
    num_branches: int | None,
    combiner: str,
    num_bits_per_symbol: int,
    coderate: Any,
    ebno_db: Any,
    levels_db: Any,
    num_time_steps: int,
    batch_size: int,
    num_batches: int,
    seed: int,
) -> Settings:
    """Check the arguments of `simulate_link`, and spell out one value per branch."""
    max_doppler = _doppler(max_doppler, speed, carrier_frequency)
    parameters.validate(eta, mu, omega, max_doppler, format=format)
    _checks.check("omega", omega, _OMEGA)
    _checks.check_choice("spectrum", spectrum, tuple(_checks.SECOND_MOMENT))
    _checks.check_choice("combiner", combiner, _checks.COMBINERS)
    _checks.check_choice("num_bits_per_symbol", num_bits_per_symbol, BITS_PER_SYMBOL)
    eta, mu, omega, max_doppler = _per_branch(
        num_branches, eta=eta, mu=mu, omega=omega, max_doppler=max_doppler
    )
    settings = Settings(
        eta=eta,
        mu=mu,
        omega=omega,
        max_doppler=max_doppler,
        format=int(format),
        spectrum=spectrum,
        sampling_frequency=_number("sampling_frequency", sampling_frequency, _checks.POSITIVE),
        num_branches=len(eta),
        combiner=combiner,
        num_bits_per_symbol=int(num_bits_per_symbol),
        coderate=None if coderate is None else _number("coderate", coderate, _CODERATE),
        ebno_db=_decibels("ebno_db", ebno_db),
        levels_db=_decibels("levels_db", levels_db),
        num_time_steps=_count("num_time_steps", num_time_steps, 2, _MAX_GAINS),
        batch_size=_count("batch_size", batch_size, 1, _MAX_GAINS),
        num_batches=_count("num_batches", num_batches, 1, 10**9),
        seed=_count("seed", seed, 0, 2**63 - 1),
    )
    step = max(max_doppler) / settings.sampling_frequency
    _checks.check("max_doppler / sampling_frequency", step, _closed(0, 1000))
    _check_code(settings)
    _check_size(settings)
    return settings


def _doppler(max_doppler: Any, speed: Any, carrier_frequency: Any) -> Any:
    if speed is None and carrier_frequency is None:
        return DEFAULT_DOPPLER if max_doppler is None else max_doppler
    if max_doppler is not None or speed is None or carrier_frequency is None:
        raise ValueError(
            "give either max_doppler, or both speed and carrier_frequency; got "
            f"max_doppler={max_doppler}, speed={speed}, carrier_frequency={carrier_frequency}"
        )
    carrier = _number("carrier_frequency", carrier_frequency, _checks.POSITIVE)
    return _number("speed", speed, _checks.NON_NEGATIVE) * carrier / _SPEED_OF_LIGHT


def _per_branch(num_branches: int | None, **given: Any) -> list[tuple[float, ...]]:
    lists = {name: _numbers(name, value, _MAX_BRANCHES) for name, value in given.items()}
    if num_branches is None:
        num_branches = max(map(len, lists.values()))
    count = _count("num_branches", num_branches, 1, _MAX_BRANCHES)
    for name, values in lists.items():
        if len(values) not in (1, count):
            raise ValueError(
                f"{name} must have one value, or one per branch; got {len(values)} values "
                f"with num_branches {count}"
            )
    return [values * (count // len(values)) for values in lists.values()]


def _numbers(name: str, value: Any, most: int) -> tuple[float, ...]:
    array = np.asarray(value, float)
    if array.ndim > 1 or not 1 <= array.size <= most:
        raise ValueError(
            f"{name} must be a number or a list of 1 to {most}; got shape {list(array.shape)}"
        )
    # Adding zero turns -0.0 into 0.0.
    return tuple((array.ravel() + 0.0).tolist())


def _number(name: str, value: Any, domain: _checks.Domain) -> float:
    _checks.check(name, value, domain)
    if np.ndim(value):
        raise ValueError(f"{name} must be one number; got {reprlib.repr(value)}")
    return float(value)


def _count(name: str, value: Any, low: int, high: int) -> int:
    _checks.check_count(name, value, low, high)
    return int(value)


def _decibels(name: str, value: Any) -> tuple[float, ...]:
    _checks.check(name, value, _DECIBELS)
    values = _numbers(name, value, _MAX_POINTS)
    if repeated := [v for v in values if values.count(v) > 1]:
        raise ValueError(f"{name} must not repeat a value; got {repeated[0]:g} more than once")
    return values


def _check_code(settings: Settings) -> None:
    if settings.coderate is None:
        return
    k, n = settings.data_bits, settings.sent_bits
    # Only the smaller base graph reaches rates below 1/3.
    most = 8448 if 3 * k >= n else 3824
    if not 12 <= k <= most:
        raise ValueError(
            f"a 5G LDPC codeword of rate {settings.coderate:g} holds 12 to {most} information "
            f"bits; num_time_steps {settings.num_time_steps} × num_bits_per_symbol "
            f"{settings.num_bits_per_symbol} × coderate gives {k}"
        )


def _check_size(settings: Settings) -> None:
    bits = settings.num_bits_per_symbol
    most = min(_MAX_GAINS // settings.num_branches, _MAX_DEMAPPER_TERMS // (bits * 2**bits))
    if settings.coderate is not None:
        most = min(most, _MAX_CODED_BITS // bits)
    if settings.batch_size * settings.num_time_steps > most:
        raise ValueError(
            f"batch_size × num_time_steps must be at most {most} with these branches, modulation "
            f"and code; got {settings.batch_size} × {settings.num_time_steps}. "
            "Use more batches of a smaller size"
        )
