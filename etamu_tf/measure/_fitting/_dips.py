"""Occasional dips of a steady link, which are the fades of no family.

A few dips hardly show in the CDF error, but they are all of such a link's outage.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from etamu_tf._family import Family
from etamu_tf.measure import _outliers
from etamu_tf.measure._fitting import _doppler, _envelope, _misfit
from etamu_tf.measure._fitting._sample import Sample

# Dips are named if the likeliest family gives so many less often than this.
_BY_CHANCE = 1e-3


class Dips(NamedTuple):
    rest: np.ndarray  # the rows, with NaN in the dips
    warnings: tuple[str, ...] = ()


def find(rows: np.ndarray, sample: Sample, likeliest: Family, chance_error: float) -> Dips:
    with np.errstate(divide="ignore"):
        depths = np.where(rows > 0, -20 * np.log10(rows), np.nan)
    median, reach = _outliers.extent(depths)
    dips = depths > median + reach
    if not dips.any():
        return Dips(rows)
    level = np.full(_doppler.GRID, 10 ** (-(median + reach) / 20))
    expected = sample.counts.sum() * _doppler.curves(level, likeliest)[1, 0]
    # Pooled rows may all dip at once, and then count once.
    count = _outliers.count_runs(np.any(dips, 0, keepdims=True).ravel())
    if stats.poisson.sf(count - 1, expected) > _BY_CHANCE:
        # A fit may also explain the dips at the cost of all other levels.
        is_poor = _misfit.is_poor(_misfit.cdf_error(sample, likeliest), chance_error)
        dips = _outliers.spikes(depths.ravel()).reshape(rows.shape) & is_poor
    if not dips.any():
        return Dips(rows)
    warning = (
        "None of the families describes the dips of this trace, so do not rely on the fitted "
        f"outage: {_envelope.described(dips, median - depths)}."
    )
    return Dips(np.where(dips, np.nan, rows), (warning,))
