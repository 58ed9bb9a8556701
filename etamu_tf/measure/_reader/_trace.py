"""Reading a measured trace. Nothing here loads TensorFlow."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from etamu_tf._core import checks
from etamu_tf._core.export_settings import SIGMF
from etamu_tf.measure._reader import _columns, _matlab, _numpy, _sigmf, _text, _timing
from etamu_tf.measure._reader._table import MAX_BYTES, MIN_SAMPLES, Column, Table

UNITS = ("dbm", "db", "amplitude", "power")
_DECIBELS = ("dbm", "db")
_CHOOSE_UNIT = "say which with --unit dbm, db, amplitude or power"
_MAX_DB_BELOW, _MAX_DB_ABOVE = 300.0, 40.0


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured envelope, as `read_trace` returns it.

    Attributes:
        envelope: Linear amplitudes [time], float64. Values in dBm become √mW.
        sampling_frequency: In Hz, or None if neither the file nor the caller gave it.
        column: The name or number of the column that was read.
        unit: The unit that it was read in.
        warnings: Doubts about the file, such as gaps and irregular timestamps.

    >>> Trace(np.ones(3), 100.0, "rssi_dbm", "dbm").sampling_frequency
    100.0
    """

    envelope: np.ndarray = field(repr=False)
    sampling_frequency: float | None
    column: str
    unit: str
    warnings: tuple[str, ...] = ()


