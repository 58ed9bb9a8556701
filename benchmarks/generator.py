"""The generator's speed beside Sionna's TDL-A, and how its time and memory grow with length."""

import argparse
import ctypes
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from sionna.phy import SPEED_OF_LIGHT  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402

from etamu_tf.sionna import EtaMuTDL  # noqa: E402

CARRIER, DOPPLER, ANTENNAS, TAPS = 3.5e9, 100.0, 4, 23
# (batch, steps, rate), then the wanted ratio for each μ.
WORKLOADS: dict[str, Any] = {
    "OFDM slot": ((512, 14, 28e3), {1.0: 6, 0.6: 2}),
    "Time domain": ((16, 4096, 7.68e6), {1.0: 12, 0.6: 4}),
    "Long trace": ((2, 16384, 6.4e3), {1.0: 5, 0.6: 2}),
    "Fast slot": ((512, 14, 2.8e3), {1.0: "-", 0.6: "-"}),
}


def program(mu: float | None, sizes: tuple[Any, ...], jit: bool) -> Callable[[], tf.Tensor]:
    """Sionna's model if `mu` is None, and ours with the same arguments otherwise."""
    kind = TDL if mu is None else partial(EtaMuTDL, eta=0.5, mu=mu)
    speed = DOPPLER * SPEED_OF_LIGHT / CARRIER
    model = kind("A", 100e-9, CARRIER, min_speed=speed, num_rx_ant=ANTENNAS)
    return tf.function(lambda: model(*sizes)[0], jit_compile=jit, autograph=False)


def seconds(call: Callable[[], tf.Tensor]) -> float:
    start = time.perf_counter()
    call()
    tf.test.experimental.sync_devices()
    return time.perf_counter() - start


def typical(call: Callable[[], tf.Tensor]) -> float:
    """The median of at least three calls, over about a second."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        times.append(seconds(call))
    return float(np.median(times))


def best_mode(mu: float | None, sizes: tuple[Any, ...]) -> tuple[float, float]:
    """Seconds per call in the faster of graph and XLA mode, and the slower first call."""
    calls = [program(mu, sizes, jit) for jit in (False, True)]
    first = max(seconds(call) for call in calls)
    return min(typical(call) for call in calls), first


def speed() -> None:
    print("workload      mu   TDL ns/gain  ours ns/gain   ratio  target  first call s")
    for name, (sizes, targets) in WORKLOADS.items():
        nano = 1e9 / (sizes[0] * sizes[1] * ANTENNAS * TAPS)
        peer, _ = best_mode(None, sizes)
        for mu, target in targets.items():
            ours, first = best_mode(mu, sizes)
            times = f"{peer * nano:12.1f} {ours * nano:13.1f}"
            print(f"{name:12} {mu:4} {times} {peer / ours:7.1f} {target:>7} {first:13.1f}")


def resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def one_length(mu: float, batch: int, steps: int, rate: float) -> tuple[float, int]:
    """Seconds per compiled call, and its peak memory above the size just before it (Linux)."""
    call = program(mu, (batch, steps, rate), True)
    call()
    ctypes.CDLL(None).malloc_trim(0)  # so that the call cannot reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    call()
    peak = resident("VmHWM") - before
    return typical(call), peak


def growth() -> None:
    print("\nworkload      mu   peak/output  at 10x steps   time 10x  memory 10x")
    print("target                      5             5         12          12")
    for name, ((batch, steps, rate), _) in list(WORKLOADS.items())[:3]:
        for mu in (1.0, 0.6, 10.0):
            (short, low), (long, high) = (one_length(mu, batch, n * steps, rate) for n in (1, 10))
            size = 8 * batch * steps * ANTENNAS * TAPS
            peaks = f"{low / size:12.1f} {high / size / 10:13.1f}"
            print(f"{name:12} {mu:4} {peaks} {long / short:10.1f} {high / low:11.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "growth"])
    only = parser.parse_args().only
    tf.get_logger().setLevel("ERROR")
    if only != "growth":
        speed()
    if only != "speed":
        growth()
