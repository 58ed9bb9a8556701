"""The kicks of the kicked orbit, and its loop over the cells.

A kick rotates the velocity with the first *link* of a chain of normal variates, and each link with
the next. The last is damped and topped up with noise. All stay independent standard normals.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf._core.tensors import on_gpu
from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import loop, paste
from etamu_tf._xla.complex import Complex, orbit
from etamu_tf.fading._methods import Window

LINKS = 3
# Where the two chains of a spectrum miss the power's autocorrelation by about the same amount, as
# benchmarks/constants/chains.py shows.
_MANY_CLUSTERS = 16
# The cells in one trip of the loop on a GPU, where each trip costs launches of its own.
_CELLS_AT_ONCE = 16


class Rates(NamedTuple):
    """Rates, in units of 2π·max_doppler, that stand in for a spectrum.

    For few clusters, `first` is the second recurrence coefficient of the spectrum's orthogonal
    polynomials, which fixes the curvature. The next three are fitted to the squared
    autocorrelation at n = 1. With many clusters the plane rotates steadily, which a true vector's
    does not, and all five are fitted at n = 300.
    """

    first: Any  # between the velocity and the first link
    second: Any
    third: Any
    damping: Any
    slip: Any  # how far the links follow the plane's rotation, over the rms frequency


class Chain:
    def __init__(self, spectrum: Spectrum, dof: tf.Tensor, dtype: tf.DType) -> None:
        rates = Rates(*np.transpose(spectrum.chains))
        per_cell = 2 * math.pi / spectrum.cells_per_period
        angles = [rate * per_cell for rate in rates[:LINKS]]
        angles += [np.arccos(np.exp(-rates.damping * per_cell)), rates.slip * spectrum.cell_angle]
        # [few or many clusters, cosine or sine, angle, 1]
        values = np.transpose([np.cos(angles), np.sin(angles)], (2, 0, 1))[..., None]
        few, many = tf.unstack(tf.constant(values, dtype))
        cos, sin = tf.unstack(tf.where(dof <= _MANY_CLUSTERS, few, many))
        phasors = [Complex(cos[k], sin[k]) for k in range(len(angles))]
        self._rotations, self._keep, self.slip = phasors[:LINKS], phasors[LINKS], phasors[LINKS + 1]

    def kick(self, velocity: Any, links: Sequence[Any], noise: Any) -> list[Any]:
        """The new velocity and links. They are all real, or all `Complex`."""
        chain = [velocity, *links[:-1], links[-1] * self._keep.re + noise * self._keep.im]
        for k in reversed(range(LINKS)):
            chain[k], chain[k + 1] = orbit(chain[k], chain[k + 1], self._rotations[k])
        return chain


# From the memory at the start of a cell and its noise, to the next memory and a table's entry.
Step = Callable[[list[tf.Tensor], tf.Tensor], tuple[list[tf.Tensor], tf.Tensor]]


def through_cells(
    step: Step, window: Window, memory: list[tf.Tensor], noise: tf.Tensor, table: tf.Tensor
) -> tuple[list[tf.Tensor], tf.Tensor]:
    """Take a `step` for each entry of `noise`, and fill the end of the `table` [cell, ...].

    The result is the memory in the cell `window.moved`, and the table, which is right up to there.
    """
    count = noise.shape[0]
    first, at_once = window.cells - count, min(count, _CELLS_AT_ONCE) if on_gpu() else 1
    trips = math.ceil(count / at_once)
    at_once = math.ceil(count / trips)

    def padded(x: tf.Tensor) -> tf.Tensor:
        return tf.pad(x, [[0, trips * at_once - count], *[[0, 0]] * (x.shape.rank - 1)])

    noise = tf.reshape(padded(noise), [trips, at_once, *noise.shape[1:]])

    def trip(number: tf.Tensor, values: Any) -> Any:
        (memory, table), entries = values, []
        moving = tf.unstack(number * at_once + tf.range(at_once)[:, None] < window.moved)
        for moves, added in zip(moving, tf.unstack(tf.gather(noise, number)), strict=True):
            new, entry = step(memory, added)
            if not window.last:
                new = [tf.where(moves, *pair) for pair in zip(new, memory, strict=True)]
            memory = list(once(*new))
            entries.append(entry)
        return memory, paste(table, tf.stack(entries), first + number * at_once)

    start = memory, padded(table)
    needed = (tf.reduce_max(window.moved) - first + at_once) // at_once
    if trips == 1:
        memory, table = trip(tf.constant(0), start)
    else:
        memory, table = loop(trip, trips if window.fixed else needed, start)
    return memory, table[: window.cells]
