"""Gaussian clusters: a component's square is the sum of the squares of ⌈n⌉ processes.

Each is a Gaussian process with the Doppler spectrum, from `Tones` or from `FilteredNoise`. If n is
not whole, the first is turned into a `FractionalCluster`. Every sample is a function of its time,
so there is no memory.

A source gives the clusters on a grid of its own, and interpolates from there to the samples. A sum
of squares is smooth, unlike its root, so many clusters are summed first and interpolated once.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._spectra import Spectrum
from etamu_tf.fading._call import Call, Options
from etamu_tf.fading._filtered_noise import FilteredNoise
from etamu_tf.fading._fractional_cluster import FractionalCluster
from etamu_tf.fading._random import Use, cluster_noise
from etamu_tf.fading._windows import (
    Cluster,
    Components,
    Draw,
    Motion,
    Sizes,
    Window,
    correlated,
    normals,
)
from etamu_tf.fading._xla import fraction_of, loop, once, product, rotation, sign

# How far the clusters' autocorrelation may be off within the block.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Tones:
    """Tones: Gaussian clusters over a short block, each a sum of tones with Gaussian amplitudes.

    The tones lie at the positive nodes of the spectrum's Gauss quadrature rule, and their powers
    are its weights. The autocorrelation is then that rule applied to cos(2πfτ), which is exact to
    rounding up to a lag that grows with the number of tones.
    """

    most: int  # a call uses the fewest tones that cover its span, and the rest have no power

    @staticmethod
    def count_for(spectrum: Spectrum, span: float, most: int) -> int | None:
        """The fewest tones that cover `span` Doppler periods, or None if `most` are too few."""
        if span > _reach(spectrum, most):
            return None
        return next(count for count in range(1, most + 1) if span <= _reach(spectrum, count))

    def clusters(
        self, call: Call, options: Options, window: Window, cluster: tf.Tensor, used: Any
    ) -> list[tf.Tensor]:
        """The value and slope [sample, cluster, 2, row], and the position and velocity by cell."""
        spectrum, dtype = options.spectrum, options.dtype.real_dtype
        frequencies, powers = self._rule_for(spectrum, call.span)
        per_cell = frequencies[:, None] / spectrum.cells_per_period
        omega = tf.cast(2 * math.pi * per_cell, dtype)
        rms = tf.cast(tf.sqrt(powers[:, None]), dtype)
        noise = cluster_noise(call.keys, cluster, 2 * self.most, dtype)
        amplitudes = correlated(call, options, noise) * used

        def at(time: tf.Tensor) -> list[tf.Tensor]:
            cycles = per_cell * (tf.cast(window.first, tf.float64) + time)[:, None]
            cycles = once(fraction_of(cycles, dtype))
            cos, sin = (rotation(cycles) * rms).once().parts
            return [_sum(amplitudes, cos, sin), _sum(amplitudes, -omega * sin, omega * cos)]

        position, velocity = at(window.middles())
        return [*at(window.times()), position, velocity / spectrum.cell_angle]

    def interpolate(
        self, options: Options, window: Window, value: tf.Tensor, slope: tf.Tensor, squared: bool
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Tones are computed at the samples themselves."""
        # With a Doppler for each row, XLA does not vectorise the sums together with their use.
        return value if window.step.shape == [1] else once(value), slope

    def _rule_for(self, spectrum: Spectrum, span: tf.Tensor) -> list[tf.Tensor]:
        counts = range(1, self.most + 1)
        rules = [np.pad(_rule(spectrum, k), [(0, 0), (0, self.most - k)]) for k in counts]
        too_few = span > tf.constant([_reach(spectrum, k) for k in counts[:-1]], tf.float64)
        return tf.unstack(tf.gather(np.array(rules), tf.reduce_sum(tf.cast(too_few, tf.int32))))


def _sum(amplitudes: tf.Tensor, cos: tf.Tensor, sin: tf.Tensor) -> tf.Tensor:
    """Amplitudes [2·tone, cluster, 2, row] times waves [time, tone, row or 1]."""
    times, tones, rows = cos.shape
    if rows == 1:
        return product(tf.reshape(tf.concat([cos, sin], -1), [times, -1]), amplitudes)
    waves = [wave[:, tone, None, None] for tone in range(tones) for wave in (cos, sin)]
    return tf.add_n([amplitudes[k] * wave for k, wave in enumerate(waves)])


