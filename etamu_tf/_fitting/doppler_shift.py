"""The maximum Doppler shift that explains an envelope's level crossings."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import analytic
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._family import Family, general, mapped
from etamu_tf._fitting.sample import Sample

# Crossings are counted at these quantiles: away from deep fades, which noise and sampling spoil.
_SHARES = np.linspace(0.2, 0.8, 7)

# Every call of `curves` has this many levels, so that it compiles once.
GRID = 512
_ZOOMS = 3


class Crossings(NamedTuple):
    """Upward crossings, summed over the levels."""

    shares: np.ndarray  # [levels], the share of samples below each level
    per_block: np.ndarray  # [blocks]
    per_step: float  # per pair of neighbouring samples
    kept_at_half_rate: float  # the share that remains when every other sample is dropped

    @property
    def cycles(self) -> float:
        return float(self.per_block.sum() / self.shares.size)


def count(rows: np.ndarray, sample: Sample) -> Crossings:
    # Each level lies just above a sample, so quantised values fall on one side of it.
    present = ~np.isnan(rows)
    values = rows[present]
    levels = np.unique(np.quantile(values, _SHARES, method="lower"))
    top = values.max()
    levels = levels[levels < top] if levels[0] < top else values.min(keepdims=True)
    rank = np.searchsorted(levels, rows)
    shares = np.cumsum(np.bincount(rank[present]))[: levels.size] / values.size
    pairs = present[:, 1:] & present[:, :-1]
    double_pairs = pairs[:, 1:] & pairs[:, :-1]
    rises = np.maximum(np.diff(rank), 0) * pairs
    per_block = sample.sums(np.pad(rises, [(0, 0), (0, 1)]))
    if not per_block.any():
        return Crossings(shares, per_block, 0.0, 1.0)
    per_step = rises.sum() / pairs.sum()
    double = np.maximum(rank[:, 2:] - rank[:, :-2], 0)[double_pairs]
    kept = double.mean() / (2 * per_step) if double.size else 1.0
    return Crossings(shares, per_block, float(per_step), float(kept))


def per_sample(crossings: Crossings, family: Family) -> float:
    """Doppler over sampling frequency. Levels are matched by quantile, so Ω plays no part."""
    r = np.geomspace(1e-100, 100, GRID)
    for _ in range(_ZOOMS):
        _, cdf, lcr = curves(r, family)
        low, high = np.searchsorted(cdf, crossings.shares[[0, -1]])
        r = np.geomspace(r[max(low - 1, 0)], r[min(high, GRID - 1)], GRID)
    return crossings.per_step / float(np.sum(np.interp(crossings.shares, cdf, lcr)))


def margin(
    crossings: Crossings, sample: Sample, doppler: float, allowed: list[Family], confidence: float
) -> float:
    """Of ln `doppler`: from the count, and from the other distributions that the data allow."""
    counting = np.sqrt(sample.variance_of_sum(crossings.per_block)) / crossings.per_block.sum()
    of_shape = max(abs(np.log(per_sample(crossings, family) / doppler)) for family in allowed)
    return float(np.hypot(sample.quantile(confidence) * counting, of_shape))


def curves(r: np.ndarray, family: Family) -> np.ndarray:
    """The PDF, the CDF and the LCR per unit Doppler, as [3, GRID]."""
    family = mapped(lambda _, x: tf.constant(x, tf.float64), general(family))
    return _curves(tf.constant(r), family).numpy()


@unchecked
@tf.function(jit_compile=True, autograph=False)
def _curves(r: tf.Tensor, family: Family) -> tf.Tensor:
    return tf.stack([op(r, family=family) for op in (analytic.pdf, analytic.cdf, analytic.lcr)])
