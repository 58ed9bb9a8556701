"""The maximum Doppler shift that explains an envelope's level crossings."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import analytic
from etamu_tf._core.debugging import unchecked
from etamu_tf.measure._fitting._sample import Sample

# Crossings are counted at these quantiles: away from deep fades, which noise and sampling spoil.
_SHARES = np.linspace(0.2, 0.8, 7)

# Every call of `curves` has this many levels, so that it compiles once.
GRID = 512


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


def per_sample(crossings: Crossings, eta: float, mu: float) -> float:
    """Doppler over sampling frequency. Levels are matched by quantile, so Ω plays no part."""
    width = 1 / np.sqrt(mu)
    r = np.exp(np.linspace(-2 * width - 2 / mu, np.log1p(2 * width), GRID))
    _, cdf, lcr = curves(r, eta, mu)
    return crossings.per_step / float(np.sum(np.interp(crossings.shares, cdf, lcr)))


def curves(r: np.ndarray, eta: float, mu: float) -> np.ndarray:
    """The PDF, the CDF and the LCR per unit Doppler at Ω = 1, as [3, GRID]."""
    return _curves(tf.constant(r), *tf.constant([eta, mu], tf.float64)).numpy()


@unchecked
@tf.function(jit_compile=True, autograph=False)
def _curves(r: tf.Tensor, eta: tf.Tensor, mu: tf.Tensor) -> tf.Tensor:
    return tf.stack([op(r, eta, mu) for op in (analytic.pdf, analytic.cdf, analytic.lcr)])
