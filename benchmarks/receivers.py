"""Sionna's receivers on `EtaMuTDL` beside `TDL`, and the picture of docs/sionna.md.

All use profile A with 100 ns of delay spread at 3.5 GHz, and slots of 14 symbols at 30 kHz.
A link maps a channel model and a batch size to its results [example, ...].
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from sionna.phy import config, mapping, nr, ofdm  # noqa: E402
from sionna.phy.channel import OFDMChannel, exp_corr_mat  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402
from sionna.phy.mimo import StreamManagement  # noqa: E402

from etamu_tf import plot  # noqa: E402
from etamu_tf.sionna import EtaMuTDL  # noqa: E402

Link = Callable[[Any, int], tf.Tensor]
PROFILE, SPACING, SYMBOLS = ("A", 100e-9, 3.5e9), 30e3, 14
SPEEDS = [1.0, 3.0, 10.0, 15.0, 30.0, 60.0, 120.0]
SHAPES = [(1.0, 0.5), (1.0, 0.501), (0.1, 0.5), (0.5, 0.67), (0.01, 1.37), (0.5, 1.0), (1.0, 5.2)]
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


def error_rates(batches: int) -> None:
    shapes = [None, (1.0, 0.501), (0.5, 0.67), (0.5, 1.0)]
    print("| Link at 30 m/s | TDL |", " | ".join(f"η = {e}, μ = {m}" for e, m in shapes[1:]), "|")
    run = runner(estimation(30.0, 30.0), 2000)
    found = np.array([run(model(30.0, shape), 4 * batches) for shape in shapes])
    rows = {"LS, BER": found[..., 2], "LMMSE, BER": found[..., 3]}
    run = runner(zero_forcing(15.0), 2000)
    rows["Zero forcing, BER"] = [run(model(30.0, x, **ANTENNAS), batches) for x in shapes]
    models = [model(30.0, shape, num_rx_ant=2) for shape in shapes]
    rows["PUSCH, BLER"] = compiled_side_by_side(pusch(25.0), models, 50, 10 * batches)
    for name, results in rows.items():
        print(f"| {name} |", " | ".join(map(mean_and_error, results)), "|", flush=True)


def estimation_errors(speeds: list[float], snr_db: float, batches: int, out: Path) -> None:
    shapes, errors = [None, *SHAPES, (0.5, 0.3)], []
    for speed in speeds:
        run = runner(estimation(speed, snr_db), 2000)
        errors.append([run(model(speed, shape), batches)[:, :2].mean(0) for shape in shapes])
    decibels = 10 * np.log10(errors)
    excess = (decibels - decibels[:, :1]).T
    figure, panels = plot.new_figure(
        1, 2, title=f"Channel estimation error over TDL's, at {snr_db:.0f} dB SNR"
    )
    for panel, name, by_shape in zip(panels, ("LS, linear", "LMMSE"), excess, strict=True):
        for shape, values in zip(shapes[1:], by_shape[1:], strict=True):
            print(f"{name:11} {shape!s:13}", np.round(values, 2))
            if shape in SHAPES:
                panel.semilogx(speeds, values, "o-", label="η = {}, μ = {}".format(*shape))
        panel.axhline(0, color="0.5", linewidth=1)
        panel.set(title=name, xlabel="Speed (m/s)", ylabel="dB", ylim=(-2.5, 2))
        panel.set_xticks(speeds, [f"{speed:.0f}" for speed in speeds])
    panels[1].legend(ncols=2, fontsize="small", loc="lower center")
    plot.save(figure, out / "receivers.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=3, help="of 2,000 slots")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--only", choices=["estimation", "rates"])
    parser.add_argument("--snr-db", type=float, default=40.0, help="of the estimation errors")
    parser.add_argument("--speeds", type=float, nargs="+", default=SPEEDS, help="likewise, in m/s")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    config.seed = 1
    if args.only != "rates":
        estimation_errors(args.speeds, args.snr_db, args.batches, args.out)
    if args.only != "estimation":
        error_rates(args.batches)
