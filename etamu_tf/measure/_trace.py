"""Reading a measured trace. Nothing here loads TensorFlow."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field
from pathlib import Path

import numpy as np

from etamu_tf._options import ANYTHING, option, taking
from etamu_tf._reader import columns, levels, links, timing
from etamu_tf._reader.formats import open_table
from etamu_tf._reader.settings import Reading
from etamu_tf._reader.table import Table


@dataclass(frozen=True, eq=False)
class Trace:
    """A measured envelope, as `read_trace` returns it.

    Attributes:
        envelope: Linear amplitudes [time], float64. Values in dBm become √mW. It is a masked array
            if samples are missing, and [column, time] if columns are pooled.
        sampling_frequency: In Hz, or None if neither the file nor the caller gave it.
        column: The name or number of the column that was read.
        unit: The unit that it was read in.
        warnings: Doubts about the file, such as gaps and irregular timestamps.
        loss: Whether the column was read as a loss.
        gaps: The index in time of the first sample after each gap, or reset of the clock.

    >>> Trace(np.ones(3), 100.0, "rssi_dbm", "dbm").sampling_frequency
    100.0
    """

    envelope: np.ndarray = field(repr=False)
    sampling_frequency: float | None
    column: str
    unit: str
    warnings: tuple[str, ...] = ()
    loss: bool = False
    gaps: tuple[int, ...] = field(default=(), repr=False)

    @property
    def envelope_with_gaps(self) -> np.ndarray:
        """The envelope with a masked sample put into each gap, so that no crossing spans one.

        This is what `fit`, `plot_fit` and `crossing_statistics` should be given.

        >>> Trace(np.ones(3), 100.0, "rssi_dbm", "dbm", gaps=(2,)).envelope_with_gaps.tolist()
        [1.0, 1.0, None, 1.0]
        """
        if not self.gaps:
            return self.envelope
        return _masked(np.insert(np.ma.filled(self.envelope, np.nan), self.gaps, np.nan, -1))


@dataclass(kw_only=True)
class _Grouped(Reading):
    group_by: str | int = option(MISSING, ANYTHING, "The column that tells the links apart.")


@taking(Reading)
def read_trace(reading: Reading) -> Trace:
    """Read an envelope from text, `.xlsx`, `.npy`, `.npz`, `.mat`, HDF5, SigMF or raw I/Q samples.

    The file may hold up to 256 MiB, unpacked, and from 100 to 5,000,000 samples. Doubts about it
    are issued as warnings. It may have 10,000 columns. Reading does not load TensorFlow.

    Layout:

    - Text may have title rows, empty rows, `#` or `%` comments, quoted cells and closing words. A
      trace may stand on one line. A list in a cell that is cut short is a missing sample.
    - A workbook's formulas give their stored results. 100 or more MATLAB cells or structs are
      joined over time, and other objects are passed over.
    - HDF5 fields such as `r` and `i` are complex. Text there is read only as a label for each
      sample, and links to other files are not followed.
    - A SigMF checksum is checked, and its integers are scaled to ±1.
    - A matrix gives the columns `H:1`, `H:2` and so on, with its last axis running fastest. Time is
      its longest axis, or `axis`, which counts those of size 1 too.
    - Pooling leaves out constant columns, and those with under four common values while the others
      have many, such as the header words of a CSI record.

    Levels:

    - The unit comes from the column's name, its cells, or a column beside it. A name such as
      `path_loss` marks a loss. Neither is guessed from the values. Complex values, and columns
      named I and Q, are amplitudes. A pair with an angle is refused.
    - Empty cells, `NaN` and `#N/A` are missing samples, and may be half of all. An empty line is no
      sample, and nor is a row of an event log whose time shows that it holds no level.
    - A marker such as 127 or −128 is missing too. That is the highest or the lowest value, if the
      trace keeps returning to it and few others lie within 10 dB, or the highest if it lies 30 dB
      above all others.
    - Other text, an infinite value, one beyond ±300 dB, a negative amplitude and a constant trace
      are refused.

    Time:

    - It is a column of the signal's own table with a name such as `time_s`, one of dates or clock
      times, or a first column that rises. A scalar such as `fs` gives the sampling frequency too.
      With `sampling_frequency`, a fault in the time is only a warning.
    - Of a date that is neither ISO nor in English, only the time of day is used. With no unit,
      steps under 0.5 are seconds, and serial dates are days if that gives a round spacing.
      Otherwise the sampling frequency stays unknown.
    - A gap is a step ten times the usual one, a reset of the clock, or a new capture or block that
      does not follow exactly. The sampling frequency is the mean rate between gaps. In bursts of
      under ten samples, a long step is a gap only if the level jumps across it.
    - Nothing is resampled. The newest row may come first, but one time out of order is refused.
    - A sweep over frequency, such as a Touchstone file, has no sampling frequency.

    Links:

    - A column with a few repeating values gets a warning if it is named like `node` or `antenna`,
      if the level jumps where it changes, or if its values take turns and their mean levels make up
      5% of the variance.
    - A speed, a state, another measure of the link, or a value derived from the level does not.
    - Unnamed links go unnoticed if they have no memory from sample to sample, and either have the
      same power or follow each other in long blocks.

    Args:
        reading: {options}

    Returns:
        A `Trace`.

    Raises:
        ValueError: If the file is ambiguous, damaged or too large. The message names the cause, the
            row, and the option that resolves it.
        OSError: If the file cannot be read.

    >>> import pathlib, tempfile
    >>> rows = [f"{k * 10};{-60 + k % 7},5" for k in range(200)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "walk.csv")
    ...     _ = path.write_text("\\n".join(["Time (ms);RSSI (dBm)", *rows]))
    ...     trace = read_trace(path)
    >>> trace.envelope.shape, trace.unit, trace.sampling_frequency
    ((200,), 'dbm', 100.0)
    """
    with _errors_naming(reading.path):
        trace = _trace(*_rows_of(reading), reading)
    for note in trace.warnings:
        warnings.warn(note, stacklevel=3)
    return trace


@taking(_Grouped)
def read_traces(reading: _Grouped) -> dict[str, Trace]:
    """Read a trace for each link of a log, by the link's name. See `read_trace`.

    A link that cannot be read, such as one with too few samples, is left out with a warning. Each
    trace keeps its own warnings, which are issued with its name.

    Args:
        reading: {options}

    Returns:
        A dict from each link's name to its `Trace`.

    Raises:
        ValueError: If the file is ambiguous, damaged or too large. The message names the cause, the
            row, and the option that resolves it.
        OSError: If the file cannot be read.

    >>> import pathlib, tempfile
    >>> rows = [f"{k // 2 / 100},{'AB'[k % 2]},{-60 + k % 7}" for k in range(400)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("\\n".join(["time_s,node,rssi_dbm", *rows]))
    ...     traces = read_traces(path, group_by="node")
    >>> list(traces), traces["B"].sampling_frequency
    (['A', 'B'], 100.0)
    """
    traces, errors = {}, {}
    with _errors_naming(reading.path):
        table, used = _rows_of(reading)
        index = columns.find(table, reading.group_by)
        for name, rows in links.split(table, index).items():
            try:
                traces[name] = _trace(rows, [*used, index], reading)
            except ValueError as error:
                errors[name] = error
        if not traces:
            reasons = [f"link {name!r}: {error}" for name, error in errors.items()]
            raise ValueError("; ".join(reasons[:2]) or "has no rows")
    notes = [f"Link {name!r}: {note}" for name, trace in traces.items() for note in trace.warnings]
    for note in notes + [f"Link {name!r} is left out: {why}." for name, why in errors.items()]:
        warnings.warn(note, stacklevel=3)
    return traces


@contextlib.contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    try:
        # Values near the ends of the range of floats are refused by their own checks.
        with np.errstate(all="ignore"):
            yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _rows_of(reading: Reading) -> tuple[Table, list[int]]:
    """The rows that are wanted, and the columns that have picked them."""
    table = open_table(Path(reading.path), reading)
    wanted = reading.where or {}
    return links.where(table, wanted), [columns.find(table, column) for column in wanted]


def _trace(table: Table, used: list[int], reading: Reading) -> Trace:
    notes, given = list(table.notes), reading.sampling_frequency
    signal, time = _signal_and_time(table, used, reading, notes)
    name = ",".join(columns.label(table, i) for i in signal)
    if time is not None:
        table = timing.without_other_events(table, signal, time, notes)
    elif given is None and table.sampling_frequency is None:
        notes += columns.unread_time(table)
    if reading.pool:
        (envelope, unit, loss), kept = levels.read_pooled(table, signal, reading, notes)
        name = f"{columns.label(table, kept[0])} to {columns.label(table, kept[-1])}"
    else:
        envelope, unit, loss = levels.read(table, signal, reading.unit, reading.loss, notes)
    first = np.atleast_2d(envelope)[0]
    others = [*signal, *used, time]
    mixed_links = []
    if len(others) - (time is None) < len(table.names):
        mixed_links = list(links.noticed(table, others, 20 * np.log10(first)))
    try:
        rate, gap_rows = timing.read(table, time, first, given, notes)
    except ValueError as error:
        raise ValueError(". ".join([str(error), *mixed_links])) from None
    positions = np.unique(np.searchsorted(table.read(signal[0]).rows, gap_rows)) if gap_rows else ()
    gaps = tuple(int(index) for index in positions if 0 < index < first.size)
    return Trace(_masked(envelope), rate, name, unit, (*mixed_links, *notes), loss, gaps)


def _masked(envelope: np.ndarray) -> np.ndarray:
    missing = np.isnan(envelope)
    return np.ma.array(envelope, mask=missing) if np.any(missing) else envelope


def _signal_and_time(
    table: Table, used: list[int], reading: Reading, notes: list[str]
) -> tuple[list[int], int | None]:
    """The signal's columns, and the time's."""
    choose = columns.pooled_signal if reading.pool else columns.chosen_signal
    signal = [] if reading.column is None else choose(table, reading.column)
    time: int | None = None
    if reading.time_column is not None:
        time = columns.find(table, reading.time_column)
    else:
        try:
            time = columns.time_column(table, signal, used)
        except ValueError as error:
            timing.excuse_bad_times(error, reading.sampling_frequency, notes)
    find = columns.signals if reading.pool else columns.only_signal
    return signal or find(table, [*used, time]), time
