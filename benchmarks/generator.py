"""The generator's speed beside Sionna's TDL-A: throughput, growth with length, and eager calls."""

import argparse
import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from allocator import keep_freed_memory  # noqa: E402
from sionna.phy import SPEED_OF_LIGHT  # noqa: E402
from sionna.phy.channel import exp_corr_mat  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402
from tensorflow_probability.python.distributions import Uniform  # noqa: E402

from etamu_tf import fading, families  # noqa: E402
from etamu_tf.sionna import EtaMuTDL  # noqa: E402

CARRIER, ETA, ANTENNAS, TAPS = 3.5e9, 0.5, 4, 23
HZ_PER_SPEED = CARRIER / SPEED_OF_LIGHT
AT_100_HZ = 100 / HZ_PER_SPEED
MUS = (1.0, 0.67, 0.47, 0.3)

Call = Callable[[], Any]


class Workload(NamedTuple):
    sizes: tuple[int, int, float]  # batch, steps and sampling frequency
    speeds: tuple[float, float]  # in m/s
    targets: tuple[float, ...]  # times TDL's speed at μ = 1, at 0.67, and below ½
    kind: str = "block"

    @property
    def gains(self) -> int:
        return self.sizes[0] * self.sizes[1] * ANTENNAS * TAPS


WORKLOADS = {
    "Slot, 3 m/s": Workload((512, 14, 28e3), (3, 3), (10, 5, 2)),
    "Slot, 30 m/s": Workload((512, 14, 14e3), (30, 30), (5, 2, 2)),
    "Slot, 0 to 35 m/s": Workload((512, 14, 28e3), (0, 35), (3, 2, 2)),
    "Slot, correlated": Workload((512, 14, 28e3), (10, 10), (4, 2, 2), "correlated"),
    "Slot, mixed gains": Workload((512, 14, 28e3), (10, 10), (4, 2, 2), "mixed"),
    "Frame, 30 m/s": Workload((48, 140, 14e3), (30, 30), (5, 2, 2)),
    "Time domain": Workload((16, 4096, 7.68e6), (AT_100_HZ,) * 2, (50, 40, 2)),
    "Long trace": Workload((2, 16384, 6.4e3), (AT_100_HZ,) * 2, (4, 2, 2)),
    "Stream, 30 m/s": Workload((512, 14, 28e3), (30, 30), (1.5, 1.5, 1.5), "stream"),
    "Distributions": Workload((512, 14, 28e3), (0, 35), (2.5, 2.5, 1.5), "distributions"),
    "Tensors": Workload((512, 14, 28e3), (0, 35), (1, 1, 1), "tensors"),
}
# For each family: its constructor from μ, and how many times the time of η-μ it may take. That
# η-μ has half the μ, and so as many degrees of freedom.
FAMILIES = {
    "kappa-mu": (functools.partial(families.kappa_mu, 2.0), 2.0),
    "alpha-mu": (functools.partial(families.alpha_mu, 2.5), 1.3),
}
FAMILY_MUS = (1.0, 2.0, 1.34, 0.6)
# (batch, speed, μ) of the eager calls that follow the first.
SWEEP = [(1, 3, 0.6), (7, 35, 0.8), (64, 1, 1.37), (100, 20, 2.3), (128, 10, 0.55)]
SWEEP += [(200, 30, 0.9), (256, 5, 4.1), (333, 14, 1.1), (400, 25, 0.67), (512, 8, 1.7)]


def model_for(workload: Workload, mu: Any, **options: Any) -> TDL:
    """Sionna's model if `mu` is None, and otherwise ours, for that μ of η-μ or that family."""
    low, high = map(float, workload.speeds)
    options |= {"min_speed": low, "max_speed": high, "num_rx_ant": ANTENNAS}
    if workload.kind == "correlated":
        options["rx_corr_mat"] = exp_corr_mat(0.7, ANTENNAS)
    if workload.kind == "mixed":
        matrix = exp_corr_mat(0.9, 2)
        options |= {"num_rx_ant": 2, "num_tx_ant": 2, "rx_corr_mat": matrix, "tx_corr_mat": matrix}
    if mu is None:
        return TDL("A", 100e-9, CARRIER, **options)
    mixing = "gains" if workload.kind == "mixed" else "clusters"
    family = mu if isinstance(mu, families.Family) else families.eta_mu(ETA, mu)
    if workload.kind == "distributions":  # `mu` is the lowest that is drawn
        family = families.eta_mu(Uniform(0.1, 1.0), Uniform(mu, 3.0))
    return EtaMuTDL("A", 100e-9, CARRIER, family=family, mixing=mixing, **options)


