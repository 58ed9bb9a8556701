"""Flat gains of any length, written piece by piece."""

import contextlib
from collections.abc import Generator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from etamu_tf import _files as files
from etamu_tf._core.settings.export import Export
from etamu_tf._options import taking
from etamu_tf.fading._export._formats import WRITERS

# A piece of this many gains takes a few tenths of a second, and 8 MiB.
_PIECE_GAINS = 2**20


@taking(Export)
def write_gains(export: Export) -> list[Path]:
    """Write independent traces of complex gains as `.npy`, `.mat` or SigMF, with their settings.

    They are one stream of `advance`. No file appears until all of it is written.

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
        WRITERS[export.path.suffix.lower()](export, pieces, *reversed(streams))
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
