"""Sionna's receivers on `EtaMuTDL` beside `TDL`, and the picture of docs/validation.md.

All use profile A with 100 ns of delay spread at 3.5 GHz, and slots of 14 symbols at 30 kHz.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np  # noqa: E402
from receiver_measures import (
    ANTENNAS,
    compiled_side_by_side,
    estimation,
    mean_and_error,
    model,
    pusch,
    runner,
    zero_forcing,
)
from sionna.phy import config  # noqa: E402

from etamu_tf import plot  # noqa: E402

SPEEDS = [1.0, 3.0, 10.0, 15.0, 30.0, 60.0, 120.0]
SHAPES = [(1.0, 0.5), (1.0, 0.501), (0.1, 0.5), (0.5, 0.67), (0.01, 1.37), (0.5, 1.0), (1.0, 5.2)]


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
