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

from etamu_tf._xla.blocks import or_zeros
from etamu_tf.fading._methods import Components, Draw, Window, _line_orbit, _plane_orbit
from etamu_tf.fading._records import Call, Options, Sizes


@dataclass(frozen=True)
class KickedOrbit:
    plane: bool  # whether a row may have n > 1
    line: bool  # whether a row may have n ≤ 1

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        if not self.line:
            return _plane_orbit.begin(call, options, sizes)
        if not self.plane:
            return _line_orbit.begin(call, options, sizes)
        both = _BothOrbits(call, options, sizes)
        return both.memory, both.draw


class _BothOrbits:
    """For rows on both sides of n = 1. Each row takes one orbit, so the two share its memory."""

    def __init__(self, call: Call, options: Options, sizes: Sizes) -> None:
        self._on_line, self._rows = call.scattering.dof <= 1, tf.size(call.keys)
        self._plane = _plane_orbit.begin(call, options, sizes)
        self._line = _line_orbit.begin(call, options, sizes)
        self._length = max(len(self._plane[0]), len(self._line[0]))
        self.memory = self._chosen(self._padded(self._plane[0]), self._padded(self._line[0]))
        self._wanted = ["level", "slope"] if options.needs_slope else ["level"]
        if options.uniform and not sizes.at_rest:
            self._wanted.append("motion")

    def draw(self, window: Window, memory: list[tf.Tensor]) -> tuple[Components, list[tf.Tensor]]:
        def if_used(first_memory: list[tf.Tensor], draw: Draw, used: tf.Tensor) -> Any:
            def run() -> Any:
                components, after = draw(window, memory[: len(first_memory)])
                found = {name: getattr(components, name) for name in self._wanted}
                return found, [] if window.last else self._padded(after)

            return or_zeros(tf.reduce_any(used), run, self._rows)

        of_plane = if_used(*self._plane, used=~self._on_line)
        of_line = if_used(*self._line, used=self._on_line)
        found, after = self._chosen(of_plane, of_line)
        return Components(**found), after or memory

    def _chosen(self, of_plane: Any, of_line: Any) -> Any:
        return tf.nest.map_structure(lambda x, y: tf.where(self._on_line, x, y), of_line, of_plane)

    def _padded(self, memory: list[tf.Tensor]) -> list[tf.Tensor]:
        return memory + [tf.zeros_like(memory[0])] * (self._length - len(memory))
