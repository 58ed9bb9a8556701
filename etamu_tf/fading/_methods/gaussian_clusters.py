"""Gaussian clusters: a component's square is the sum of the squares of ⌈n⌉ processes.

Each is a Gaussian process with the Doppler spectrum, from `tones` or from `filtered_noise`. If n is
not whole, the first is turned into a `fractional_cluster`. Every sample is a function of its time,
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

from etamu_tf._xla.barriers import once
from etamu_tf._xla.blocks import loop
from etamu_tf._xla.complex import sign
from etamu_tf.fading._methods import Cluster, Components, Draw, Motion, Window, normals
from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.fractional_cluster import FractionalCluster
from etamu_tf.fading._methods.tones import Tones
from etamu_tf.fading._random import Use
from etamu_tf.fading._records import Call, Options, Sizes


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
