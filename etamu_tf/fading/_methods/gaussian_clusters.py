"""Gaussian clusters: a component's square is the sum of the squares of ⌈n⌉ processes.

Each is a Gaussian process with the Doppler spectrum, from `tones` or from `filtered_noise`. If n is
not whole, the first is turned into a `fractional_cluster`. Every sample is a function of its time,
so there is no memory.

A source gives the clusters on a grid of its own, and interpolates from there to the samples. A sum
of squares is smooth, unlike its root, so many clusters are summed first and interpolated once.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Components, Draw, Motion, Window, cross_product, normals
from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.fractional_cluster import FractionalCluster
from etamu_tf.fading._methods.tones import Tones
from etamu_tf.fading._numerics._complex import sign
from etamu_tf.fading._numerics._random import Use
from etamu_tf.fading._numerics._xla import loop
from etamu_tf.fading._records import Call, Options, Sizes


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
        cls, dof: np.ndarray | None, source: Any, fraction: Any, drawn: tuple[int, int | None]
    ) -> "GaussianClusters":
        if dof is None:
            return cls(source, fraction, *drawn, 1, False)
        count = math.ceil(dof.max())
        apart = 0 if fraction is None and dof.min() > 1 else count if count <= 2 else 1
        equal = math.ceil(dof.min()) == count == drawn[0] * (drawn[1] or 0)
        return cls(source, fraction, *drawn, apart, equal)

    def numbers(self, spectrum: Spectrum, samples: int, cells: int) -> int:
        fraction = self.fraction.numbers(samples, cells) if self.fraction else 0
        return self.source.numbers(spectrum, self.at_once, samples, cells) + fraction

    def begin(self, call: Call, options: Options, sizes: Sizes) -> tuple[list[tf.Tensor], Draw]:
        return [], lambda window, _: (self._draw(call, options, window), [])

    def _draw(self, call: Call, options: Options, window: Window) -> Components:
        dof, interpolate = (
            call.scattering.dof,
            functools.partial(self.source.interpolate, options, window),
        )

        def batch(first: Any) -> list[list[tf.Tensor]]:
            """For each cluster, its value and slope on the grid and its position and velocity."""
            cluster = first + tf.range(self.at_once)
            used = dof > tf.cast(cluster, tf.float64)[:, None, None]
            used = 1.0 if self.equal else tf.cast(used, options.dtype.real_dtype)
            arrays = self.source.clusters(call, options, window, cluster, used)
            return [list(x) for x in zip(*(tf.unstack(x, axis=1) for x in arrays), strict=True)]

        def sums(clusters: list[list[tf.Tensor]], *earlier: Any) -> Any:
            """The sum of squares and its slope, and the motion, added to `earlier` ones."""
            squares = [(x * x, 2 * x * dx) for x, dx, _, _ in clusters] + [x[0] for x in earlier]
            axes = [(x, v) for _, _, x, v in clusters]
            motion = Motion.of(call, axes, *(x[1] for x in earlier))
            return tuple(map(tf.add_n, zip(*squares, strict=True))), motion

        def add_batch(done: tf.Tensor, earlier: Any) -> Any:
            squares, motion = sums(batch((done + 1) * self.at_once), earlier)
            return squares, motion if options.uniform else earlier[1]

        clusters = batch(0)
        paths = [[*interpolate(x[0], x[1], False), *x[2:]] for x in clusters[: self.apart]]
        squares, motions = [], []
        if clusters[self.apart :]:
            total = sums(clusters[self.apart :])
            if self.batches != 1:
                needed = tf.cast(tf.math.ceil(tf.reduce_max(dof) / self.at_once), tf.int32)
                total = loop(add_batch, (self.batches or needed) - 1, total)
            squares, motions = [interpolate(total[0][0], total[0][1], True)], [total[1]]
        if paths[1:]:
            motions = [Motion.of(call, [(x, v) for _, _, x, v in paths[1:]])]
        if self.fraction is not None:
            others, share = motions[0].xx if motions else 0.0, dof - tf.math.ceil(dof) + 1
            paths[0] = self.fraction.of(paths[0], share, others, call, options, window)
        motion = Motion.of(call, [(x, v) for _, _, x, v in paths[:1]], *motions)
        first = [*paths[0][:2], paths[0][2][0], paths[0][3][0]] if paths else []
        cross = cross_product(call, paths[0][2], paths[0][3]) if self.fraction else None
        if self.at_once == 1:
            return Components(first[0], first[1], None, motion, (first[2], first[3]), cross)

        squares += [(x * x, 2 * x * dx) for x, dx, _, _ in paths]
        power, rise = map(tf.add_n, zip(*squares, strict=True))
        # Two or more clusters never pass through zero together, so the component keeps its sign.
        signs, magnitude = sign(normals(call, options, Use.START, 1)[0]), tf.sqrt(tf.abs(power))
        found = [signs * magnitude, signs * rise / (2 * tf.maximum(magnitude, 1e-4))]
        found += [x[0] for x in clusters[1][2:]]
        if first and not self.equal:
            found = [tf.where(dof <= 1, *pair) for pair in zip(first, found, strict=True)]
            return Components(found[0], found[1], None, motion, (found[2], found[3]), cross)
        return Components(found[0], found[1], tf.abs(power), motion, (found[2], found[3]))
