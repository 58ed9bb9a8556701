"""Correlated MIMO links on profile A with QPSK and η = 0.5, for the tests and the benchmarks."""

from typing import Any

import numpy as np
import receiver_measures as receivers
import tensorflow as tf
from sionna.phy.channel import exp_corr_mat

from etamu_tf.sionna import EtaMuChannel, spatial_corr_3gpp

ETA = 0.5
# A slot of the stream covers 0.65 Doppler periods at this speed, in m/s.
STREAM_SPEED = 120.0


def factors(level: str) -> dict[str, Any]:
    """The keywords of a 4×4 downlink, with 3GPP's two factors as separate matrices."""
    return {
        "num_rx_ant": 4,
        "num_tx_ant": 4,
        "rx_corr_mat": spatial_corr_3gpp(level, num_rx_ant=4, num_tx_ant=1),
        "tx_corr_mat": spatial_corr_3gpp(level, num_rx_ant=1, num_tx_ant=4),
    }


def compiled(link: receivers.Link, model: Any, batch: int, batches: int) -> np.ndarray:
    """The results [batches, example] of one XLA program that holds the link and the model."""
    if getattr(model, "continuous", False):
        model.reset(batch)
    run = tf.function(lambda: link(model, batch), jit_compile=True, autograph=False)
    return np.array([run() for _ in range(batches)])


def stream_ber(shape: tuple[float, float] | None, batch: int, slots: int) -> np.ndarray:
    """[slot, example] for 2×2 zero forcing at 25 dB, with a correlation of 0.9 on both sides."""
    matrix = exp_corr_mat(0.9, 2)
    options = {"num_rx_ant": 2, "num_tx_ant": 2, "rx_corr_mat": matrix, "tx_corr_mat": matrix}
    model = receivers.model(STREAM_SPEED, shape, **options, **{"continuous": True} if shape else {})
    return compiled(receivers.multiplexing(2, "zf", 25.0), model, batch, slots)


def beam_share(correlation: float, mu: float, periods: float, rows: int, **options: Any) -> Any:
    """For each row, the share of its gain that a matched beam of 8 antennas keeps."""
    matrix = exp_corr_mat(correlation, 8)
    model = EtaMuChannel(ETA, mu, 1.0, periods, num_tx_ant=8, tx_corr_mat=matrix, **options)
    h = tf.function(lambda: model(rows, 2, 1.0)[0], jit_compile=True)().numpy()[:, 0, 0, 0, :, 0]
    beam = h[..., 0] / np.linalg.norm(h[..., 0], axis=1, keepdims=True)
    return abs(np.sum(beam.conj() * h[..., 1], 1)) ** 2 / 8
