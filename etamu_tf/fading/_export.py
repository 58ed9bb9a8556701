"""Flat gains of any length as a file for other tools: its settings, and a writer per format."""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Generator, Iterable
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np
from tqdm import tqdm

from etamu_tf import __version__, _checks as checks, _files as files
from etamu_tf._checks import POSITIVE
from etamu_tf._family import OMEGA, Parameter
from etamu_tf._options import (
    ANYTHING,
    SWITCH,
    ChannelOptions,
    Kind,
    check_options,
    checked_later,
    choice,
    count,
    doppler_of,
    number,
    option,
    settle_family,
    stored_settings,
    taking,
)

FORMAT_VERSION = 1
# What is held in memory at once: a whole .mat file, or one example of a TDL. It is 1 GiB at most.
MOST_HELD = 2**26
# A piece of this many gains takes a few tenths of a second, and 8 MiB.
_PIECE_GAINS = 2**20
# In Hz: the highest frequency and sample rate that SigMF's schema allows.
_SIGMF_HIGHEST = 1e12

_PATH = Kind(lambda _, value: Path(os.fspath(value)), {"metavar": "FILE", "required": True})
_NUMBER = checked_later(number(checks.FINITE))

# Gains [time, trace], one piece after another in time.
Pieces = Iterable[np.ndarray]


def _one_number(parameter: Parameter) -> Kind:
    if parameter.name == "omega":
        return number(checks.closed(1e-30, 1e30))
    return number(parameter.generated or parameter.domain)


@dataclass
class Export(ChannelOptions):
    """The settings of a file of flat gains, checked without loading TensorFlow."""

    usual_steps: ClassVar[int] = 100_000

    path: Any = option(MISSING, _PATH, "The file. Its suffix sets the format.", "file", "--out")
    eta: float | None = option(
        None,
        _NUMBER,
        "The I/Q power ratio in format 1, the I/Q correlation in format 2.",
        "channel",
    )
    mu: float | None = option(
        None,
        _NUMBER,
        "Half the number of clusters in eta-mu, and their number in the other families.",
        "channel",
    )
    omega: float = option(OMEGA, _NUMBER, "The mean power.", "channel")
    _: KW_ONLY
    phase: str = option("uniform", choice(checks.PHASES), "The phase option.", "channel")
    sampling_frequency: float = option(20e3, number(POSITIVE, "HZ"), "Samples per second.", "file")
    num_time_steps: Any = option(
        None,
        count(1, 2**40),
        "Samples per trace. By default 100,000, or 14 for a TDL.",
        "file",
        "--time-steps",
    )
    num_traces: int = option(
        1, count(1, 2**20), "Independent traces, or examples of a TDL.", "file", "--traces"
    )
    precision: str = option("single", choice(checks.PRECISIONS), "Of the gains.", "file")
    seed: int = option(0, count(0, 2**63 - 1), "Fixes every draw.", "file")
    overwrite: bool = option(False, SWITCH, "Replace a file that is there already.", "file")
    progress: bool = option(False, ANYTHING, "Show progress on standard error.")

    def __post_init__(self) -> None:
        check_options(self)
        settle_family(self, _one_number)
        if self.speed is None and self.carrier_frequency is None:
            self.max_doppler = self.doppler
        self.num_time_steps = self.num_time_steps or self.usual_steps
        checks.check("max_doppler / sampling_frequency", self._normalised_doppler(), checks.STEP)

    @property
    def doppler(self) -> float:
        return doppler_of(self.max_doppler, self.speed, self.carrier_frequency)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<c8" if self.precision == "single" else "<c16")

    def record(self) -> dict[str, Any]:
        """What is stored beside the gains. Its settings are the keywords that repeat the call."""
        names = [f.name for f in fields(self) if f.name not in ("path", "overwrite", "progress")]
        settings = {n: getattr(self, n) for n in names if getattr(self, n) is not None}
        return {
            "format_version": FORMAT_VERSION,
            "etamu_tf_version": __version__,
            "settings": stored_settings(settings, self.family),
        }

    def prepare(self, taps: int = 1) -> list[Path]:
        """The files to write, the gains' first. Raises unless they can be written."""
        paths, gains = self._paths(self.path.suffix.lower()), self._count_gains(taps)
        for path in paths:
            if path.is_dir() or (path.exists() and not self.overwrite):
                advice = "it is a folder" if path.is_dir() else "pass overwrite to replace it"
                raise FileExistsError(f"{path} exists already; {advice}")
        free = shutil.disk_usage(files.prepare_folder(paths[0].parent)).free
        if (size := gains * self.dtype.itemsize) > free:
            raise OSError(
                f"{paths[0]} would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
                "lower num_traces or num_time_steps"
            )
        return paths

    def _paths(self, suffix: str) -> list[Path]:
        if suffix in files.SIGMF:
            checks.check(
                "sampling_frequency in SigMF",
                self.sampling_frequency,
                checks.closed(0, _SIGMF_HIGHEST),
            )
            return [self.path.with_suffix(end) for end in files.SIGMF]
        if suffix == ".npy":
            return [self.path, files.record_beside(self.path)]
        if suffix == ".mat":
            return [self.path]
        raise ValueError(
            "the file must end in one of .npy, .mat, .sigmf-meta and .sigmf-data, or for a TDL in "
            f".npz; got {self.path.name!r}"
        )

    def _count_gains(self, taps: int) -> int:
        gains = self.num_traces * self.num_time_steps
        if gains > MOST_HELD and self.path.suffix.lower() == ".mat":
            raise ValueError(
                f"num_traces × num_time_steps must be at most {MOST_HELD} in a .mat file; got "
                f"{gains}. Use .npy or SigMF"
            )
        return gains

    def _normalised_doppler(self) -> float:
        return self.doppler / self.sampling_frequency


