"""Tables from SigMF recordings, with a column for each channel."""

from pathlib import Path

import numpy as np

from etamu_tf._core.export_settings import SIGMF
from etamu_tf.measure._reader._table import Table
from etamu_tf.measure._reader._variables import as_table, check_unpacked_bytes, parsing


def read_sigmf(path: Path) -> Table:
    import sigmf

    data, meta = (path.with_suffix(suffix) for suffix in SIGMF)
    for part in (meta, data):
        if not part.is_file():
            raise ValueError(f"a SigMF recording needs {part.name} beside it")
        check_unpacked_bytes(part.stat().st_size)
    with parsing("a SigMF recording"):
        recording = sigmf.SigMFFile(meta.read_text("utf-8"), data)
        rate = recording.get_global_field("core:sample_rate")
        channels = recording.get_global_field("core:num_channels", 1)
    check_unpacked_bytes(8 * recording.sample_count * channels)
    with parsing("a SigMF recording"):
        variables = {"": recording.read_samples().reshape(-1, channels)}
        if rate is not None:
            variables["fs"] = np.array(rate, float)
    return as_table(variables, time_axis=0)