def program(workload: Workload, mu: Any, phase: str = "uniform") -> Call:
    """A call in a plain `tf.function`, with the batch size as a tensor, as `sim_ber` makes it."""
    if mu is not None and workload.kind == "stream":
        return stream(workload, mu, phase)
    if mu is not None and workload.kind == "tensors":
        return with_tensors(workload, mu, phase)
    model = model_for(workload, None) if mu is None else model_for(workload, mu, phase=phase)
    call = tf.function(lambda batch: model(batch, *workload.sizes[1:])[0])
    return functools.partial(call, tf.constant(workload.sizes[0]))


def stream(workload: Workload, mu: float, phase: str) -> Call:
    batch, steps, rate = workload.sizes
    channel = (ETA, mu, 1.0, workload.speeds[0] * HZ_PER_SPEED, rate)
    advance = tf.function(lambda state: fading.advance(state, steps, *channel, phase=phase))
    state = fading.initial_state(1, [batch, ANTENNAS, TAPS])

    def call() -> None:
        nonlocal state
        _, state = advance(state)

    return call


def with_tensors(workload: Workload, least_mu: float, phase: str) -> Call:
    """Each example draws its speed, and a μ from `least_mu` to 3."""
    batch, steps, rate = workload.sizes

    @tf.function
    def call() -> tf.Tensor:
        mu = tf.random.uniform([batch, 1, 1], least_mu, 3.0)
        doppler = HZ_PER_SPEED * tf.random.uniform([batch, 1, 1], *workload.speeds)
        shape = [batch, ANTENNAS, TAPS]
        return fading.generate(1, shape, steps, ETA, mu, 1.0, doppler, rate, phase=phase)

    return call