@taking(Export)
def write_gains(export: Export) -> list[Path]:
    """Write independent traces of complex gains as `.npy`, `.mat` or SigMF, with their settings.

    They are one stream of `advance`. No file appears until all of it is written, but SIGKILL leaves
    a hidden `.partial` file. The phase is uniform by default.

    Only the disk limits the gains, except in a `.mat` file, which is held in memory and may have
    2²⁶. Its numbers are doubles, except the seed. SigMF allows no frequency above 1 THz, so a
    higher carrier stands in the settings alone, and a higher sampling frequency is refused.

    Args:
        export: {options}

    Returns:
        The paths of the files, that of the gains first.

    Raises:
        ValueError: If a setting is outside its range, or the suffix is not that of a known format.
        OSError: If the file exists and `overwrite` is not set, or it cannot be written.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.load(write_gains(f"{folder}/h.npy", 0.5, 0.67, num_time_steps=500)[0]).shape
    (1, 500)
    """
    paths = export.prepare()
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context(files.replacing(path)) for path in reversed(paths)]
        pieces = stack.enter_context(contextlib.closing(_pieces(export)))
        _WRITERS[export.path.suffix.lower()](export, pieces, *reversed(streams))
    return paths


def _pieces(export: Export) -> Generator[np.ndarray, None, None]:
    """Gains [time, trace]."""
    # Only now, so that bad input is refused without waiting for TensorFlow.
    import tensorflow as tf

    from etamu_tf.fading._channel import Channel
    from etamu_tf.fading._generate import State, continue_stream, initial_state

    total = export.num_time_steps
    steps = min(total, max(_PIECE_GAINS // export.num_traces, 1))
    channel = Channel(
        export.family,
        export.doppler,
        export.sampling_frequency,
        export.phase,
        export.spectrum,
        dtype=tf.as_dtype(export.dtype),
    )

    @tf.function(autograph=False)
    def piece(state: State) -> tuple[tf.Tensor, State]:
        h, state = continue_stream(state, steps, channel)
        return tf.transpose(h), state

    state = initial_state(export.seed, [export.num_traces])
    with tqdm(total=total, unit=" samples", unit_scale=True, disable=not export.progress) as bar:
        for done in range(0, total, steps):
            h, state = piece(state)
            yield h.numpy()[: total - done].astype(export.dtype, copy=False)
            bar.update(min(steps, total - done))


def _write_npy(export: Export, pieces: Pieces, data: BinaryIO, record: BinaryIO) -> None:
    # In column-major order an array [trace, time] grows at its end.
    files.write_npy_header(data, (export.num_traces, export.num_time_steps), export.dtype, True)
    for piece in pieces:
        data.write(piece.tobytes())
    record.write(json.dumps(export.record(), indent=2).encode() + b"\n")


def _write_mat(export: Export, pieces: Pieces, data: BinaryIO) -> None:
    import scipy.io

    gains = np.concatenate(list(pieces))
    record = export.record()
    # MATLAB rounds any quotient of integers. Only the seed stays one, which a double may not hold.
    for values in record, record["settings"]:
        values |= {n: float(x) for n, x in values.items() if isinstance(x, int) and n != "seed"}
    scipy.io.savemat(data, {"h": gains, "fs": export.sampling_frequency, "etamu": record})


def _write_sigmf(export: Export, pieces: Pieces, data: BinaryIO, meta: BinaryIO) -> None:
    import sigmf

    digest = hashlib.sha512()
    for piece in pieces:
        content = piece.tobytes()
        data.write(content)
        digest.update(content)
    name = export.family.name.replace("_", "-")
    fields: dict[str, Any] = {
        "core:datatype": f"cf{4 * export.dtype.itemsize}_le",
        "core:sample_rate": export.sampling_frequency,
        "core:num_channels": export.num_traces,
        "core:sha512": digest.hexdigest(),
        "core:description": f"Complex gains of a simulated {name} fading channel",
        "core:extensions": [{"name": "etamu", "version": "1.0.0", "optional": True}],
        **{f"etamu:{key}": value for key, value in export.record().items()},
    }
    recording = sigmf.SigMFFile(global_info=fields)
    carrier = export.carrier_frequency
    # A higher carrier is in the settings alone.
    recording.add_capture(
        0, {} if carrier is None or carrier > _SIGMF_HIGHEST else {"core:frequency": carrier}
    )
    meta.write(recording.dumps().encode() + b"\n")


# Each gets the settings, the pieces, and a stream for each of `Export.prepare`'s files.
_WRITERS: dict[str, Callable[..., None]] = {
    ".npy": _write_npy,
    ".mat": _write_mat,
    **dict.fromkeys(files.SIGMF, _write_sigmf),
}
