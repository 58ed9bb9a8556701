"""The kicked orbit: a χ process for any real n, from a few numbers of memory.

Two steps alternate, and each keeps the joint distribution of the level and its derivative exactly.

1. Orbit. Position and velocity rotate into each other as one tone's do. The samples lie on these
   arcs, so a block within one cell is in closed form.
2. Kick. After each cell the velocity is rotated with a `_chain` of normal variates.

The chain sets the autocorrelation. The steps are sequential, and wide across rows. The orbit lies
in a plane for n > 1 (`_plane_orbit`), and on a line for n ≤ 1 (`_line_orbit`).
"""

from dataclasses import dataclass
from typing import Any

import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Components, Draw, Window, _line_orbit, _plane_orbit
from etamu_tf.fading._records import Call, Options, Sizes


@dataclass(frozen=True)
class KickedOrbit:
    plane: bool  # whether a row may have n > 1
    line: bool  # whether a row may have n ≤ 1

    def numbers(self, spectrum: Spectrum, samples: int, cells: int) -> int:
        plane = 20 if cells == 1 else 60 + 24 * cells + 6 * samples
        return self.plane * plane + self.line * (40 + 70 * cells + 10 * samples)

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        if not (self.plane and self.line):
            orbit = _plane_orbit if self.plane else _line_orbit
            return orbit.begin(call, options, sizes)
        # Each row takes one of the two, so they share the places of its memory.
        on_line = call.scattering.dof <= 1
        (first, plane), (second, line) = (
            x.begin(call, options, sizes) for x in (_plane_orbit, _line_orbit)
        )

        def chosen(of_plane: Any, of_line: Any) -> Any:
            return tf.nest.map_structure(lambda *x: tf.where(on_line, *x), of_line, of_plane)

        def padded(memory: list[tf.Tensor]) -> list[tf.Tensor]:
            missing = max(len(first), len(second)) - len(memory)
            return memory + [tf.zeros_like(memory[0])] * missing

        def draw(window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
            def if_used(orbit: Draw, count: int, used: tf.Tensor) -> list[Any]:
                def run() -> list[Any]:
                    components, after = orbit(window, memory[:count])
                    needed = {name: getattr(components, name) for name in wanted}
                    return [needed, [] if window.last else padded(after)]

                return _or_zeros(tf.reduce_any(used), run, tf.size(call.keys))

            found, after = chosen(
                if_used(plane, len(first), ~on_line), if_used(line, len(second), on_line)
            )
            return Components(**found), after or memory

        wanted = ["level", *["slope"] * options.needs_slope]
        wanted += ["motion"] * (options.uniform and not sizes.at_rest)
        return chosen(padded(first), padded(second)), draw


def _or_zeros(needed: tf.Tensor, function: Any, rows: tf.Tensor) -> Any:
    """The function's result, or zeros of its shapes at no cost."""
    shapes = []

    def run() -> Any:
        shapes.append(function())
        return shapes[0]

    def zeros() -> Any:
        return tf.nest.map_structure(
            lambda x: tf.zeros([*x.shape[:-1], x.shape[-1] or rows], x.dtype), shapes[0]
        )

    # TensorFlow traces the first branch first.
    return tf.cond(needed, run, zeros)
