"""Levels that are no part of the fading. All take levels in dB, with NaN for a missing sample.

The constants are judgements. The tests check that fading of every family passes them.
"""

import numpy as np
from scipy import ndimage

# A marker has few other levels this near to it, or else lies this far above all others.
_NEAR_DB, _FAR_DB = 10.0, 30.0
# An outlier is this many times as far from the median as the outer tenth of the levels begins. For
# levels that are normal in dB, that is 6.4 standard deviations. It is also at least this far.
_REACH, _LEAST_DB = 5.0, 6.0
# An isolated run of outliers is at most this share of the trace.
_BRIEF = 0.01


def markers(levels: np.ndarray) -> list[np.ndarray]:
    """Where a receiver wrote a value such as 127 or −128 for a lost sample: a mask for each value.

    Fading thins out towards its extremes, so it does not come back to a level that stands alone.
    """
    found = []
    # An amplitude of exactly zero may be a deep fade, and has no distance in dB.
    known = np.where(levels > -np.inf, levels, np.nan)
    for side, is_high in ((known, True), (-known, False)):
        extreme = np.fmax.reduce(side)
        marked, distances = side == extreme, extreme - side[side < extreme]
        if not distances.size:
            continue
        far = is_high and distances.min() > max(_FAR_DB, np.median(distances) / 2)
        returns = count_runs(marked) > 2 + 5 * np.sum(distances < _NEAR_DB)
        # A steady link returns to its highest level too, but stays there most of the time.
        steady = np.ptp(distances) == 0 or (is_high and np.sum(marked) >= distances.size)
        if far or (returns and not steady):
            found.append(marked)
    return found


def spikes(levels: np.ndarray) -> np.ndarray:
    """Where the level jumps far above the rest for a moment. Negate the levels to find dips."""
    median, reach = extent(levels)
    beyond = levels > median + reach
    if not beyond.any():
        return beyond
    runs = ndimage.label(beyond)[0]
    # The peak of a pass is approached gradually, so its neighbours are high too.
    high = ~beyond & (levels > median + reach / 2)
    approached = runs[ndimage.binary_dilation(high)]
    brief = np.bincount(runs) <= max(_BRIEF * levels.size, 3)
    return beyond & brief[runs] & ~np.isin(runs, approached)


def extent(levels: np.ndarray) -> tuple[float, float]:
    """The median of the levels, and how far above it an outlier begins."""
    median, high = np.quantile(levels[np.isfinite(levels)], [0.5, 0.9])
    return float(median), max(_REACH * float(high - median), _LEAST_DB)


def count_runs(marked: np.ndarray) -> int:
    return int(np.sum(np.diff(marked, prepend=False) & marked))
