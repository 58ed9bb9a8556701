"""Compile the programs of `export.py` for an A100, and print what one call would launch.

No GPU is needed, and none is timed: XLA compiles for the device that a100.txtpb describes. This
script needs JAX's CUDA plugin, so `make bench-gpu` runs it in an environment of its own.

A launch is a fusion, a library call, a copy or a sort in the optimised program. A loop counts its
body once for each trip, and a conditional counts its dearest branch. A loop whose trip count the
compiler does not know is counted as one trip, and is marked with a plus.
"""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(
    JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_PLATFORMS="cpu", TF_CPP_MIN_LOG_LEVEL="3"
)

import jax  # noqa: E402
from jax._src.interpreters import mlir  # noqa: E402
from jax._src.lib import xla_client  # noqa: E402
from jax._src.lib.mlir import ir  # noqa: E402
from jax.experimental import topologies  # noqa: E402

KERNEL = re.compile(r" (fusion|custom-call|copy|sort)\(")
TRIPS = re.compile(r'known_trip_count\\?":\{\\?"n\\?":\\?"(\d+)')
BRANCHES = "(?:branch_computations|true_computation|false_computation|to_apply)"


class Cost(NamedTuple):
    launches: int
    open_loops: int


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


def cost_of(name: str, bodies: dict[str, str]) -> Cost:
    """Of the HLO computation `name`."""

    def called(line: str, attribute: str) -> list[Cost]:
        named = " ".join(re.findall(attribute + r"=(\{[^}]*\}|%[\w.\-]+)", line))
        return [cost_of(x, bodies) for x in re.findall(r"%([\w.\-]+)", named)]

    costs = [Cost(0, 0)]
    for line in bodies[name].splitlines():
        if " while(" in line:
            (body,) = called(line, "body")
            if trips := TRIPS.search(line):
                costs.append(Cost(body.launches * int(trips[1]), body.open_loops))
            else:
                costs += [body, Cost(called(line, "condition")[0].launches, 1)]
        elif " conditional(" in line or " call(" in line:
            costs.append(max(called(line, BRANCHES)))
        elif KERNEL.search(line):
            costs.append(Cost(1, 0))
    return Cost(*map(sum, zip(*costs, strict=True)))


def main(folder: Path) -> None:
    print("| Program | Launches | Budget | Scratch (MB) | Limit (MB) |")
    for entry in json.loads((folder / "index.json").read_text("utf-8")):
        program = compile_for_a100((folder / entry["file"]).read_text())
        hlo, memory = program.hlo_modules()[0].to_string(), program.get_compiled_memory_stats()
        (folder / entry["file"]).with_suffix(".hlo").write_text(hlo)
        bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.\-]+) [^\n]*\{\n(.*?)^\}", hlo, re.S | re.M))
        cost = cost_of(re.findall(r"^ENTRY %([\w.\-]+)", hlo, re.M)[0], bodies)
        scratch, limit = (
            memory.temp_size_in_bytes / 1e6,
            4 * memory.output_size_in_bytes / 1e6 + 256,
        )
        cells = [
            entry["name"],
            f"{cost.launches}{'+' * bool(cost.open_loops)}",
            entry["budget"] or "",
        ]
        print("|", " | ".join(map(str, [*cells, round(scratch), round(limit)])), "|", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
