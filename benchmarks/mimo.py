"""Correlated MIMO links on `EtaMuTDL` beside `TDL`, and the figures of docs/validation.md.

The links use profile A and QPSK, with streams of unit power, and η = 0.5.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np  # noqa: E402
import receiver_measures as receivers  # noqa: E402
import tensorflow as tf  # noqa: E402
from mimo_measures import ETA, beam_share, compiled, factors, stream_ber  # noqa: E402
from scipy import special  # noqa: E402
from sionna.phy import config  # noqa: E402
from sionna.phy.channel import exp_corr_mat  # noqa: E402

from etamu_tf import fading, plot  # noqa: E402

MUS = (0.67, 1.0)


def headline(batches: int) -> None:
    shapes = [None, *((ETA, mu) for mu in MUS)]
    print("| Case | TDL |", " | ".join(f"μ = {mu}" for mu in MUS), "|")
    for level, snr_db in ("medium", 30.0), ("high", 40.0):
        link = receivers.multiplexing(4, "lmmse", snr_db)
        found = [
            compiled(link, receivers.model(3.0, x, **factors(level)), 500, batches) for x in shapes
        ]
        cells = (receivers.mean_and_error(x.ravel()) for x in found)
        print(f"| 4×4 {level}, {snr_db:.0f} dB |", " | ".join(cells), "|", flush=True)
    found = [stream_ber(shape, 4000, 11) for shape in shapes]
    for name, slots in ("0 to 2", slice(0, 3)), ("5 to 7", slice(8, 11)):
        cells = (receivers.mean_and_error(x[slots].mean(0)) for x in found)
        print(f"| 2×2 stream, periods {name} |", " | ".join(cells), "|", flush=True)
    gaussian = 1 / 8 + 7 / 8 * special.j0(4 * np.pi) ** 2
    cells = (receivers.mean_and_error(beam_share(0.03, mu, 2.0, 40_000)) for mu in MUS)
    print(f"| Beam after 2 periods | {gaussian:.4f} (theory) |", " | ".join(cells), "|")
    cells = (receivers.mean_and_error(beam_share(0.0, mu, 2.0, 40_000)) for mu in MUS)
    print("| The same, uncorrelated | |", " | ".join(cells), "|")


def curves(batches: int, out: Path) -> None:
    figure, panels = plot.new_figure(1, 2, title="4×4 LMMSE with QPSK on TDL-A, η = 0.5, μ = 1")
    # Above these SNRs, Sionna's equalizer runs out of single precision on such matrices.
    snrs_db = np.arange(10, 55, 10)
    runs = [receivers.runner(receivers.multiplexing(4, "lmmse", x), 500) for x in snrs_db]
    for panel, level in zip(panels, ("medium", "high"), strict=True):
        models = {"TDL": receivers.model(3.0, None, **factors(level))}
        for mixing in "gains", "clusters":
            models[f'mixing="{mixing}"'] = receivers.model(
                3.0, (ETA, 1.0), **factors(level), mixing=mixing
            )
        for (label, model), color in zip(models.items(), plot.COLORS, strict=False):
            draw = plot.theory if label == "TDL" else plot.measured
            draw(
                panel,
                snrs_db,
                [run(model, batches).mean() for run in runs],
                label=label,
                color=color,
            )
        panel.set(
            title=f"3GPP's {level} correlation", xlabel="SNR (dB)", ylabel="BER", yscale="log"
        )
    panels[0].legend()
    plot.save(figure, out / "mixing.png")


def nakagami() -> None:
    print("Nakagami's m of an inner antenna of four, with mixed gains")
    correlations = (0.0, 0.3, 0.7, 0.9)
    print("| μ |", " | ".join(map(str, correlations)), "|")
    for mu in 0.3, 0.67, 1.0, 2.0:
        cells = []
        for value in correlations:
            options = {"correlation": exp_corr_mat(value, 4), "mixing": "gains", "phase": "uniform"}
            power = abs(fading.generate(1, [10**6, 4], 1, ETA, mu, **options).numpy()[:, 1]) ** 2
            cells.append(f"{power.mean() ** 2 / power.var():.2f}")
        print(f"| {mu} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=2, help="of 500 slots")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--only", choices=["headline", "curves", "nakagami"])
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", ".*mixing=")
    tf.get_logger().setLevel("ERROR")
    config.seed = 1
    if args.only in (None, "headline"):
        headline(args.batches)
    if args.only in (None, "curves"):
        curves(args.batches, args.out)
    if args.only in (None, "nakagami"):
        nakagami()