@functools.cache
def _rule(spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the powers of `count` tones."""
    nodes, weights = spectrum.gauss_rule(2 * count)
    return nodes[count:], weights[count:] / weights[count:].sum()


@functools.cache
def _reach(spectrum: Spectrum, count: int) -> float:
    """The longest span that `count` tones cover, in Doppler periods."""
    lags = np.geomspace(1e-3, count, 1024)
    frequencies, powers = _rule(spectrum, count)
    reached = np.cos(2 * np.pi * np.outer(lags, frequencies)) @ powers
    return float(lags[np.argmax(np.abs(reached - spectrum.autocorrelation(lags)) > _TOLERANCE) - 1])


class _Products(NamedTuple):
    """The inner products behind a `Motion`, which add up over the clusters.

    The first three are [cell, row]. The others pair each cell with the next.
    """

    xx: tf.Tensor
    xv: tf.Tensor
    vv: tf.Tensor
    x_next_x: tf.Tensor
    x_next_v: tf.Tensor
    v_next_x: tf.Tensor
    v_next_v: tf.Tensor

    @classmethod
    def of(cls, call: Call, clusters: Sequence[Cluster], *others: "_Products") -> "_Products":
        sums = list(others)
        for cluster in clusters:
            x, v = cluster.position, cluster.velocity
            powers = once(call.scattering.powers(x.dtype))
            pairs = [(x, x), (x, v), (v, v), *((a[:-1], b[1:]) for a in (x, v) for b in (x, v))]
            products = (a * b * powers for a, b in pairs)
            sums.append(cls(*(both[:, 0] + both[:, 1] for both in products)))
        return cls(*map(tf.add_n, zip(*sums, strict=True)))

    def motion(self) -> Motion:
        xx, xv = once(self.xx, self.xv)
        overlap = self.x_next_x * self.v_next_v - self.x_next_v * self.v_next_x
        return Motion(xx, xv, xx * self.vv - xv * xv, overlap)


@dataclass(frozen=True)
class GaussianClusters:
    source: Tones | FilteredNoise
    fraction: FractionalCluster | None
    at_once: int  # the clusters that are drawn together
    batches: int | None  # how often; None for as often as the largest n needs
    apart: int  # the first clusters, which are interpolated one by one
    equal: bool  # whether every row uses all the clusters that are drawn

    @classmethod
    def of(
        cls, dof: np.ndarray | None, source: Any, at_once: int, batches: int | None
    ) -> "GaussianClusters":
        if dof is None:
            return cls(source, FractionalCluster(optional=True), at_once, batches, 1, False)
        fraction = FractionalCluster(optional=False) if np.any(dof % 1) else None
        count = math.ceil(dof.max())
        # A cluster is needed by itself if it is fractional, or is the only one of its row.
        apart = 0
        if fraction is not None or dof.min() <= 1:
            apart = count if count <= 2 else 1
        equal = math.ceil(dof.min()) == count == at_once * (batches or 0)
        return cls(source, fraction, at_once, batches, apart, equal)

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        return [], lambda window, _: (self._draw(call, options, window), [])

    def _draw(self, call: Call, options: Options, window: Window) -> Components:
        dof, clusters = call.scattering.dof, self._batch(call, options, window, 0)
        interpolate = functools.partial(self.source.interpolate, options, window)
        apart = [
            Cluster(*interpolate(x.value, x.slope, False), x.position, x.velocity)
            for x in clusters[: self.apart]
        ]
        # What each row has besides its first cluster: squares with their slopes, and `_Products`.
        squares, others = [], [_Products.of(call, apart[1:])] if apart[1:] else []
        if clusters[self.apart :]:
            (power, rise), products = self._summed(call, options, window, clusters[self.apart :])
            squares, others = [interpolate(power, rise, True)], [products]
        if self.fraction is not None:
            share = dof - tf.math.ceil(dof) + 1
            apart[0] = self.fraction.of(apart[0], share, call, options, window)
        motion = _Products.of(call, apart[:1], *others).motion()
        if self.fraction is not None:
            single = Motion.of_one_cluster(call.scattering, apart[0].position, apart[0].velocity)
            motion = Motion(*(tf.where(dof <= 1, *x) for x in zip(single, motion, strict=True)))
        if self.at_once == 1:
            value, slope, position, velocity = apart[0]
            return Components(value, slope, None, motion, (position[0], velocity[0]))

        power, rise = _sum_of_squares(apart, *squares)
        # Two or more clusters never pass through zero together, so the component keeps its sign.
        signs, magnitude = sign(normals(call, options, Use.START, 1)[0]), tf.sqrt(tf.abs(power))
        level, slope = signs * magnitude, signs * rise / (2 * tf.maximum(magnitude, 1e-4))
        # The second cluster is the reference, since the first may be a weak, fractional one.
        found, power = clusters[1]._replace(value=level, slope=slope), tf.abs(power)
        if apart and not self.equal:  # some rows may have one cluster alone
            pairs = zip(apart[0], found, strict=True)
            found, power = Cluster(*(tf.where(dof <= 1, *pair) for pair in pairs)), None
        reference = found.position[0], found.velocity[0]
        return Components(found.value, found.slope, power, motion, reference)

    def _batch(self, call: Call, options: Options, window: Window, first: Any) -> list[Cluster]:
        """The clusters from number `first` on, on the source's grid. Those beyond n are zero."""
        number = first + tf.range(self.at_once)
        used = call.scattering.dof > tf.cast(number, tf.float64)[:, None, None]
        used = 1.0 if self.equal else tf.cast(used, options.dtype.real_dtype)
        arrays = self.source.clusters(call, options, window, number, used)
        return list(map(Cluster, *(tf.unstack(x, axis=1) for x in arrays)))

    def _summed(self, call: Call, options: Options, window: Window, clusters: list[Cluster]) -> Any:
        """The sum of squares with its slope, and the products, of `clusters` and later batches."""

        def add_batch(done: tf.Tensor, earlier: Any) -> Any:
            more = self._batch(call, options, window, (done + 1) * self.at_once)
            products = _Products.of(call, more, earlier[1]) if options.uniform else earlier[1]
            return _sum_of_squares(more, earlier[0]), products

        total = _sum_of_squares(clusters), _Products.of(call, clusters)
        if self.batches == 1:
            return total
        needed = tf.cast(tf.math.ceil(tf.reduce_max(call.scattering.dof) / self.at_once), tf.int32)
        return loop(add_batch, (self.batches or needed) - 1, total)


def _sum_of_squares(clusters: list[Cluster], *others: Any) -> tuple[tf.Tensor, ...]:
    """The sum and its slope, with the `others`, which are such pairs."""
    pairs = [(x.value * x.value, 2 * x.value * x.slope) for x in clusters]
    return tuple(map(tf.add_n, zip(*pairs, *others, strict=True)))
