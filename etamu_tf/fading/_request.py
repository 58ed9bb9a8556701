"""What is known of a call before its graph runs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum

# In Doppler periods: a slot of 1 ms at 3.5 GHz stays within this up to 150 km/h.
SLOT_SPAN = 0.5
# The numbers of steps that shared programs are compiled for.
_LENGTHS = np.array([1, 16, 64, 256, *2 ** np.arange(10, 31)], np.int32)


@dataclass(frozen=True)
class Request:
    """None stands for a traced value.

    A traced call gets a program cut to its sizes. Eager calls share programs with room to spare, so
    that a new batch size, speed or μ compiles nothing. Both use one method, and differ by rounding.
    """

    spectrum: Spectrum
    dtype: tf.DType
    freedom: np.ndarray | None  # n = 2μ
    step: float | None  # the most Doppler periods per sample
    shared_step: bool
    steps: int | None
    groups: int | None
    antennas: int
    correlated: bool
    unequal_antennas: bool  # whether μ may differ between correlated antennas
    stream: bool
    has_reserve: bool
    uniform: bool
    eager: bool
    matrix_numbers: int = 0  # in a group's own correlation matrices

    @property
    def travel(self) -> float | None:
        """The Doppler periods that the call covers."""
        if self.step == 0 or (self.steps == 1 and not self.stream):
            return 0.0
        if self.steps is None or self.step is None:
            return None
        return (self.steps - 1 + self.stream) * self.step

    @property
    def span(self) -> float | None:
        """The block's length in Doppler periods."""
        return None if self.stream else self.travel

    def within(self, periods: float) -> bool:
        return self.span is not None and self.span <= periods

    @property
    def cells(self) -> int | None:
        """The cells that the call reaches into. A stream may start anywhere in the first."""
        if self.travel is None:
            return None
        return int(self.travel * self.spectrum.cells_per_period) + 1 + self.stream

    @property
    def length(self) -> int | None:
        """The steps that the program has room for."""
        return rounded_length(self.steps) if self.steps and self.eager else self.steps

    @property
    def unrolls(self) -> bool:
        """One cluster needs only a fixed turn. So do fewer, where antennas must stay together."""
        n = self.freedom
        return self.uniform and (n is None or not np.all(n <= 1 if self.correlated else n == 1))

    def with_room(self) -> "Request":
        """The largest request that shares this one's program, if that is sized by the span."""
        if not (self.eager and self.length and self.travel):
            return self
        travel = SLOT_SPAN * 2 ** max(0, math.ceil(math.log2(self.travel / SLOT_SPAN)))
        # The margin keeps rounding from losing the last cell.
        step = travel / (self.length - 1 + self.stream) * (1 + 1e-9)
        return replace(self, steps=self.length, step=step, eager=False)


def rounded_length(steps: Any) -> Any:
    if isinstance(steps, int):
        return int(_LENGTHS[np.searchsorted(_LENGTHS, steps)])
    return tf.reduce_min(tf.where(steps <= _LENGTHS, _LENGTHS, _LENGTHS[-1]))