def read_trace(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    sampling_frequency: float | None = None,
    time_column: str | int | None = None,
) -> Trace:
    """Read an envelope from a CSV, text, `.npy`, `.npz`, `.mat` or SigMF file.

    The file may hold up to 256 MiB, and from 100 to 5,000,000 samples. Whatever is ambiguous or
    damaged raises a ValueError that names the cause and the row; doubts are issued as warnings.

    Args:
        path: The file. Its type is told from its content.
        column: A name, a number counted from 1, or a pair "I,Q". Needed if there are several.
        unit: "dbm", "db", "amplitude" or "power". Needed unless the column's name states it or
            its values are complex.
        sampling_frequency: In Hz. Overrides the file's own.
        time_column: A name or a number. Needed if there are several time columns.

    >>> import pathlib, tempfile
    >>> rows = [f"{k * 10};{-60 + k % 7},5" for k in range(200)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "walk.csv")
    ...     _ = path.write_text("\\n".join(["Time (ms);RSSI (dBm)", *rows]))
    ...     trace = read_trace(path)
    >>> trace.envelope.shape, trace.unit, trace.sampling_frequency
    ((200,), 'dbm', 100.0)
    """
    if unit is not None:
        unit = unit.lower() if isinstance(unit, str) else unit
        checks.check_choice("unit", unit, UNITS)
    if sampling_frequency is not None:
        checks.check("sampling_frequency", sampling_frequency, checks.POSITIVE)
        sampling_frequency = float(sampling_frequency)
    notes: list[str] = []
    try:
        table = _open(Path(path))
        signal = [] if column is None else _columns.chosen_signal(table, column)
        if time_column is None:
            time = _columns.time_column(table, signal)
        else:
            time = _columns.find(table, time_column)
        signal = signal or _columns.only_signal(table, time)
        levels = _signal(table, signal)
        name = ",".join(_columns.label(table, i) for i in signal)
        unit = _unit(levels, name, unit, notes)
        envelope = _envelope(levels, unit, notes)
        rate = _rate(table, time, levels.values.size, sampling_frequency, notes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Trace(envelope, rate, name, unit, tuple(notes))


def _open(path: Path) -> Table:
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("is not a regular file")
    if size > MAX_BYTES:
        raise ValueError(f"has {size / 2**20:.1f} MiB; the limit is {MAX_BYTES >> 20} MiB")
    if size == 0:
        raise ValueError("is empty")
    with path.open("rb") as stream:
        head = stream.read(520)
    if path.suffix.lower() in SIGMF:
        return _sigmf.read_sigmf(path)
    if head.startswith(b"PK\x03\x04") and _numpy.is_npz(path):
        return _numpy.read_npz(path)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError("is an archive or a workbook; save the trace as CSV, .npy or .mat")
    if head.startswith(b"\x93NUMPY"):
        return _numpy.read_npy(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _matlab.read_hdf5_mat(path)
    if head.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and b"\0" in head):
        return _matlab.read_mat(path)
    return _text.read_text(path.read_bytes())


def _finite(table: Table, index: int) -> Column:
    column = table.read(index)
    bad = ~np.isfinite(column.values)
    if np.any(bad):
        i = int(np.argmax(bad))
        raise ValueError(
            f"row {column.rows[i]}: column {_columns.label(table, index)!r} holds "
            f"{'NaN' if np.isnan(column.values[i]) else 'an infinite value'} "
            f"({np.sum(bad)} such row(s) in all); remove those rows or fill them in"
        )
    # A complex array makes its real columns, such as time, complex too.
    return column if np.any(column.values.imag) else Column(column.values.real, column.rows)


def _signal(table: Table, indices: list[int]) -> Column:
    parts = [_finite(table, index) for index in indices]
    values, rows = parts[0].values, parts[0].rows
    if len(parts) == 2:
        alike = values.size == parts[1].values.size and indices[0] != indices[1]
        if not alike or any(np.iscomplexobj(part.values) for part in parts):
            raise ValueError("I and Q must be two different real columns of equal length")
        values = values + 1j * parts[1].values
    span = f"rows {rows[0]} to {rows[-1]}"
    if values.size < MIN_SAMPLES:
        raise ValueError(f"too few samples: {span} hold {values.size}; {MIN_SAMPLES} are needed")
    level = np.abs(values) if np.iscomplexobj(values) else values
    if np.ptp(level) <= 1e-12 * np.max(np.abs(level)):
        raise ValueError(f"the trace is constant ({level[0]:g} in {span}), so it shows no fading")
    return Column(values, rows)


def _unit(levels: Column, name: str, given: str | None, notes: list[str]) -> str:
    values, stated = levels.values, _columns.stated_unit(name)
    if np.iscomplexobj(values):
        if given not in (None, "amplitude") or stated in _DECIBELS:
            raise ValueError(f"column {name!r} is complex, so it cannot be in {given or stated}")
        return "amplitude"
    unit = given or stated
    if unit is None:
        raise ValueError(
            f"the unit of column {name!r} is ambiguous (row {levels.rows[0]} holds {values[0]:g}; "
            f"values run from {values.min():g} to {values.max():g}); {_CHOOSE_UNIT}"
        )
    if unit in _DECIBELS:
        return unit
    if stated in _DECIBELS:
        raise ValueError(f"column {name!r} is named as decibels, but the unit given is {unit}")
    if np.any(values < 0):
        i = int(np.argmax(values < 0))
        raise ValueError(
            f"row {levels.rows[i]}: {values[i]:g} is negative, so it is no linear {unit}; "
            "for decibels use --unit db or dbm"
        )
    # Fading has its long tail downwards in decibels, and upwards or neither way in linear units.
    centred = (values - values.mean()) / np.ptp(values)
    if values.max() > 3 and np.mean(centred**3) < -0.4 * np.mean(centred**2) ** 1.5:
        doubt = f"the values of column {name!r} are skewed like decibels, not like a linear {unit}"
        if given is None:
            raise ValueError(f"{doubt}; {_CHOOSE_UNIT}")
        notes.append(f"Check the unit: {doubt}.")
    return unit


def _envelope(levels: Column, unit: str, notes: list[str]) -> np.ndarray:
    values = levels.values
    if unit not in _DECIBELS:
        return np.abs(values) if unit == "amplitude" else np.sqrt(values)
    # Receivers write placeholders such as -999 or 0 dBm for a lost packet.
    median = np.median(values)
    absurd = np.abs(values) > _MAX_DB_BELOW
    if np.any(absurd):
        i = int(np.argmax(absurd))
        raise ValueError(
            f"row {levels.rows[i]}: {values[i]:g} is outside ±{_MAX_DB_BELOW:g} dB; "
            "check the unit, or remove the row if it marks a lost sample"
        )
    if values.max() > median + _MAX_DB_ABOVE:
        i = int(np.argmax(values))
        notes.append(
            f"Row {levels.rows[i]} is {values[i] - median:.0f} dB above the median. "
            "Remove it if it marks a lost sample."
        )
    return 10 ** (values / 20)


def _rate(
    table: Table, index: int | None, length: int, given: float | None, notes: list[str]
) -> float | None:
    own = table.sampling_frequency
    if own is not None:
        checks.check("the file's sampling frequency", own, checks.POSITIVE)
    if index is not None:
        time, name = _finite(table, index), _columns.label(table, index)
        if time.values.size != length or np.iscomplexobj(time.values):
            raise ValueError(
                f"time column {name!r} must hold one real value for each of the {length} samples; "
                f"it has {time.values.size}"
            )
        step = _timing.mean_step(time, notes)
        scale = 1.0 if table.kinds[index] == "clock" else _columns.stated_seconds(name)
        if scale is None and given is None and own is None:
            if _columns.is_bare_time(name) and step < 0.5:
                scale = 1.0
                notes.append(f"Column {name!r} states no unit; it is read as time in seconds.")
            else:
                notes.append(
                    f"Column {name!r} rises in steps of {step:.4g} but states no unit of time, so "
                    "the sampling frequency is unknown. Give it with --sampling-frequency."
                )
        if scale is not None:
            if own is not None and abs(own * step * scale - 1) > 0.01:
                notes.append(f"The file's stated {own:g} Hz disagrees with its time column.")
            own = float(f"{1 / (step * scale):.12g}")
    if given is not None and own is not None and abs(given / own - 1) > 0.01:
        notes.append(
            f"The sampling frequency given, {given:g} Hz, overrides the file's {own:g} Hz."
        )
    return own if given is None else given
