"""Tables from SigMF recordings, with a column for each channel."""

import tarfile
from pathlib import Path

import numpy as np

from etamu_tf._core.settings.export import SIGMF
from etamu_tf.measure._reader._formats._variables import as_table, parsing
from etamu_tf.measure._reader._table import Choices, Table, check_size


def read(path: Path, choices: Choices) -> Table:
    import sigmf

    with parsing("a SigMF recording"):
        if path.suffix.lower() in SIGMF:
            data, meta = (path.with_suffix(suffix) for suffix in SIGMF)
            for part in (meta, data):
                if not part.is_file():
                    raise ValueError(f"it needs {part.name} beside it")
                check_size(part.stat().st_size)
            recording = sigmf.SigMFFile(meta.read_text("utf-8-sig"), data)
        else:
            # This mode refuses a compressed archive, whose size is not known.
            tarfile.open(path, "r:").close()
            recording = sigmf.fromarchive(path)
        channels = recording.get_global_field("core:num_channels", 1)
        check_size(8 * recording.sample_count * channels)
        variables = {"": recording.read_samples().reshape(-1, channels)}
        if (rate := recording.get_global_field("core:sample_rate")) is not None:
            variables["fs"] = np.array(rate, float)
        captures = recording.get_captures()
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise ValueError("it has headers between its captures")
        offset = recording.get_global_field("core:offset", 0)
        starts = [int(capture["core:sample_start"] - offset) for capture in captures[1:]]
    return as_table(variables, 1).in_pieces(starts)
