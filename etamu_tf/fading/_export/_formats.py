"""A writer for each format. Each takes the gains as pieces [time, trace], in order of time."""

import hashlib
import json
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np

from etamu_tf import _files as files
from etamu_tf._core.settings.export import SIGMF, SIGMF_HIGHEST, Export

Pieces = Iterable[np.ndarray]


def _npy(export: Export, pieces: Pieces, data: BinaryIO, record: BinaryIO) -> None:
    # In column-major order an array [trace, time] grows at its end.
    files.write_npy_header(data, (export.num_traces, export.num_time_steps), export.dtype, True)
    for piece in pieces:
        data.write(piece.tobytes())
    record.write(json.dumps(export.record(), indent=2).encode() + b"\n")


def _mat(export: Export, pieces: Pieces, data: BinaryIO) -> None:
    import scipy.io

    gains = np.concatenate(list(pieces))
    record = export.record()
    # MATLAB rounds any quotient of integers. Only the seed stays one, which a double may not hold.
    for values in record, record["settings"]:
        values |= {n: float(x) for n, x in values.items() if isinstance(x, int) and n != "seed"}
    scipy.io.savemat(data, {"h": gains, "fs": export.sampling_frequency, "etamu": record})


def _sigmf(export: Export, pieces: Pieces, data: BinaryIO, meta: BinaryIO) -> None:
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
        0, {} if carrier is None or carrier > SIGMF_HIGHEST else {"core:frequency": carrier}
    )
    meta.write(recording.dumps().encode() + b"\n")


# Each gets the settings, the pieces, and a stream for each of `Export.prepare`'s files.
WRITERS: dict[str, Callable[..., None]] = {
    ".npy": _npy,
    ".mat": _mat,
    **dict.fromkeys(SIGMF, _sigmf),
}
