"""Peak memory of many correlated antennas, beside Sionna's models, and of shadowed ops. Linux only.

Each model is called eagerly in a process of its own. A call on one example comes first, so that the
peak is that of the batch and not of loading the compiler. Each analytic op also has a process of
its own, whose whole size is reported.
"""

import argparse
import ctypes
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# The resident size is the host's. benchmarks/gpu has the scratch memory on a GPU.
os.environ["CUDA_VISIBLE_DEVICES"] = ""

# The model, the transmit and receive antennas, and the batch size.
CASES = {
    "Flat, 4×16": ("flat", 4, 16, 20_000),
    "Flat, 4×16, tutorial": ("flat", 4, 16, 1_000_000),
    "Flat, 16×64": ("flat", 16, 64, 5_000),
    "TDL-A, 16×16": ("tdl", 16, 16, 40),
    "TDL-A, 16×64": ("tdl", 16, 64, 40),
}


def model_for(kind: str, tx: int, rx: int, ours: bool) -> Callable[[int], Any]:
    from sionna.phy.channel import FlatFadingChannel, KroneckerModel, exp_corr_mat
    from sionna.phy.channel.tr38901 import TDL

    from etamu_tf.sionna import EtaMuFlatFadingChannel, EtaMuTDL

    r_tx, r_rx = exp_corr_mat(0.4, tx), exp_corr_mat(0.7, rx)
    options: dict[str, Any] = {"eta": 0.5, "mu": 0.67} if ours else {}
    if kind == "flat":
        flat = EtaMuFlatFadingChannel if ours else FlatFadingChannel
        return flat(tx, rx, KroneckerModel(r_tx, r_rx), **options).generate
    options |= {"num_rx_ant": rx, "num_tx_ant": tx, "rx_corr_mat": r_rx, "tx_corr_mat": r_tx}
    model = (EtaMuTDL if ours else TDL)("A", 100e-9, 3.5e9, min_speed=3.0, **options)
    return lambda batch: model(batch, 1, 28e3)


def shadowed_ber() -> None:
    from etamu_tf import analytic, families

    family = families.shadowed(families.weibull(3.0), 6.0)
    analytic.ber(10.0, family=family, num_branches=2, num_bits_per_symbol=6)


def shadowed_gradient(levels: int) -> None:
    import numpy as np
    import tensorflow as tf

    from etamu_tf import analytic, families

    k = tf.Variable(5.0, dtype=tf.float64)
    with tf.GradientTape() as tape:
        family = families.shadowed(families.rice(k), 4.0)
        log_cdf = analytic.log_cdf(np.geomspace(0.01, 2.0, levels), family=family)
    tape.gradient(log_cdf, k)


ANALYTIC: dict[str, Callable[[], None]] = {
    "BER of 64-QAM, two branches of shadowed Weibull": shadowed_ber,
    "Gradient under shadowed Rice, 100 levels": lambda: shadowed_gradient(100),
    "Gradient under shadowed Rice, 1,000 levels": lambda: shadowed_gradient(1000),
}


def resident(field: str) -> float:
    """In MB."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024e-6 for line in lines if line.startswith(field))


def rise(call: Callable[[], Any]) -> tuple[float, float]:
    """The peak above the size just before the call, and the call's seconds."""
    ctypes.CDLL(None).malloc_trim(0)  # so that the call cannot reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")
    before, start = resident("VmRSS"), time.perf_counter()
    call()
    return resident("VmHWM") - before, time.perf_counter() - start


def measure(name: str, ours: bool) -> None:
    if name in ANALYTIC:
        ANALYTIC[name]()
        return print(resident("VmHWM"))
    kind, tx, rx, batch = CASES[name]
    model = model_for(kind, tx, rx, ours)
    print(rise(lambda: model(1))[0], *rise(lambda: model(batch)))


def in_own_process(name: str, *flags: str) -> list[float]:
    command = [sys.executable, __file__, "--case", name, *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{name} failed with status {done.returncode}:\n{done.stderr}")
    return [float(x) for x in done.stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=[*CASES, *ANALYTIC], help=argparse.SUPPRESS)
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.case:
        return measure(given.case, not given.peer)
    print(f"{'':32} peak MB, target 3 times     seconds     first call MB")
    print(f"{'':22}   batch   Sionna    ours   ratio  Sionna   ours  Sionna   ours")
    for name, (*_, batch) in CASES.items():
        theirs, ours = in_own_process(name, "--peer"), in_own_process(name)
        peaks = f"{theirs[1]:8.0f} {ours[1]:7.0f} {ours[1] / theirs[1]:7.1f}"
        others = f"{theirs[2]:7.2f} {ours[2]:6.2f} {theirs[0]:7.0f} {ours[0]:6.0f}"
        print(f"{name:22} {batch:7} {peaks} {others}", flush=True)
    print(f"\n{'':32} peak MB of the process, target 1200")
    for name in ANALYTIC:
        print(f"{name:50} {in_own_process(name)[0]:7.0f}", flush=True)


if __name__ == "__main__":
    main()
