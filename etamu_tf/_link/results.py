"""The results of a link simulation: `LinkResult`, and its output folder.

The folder holds `results.json`, from which a run continues, and the tables that follow from it.
This module does not import TensorFlow.
"""

import contextlib
import dataclasses
import json
import math
import reprlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import __version__, _files as files
from etamu_tf._family import declared, definition_of
from etamu_tf._link.counts import ErrorCounts, binomial_interval
from etamu_tf._link.settings import Settings
from etamu_tf._options import stored_family

FORMAT_VERSION = 1
RESULTS, BER, CROSSINGS, REPORT = "results.json", "ber.csv", "crossings.csv", "report.png"
FADES, BURSTS = "fades.csv", "bursts.csv"

_MAX_BYTES = 1 << 24
_MOST_COUNTS = 1 << 29
_BER_COLUMNS = (
    "ebno_db",
    "ber",
    "ber_low",
    "ber_high",
    "ber_theory",
    "bler",
    "bler_low",
    "bler_high",
)
_CROSSING_COLUMNS = (
    *("level_db", "lcr", "lcr_theory", "afd", "afd_theory"),
    *("lcr_low", "lcr_high", "afd_low", "afd_high", "crossings", "reliable"),
)
_MODULATIONS = {1: "BPSK", 2: "QPSK"}
_COMBINERS = {"mrc": "MRC", "egc": "EGC", "selection": "selection"}


