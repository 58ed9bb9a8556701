"""Compile the programs of `export.py` for an A100, and print what one call would cost.

No GPU is needed, and none is timed: XLA compiles for the device that a100.txtpb describes. This
script needs JAX's CUDA plugin, so `make bench-gpu` runs it in an environment of its own.

A launch is a fusion, a library call, a copy or a sort in the optimised program. A loop counts its
body once for each trip, and a conditional counts its dearest branch. A loop whose trip count the
compiler does not know is counted as one trip, and is marked with a plus. The bytes are those that
the launches write. An update in place fills its array once, however many trips that takes.
"""

import math
import os
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(
    JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_PLATFORMS="cpu", TF_CPP_MIN_LOG_LEVEL="3"
)

import jax  # noqa: E402
import numpy as np  # noqa: E402
from jax._src.interpreters import mlir  # noqa: E402
from jax._src.lib import xla_client  # noqa: E402
from jax._src.lib.mlir import ir  # noqa: E402
from jax.experimental import topologies  # noqa: E402

KERNEL = re.compile(r" (fusion|custom-call|copy|sort)\(")
TRIPS = re.compile(r'known_trip_count\\?":\{\\?"n\\?":\\?"(\d+)')
BRANCHES = "(?:branch_computations|true_computation|false_computation|to_apply)"


class Cost(NamedTuple):
    launches: int = 0
    written: int = 0  # in bytes
    updated: int = 0  # the size of the arrays that are updated in place
    open_loops: int = 0


def compile_for_a100(stablehlo: str) -> Any:
    jax.devices()
    target = Path(__file__).with_name("a100.txtpb").read_text()
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    device = topology.devices[0]
    with mlir.make_ir_context():
        devices = xla_client.DeviceList((device,))
        return device.client.compile(
            ir.Module.parse(stablehlo), devices, xla_client.CompileOptions()
        )


def size_of(shapes: str) -> int:
    """The bytes of the arrays in an HLO result, such as `(f32[2,3]{1,0}, pred[3]{0})`."""
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shapes)
    return (
        sum(int(bits or 8) * math.prod(map(int, re.findall(r"\d+", x))) for bits, x in arrays) // 8
    )


def cost_of(name: str, bodies: dict[str, str]) -> Cost:
    """Of the HLO computation `name`."""

    def called(line: str, attribute: str) -> list[Cost]:
        named = " ".join(re.findall(attribute + r"=(\{[^}]*\}|%[\w.\-]+)", line))
        return [cost_of(x, bodies) for x in re.findall(r"%([\w.\-]+)", named)]

    costs = [Cost()]
    for line in bodies[name].splitlines():
        if " while(" in line:
            (body,) = called(line, "body")
            if known := TRIPS.search(line):
                trips = int(known[1])
                written = body.written * trips + body.updated
                costs.append(Cost(body.launches * trips, written, 0, body.open_loops))
            else:
                costs += [body, called(line, "condition")[0], Cost(open_loops=1)]
        elif " conditional(" in line or " call(" in line:
            costs.append(max(called(line, BRANCHES)))
        elif kernel := KERNEL.search(line):
            label, shapes = line[: kernel.start()].split(" = ")
            kind = "updated" if "dynamic_update_slice" in label else "written"
            costs.append(Cost(1, **{kind: size_of(shapes)}))
    return Cost(*map(sum, zip(*costs, strict=True)))


def main(folder: Path) -> None:
    """The time to compile is in CPU seconds. A gain is 8 bytes of the output.

    The limit on the scratch memory is four times the output plus 256 MB.
    """
    print("| Program | Compiling (s) | Launches | Written (MB) | Bytes a gain | Scratch/limit |")
    for number, path in enumerate(sorted(folder.glob("*.npz"))):
        stored = np.load(path)
        text = stored["program"].tobytes().decode()
        if not number:  # the compiler's own start is no part of any program
            compile_for_a100(text)
        start = time.process_time()
        program = compile_for_a100(text)
        seconds = time.process_time() - start
        hlo, memory = program.hlo_modules()[0].to_string(), program.get_compiled_memory_stats()
        path.with_suffix(".hlo").write_text(hlo)
        bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.\-]+) [^\n]*\{\n(.*?)^\}", hlo, re.S | re.M))
        cost = cost_of(re.findall(r"^ENTRY %([\w.\-]+)", hlo, re.M)[0], bodies)
        written, output = cost.written + cost.updated, memory.output_size_in_bytes
        print(
            f"| {stored['name']} | {seconds:.1f} | {cost.launches}{'+' * bool(cost.open_loops)} "
            f"| {written / 1e6:.0f} | {8 * written / output:.0f} "
            f"| {memory.temp_size_in_bytes / (4 * output + 256e6):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
