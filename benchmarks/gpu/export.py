"""Trace the workloads as if a GPU were visible, and write them for `count.py` and `run.py`.

Each file holds a program as StableHLO, its inputs, and a sample of what the CPU's own program makes
of those inputs.
"""

import argparse
import functools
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
from tensorflow_probability.python.distributions import Uniform  # noqa: E402

from etamu_tf import analytic, families  # noqa: E402
from etamu_tf.layers import EtaMuFading  # noqa: E402
from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL  # noqa: E402

Program = tuple[str, Callable[[], Any]]

PROFILE, MUS = ("A", 1e-7, 3.5e9), (1.0, 0.67, 0.4)
SAMPLES = 8192
AT_100_HZ = 100 * SPEED_OF_LIGHT / PROFILE[2]
# The speed, and the call's batch, steps and sampling frequency.
WORKLOADS = {
    "Slot, 3 m/s": (3.0, (512, 14, 28e3)),
    "Slot, 30 m/s": (30.0, (512, 14, 14e3)),
    "Slot, correlated": (30.0, (512, 14, 14e3)),
    "Frame": (30.0, (48, 140, 14e3)),
    "Time domain": (AT_100_HZ, (16, 4096, 7.68e6)),
    "Long trace": (AT_100_HZ, (2, 16384, 6.4e3)),
    "Slot, 30 m/s, batch 16,384": (30.0, (16384, 14, 14e3)),
}


def gains_of(model: Any, sizes: tuple[Any, ...]) -> tf.Tensor:
    return model(*sizes)[0]


def channel_programs() -> Iterator[Program]:
    for name, (speed, sizes) in WORKLOADS.items():
        options: dict[str, Any] = {"min_speed": speed, "num_rx_ant": 4}
        if "correlated" in name:
            options["rx_corr_mat"] = exp_corr_mat(0.7, 4)
        yield f"{name}: TDL", functools.partial(gains_of, TDL(*PROFILE, **options), sizes)
        for mu in MUS:
            model = EtaMuTDL(*PROFILE, eta=0.5, mu=mu, mixing="clusters", **options)
            yield f"{name}: μ = {mu}", functools.partial(gains_of, model, sizes)
    for mu in MUS:
        model = EtaMuTDL(*PROFILE, min_speed=30.0, num_rx_ant=4, eta=0.5, mu=mu, continuous=True)
        yield f"Stream: μ = {mu}", functools.partial(gains_of, model, (512, 14, 28e3))
    matrices = {"rx_corr_mat": exp_corr_mat(0.9, 4), "tx_corr_mat": exp_corr_mat(0.9, 4)}
    model = EtaMuTDL(
        *PROFILE, 20, 0, 30.0, None, 4, 4, eta=0.5, mu=0.67, mixing="gains", **matrices
    )
    yield "Slot, 4×4 mixed gains: μ = 0.67", functools.partial(gains_of, model, (128, 14, 14e3))
    for name, mu in ("a variable", tf.Variable(0.67)), ("a distribution", Uniform(0.55, 3.0)):
        model = EtaMuTDL(*PROFILE, min_speed=30.0, num_rx_ant=4, eta=0.5, mu=mu)
        yield f"Slot, 30 m/s: μ as {name}", functools.partial(gains_of, model, (512, 14, 14e3))


def family_programs() -> Iterator[Program]:
    speed, sizes = WORKLOADS["Slot, 30 m/s"]
    for mu in 1.0, 1.34, 0.6:
        for family in families.kappa_mu(2.0, mu), families.alpha_mu(2.5, mu):
            model = EtaMuTDL(*PROFILE, min_speed=speed, num_rx_ant=4, family=family)
            call = functools.partial(gains_of, model, sizes)
            yield f"Slot, 30 m/s: {family.name}, μ = {mu}", call


def ofdm_programs() -> Iterator[Program]:
    options: dict[str, Any] = {"min_speed": 30.0, "num_rx_ant": 4}
    grid, name = ResourceGrid(14, 612, 30e3), "OFDM, 14 × 612"
    peer = GenerateOFDMChannel(TDL(*PROFILE, **options), grid)
    yield f"{name}: Sionna's block on TDL", functools.partial(peer, 256)
    for per, mus in ("tap", (1.0, 0.67)), ("subcarrier", (1.0, 0.67, 3.0)):
        for mu in mus:
            model = EtaMuTDL(*PROFILE, eta=0.5, mu=mu, **options)
            ours = EtaMuGenerateOFDMChannel(model, grid, per=per)
            yield f"{name}: per {per}, μ = {mu}", functools.partial(ours, 256)


