"""The output folder of a link simulation: `results.json`, and the tables that follow from it."""

import contextlib
import dataclasses
import json
import reprlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import __version__, _files as files
from etamu_tf._core.settings.link import Settings
from etamu_tf.sionna._link._errors import ErrorCounts
from etamu_tf.sionna._link._result import LinkResult

FORMAT_VERSION = 1
RESULTS, BER, CROSSINGS, REPORT = "results.json", "ber.csv", "crossings.csv", "report.png"
FADES, BURSTS = "fades.csv", "bursts.csv"

_MAX_BYTES = 1 << 24
_MOST_COUNTS = 1 << 29
_BER_COLUMNS = ("ebno_db", "ber", "ber_low", "ber_high", "ber_theory")
_CROSSING_COLUMNS = (
    *("level_db", "lcr", "lcr_theory", "afd", "afd_theory"),
    *("lcr_low", "lcr_high", "afd_low", "afd_high", "crossings", "reliable"),
)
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


def save(out: files.PathLike, settings: Settings, finished: Finished, result: LinkResult) -> None:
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
        blocks = {counts.blocks for counts in errors}
        if blocks != {settings.rows[0] * settings.num_batches} or not (
            len(errors) <= len(settings.ebno_db) and np.all(crossings >= 0)
        ):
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
