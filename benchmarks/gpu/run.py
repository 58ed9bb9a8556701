"""Check and time the programs of `export.py` on JAX's first device: python run.py FOLDER

This file needs only JAX, so it can be copied with the folder to any machine that has a GPU. It runs
the programs of `jit_compile=True` under JAX's build of XLA, and not under TensorFlow's runtime.

The gap is that from the CPU's result, over its rms. Rounding makes long rows of the kicked orbit
part from the CPU's, so a large gap is expected there.
"""

import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src.lib import xla_client

QUEUED, ROUNDS = 20, 7


def run(program: Any, inputs: list[np.ndarray], count: int) -> tuple[float, np.ndarray]:
    """The seconds for each of `count` queued calls, and the first output."""
    # A program may write over the variables that it is given.
    copies = [[jax.device_put(np.array(x)) for x in inputs] for _ in range(count)]
    jax.block_until_ready(copies)
    start = time.perf_counter()
    while copies:
        outputs = program.execute(copies.pop())
    jax.block_until_ready(outputs)
    return (time.perf_counter() - start) / count, outputs[0]


def main(folder: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    print(f"JAX {jax.__version__} on {device.device_kind}")
    print("| Program | Compiling (s) | A call (ms) | Median gap | Largest gap |")
    for stored in map(np.load, sorted(folder.glob("*.npz"))):
        start = time.perf_counter()
        program = device.client.compile_and_load(
            stored["program"].tobytes().decode(),
            xla_client.DeviceList((device,)),
            xla_client.CompileOptions(),
        )
        compiling = time.perf_counter() - start
        inputs = [stored[name] for name in stored.files if name.startswith("input_")]
        found = np.ravel(run(program, inputs, 1)[1])[stored["positions"]]
        gaps = abs(found - stored["on_cpu"]) / np.sqrt(np.mean(abs(stored["on_cpu"]) ** 2))
        queued, rounds = (1, 1) if device.platform == "cpu" else (QUEUED, ROUNDS)
        seconds = np.median([run(program, inputs, queued)[0] for _ in range(rounds)])
        print(
            f"| {stored['name']} | {compiling:.1f} | {1e3 * seconds:.3f} "
            f"| {np.median(gaps):.0e} | {gaps.max():.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
