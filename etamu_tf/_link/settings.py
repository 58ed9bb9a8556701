"""The settings of a link simulation, checked without loading TensorFlow.

A field of `Settings` is a keyword of `simulate_link`, a flag of `etamu link` and a key of
`results.json` all at once.
"""

import reprlib
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
from scipy import linalg

from etamu_tf import _checks as checks
from etamu_tf._checks import NON_NEGATIVE, POSITIVE, check_correlation, closed
from etamu_tf._family import OMEGA, Family, Parameter, mapped
from etamu_tf._options import (
    DEFAULT_DOPPLER,
    ChannelOptions,
    Kind,
    check_options,
    checked_later,
    choice,
    count,
    doppler_of,
    number,
    numbers,
    option,
    settle_family,
    stored_settings,
)

_MAX_BRANCHES = 64
_MAX_GAINS = 2**24
_MAX_DEMAPPER_TERMS = 2**28
_MAX_CODED_BITS = 2**22

# Powers and noise variances must fit single precision.
_OMEGA = numbers(_MAX_BRANCHES, POSITIVE, closed(1e-15, 1e15))
_DECIBELS = numbers(256, closed(-200, 200), metavar="DB")
_CODERATE = checks.Domain("a number from 1/5 to 948/1024", 1 / 5, 948 / 1024, True, True)
_EACH = "One value, or one per branch."


def _for_each_branch(parameter: Parameter) -> Kind:
    return _OMEGA if parameter.name == "omega" else numbers(_MAX_BRANCHES, parameter.domain)


def _plain_correlation(name: str, value: Any) -> Any:
    """A real number, or a matrix as JSON holds it: nested lists, or a dict of two such parts."""
    array = _as_array(name, value)
    if array.ndim == 0:
        checks.check(name, value, closed(-1, 1))
        return float(array) + 0.0
    if array.ndim != 2 or len(array) > _MAX_BRANCHES:
        raise ValueError(
            f"{name} must be a number, or one matrix of up to {_MAX_BRANCHES} rows; got shape "
            f"{list(array.shape)}"
        )
    check_correlation(name, array, len(array))
    real, imag = (part.astype(float).tolist() for part in (array.real, array.imag))
    return {"real": real, "imag": imag} if array.imag.any() else real


def _as_array(name: str, value: Any) -> np.ndarray:
    try:
        if isinstance(value, dict) and value.keys() == {"real", "imag"}:
            return np.asarray(value["real"], float) + 1j * np.asarray(value["imag"], float)
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; got {reprlib.repr(value)}") from None


