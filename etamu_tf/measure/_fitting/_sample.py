"""A trace reduced to histograms of its blocks, so that fitting costs the same at any length."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate, special

_BINS = 2048
_MIN_BLOCKS, _MAX_BLOCKS = 4, 64
_INDEPENDENT_PER_BLOCK = 10
_NODES = 96


class Spline(NamedTuple):
    """A log-density is smooth, so it is evaluated at a few levels and interpolated."""

    levels: np.ndarray  # [nodes]
    to_bins: np.ndarray  # [nodes, bins]


@dataclass(frozen=True)
class Sample:
    """Blocks are long enough to be nearly independent, so their scatter gives sampling errors."""

    levels: np.ndarray  # [bins], the geometric mean of the samples in each bin that has any
    counts: np.ndarray  # [blocks, bins]
    block: np.ndarray  # [rows, time], the block of each sample, or -1 where one is missing
    independent: float  # how many independent samples the trace is worth

    @functools.cached_property
    def weights(self) -> np.ndarray:
        return self.counts.sum(0) / self.counts.sum()

    @functools.cached_property
    def spline(self) -> Spline:
        dense = np.linspace(np.log(self.levels[0]), np.log(self.levels[-1]), 20 * _NODES)
        nodes = np.interp(np.linspace(0, 1, _NODES), _position(np.exp(dense)), dense)
        basis = interpolate.make_interp_spline(nodes, np.eye(_NODES), k=5)
        return Spline(np.exp(nodes), basis(np.log(self.levels)).T)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of `values` [rows, time], over each block."""
        present = self.block >= 0
        return np.bincount(self.block[present], values[present], len(self.counts))

    def quantile(self, confidence: float) -> float:
        """Student's two-sided t for this many blocks."""
        return float(special.stdtrit(len(self.counts) - 1, (1 + confidence) / 2))

    def variance_of_mean(self, values: np.ndarray) -> np.ndarray:
        """The sampling variance of the trace's mean of a function, given as [..., bins]."""
        return self.variance_of_sum(self._centred(values) @ self.counts.T) / self.counts.sum() ** 2

    def variance_of_sum(self, sums: np.ndarray) -> np.ndarray:
        """The sampling variance of the total of `sums` [..., blocks]."""
        return np.var(sums, -1, ddof=1) * len(self.counts)

    def deviance(self, log_ratio: np.ndarray) -> np.ndarray:
        """Twice a log-likelihood ratio [..., bins], scaled to what independent samples would give.

        Correlation inflates the ratio by the factor by which it inflates the ratio's variance.
        """
        samples = self.counts.sum()
        independent = self._centred(log_ratio) ** 2 @ self.weights / samples
        inflation = self.variance_of_mean(log_ratio) / np.maximum(independent, 1e-300)
        return 2 * samples * (log_ratio @ self.weights) / np.maximum(inflation, 1.0)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - (values @ self.weights)[..., None]


def reduce(rows: np.ndarray, pooled: bool) -> Sample:
    """Bin envelopes [rows, time], with NaN where a sample is missing.

    `pooled` rows may be correlated, so each block is then a stretch of time across all of them.
    """
    block = np.full(rows.shape, -1, np.int8)
    ordered, places = (rows.T, block.T) if pooled else (rows, block)
    present = ~np.isnan(ordered)
    # A zero has no finite likelihood; it stands for a level below the smallest one recorded.
    flat = np.maximum(ordered[present], np.min(rows[rows > 0]) / 2)
    independent = flat.size / correlation_length(rows)
    apart = independent / len(rows) if pooled else independent
    blocks = int(np.clip(apart / _INDEPENDENT_PER_BLOCK, _MIN_BLOCKS, _MAX_BLOCKS))
    independent /= max(rows_alike(rows), 1.0) if pooled else 1.0
    edges = np.arange(blocks + 1) * flat.size // blocks
    places[present] = np.repeat(np.arange(blocks), np.diff(edges))
    bins = np.minimum((_position(flat) * _BINS).astype(int), _BINS - 1)
    counts = np.stack([np.bincount(part, minlength=_BINS) for part in np.split(bins, edges[1:-1])])
    totals = counts.sum(0)
    used = totals > 0
    levels = np.exp(np.bincount(bins, np.log(flat), _BINS)[used] / totals[used])
    return Sample(levels, counts[:, used].astype(float), block, independent)


def _position(levels: np.ndarray) -> np.ndarray:
    """A scale from 0 to 1, half logarithmic and half linear, to resolve both fades and peaks."""
    parts = [(x - x.min()) / np.ptp(x) for x in (np.log(levels), levels)]
    return (parts[0] + parts[1]) / 2


def rows_alike(rows: np.ndarray) -> float:
    """The sum of a row's correlation with all rows: 1 if they are independent."""
    centred = np.nan_to_num(rows - np.nanmean(rows))
    return float(np.sum(centred.sum(0) ** 2) / np.sum(centred**2))


def correlation_length(rows: np.ndarray) -> float:
    """The sum of the autocorrelation over its main lobe, in samples."""
    length = rows.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = np.sum(np.abs(fft.rfft(np.nan_to_num(rows - np.nanmean(rows)), size)) ** 2, 0)
    covariance = fft.irfft(spectrum, size)[:length]
    correlation = np.append(covariance / covariance[0], 0.0)
    return float(2 * np.sum(correlation[: np.argmax(correlation < 0.05)]) - 1)