def layer_programs() -> Iterator[Program]:
    x, channel = tf.Variable(tf.ones([4096, 14], tf.complex64)), (0.5, 0.67, 1.0, 350.0, 28e3, 4)
    fixed = EtaMuFading(*channel, "uniform")
    yield "Keras layer", lambda: fixed(x, no=0.1)
    learned = EtaMuFading(*channel, "uniform", trainable_parameters=["eta", "mu"])

    def gradients() -> Any:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.abs(learned(x, no=0.1)[0]))
        return tape.gradient(loss, learned.trainable_variables)

    yield "Gradient step in η and μ", gradients


def analytic_programs() -> Iterator[Program]:
    level, mu = tf.Variable(np.geomspace(0.01, 3, 100_000)), tf.Variable(0.67, dtype=tf.float64)
    for name in "pdf", "cdf", "lcr", "afd":
        yield f"analytic.{name}", functools.partial(getattr(analytic, name), level, 0.5, mu)
    branches = tf.Variable(np.linspace([0.5, 1.0], [2.0, 3.0], 64))
    for method in "mrc", "egc":
        call = functools.partial(analytic.combined_lcr, 0.5, 0.5, branches, method=method)
        yield f"analytic.combined_lcr, {method}, 64 cases", call


def exported(call: Callable[[], Any]) -> dict[str, Any]:
    """The arrays of the file for a function with no arguments, whose variables are its inputs."""
    visible = tf.config.get_visible_devices
    gpus = [tf.config.PhysicalDevice("/physical_device:GPU:0", "GPU")]
    with mock.patch(
        "tensorflow.config.get_visible_devices",
        lambda kind=None: gpus if kind == "GPU" else visible(kind),
    ):
        traced = tf.function(lambda: call(), jit_compile=True, autograph=False)
        text = traced.experimental_get_compiler_ir()(stage="stablehlo")
        inputs = inputs_of(traced.get_concrete_function(), text)
    # StableHLO has no copy. A reshape to the same shape stands in, which the compiler also removes.
    copy = r"mhlo\.copy (%[\w#]+) : (tensor<[^ ]*>)"
    text = re.sub(copy, r"stablehlo.reshape \1 : (\2) -> \2", text)
    arrays = {f"input_{index}": x for index, x in enumerate(inputs)}
    return arrays | {"program": np.frombuffer(text.encode(), np.uint8)}


def inputs_of(graph: Any, text: str) -> list[np.ndarray]:
    """What the graph has captured, without the tensors that the compiler has made constants."""
    variables = {x.handle.ref(): x for x in graph.variables}
    captured = (np.asarray(variables.get(x.ref(), x)) for x in graph.captured_inputs)
    signature = text[text.index("@main(") :].split("\n")[0].split(" -> ")[0]
    inputs = []
    for wanted in re.findall(r"%arg\d+: tensor<(\w*(?:<\w+>)?)>", signature):
        inputs.append(next(x for x in captured if mlir_type(x) == wanted))
    return inputs


def mlir_type(x: np.ndarray) -> str:
    bits = 8 * x.itemsize
    kinds = {"b": "i1", "i": f"i{bits}", "u": f"ui{bits}", "f": f"f{bits}"}
    return "x".join([*map(str, x.shape), kinds.get(x.dtype.kind, f"complex<f{bits // 2}>")])


def on_cpu(call: Callable[[], Any]) -> dict[str, Any]:
    """A sample of the first output, with its positions."""
    outputs = tf.function(lambda: call(), jit_compile=True, autograph=False)()
    first = np.ravel(tf.nest.flatten(outputs)[0])
    positions = np.random.default_rng(0).integers(first.size, size=SAMPLES)
    return {"positions": positions, "on_cpu": first[positions]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the programs' names")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    kinds = channel_programs, family_programs, ofdm_programs, layer_programs, analytic_programs
    for number, (name, call) in enumerate(x for programs in kinds for x in programs()):
        if re.search(args.only, name):
            arrays = exported(call) | on_cpu(call)
            np.savez_compressed(args.folder / f"{number:02}.npz", name=name, **arrays)


if __name__ == "__main__":
    main()