def _empty() -> Any:
    """For a field that earlier result files do not have."""
    return dataclasses.field(default_factory=lambda: np.zeros(0))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LinkResult:
    """What `simulate_link` measured, beside theory. `print(result)` shows it as tables.

    Intervals hold 95%. NaN stands where there is no finite value: no formula, or no crossing.

    Attributes:
        settings: The keywords of `simulate_link` that reproduce this result.
        rms: The rms of the combiner's output, a linear amplitude. It is that of theory, or else
            of 2¹⁸ draws.
        ebno_db: The finished points [points], in dB per branch at omega = 1.
        ber, ber_low, ber_high, ber_theory: Error rates of the information bits [points].
        bler, bler_low, bler_high: Block error rates [points].
        bit_errors, num_bits, block_errors, num_blocks: The counts behind them [points].
        level_db: The levels [levels], in dB relative to `rms`. `levels_db` is the same.
        lcr, lcr_low, lcr_high, lcr_theory: Upward crossings per second [levels], pooled over
            the finished points.
        afd, afd_low, afd_high, afd_theory: Average fade durations in seconds [levels].
        crossings: The number of upward crossings [levels].
        too_few_crossings, undersampled: The marks of `crossing_statistics` [levels].
        fade_duration: Durations [durations] in seconds.
        fade_survival, fade_survival_low, fade_survival_high: The share of the fades below
            `fade_level_db` that last longer than each [durations], pooled over the finished points.
        burst_length: Lengths [lengths] in blocks. This and the rest are empty unless blocks follow
            each other.
        burst_survival, burst_survival_low, burst_survival_high: The share of the bursts of block
            errors that are longer than each [points, lengths].
        good_to_bad, bad_to_good: The Gilbert model of the block errors [points].

    >>> from etamu_tf.sionna import simulate_link
    >>> result = simulate_link(1.0, 0.5, ebno_db=10, num_batches=1)
    >>> result.complete, result.num_bits, result.ber_theory.round(4)
    (True, array([262144]), array([0.0233]))
    """

    settings: dict[str, Any]
    rms: float
    ebno_db: np.ndarray
    ber: np.ndarray
    ber_low: np.ndarray
    ber_high: np.ndarray
    ber_theory: np.ndarray
    bit_errors: np.ndarray
    num_bits: np.ndarray
    block_errors: np.ndarray
    num_blocks: np.ndarray
    level_db: np.ndarray
    lcr: np.ndarray
    lcr_low: np.ndarray
    lcr_high: np.ndarray
    lcr_theory: np.ndarray
    afd: np.ndarray
    afd_low: np.ndarray
    afd_high: np.ndarray
    afd_theory: np.ndarray
    crossings: np.ndarray
    too_few_crossings: np.ndarray
    undersampled: np.ndarray
    fade_duration: np.ndarray = _empty()
    fade_survival: np.ndarray = _empty()
    fade_survival_low: np.ndarray = _empty()
    fade_survival_high: np.ndarray = _empty()
    burst_length: np.ndarray = _empty()
    burst_survival: np.ndarray = _empty()
    burst_survival_low: np.ndarray = _empty()
    burst_survival_high: np.ndarray = _empty()
    good_to_bad: np.ndarray = _empty()
    bad_to_good: np.ndarray = _empty()
    bler: np.ndarray = _empty()
    bler_low: np.ndarray = _empty()
    bler_high: np.ndarray = _empty()

    def __post_init__(self) -> None:
        """An earlier result has no BLER. Its interval then allows for bursts of any length."""
        if not len(vars(self).get("bler", ())) and len(self.ebno_db):
            in_a_row = self.settings.get("consecutive_blocks", 1)
            rates = list(
                map(binomial_interval, self.block_errors / in_a_row, self.num_blocks / in_a_row)
            )
            vars(self).update(zip(_BER_COLUMNS[-3:], np.transpose(rates), strict=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def levels_db(self) -> np.ndarray:
        """`level_db`, under the name of its argument."""
        return self.level_db

    @property
    def complete(self) -> bool:
        """Whether every Eb/N0 point of the settings has finished."""
        return len(self.ebno_db) == len(self.settings["ebno_db"])

    @property
    def reliable(self) -> np.ndarray:
        """The levels that carry neither mark [levels]."""
        return ~(self.too_few_crossings | self.undersampled)

    def __repr__(self) -> str:
        lines = [describe(self.settings), ""]
        ends = "95% low", "95% high"
        lines.append(_row(["Eb/N0 (dB)", "BER", *ends, "theory", "bit errors", "BLER", *ends]))
        for i, ebno_db in enumerate(self.ebno_db):
            cells = [_cell(getattr(self, name)[i], ".3e") for name in _BER_COLUMNS[1:]]
            lines.append(_row([f"{ebno_db:g}", *cells[:4], str(self.bit_errors[i]), *cells[4:]]))
        if not self.complete:
            lines.append(f"{len(self.ebno_db)} of {len(self.settings['ebno_db'])} points finished")
        lines += ["", _row(["level (dB)", "LCR (1/s)", "theory", "AFD (s)", "theory", "crossings"])]
        marks = {"too few crossings": self.too_few_crossings, "undersampled": self.undersampled}
        for i, level_db in enumerate(self.level_db):
            cells = [_cell(column[i], ".4g") for column in (self.lcr, self.lcr_theory)]
            cells += [_cell(column[i], ".3e") for column in (self.afd, self.afd_theory)]
            note = ", ".join(text for text, marked in marks.items() if marked[i])
            lines.append(
                f"{_row([f'{level_db:g}', *cells, str(self.crossings[i])])}  {note}".rstrip()
            )
        return "\n".join(lines)


def describe(settings: dict[str, Any]) -> str:
    """The link in two lines."""
    fading, branches, signal, motion = map(", ".join, description(settings))
    return f"{fading}; {branches}\n{signal}; {motion}"


def description(settings: dict[str, Any]) -> list[list[str]]:
    """Short texts for the fading, the branches, the signal and the motion."""

    def listed(values: Any) -> str:
        return "/".join(f"{x:.4g}" for x in (values if len(set(values)) > 1 else values[:1]))

    family = stored_family(settings)
    pairs = zip(declared(family), family.parameters.values(), strict=True)
    fading = [
        f"{parameter.symbol} = {listed(values)}"
        for parameter, values in pairs
        if parameter.log_range or any(values)
    ]
    if definition_of(family).has_keywords:
        fading[0] += f" (format {family.format})"
    else:
        fading.insert(0, definition_of(family).title)
    bits, count = settings["num_bits_per_symbol"], settings["num_branches"]
    branches = (
        [f"{count} branches", _COMBINERS[settings["combiner"]]] if count > 1 else ["1 branch"]
    )
    if (correlation := settings.get("correlation")) is not None:
        number = isinstance(correlation, float | int)
        branches.append(f"correlation {correlation:.4g}" if number else "a correlation matrix")
    signal = [
        _MODULATIONS.get(bits, f"{2**bits}-{settings.get('modulation', 'qam').upper()}"),
        "uncoded" if settings["coderate"] is None else f"rate {settings['coderate']:.3g} LDPC",
        f"{settings['sampling_frequency']:g} symbols/s",
    ]
    doppler = f"Doppler {listed(settings['max_doppler'])} Hz"
    return [fading, branches, signal, [doppler, f"{settings['spectrum'].capitalize()} spectrum"]]


def _cell(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _row(cells: Iterable[str]) -> str:
    return " ".join(cell.rjust(10) for cell in cells)


_ARRAYS = [field.name for field in dataclasses.fields(LinkResult) if field.type is np.ndarray]
_OPTIONAL = [x.name for x in dataclasses.fields(LinkResult) if callable(x.default_factory)]
_DTYPES = {
    **dict.fromkeys(("bit_errors", "num_bits", "block_errors", "num_blocks", "crossings"), int),
    **dict.fromkeys(("too_few_crossings", "undersampled"), bool),
}
_ADVICE = "Choose another folder, or delete this one to start again"


class Finished(NamedTuple):
    """The counts of the first points of a run. Crossings and fades are pooled over them."""

    errors: tuple[ErrorCounts, ...] = ()
    crossings: Any = 0.0
    fades: Any = 0  # of a `FadeCounter`
    bursts: Any = ()  # of a `BurstCounter`, for each point


def load_results(path: files.PathLike) -> LinkResult:
    """Read a finished or interrupted link simulation, without loading TensorFlow.

    Args:
        path: The output folder, or the `results.json` in it.

    Returns:
        A `LinkResult`.

    Raises:
        ValueError: If the file is damaged, or is of a later format.
        OSError: If it cannot be read.

    >>> import tempfile
    >>> from etamu_tf.sionna import simulate_link
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate_link(0.5, 1.0, ebno_db=[0, 5], num_batches=1, out=folder)
    ...     load_results(folder).ebno_db
    array([0., 5.])
    """
    file = Path(path) / RESULTS if Path(path).is_dir() else Path(path)
    stored = _read(file)
    with _damage_in(file):
        results = stored["results"]
        arrays: dict[str, np.ndarray] = {
            name: np.array(results[name], _DTYPES.get(name, float))
            for name in _ARRAYS
            if name in results or name not in _OPTIONAL
        }
        return LinkResult(dict(stored["settings"]), float(results["rms"]), **arrays)


def open_folder(out: files.PathLike, settings: Settings) -> Finished:
    """What an earlier run of `settings` left in `out`. Any other run's folder is refused."""
    file = Path(out) / RESULTS
    if file.exists():
        finished = _finished(file, settings)
    elif others := [
        name for name in (BER, CROSSINGS, FADES, BURSTS, REPORT) if (Path(out) / name).exists()
    ]:
        raise ValueError(f"{out} holds a {others[0]} that no link run accounts for. {_ADVICE}")
    else:
        finished = Finished()
    files.prepare_folder(out)
    return finished


def write_folder(
    out: files.PathLike, settings: Settings, finished: Finished, result: LinkResult
) -> None:
    """Write the record, then the tables."""
    # Another run may have taken the folder since this one began.
    open_folder(out, settings)
    record = {
        "format_version": FORMAT_VERSION,
        "etamu_tf_version": __version__,
        "settings": result.settings,
        "complete": result.complete,
        "results": {name: getattr(result, name) for name in ("rms", *_ARRAYS)},
        "checkpoint": {
            "errors": finished.errors,
            "crossings": finished.crossings.ravel(),
            "fades": _sparse(finished.fades),
            "bursts": _sparse(finished.bursts),
        },
    }
    files.write_json(Path(out) / RESULTS, record)
    for name, columns in ((BER, _BER_COLUMNS), (CROSSINGS, _CROSSING_COLUMNS)):
        files.write_csv(Path(out) / name, {column: getattr(result, column) for column in columns})
    ends = ("", "_low", "_high")
    fades = {f"survival{end}": getattr(result, f"fade_survival{end}") for end in ends}
    files.write_csv(Path(out) / FADES, {"duration": result.fade_duration, **fades})
    if lengths := len(result.burst_length):
        bursts = {
            "ebno_db": result.ebno_db.repeat(lengths),
            "length": np.tile(result.burst_length, len(result.ebno_db)),
        }
        bursts |= {
            f"survival{end}": getattr(result, f"burst_survival{end}").ravel() for end in ends
        }
        bursts |= {x: getattr(result, x).repeat(lengths) for x in ("good_to_bad", "bad_to_good")}
        files.write_csv(Path(out) / BURSTS, bursts)


def _sparse(counts: Any) -> dict[str, Any]:
    flat = np.ravel(counts)
    return {"shape": np.shape(counts), "index": np.flatnonzero(flat), "count": flat[flat != 0]}


def _dense(stored: dict[str, Any]) -> np.ndarray:
    if not 0 <= np.prod(stored["shape"], dtype=float) <= _MOST_COUNTS:
        raise ValueError("its counts do not fit its settings")
    counts = np.zeros(stored["shape"], np.int64)
    counts.flat[stored["index"]] = stored["count"]
    return counts


def _finished(file: Path, settings: Settings) -> Finished:
    stored = _read(file)
    with _damage_in(file):
        theirs = {**stored["settings"], "etamu-tf": stored["etamu_tf_version"]}
    ours = {**settings.as_dict(), "etamu-tf": __version__}
    changes = [
        f"{name} was {reprlib.repr(theirs.get(name))}, now {reprlib.repr(ours.get(name))}"
        for name in {**ours, **theirs}
        if theirs.get(name) != ours.get(name)
    ]
    if changes:
        raise ValueError(
            f"{file.parent} holds a run with other settings: {'; '.join(changes)}. {_ADVICE}"
        )
    with _damage_in(file):
        errors = tuple(ErrorCounts(*map(int, row)) for row in stored["checkpoint"]["errors"])
        crossings = np.array(stored["checkpoint"]["crossings"], float)
        fades, bursts = (_dense(stored["checkpoint"][name]) for name in ("fades", "bursts"))
        most = settings.rows[0] * settings.num_batches
        ended = (x.blocks == most or x.has_reached(settings.relative_error) for x in errors)
        if not (all(ended) and 0 < len(errors) <= len(settings.ebno_db) and np.all(crossings >= 0)):
            raise ValueError("its counts do not fit its settings")
    return Finished(errors, crossings, fades, tuple(bursts))


def _read(file: Path) -> dict[str, Any]:
    with file.open("rb") as stream:
        content = stream.read(_MAX_BYTES)
    with _damage_in(file):
        stored = json.loads(content)
        version = stored["format_version"]
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version {reprlib.repr(version)}; "
            f"this release reads version {FORMAT_VERSION}"
        )
    return stored


@contextlib.contextmanager
def _damage_in(file: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} is damaged, or not from `etamu link`: {reason}") from None
