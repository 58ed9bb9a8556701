"""Counts of the runs of two states, which add up over batches and take bounded memory.

A *run* is a stretch of samples in one state. One that began before its row did has an unknown
length, and is left out of the lengths. One that its row's end cuts short is *censored*: it is known
only to be at least that long. A masked sample ends one row and begins another.

Counts have the shape [group, state, kind, length]. Rows, or stretches of a few long rows, are dealt
to the groups in turn, so that the scatter between groups gives the sampling error.
"""

from typing import Any

import numpy as np

GROUPS = 32
# The kinds of count. `STEPS` holds in its first two entries the steps from a sample in that state
# to the next sample, and how many of them left the state. Its third entry holds those steps again,
# with each row kept whole in one group, so that rows can be compared.
ENDED, CENSORED, STEPS = range(3)
UNKNOWN = -1

# Lengths are exact up to this, and are then rounded to this many in each octave.
_EXACT, _PER_OCTAVE = 4096, 512
# With fewer rows, each is dealt to the groups in stretches of `_STRETCH` runs. With 16 groups
# Student's t is within 9% of the normal quantile, so more of them would gain little.
ENOUGH_ROWS, _STRETCH = 16, 32
# So few rows are marked if fading alone would make them differ as much with a lower probability.
FALSE_ALARM = 0.001


def with_masks(name: str, value: Any) -> Any:
    """A list that holds masked arrays as one masked array, since NumPy would drop their masks."""
    nested = list | tuple | np.ma.MaskedArray
    if not isinstance(value, list | tuple) or not any(isinstance(x, nested) for x in value):
        return value
    rows = [with_masks(name, x) for x in value]
    if not any(map(np.ma.isMaskedArray, rows)):
        return value
    if len({np.shape(x) for x in rows}) > 1:
        raise ValueError(f"{name} must be a rectangular array of numbers")
    return np.ma.stack(rows)


def index_of(length: np.ndarray) -> np.ndarray:
    octaves = np.log2(np.maximum(length, _EXACT) / _EXACT)
    return np.minimum(length, _EXACT) + np.round(_PER_OCTAVE * octaves).astype(np.int64)


def length_of(index: np.ndarray) -> np.ndarray:
    return np.round(np.minimum(index, _EXACT) * 2 ** (np.maximum(index - _EXACT, 0) / _PER_OCTAVE))


def zeros(longest: int) -> np.ndarray:
    return np.zeros([GROUPS, 2, 3, index_of(np.array(longest)) + 2], np.int64)


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of counts that may reach to different lengths."""
    shorter, total = sorted((first, second), key=lambda x: x.shape[-1])
    total = total.copy()
    total[..., : shorter.shape[-1]] += shorter
    return total


class Rows:
    """Rows that go on from call to call. Each remembers only the run that it is in."""

    def __init__(self, count: int, first_group: int = 0) -> None:
        self.state = np.full(count, UNKNOWN, np.int8)
        self.length = np.zeros(count, np.int64)
        self.began_in_sight = np.zeros(count, bool)
        self._runs, self._first_group = np.zeros(count, np.int64), first_group

    def advance(self, states: np.ndarray, longest: int = 1) -> np.ndarray:
        """The counts of the runs that end within these samples [row, time] of 0, 1 or `UNKNOWN`."""
        joined = np.concatenate([self.state[:, None], states], 1)
        row, time = np.nonzero(joined[:, 1:] != joined[:, :-1])  # where a new run begins
        old, new = joined[row, time], joined[row, time + 1]
        is_first = np.diff(row, prepend=-1) > 0
        length = time - np.where(is_first, -self.length[row], np.roll(time, 1))
        in_sight = np.where(is_first, self.began_in_sight[row], np.roll(old, 1) != UNKNOWN)
        number = self._runs[row] + np.arange(len(row)) - np.searchsorted(row, row)

        counts = zeros(max(longest, length.max(initial=1)))
        stretch = number // _STRETCH if self._first_group + len(self.state) < ENOUGH_ROWS else 0
        row_group = (self._first_group + row) % GROUPS
        group = (row_group + len(self.state) * stretch) % GROUPS
        seen, is_cut = old != UNKNOWN, new == UNKNOWN
        steps, whole = length - is_cut, seen & in_sight
        kind = np.where(is_cut, CENSORED, ENDED)
        np.add.at(counts, (group[whole], old[whole], kind[whole], index_of(steps[whole])), 1)
        np.add.at(counts, (group[seen], old[seen], STEPS, 0), steps[seen])
        np.add.at(counts, (group[seen], old[seen], STEPS, 1), ~is_cut[seen])
        np.add.at(counts, (row_group[seen], old[seen], STEPS, 2), steps[seen])

        is_last = np.diff(row, append=-1) != 0
        self.length += states.shape[1]
        self.length[row[is_last]] = states.shape[1] - time[is_last]
        self.began_in_sight[row[is_last]] = old[is_last] != UNKNOWN
        self._runs += np.bincount(row, minlength=len(self.state))
        self.state = states[:, -1].copy()
        return counts

    def close(self) -> np.ndarray:
        """End every row here. The result counts the runs that this cuts short."""
        return self.advance(np.full([len(self.state), 1], UNKNOWN, np.int8))
