"""A TDL's gains and delays as a file for other tools."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants
from tqdm import tqdm

from etamu_tf import _files as files
from etamu_tf._core.settings.export import TdlExport
from etamu_tf._options import taking
from etamu_tf.sionna._levels import spatial_corr_3gpp

# A batch of this many gains takes a few tenths of a second, and 32 MiB.
_BATCH_GAINS = 2**22


@taking(TdlExport)
def write_tdl(export: TdlExport) -> list[Path]:
    """Write independent examples of an `EtaMuTDL` as `.npz`, a batch at a time.

    The file holds `a` [example, 1, rx antenna, 1, tx antenna, tap, time], `tau` [example, 1, 1,
    tap] in seconds, `sampling_frequency`, and in `etamu` the settings as JSON, with the
    `mixing` that ran. It appears only once it is whole. Sionna's `config.seed` is neither used nor
    changed.

    Args:
        export: {options}

    Returns:
        The path of the file, in a list.

    Raises:
        ValueError: If a setting is outside its range, or the suffix is not that of a known format.
        OSError: If the file exists and `overwrite` is not set, or it cannot be written.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.load(write_tdl(f"{folder}/a.npz", 0.5, 0.67, num_traces=8)[0])["a"].shape
    (8, 1, 1, 1, 1, 23, 14)
    """
    export.prepare()
    # Only now, so that bad input is refused without waiting for TensorFlow.
    tdl, examples, steps = _tdl(export), export.num_traces, export.num_time_steps
    from etamu_tf.fading._channel import MixingLog
    from etamu_tf.sionna._draw import seeds_from

    model, seeds, log = tdl._model(tdl._settings), seeds_from(export.seed), MixingLog()
    taps, delays = model.taps(), np.array([*map(float, tdl.delays)], np.finfo(export.dtype).dtype)
    shape = (1, export.num_rx_ant, 1, export.num_tx_ant, len(delays), steps)
    export.prepare(len(delays))
    batch = max(_BATCH_GAINS // math.prod(shape), 1)
    others = {
        "tau": np.broadcast_to(delays, [examples, 1, 1, len(delays)]),
        "sampling_frequency": np.array(export.sampling_frequency),
    }
    bar = tqdm(total=examples, unit=" examples", disable=not export.progress)
    with (
        bar,
        files.replacing(export.path) as stream,
        zipfile.ZipFile(stream, "w") as archive,
    ):
        with archive.open("a.npy", "w", force_zip64=True) as member:
            files.write_npy_header(member, (examples, *shape), export.dtype, False)
            for done in range(0, examples, batch):
                draws = Fresh(min(batch, examples - done), taps.rows, seeds)
                a = model.gains(taps, draws, steps, export.sampling_frequency, log)
                member.write(a.numpy().astype(export.dtype, copy=False).tobytes())
                bar.update(a.shape[0])
        export.mixing = log.used
        others["etamu"] = np.array(json.dumps(export.record()))
        for name, array in others.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return [export.path]


def _tdl(export: TdlExport) -> Any:
    from etamu_tf.sionna import EtaMuTDL

    # On a carrier of c hertz, a speed in m/s is its Doppler in Hz.
    carrier = export.carrier_frequency or constants.speed_of_light
    speed = export.doppler if export.speed is None else export.speed
    names = ["max_speed", "num_rx_ant", "num_tx_ant", "precision"]
    names += ["family", "phase", "spectrum", "mixing"]
    options = {name: getattr(export, name) for name in names}
    if export.spatial_corr and export.direction:
        options["spatial_corr_mat"] = spatial_corr_3gpp(
            export.spatial_corr,
            num_rx_ant=export.num_rx_ant,
            num_tx_ant=export.num_tx_ant,
            direction=export.direction,
        )
    return EtaMuTDL(export.model, export.delay_spread, carrier, min_speed=speed, **options)
