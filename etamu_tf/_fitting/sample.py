"""What is fitted: an envelope at unit mean power, without markers of lost samples and spikes.

It is reduced to histograms of its blocks, so that fitting costs the same at any length.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate, special

from etamu_tf import _checks as checks
from etamu_tf._reader import outliers
from etamu_tf._reader.table import MIN_SAMPLES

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


def binned(rows: np.ndarray, pooled: bool) -> Sample:
    """Bin envelopes [rows, time], with NaN where a sample is missing.

    `pooled` rows may be correlated, so each block is then a stretch of time across all of them.
    """
    block = np.full(rows.shape, -1, np.int8)
    ordered, labels = (rows.T, block.T) if pooled else (rows, block)
    present = ~np.isnan(ordered)
    # A zero has no finite likelihood; it stands for a level below the smallest one recorded.
    flat = np.maximum(ordered[present], np.min(rows[rows > 0]) / 2)
    independent = flat.size / correlation_length(rows)
    apart = independent / len(rows) if pooled else independent
    blocks = int(np.clip(apart / _INDEPENDENT_PER_BLOCK, _MIN_BLOCKS, _MAX_BLOCKS))
    independent /= max(rows_alike(rows), 1.0) if pooled else 1.0
    edges = np.arange(blocks + 1) * flat.size // blocks
    labels[present] = np.repeat(np.arange(blocks), np.diff(edges))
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


def normalised(rows: np.ndarray, pool: bool) -> tuple[np.ndarray, float, tuple[str, ...]]:
    """Amplitudes [rows, time] at unit mean power, the mean power that they had, and warnings.

    A sample that is missing or left out is NaN. With `pool`, each row has unit power by itself.
    """
    rows, warnings = _without_outliers(rows, pool)
    if (count := np.sum(~np.isnan(rows))) < MIN_SAMPLES:
        problem = f"envelope must have at least {MIN_SAMPLES} samples; got {count}"
        raise ValueError(". ".join([problem, *warnings]))
    peak = np.nanmax(rows)
    if peak - np.nanmin(rows) <= 1e-6 * peak:
        raise ValueError(
            ". ".join([f"envelope is constant ({peak:g}), so it shows no fading", *warnings])
        )
    rows = rows / peak
    power = np.nanmean(rows**2)
    omega = float(power) * float(peak) * float(peak)
    checks.check("the mean power of envelope", omega, checks.POSITIVE)
    if pool:
        power = np.nansum(rows**2, 1) / np.maximum(np.sum(~np.isnan(rows), 1), 1)
        checks.check("the power of each pooled row", power, checks.POSITIVE)
        power = power[:, None]
    return rows / np.sqrt(power), omega, warnings


def decibels(rows: np.ndarray) -> np.ndarray:
    """An amplitude of zero counts as the smallest other one."""
    return 20 * np.log10(np.maximum(rows, np.min(rows[rows > 0])))


def described(marked: np.ndarray, offsets_db: np.ndarray) -> str:
    """In words: how many samples of [rows, time] are marked, how far they lie, and where."""
    row, time = np.argwhere(marked)[0] + 1
    position = f"sample {time}" + (f" of row {row}" if len(marked) > 1 else "")
    low, high = (f"{x:+.0f}" for x in np.quantile(offsets_db[marked], [0, 1]))
    span = low if low == high else f"{low} to {high}"
    return f"{np.sum(marked)} sample(s) lie {span} dB from the median, the first at {position}"


def _without_outliers(rows: np.ndarray, pool: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    with np.errstate(divide="ignore"):
        levels = 20 * np.log10(rows)
    marked, offsets = np.zeros(rows.shape, bool), np.zeros(rows.shape)
    # Rows that are not pooled share one distribution.
    parts = (x if pool else x.reshape(1, -1) for x in (levels, marked, offsets))
    for own, own_marked, own_offsets in zip(*parts, strict=True):
        if np.any(np.isfinite(own)):
            own_marked[:] = np.any(outliers.markers(own), 0)
            rest = np.where(own_marked, np.nan, own)
            own_marked |= outliers.spikes(rest)
            own_offsets[:] = own - outliers.extent(rest)[0]
    if not marked.any():
        return rows, ()
    warning = (
        f"The trace has outliers: {described(marked, offsets)}. They stand apart from the rest, as "
        "interference or markers of lost samples do, and are left out."
    )
    return np.where(marked, np.nan, rows), (warning,)
