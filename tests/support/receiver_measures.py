"""Sionna's receivers on `EtaMuTDL` or on `TDL`, for the tests and the benchmarks.

All use profile A with 100 ns of delay spread at 3.5 GHz, and slots of 14 symbols at 30 kHz.
A link maps a channel model and a batch size to its results [example, ...].
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import mapping, nr, ofdm
from sionna.phy.channel import OFDMChannel, exp_corr_mat
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mimo import StreamManagement

from etamu_tf.sionna import EtaMuTDL

Link = Callable[[Any, int], tf.Tensor]
PROFILE, SPACING, SYMBOLS = ("A", 100e-9, 3.5e9), 30e3, 14
ANTENNAS = {
    "num_rx_ant": 4,
    "num_tx_ant": 2,
    "rx_corr_mat": exp_corr_mat(0.7, 4),
    "tx_corr_mat": exp_corr_mat(0.7, 2),
}


def model(speed: float, shape: tuple[float, float] | None, **options: Any) -> TDL:
    """`EtaMuTDL` with shape = (η, μ), or Sionna's own for None."""
    if shape is None:
        return TDL(*PROFILE, min_speed=speed, **options)
    return EtaMuTDL(*PROFILE, min_speed=speed, eta=shape[0], mu=shape[1], **options)


def _grid(streams: int) -> ofdm.ResourceGrid:
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    return ofdm.ResourceGrid(SYMBOLS, 4 * streams, SPACING, 1, streams, **pilots)


def _send(grid: ofdm.ResourceGrid, bits_per_symbol: int) -> Callable[..., Any]:
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", bits_per_symbol)
    place = ofdm.ResourceGridMapper(grid)
    shape = [1, grid.num_streams_per_tx, bits_per_symbol * int(grid.num_data_symbols)]

    def send(channel_model: Any, batch: int, no: float) -> Any:
        bits = source([batch, *shape])
        channel = OFDMChannel(channel_model, grid, return_channel=True)
        return bits, *channel(place(mapper(bits)), no)

    return send


def _per_example(x: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.reshape(tf.cast(x, tf.float32), [x.shape[0], -1]), 1)


def estimation(speed: float, snr_db: float) -> Link:
    """The squared error of the LS and the LMMSE estimator, then their BER with 64-QAM."""
    grid, no = _grid(1), 10 ** (-snr_db / 10)
    in_time = ofdm.tdl_time_cov_mat("A", speed, PROFILE[2], grid.ofdm_symbol_duration, SYMBOLS)
    in_frequency = ofdm.tdl_freq_cov_mat("A", SPACING, grid.fft_size, PROFILE[1])
    wiener = ofdm.LMMSEInterpolator(grid.pilot_pattern, in_time, in_frequency, order="f-t")
    estimators = [ofdm.LSChannelEstimator(grid, "lin", x) for x in (None, wiener)]
    send, detect = _send(grid, 6), _detector(grid, 6)

    def link(channel_model: Any, batch: int) -> tf.Tensor:
        bits, y, h = send(channel_model, batch, no)
        estimates = [estimate(y, no) for estimate in estimators]
        errors = [tf.abs(guess - h) ** 2 for guess, _ in estimates]
        errors += [detect(y, *estimate, no) != bits for estimate in estimates]
        return tf.stack([_per_example(x) for x in errors], 1)

    return link


def _detector(
    grid: ofdm.ResourceGrid, bits_per_symbol: int, equalizer: str = "zf"
) -> ofdm.LinearDetector:
    streams = StreamManagement(np.ones([1, 1]), grid.num_streams_per_tx)
    arguments = (equalizer, "bit", "maxlog", grid, streams, "qam", bits_per_symbol)
    return ofdm.LinearDetector(*arguments, hard_out=True)


def zero_forcing(snr_db: float) -> Link:
    """The BER of two 16-QAM streams, with LS estimates."""
    grid, no = _grid(2), 10 ** (-snr_db / 10)
    send, detect = _send(grid, 4), _detector(grid, 4)
    estimate = ofdm.LSChannelEstimator(grid, "lin")

    def link(channel_model: Any, batch: int) -> tf.Tensor:
        bits, y, _ = send(channel_model, batch, no)
        return _per_example(detect(y, *estimate(y, no), no) != bits)

    return link


def multiplexing(streams: int, equalizer: str, snr_db: float) -> Link:
    """The BER of QPSK streams with a known channel, and the equalizer "zf" or "lmmse"."""
    grid, no = ofdm.ResourceGrid(SYMBOLS, 1, SPACING, 1, streams), 10 ** (-snr_db / 10)
    send, detect = _send(grid, 2), _detector(grid, 2, equalizer)

    def link(channel_model: Any, batch: int) -> tf.Tensor:
        bits, y, h = send(channel_model, batch, no)
        return _per_example(detect(y, h, 0.0, no) != bits)

    return link


def pusch(snr_db: float) -> Link:
    """Whether each block fails, with MCS 24, two resource blocks and two pilot symbols."""
    settings = nr.PUSCHConfig()
    settings.carrier.subcarrier_spacing, settings.carrier.n_size_grid = int(SPACING / 1e3), 2
    settings.dmrs.additional_position, settings.tb.mcs_index = 1, 24
    transmitter = nr.PUSCHTransmitter(settings)
    receiver, no = nr.PUSCHReceiver(transmitter), 10 ** (-snr_db / 10)

    def link(channel_model: Any, batch: int) -> tf.Tensor:
        x, bits = transmitter(batch)
        y = OFDMChannel(channel_model, transmitter.resource_grid)(x, no)
        return tf.cast(_per_example(receiver(y, no) != bits) > 0, tf.float32)

    return link


def runner(link: Link, batch: int) -> Callable[[Any, int], np.ndarray]:
    """Runs `link` on any model for some batches, and traces it only once."""
    traced = tf.function(lambda *drawn: link(lambda *_: drawn, batch), autograph=False)
    return lambda channel_model, batches: np.concatenate(
        [traced(*channel_model(batch, SYMBOLS, SPACING)) for _ in range(batches)]
    )


def compiled_side_by_side(link: Link, models: list[Any], batch: int, batches: int) -> np.ndarray:
    """The results [model, example] of one XLA program that holds the link and all the models."""

    def joined(_: Any, steps: Any, rate: Any) -> list[tf.Tensor]:
        drawn = [channel_model(batch, steps, rate) for channel_model in models]
        return [tf.concat(parts, 0) for parts in zip(*drawn, strict=True)]

    run = tf.function(lambda: link(joined, batch * len(models)), jit_compile=True, autograph=False)
    return np.hstack([run().numpy().reshape(len(models), batch) for _ in range(batches)])


def mean_and_error(x: np.ndarray) -> str:
    return f"{x.mean():.4f} ± {x.std() / len(x) ** 0.5:.4f}"
