"""`measure.error_rates` beside plain counting: the CPU time for the same standard error.

Plain counting is timed on a few batches, and needs 1/(rate·error²) blocks. Our time includes the
compiling of the draw, and neither includes that of the link.
"""

import os
import runpy
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from sionna.phy import config, mapping, mimo, ofdm  # noqa: E402
from sionna.phy.channel import ApplyOFDMChannel  # noqa: E402
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402
from sionna.phy.utils import ebnodb2no  # noqa: E402

from etamu_tf import measure  # noqa: E402
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuTDL  # noqa: E402

BATCH = 256


def block_fading() -> tuple[Any, Any, float]:
    link = runpy.run_path(str(Path(__file__).parents[1] / "examples/low_error_rates.py"))["link"]
    model = EtaMuChannel(0.5, 0.8, num_rx_ant=2)
    return link, lambda size: tf.reshape(model(size, 1)[0], [size, 2, 1]), 20.0


def narrow_slot() -> tuple[Any, Any, float]:
    """One resource block at 3 m/s, with two antennas, LS estimates and a rate-½ code on QPSK."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid = ofdm.ResourceGrid(14, 12, 30e3, **pilots)
    model = EtaMuTDL("A", 100e-9, 3.5e9, min_speed=3.0, eta=0.5, mu=0.5, num_rx_ant=2)
    encoder = LDPC5GEncoder(144, 288)
    decoder, streams = LDPC5GDecoder(encoder), mimo.StreamManagement(np.array([[1]]), 1)
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
    on_grid, apply = ofdm.ResourceGridMapper(grid), ApplyOFDMChannel()
    estimator, equaliser = ofdm.LSChannelEstimator(grid, "lin"), ofdm.LMMSEEqualizer(grid, streams)
    demapper = mapping.Demapper("app", "qam", 2)

    @tf.function(jit_compile=True)
    def link(h: tf.Tensor, ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        bits, no = source([BATCH, 1, 1, 144]), ebnodb2no(ebno_db, 2, 0.5, grid)
        y = apply(on_grid(mapper(encoder(bits))), h, no)
        return bits, decoder(demapper(*equaliser(y, *estimator(y, no), no)))

    return link, tf.function(EtaMuGenerateOFDMChannel(model, grid), autograph=False), 26.5


def main() -> None:
    config.seed = 1
    for make, error in (block_fading, 0.1), (narrow_slot, 0.2):
        link, draw, ebno_db = make()
        for batches in 1, 20:  # the first compiles
            start = time.process_time()
            for _ in range(batches):
                link(draw(BATCH), tf.constant(ebno_db))
            each = (time.process_time() - start) / (batches * BATCH)
        start = time.process_time()
        result = measure.error_rates(link, draw, ebno_db, relative_error=error, progress=False)
        ours, (rate,), (ends,) = time.process_time() - start, result.bler, result.bler_interval
        reached = np.ptp(ends) / (2 * 1.96 * rate)  # the standard error of the BLER alone
        plain = each / (rate * reached**2)
        print(
            f"{make.__name__}: BLER {rate:.1e} ± {reached:.0%} in {ours:.0f} s, from "
            f"{result.num_decoded[0]} of {result.num_drawn[0]:.1e} channels. Plain counting takes "
            f"{plain:.0f} s, or {plain / ours:.0f} times as long.",
            flush=True,
        )


if __name__ == "__main__":
    main()
