"""The speed of `EtaMuTDL` in Sionna 2, beside Sionna 2's own `TDL`, on a car's slot."""

import functools
import os
import resource
import statistics
import time
from collections.abc import Callable
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import torch  # noqa: E402
from allocator import keep_freed_memory  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402

from etamu_tf.sionna import EtaMuTDL  # noqa: E402

PROFILE, CAR = ("A", 100e-9, 3.5e9), {"min_speed": 30.0, "num_rx_ant": 4}
STEPS, RATE, MUS, ROUNDS = 14, 14e3, (1.0, 0.67, 0.3), 15


def slot(model: TDL, batch: int, compiled: bool) -> Callable[[], Any]:
    def call() -> Any:
        return model(batch, STEPS, RATE)

    return torch.compile(call, fullgraph=True) if compiled else call


def seconds(call: Callable[[], Any]) -> float:
    """One call warms the caches, and lets the other library's threads go to sleep."""
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def sweep(name: str, calls: list[Callable[[], Any]]) -> None:
    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

    calls[0]()
    before, start = peak_mb(), time.perf_counter()
    for call in calls[1:]:
        call()
    print(f"{name}: {time.perf_counter() - start:.1f} s, {peak_mb() - before:.0f} MB more")


def sweeps() -> None:
    """After a first call, which loads the compiler."""
    model = EtaMuTDL(*PROFILE, **CAR, eta=0.5, mu=0.67)

    def at_speed(speed: float) -> Any:
        model.min_speed = speed
        return model(16, STEPS, RATE)

    sweep("50 batch sizes", [slot(model, batch, False) for batch in range(1, 51)])
    sweep("100 speeds", [functools.partial(at_speed, x) for x in np.linspace(30, 0.3, 100)])


def main() -> None:
    sweeps()
    print("mode      batch  TDL ms  times TDL's speed at mu =", *MUS)
    for compiled in (False, True):
        for batch in (1, 16, 512):
            torch.compiler.reset()
            models = [TDL(*PROFILE, **CAR)]
            models += [EtaMuTDL(*PROFILE, **CAR, eta=0.5, mu=mu) for mu in MUS]
            calls = [slot(model, batch, compiled) for model in models]
            rounds = [[seconds(call) for call in calls] for _ in range(ROUNDS)]
            theirs, *ours = map(statistics.median, zip(*rounds, strict=True))
            ratios = "".join(f"{theirs / x:7.2f}" for x in ours)
            print(f"{'compiled' if compiled else 'eager':8} {batch:6} {1e3 * theirs:7.1f}{ratios}")


if __name__ == "__main__":
    keep_freed_memory()
    main()