@dataclass
class Settings(ChannelOptions):
    """Everything that the numbers depend on.

    Once they are checked, `family` holds the distribution, and the fields that it replaces have no
    further use. Its values and the Doppler are then tuples with one value per branch.
    """

    eta: Any = option(
        None,
        checked_later(_OMEGA),
        f"The I/Q power ratio in format 1, the I/Q correlation in format 2. {_EACH}",
        "channel",
    )
    mu: Any = option(
        None,
        checked_later(_OMEGA),
        f"Half the number of clusters in eta-mu, and their number in the other families. {_EACH}",
        "channel",
    )
    omega: Any = option(OMEGA, checked_later(_OMEGA), f"The mean power. {_EACH}", "channel")
    _: KW_ONLY
    max_doppler: Any = option(
        None,
        numbers(_MAX_BRANCHES, NON_NEGATIVE, metavar="HZ"),
        f"In Hz; {DEFAULT_DOPPLER:g} by default, and 0 is block fading. {_EACH}",
        "channel",
    )
    sampling_frequency: float = option(20e3, number(POSITIVE, "HZ"), "Symbols per second.", "link")
    num_branches: Any = option(
        None,
        count(1, _MAX_BRANCHES),
        "Receive branches. By default as many as the values given.",
        "link",
        "--branches",
    )
    combiner: str = option("mrc", choice(checks.COMBINERS), "The diversity combiner.", "link")
    num_bits_per_symbol: int = option(
        2,
        count(0, 64),
        "1 for BPSK; 2, 4, 6, 8 or 10 for QAM; up to 6 for PSK.",
        "link",
        "--bits-per-symbol",
    )
    coderate: float | None = option(
        None,
        number(_CODERATE, "RATE"),
        "The rate of a 5G LDPC code with one codeword per block. By default there is no code.",
        "link",
    )
    ebno_db: Any = option((0.0, 5.0, 10.0), _DECIBELS, "Eb/N0 per branch at omega = 1.", "link")
    levels_db: Any = option(
        tuple(range(-20, 7, 2)),
        _DECIBELS,
        "The levels whose crossings are counted, relative to the output's rms.",
        "simulation",
    )
    num_time_steps: int = option(
        1024,
        count(2, _MAX_GAINS),
        "Symbols per block.",
        "simulation",
        "--time-steps",
    )
    batch_size: int = option(
        128, count(1, _MAX_GAINS), "Blocks per batch. This sets the memory needed.", "simulation"
    )
    num_batches: int = option(
        40,
        count(1, 10**9),
        "Batches per Eb/N0 point, over all replicas.",
        "simulation",
        "--batches",
    )
    seed: int = option(0, count(0, 2**63 - 1), "Fixes every draw.", "simulation")
    correlation: Any = option(
        None,
        Kind(_plain_correlation, {"type": float, "metavar": "RHO"}),
        "The correlation of the Gaussians beneath neighbouring branches, from -1 to 1, for an "
        "exponential matrix. In Python also any matrix [branches, branches]. By default the "
        "branches are independent.",
        "link",
    )
    modulation: str = option(
        "qam", choice(checks.MODULATIONS), "Both kinds are Gray-coded.", "link"
    )
    consecutive_blocks: int = option(
        1,
        count(1, _MAX_GAINS),
        "The blocks that follow each other on one realisation of the channel. Above 1, the bursts "
        "of block errors are measured. It must divide the batch size.",
        "simulation",
    )
    fade_level_db: float = option(
        -10.0,
        number(closed(-200, 200), "DB"),
        "The level whose fades are timed, relative to the output's rms.",
        "simulation",
    )
    relative_error: float | None = option(
        None,
        number(checks.RELATIVE_ERROR, "SHARE"),
        "A point ends once the standard errors of its BER and its BLER are below this share of "
        "them, such as 0.1, or else after all batches. By default it takes all batches.",
        "simulation",
    )

    def __post_init__(self) -> None:
        check_options(self)
        settle_family(self, _for_each_branch)
        doppler = doppler_of(self.max_doppler, self.speed, self.carrier_frequency)
        self.max_doppler = doppler if isinstance(doppler, tuple) else (doppler,)
        _spread_over_branches(self)
        _check_correlated(self)
        step = max(self.max_doppler) / self.sampling_frequency
        checks.check("max_doppler / sampling_frequency", step, checks.STEP)
        for name, values in ("ebno_db", self.ebno_db), ("levels_db", self.levels_db):
            if twice := [x for x in values if values.count(x) > 1]:
                raise ValueError(f"{name} must not repeat a value; got {twice[0]:g} more than once")
        allowed = (1, 2, 4, 6, 8, 10) if self.modulation == "qam" else (1, 2, 3, 4, 5, 6)
        checks.check_choice("num_bits_per_symbol", self.num_bits_per_symbol, allowed)
        if self.batch_size % self.consecutive_blocks:
            raise ValueError(
                f"consecutive_blocks must divide batch_size, {self.batch_size}; got "
                f"{self.consecutive_blocks}"
            )
        _check_code(self)
        _check_size(self)

    @property
    def channel(self) -> tuple[Family, Any]:
        """The family and the Doppler. A value is a number unless the branches differ."""

        def compact(_: str, values: tuple[float, ...]) -> Any:
            return values[0] if len(set(values)) == 1 else np.array(values)

        return mapped(compact, self.family), compact("max_doppler", self.max_doppler)

    @property
    def matrix(self) -> np.ndarray | None:
        """The branches' correlation matrix, or None if they are independent."""
        if self.correlation is None:
            return None
        matrix = _as_array("correlation", self.correlation)
        matrix = matrix if matrix.ndim else linalg.toeplitz(matrix ** np.arange(self.num_branches))
        return None if np.array_equal(matrix, np.eye(self.num_branches)) else matrix

    @property
    def rows(self) -> tuple[int, int]:
        """The realisations of the channel in a batch, and the symbols of each."""
        blocks = self.consecutive_blocks
        return self.batch_size // blocks, blocks * self.num_time_steps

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
        """The speed and the carrier are left out, since `max_doppler` holds them."""
        names = [f.name for f in fields(Settings) if f.name not in ("speed", "carrier_frequency")]
        values = stored_settings({name: getattr(self, name) for name in names}, self.family)
        return {name: list(x) if isinstance(x, tuple) else x for name, x in values.items()}


def _spread_over_branches(settings: Settings) -> None:
    lists = [*settings.family.parameters.values(), settings.max_doppler]
    rows = _as_array("correlation", settings.correlation).shape[:1]
    branches = settings.num_branches or max(*rows, *map(len, lists))

    def spread(name: str, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) not in (1, branches):
            raise ValueError(
                f"{name} must have one value, or one per branch; got {len(values)} values "
                f"with num_branches {branches}"
            )
        return values * (branches // len(values))

    settings.num_branches, settings.family = branches, mapped(spread, settings.family)
    settings.max_doppler = spread("max_doppler", settings.max_doppler)


def _check_correlated(settings: Settings) -> None:
    if (matrix := settings.matrix) is not None and len(matrix) != settings.num_branches:
        raise ValueError(
            f"correlation must have one row per branch; got {len(matrix)} rows with num_branches "
            f"{settings.num_branches}"
        )
    if (
        settings.num_branches == 1
        and isinstance(settings.correlation, float)
        and settings.correlation
    ):
        raise ValueError(f"correlation {settings.correlation:g} needs 2 or more branches; got 1")
    if matrix is not None and len(set(settings.max_doppler)) > 1:
        raise ValueError(
            f"correlated branches must share one max_doppler; got {list(settings.max_doppler)}"
        )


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