def seconds(call: Call, repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    tf.test.experimental.sync_devices()
    return (time.perf_counter() - start) / repeats


def medians(calls: list[Call], repeats: list[int] | None = None, rounds: int = 7) -> np.ndarray:
    """Seconds per call, taken in turns, each after one call that warms the caches."""
    for call in calls:
        call()
    pairs = list(zip(calls, repeats or [1] * len(calls), strict=True))
    times = [[(seconds(call), seconds(call, n))[1] for call, n in pairs] for _ in range(rounds)]
    return np.median(times, 0)


def throughput(names: list[str], mus: list[float], phase: str) -> None:
    print(f"\n{'phase ' + phase:20} TDL ns/gain    mu  ns/gain  times TDL  target")
    for name in names:
        workload = WORKLOADS[name]
        calls = [program(workload, mu, phase) for mu in (None, *mus)]
        # A stream is timed over enough calls to include the refills of its reserve.
        repeats = [1, *[80 if workload.kind == "stream" else 1 for mu in mus]]
        rounds = 3 if max(repeats) > 1 else 7
        peer, *times = medians(calls, repeats, rounds) * 1e9 / workload.gains
        for mu, ours in zip(mus, times, strict=True):
            target = dict(zip(MUS, [*workload.targets, workload.targets[-1]], strict=True)).get(
                mu, "-"
            )
            print(f"{name:20} {peer:11.0f} {mu:5} {ours:8.1f} {peer / ours:10.1f} {target:>7}")


def other_families(phase: str) -> None:
    print(f"\n{'phase ' + phase:20} family       mu  ns/gain  times TDL  over eta-mu  target")
    for name in "Slot, 3 m/s", "Slot, 30 m/s", "Long trace":
        workload = WORKLOADS[name]
        peer = program(workload, None)
        for mu in FAMILY_MUS:
            models = [mu / 2, *(build(mu) for build, _ in FAMILIES.values())]
            calls = [peer, *(program(workload, x, phase) for x in models)]
            tdl, eta_mu, *times = medians(calls) * 1e9 / workload.gains
            for (family, (_, target)), ours in zip(FAMILIES.items(), times, strict=True):
                ratios = f"{tdl / ours:10.1f} {ours / eta_mu:12.2f} {target:7}"
                print(f"{name:20} {family:9} {mu:5} {ours:8.1f} {ratios}", flush=True)


def growth() -> None:
    """Each length is ten times the one before, and the time may grow 25 times."""
    ladders = {
        "3 m/s at 28 kHz": (3, 28e3, 64, (14, 140, 1400, 14000)),
        "30 m/s at 14 kHz": (30, 14e3, 16, (14, 140, 1400, 14000)),
        "100 Hz at 7.68 MHz": (AT_100_HZ, 7.68e6, 16, (410, 4096, 40960)),
        "The same, one example": (AT_100_HZ, 7.68e6, 1, (40960, 409600)),
    }
    print("\ntime for ten times the steps, target 25")
    for name, (speed, rate, batch, lengths) in ladders.items():
        for mu in (1.0, 0.67, 0.3):
            loads = [Workload((batch, n, rate), (speed, speed), (0, 0)) for n in lengths]
            times = medians([program(load, mu) for load in loads], rounds=3)
            factors = " ".join(f"{x:5.1f}" for x in times[1:] / times[:-1])
            print(f"{name:22} mu {mu:4}  from {lengths[0]:5} steps: {factors}", flush=True)


def eager_sweep(name: str, ours: bool) -> None:
    """To be run in a fresh process."""
    batch, steps, rate = WORKLOADS[name].sizes

    def call(size: int, speed: float, mu: float) -> float:
        workload = Workload((max(1, size * batch // 512), steps, rate), (speed, speed), (0, 0))
        return seconds(lambda: model_for(workload, mu if ours else None)(*workload.sizes))

    first, later = call(512, 30, 0.67), sum(call(*setting) for setting in SWEEP)
    print(f"{name:20} {'EtaMuTDL' if ours else 'TDL':9} {first:10.2f} {later:10.2f}")


def first_call(name: str, mu: float) -> None:
    """In a graph. To be run in a fresh process."""
    print(f"{name:20} {mu:9} {seconds(program(WORKLOADS[name], mu)):10.2f}")


def eager() -> None:
    print(f"\n{'a graph, in s':27} mu first call", flush=True)
    for name in "Slot, 0 to 35 m/s", "Distributions":
        for mu in "0.55", "0.35":
            subprocess.run([sys.executable, __file__, "--first", name, "--mu", mu], check=True)
    print(f"\n{'eager calls, in s':30} first call   ten more", flush=True)
    for name in ("Slot, 30 m/s", "Long trace"):
        for flags in (["--peer"], []):
            subprocess.run([sys.executable, __file__, "--sweep", name, *flags], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["throughput", "families", "growth", "eager"])
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--mu", nargs="+", type=float, default=MUS)
    parser.add_argument("--phase", choices=["uniform", "model"], default="uniform")
    parser.add_argument("--sweep", help=argparse.SUPPRESS)
    parser.add_argument("--first", help=argparse.SUPPRESS)
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    keep_freed_memory()
    tf.get_logger().setLevel("ERROR")
    if given.first:
        return first_call(given.first, given.mu[0])
    if given.sweep:
        return eager_sweep(given.sweep, not given.peer)
    gpus = tf.config.get_visible_devices("GPU")
    names = [tf.config.experimental.get_device_details(x).get("device_name", x.name) for x in gpus]
    print("Timing on", names[0] if gpus else f"{os.cpu_count()} CPU cores, as no GPU is visible")
    if given.only in (None, "throughput"):
        throughput(given.workloads, given.mu, given.phase)
    if given.only in (None, "families"):
        other_families(given.phase)
    if given.only in (None, "growth"):
        growth()
    if given.only in (None, "eager"):
        eager()


if __name__ == "__main__":
    main()
