"""Trace the workloads as if a GPU were visible, and write them as StableHLO for `count.py`."""

import argparse
import functools
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from sionna.phy import SPEED_OF_LIGHT  # noqa: E402
from sionna.phy.channel import GenerateOFDMChannel, exp_corr_mat  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402
from sionna.phy.ofdm import ResourceGrid  # noqa: E402

from etamu_tf import analytic, families  # noqa: E402
from etamu_tf.layers import EtaMuFading  # noqa: E402
from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL  # noqa: E402

Program = tuple[str, Callable[[], Any], int | None]  # its name, its function and its budget

PROFILE, MUS = ("A", 1e-7, 3.5e9), (1.0, 0.67, 0.4)
AT_100_HZ = 100 * SPEED_OF_LIGHT / PROFILE[2]
# The speed, the call's batch, steps and sampling frequency, and the budget for each of MUS.
WORKLOADS = {
    "Slot, 3 m/s": (3.0, (512, 14, 28e3), (25, 25, 25)),
    "Slot, 30 m/s": (30.0, (512, 14, 14e3), (35, 35, 35)),
    "Slot, correlated": (30.0, (512, 14, 14e3), (70, 70, 70)),
    "Frame": (30.0, (48, 140, 14e3), (130, 130, 130)),
    "Time domain": (AT_100_HZ, (16, 4096, 7.68e6), (25, 25, 25)),
    "Long trace": (AT_100_HZ, (2, 16384, 6.4e3), (500, 8192, 8192)),
    "Slot, 30 m/s, batch 16,384": (30.0, (16384, 14, 14e3), (None,) * 3),
}


def gains_of(model: Any, sizes: tuple[Any, ...]) -> tf.Tensor:
    return model(*sizes)[0]


def channel_programs() -> Iterator[Program]:
    for name, (speed, sizes, budgets) in WORKLOADS.items():
        options: dict[str, Any] = {"min_speed": speed, "num_rx_ant": 4}
        if "correlated" in name:
            options["rx_corr_mat"] = exp_corr_mat(0.7, 4)
        yield f"{name}: TDL", functools.partial(gains_of, TDL(*PROFILE, **options), sizes), None
        for mu, budget in zip(MUS, budgets, strict=True):
            model = EtaMuTDL(*PROFILE, eta=0.5, mu=mu, mixing="clusters", **options)
            yield f"{name}: μ = {mu}", functools.partial(gains_of, model, sizes), budget
    for mu in MUS:
        model = EtaMuTDL(*PROFILE, min_speed=30.0, num_rx_ant=4, eta=0.5, mu=mu, continuous=True)
        yield f"Stream: μ = {mu}", functools.partial(gains_of, model, (512, 14, 28e3)), None
    matrices = {"rx_corr_mat": exp_corr_mat(0.9, 4), "tx_corr_mat": exp_corr_mat(0.9, 4)}
    model = EtaMuTDL(
        *PROFILE, 20, 0, 30.0, None, 4, 4, eta=0.5, mu=0.67, mixing="gains", **matrices
    )
    yield (
        "Slot, 4×4 mixed gains: μ = 0.67",
        functools.partial(gains_of, model, (128, 14, 14e3)),
        None,
    )


def family_programs() -> Iterator[Program]:
    speed, sizes, _ = WORKLOADS["Slot, 30 m/s"]
    for mu in 1.0, 1.34, 0.6:
        for family in families.kappa_mu(2.0, mu), families.alpha_mu(2.5, mu):
            model = EtaMuTDL(*PROFILE, min_speed=speed, num_rx_ant=4, family=family)
            call = functools.partial(gains_of, model, sizes)
            yield f"Slot, 30 m/s: {family.name}, μ = {mu}", call, None


def ofdm_programs() -> Iterator[Program]:
    options: dict[str, Any] = {"min_speed": 30.0, "num_rx_ant": 4}
    grid, name = ResourceGrid(14, 612, 30e3), "OFDM, 14 × 612"
    peer = GenerateOFDMChannel(TDL(*PROFILE, **options), grid)
    yield f"{name}: Sionna's block on TDL", functools.partial(peer, 256), None
    for per, mus in ("tap", (1.0, 0.67)), ("subcarrier", (1.0, 0.67, 3.0)):
        for mu in mus:
            model = EtaMuTDL(*PROFILE, eta=0.5, mu=mu, **options)
            ours = EtaMuGenerateOFDMChannel(model, grid, per=per)
            yield f"{name}: per {per}, μ = {mu}", functools.partial(ours, 256), None


def layer_programs() -> Iterator[Program]:
    x, channel = tf.Variable(tf.ones([4096, 14], tf.complex64)), (0.5, 0.67, 1.0, 350.0, 28e3, 4)
    fixed = EtaMuFading(*channel, "uniform")
    yield "Keras layer", lambda: fixed(x, no=0.1), None
    learned = EtaMuFading(*channel, "uniform", trainable_parameters=["eta", "mu"])

    def gradients() -> Any:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.abs(learned(x, no=0.1)[0]))
        return tape.gradient(loss, learned.trainable_variables)

    yield "Gradient step in η and μ", gradients, None


def analytic_programs() -> Iterator[Program]:
    level, mu = tf.Variable(np.geomspace(0.01, 3, 100_000)), tf.Variable(0.67, dtype=tf.float64)
    for name in "pdf", "cdf", "lcr", "afd":
        yield f"analytic.{name}", functools.partial(getattr(analytic, name), level, 0.5, mu), None
    branches = tf.Variable(np.linspace([0.5, 1.0], [2.0, 3.0], 64))
    for method in "mrc", "egc":
        call = functools.partial(analytic.combined_lcr, 0.5, 0.5, branches, method=method)
        yield f"analytic.combined_lcr, {method}, 64 cases", call, None


def stablehlo(call: Callable[[], Any]) -> str:
    """The program of a function with no arguments. Its variables become the inputs."""
    visible = tf.config.get_visible_devices
    gpus = [tf.config.PhysicalDevice("/physical_device:GPU:0", "GPU")]
    with mock.patch(
        "tensorflow.config.get_visible_devices",
        lambda kind=None: gpus if kind == "GPU" else visible(kind),
    ):
        traced = tf.function(lambda: call(), jit_compile=True, autograph=False)
        text = traced.experimental_get_compiler_ir()(stage="stablehlo")
    # StableHLO has no copy. A reshape to the same shape stands in, which the compiler also removes.
    copy = r"mhlo\.copy (%[\w#]+) : (tensor<[^ ]*>)"
    return re.sub(copy, r"stablehlo.reshape \1 : (\2) -> \2", text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the programs' names")
    args, index = parser.parse_args(), []
    args.folder.mkdir(parents=True, exist_ok=True)
    kinds = channel_programs, family_programs, ofdm_programs, layer_programs, analytic_programs
    for programs in kinds:
        for name, call, budget in programs():
            if re.search(args.only, name):
                index.append({"name": name, "file": f"{len(index)}.mlir", "budget": budget})
                (args.folder / index[-1]["file"]).write_text(stablehlo(call))
    (args.folder / "index.json").write_text(json.dumps(index), "utf-8")


if __name__ == "__main__":
    main()
