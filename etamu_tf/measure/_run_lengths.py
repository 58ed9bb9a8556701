"""The lengths of the runs of two states: their counts, and their distribution.

A *run* is a stretch of samples in one state. One that began before its row did has an unknown
length, and is left out of the lengths. One that its row's end cuts short is *censored*: it is known
only to be at least that long. A masked sample ends one row and begins another.

Counts add up over batches, and take bounded memory. They have the shape [group, state, kind,
length]. Rows, or stretches of a few long rows, are dealt to the groups in turn, so that the scatter
between groups gives the sampling error. `Durations` turns the counts into a distribution, by the
estimator of Kaplan and Meier.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from etamu_tf import _checks as checks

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

_OPEN_UNIT = checks.Domain("a number with 0 < p < 1", 0.0, 1.0)
# Once runs are cut short, the survival function needs this many that had room to last so long.
_MIN_TRIALS = 10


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


class Durations:
    """The distribution of the durations of fades, of error bursts, or of the gaps between them.

    `fade_durations` and `error_bursts` make it. Durations are in seconds for fades, and in bits or
    blocks for errors. Those that a row's end cuts short count as lasting at least that long, so
    short rows give the same distribution as long ones, as far as they reach. Beyond that, results
    are NaN. The intervals allow for correlation between the fades of a row.

    That is Kaplan and Meier's estimator. A fade that began before its row counts in the mean alone,
    and a masked sample ends a row. The reach ends where fewer than ten fades had room to last so
    long. The 0.9 quantile takes at least 40 fades, and the 0.99 quantile 400. Durations are whole
    samples, and above 4,096 are rounded by up to 0.07%.

    Args:
        counts: The counts of this state and of the other, in a private layout.
        unit: The duration of one sample.
        confidence: The probability that an interval covers the true value, between 0 and 1.

    Attributes:
        count: The number that were seen from beginning to end.
        censored: The number whose beginning was seen, but not their end.
        reach: The longest duration for which the rows give `survival`. It is infinite if they were
            long enough to show the whole distribution.
        mean: The mean duration. It is the time in this state over the number of times that the
            state was left, and so is right in rows of any length.
        mean_interval: The low and the high end of its confidence interval.
        reliable: Whether the intervals can be trusted. It is False if the state was left fewer than
            50 times, or if there are fewer than 16 rows and they differ by more than their fading
            explains, as under shadowing.

    Raises:
        ValueError: If `confidence` is outside its range.

    >>> from etamu_tf.measure import error_bursts
    >>> bursts = error_bursts([[0, 1, 0, 1, 1, 1, 0, 1, 0]] * 20).bursts
    >>> bursts.count, float(bursts.quantile(0.9)), bursts.survival([0, 1, 3]).round(2)
    (60, 3.0, array([1.  , 0.33, 0.  ]))
    """

    def __init__(self, counts: np.ndarray, unit: float, confidence: float) -> None:
        checks.check("confidence", confidence, _OPEN_UNIT)
        own = counts[:, 0]
        self._counts, self._confidence = own[own[:, STEPS, 0] > 0], confidence
        total = own.sum(0)
        self.count, self.censored = int(total[ENDED].sum()), int(total[CENSORED].sum())
        last = np.flatnonzero(total[ENDED] + total[CENSORED]).max(initial=0)
        self._unit, self._lengths = unit, length_of(np.arange(last + 1))
        widening, rows_differ = _compare_rows(counts, confidence)
        self._survival, trials, spread = self._estimate(total, last)
        self._low, self._high = _wilson(self._survival, widening * spread)
        # Whether these rows give their own quantiles does not depend on how other rows may differ.
        self._bound, self._least_share = _wilson(self._survival, spread)[1], 1 - 1 / (1 + spread[0])
        reach = self._lengths[(trials >= _MIN_TRIALS) | (self.censored == 0)].max(initial=0)
        if self._survival[-1] == 0:
            # In short or few rows the estimate falls to zero merely because its last runs ended.
            is_whole = trials[-1] >= max(_MIN_TRIALS, trials[0] / 2)
            reach = np.inf if is_whole else min(reach, self._lengths[-1] - 1)
        self.reach = float(unit * reach)

        steps, exits = total[STEPS, :2]
        with np.errstate(all="ignore"):
            self.mean = float(unit * steps / exits)
            variance = self._scatter(lambda x: np.log(x[..., STEPS, 0] / x[..., STEPS, 1]))
            factor = np.exp(self._quantile * np.sqrt(widening * variance + 1 / exits**2))
        self.mean_interval = (self.mean / factor, self.mean * factor) if exits else (0.0, np.inf)
        self.reliable = bool(exits >= checks.MIN_CROSSINGS and not rows_differ)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that version 0.5 pickled is worked out again from its counts."""
        vars(self).update(state)
        if "reliable" not in state:
            both = np.stack([self._counts, 0 * self._counts], 1)
            Durations.__init__(self, both, self._unit, self._confidence)

    def survival(self, t: Any) -> np.ndarray:
        """The probability that a duration is longer than `t`.

        Args:
            t: Durations of any shape, >= 0.

        Returns:
            Probabilities of that shape. They are NaN beyond `reach`.
        """
        return self._at(self._survival, t, np.nan)

    def survival_interval(self, t: Any) -> tuple[np.ndarray, np.ndarray]:
        """The confidence interval of `survival`.

        Args:
            t: Durations of any shape, >= 0.

        Returns:
            The low and the high end, each of that shape.
        """
        beyond = self._at(self._high, min(self.reach, self._unit * self._lengths[-1]), np.nan)
        return self._at(self._low, t, 0.0), self._at(self._high, t, beyond)

    def quantile(self, p: Any) -> np.ndarray:
        """The least duration that a share `p` of all do not exceed.

        Args:
            p: Probabilities of any shape, between 0 and 1.

        Returns:
            Durations of that shape. Where the rows are too short or too few to bound a quantile on
            both sides at `confidence`, it is NaN, with a warning.
        """
        found = self._inverse(self._survival, p, np.nan)
        high = self._inverse(self._bound, p, np.nan)
        # A smaller share could lie below the shortest duration seen, unless that is one sample.
        has_low = (np.asarray(p) > self._least_share) | (high == self._unit)
        found = np.where(has_low & (high <= self.reach), found, np.nan)
        if np.isnan(found).any():
            warnings.warn(
                f"these rows cannot give every quantile in {p}: they hold {self.count} whole "
                f"durations, of which none is above {self._unit * self._lengths[-1]:.4g}. Use "
                "longer rows, more of them, or a counter over the calls of a continuous channel",
                stacklevel=2,
            )
        return found[()]

    def quantile_interval(self, p: Any) -> tuple[np.ndarray, np.ndarray]:
        """The confidence interval of `quantile`.

        Args:
            p: Probabilities of any shape, between 0 and 1.

        Returns:
            The low and the high end, each of that shape. The high end may be infinite.
        """
        longest = self._unit * self._lengths[-1]
        return self._inverse(self._low, p, longest), self._inverse(self._high, p, np.inf)

    def __repr__(self) -> str:
        return (
            f"Durations(count={self.count}, censored={self.censored}, mean={self.mean:.4g}, "
            f"reliable={self.reliable})"
        )

    @property
    def _quantile(self) -> float:
        """Student's t for the groups. One group alone gives the whole range as an interval."""
        return _student(len(self._counts), self._confidence)

    def _scatter(self, statistic: Callable[[np.ndarray], np.ndarray]) -> Any:
        """The variance of a statistic of the counts, from leaving out each group in turn."""
        groups = len(self._counts)
        if groups < 2:
            return 0.0
        variance = (groups - 1) * np.var(statistic(self._counts.sum(0) - self._counts), 0)
        return np.where(np.isnan(variance), np.inf, variance)

    def _estimate(self, total: np.ndarray, last: int) -> tuple[np.ndarray, ...]:
        """The survival, the runs that had room to last so long, and the `spread` of `_wilson`."""

        def at_risk(counts: np.ndarray) -> np.ndarray:
            either = (counts[..., ENDED, :] + counts[..., CENSORED, :])[..., last::-1]
            return np.maximum(np.cumsum(either, -1)[..., ::-1], 1)

        def survival(counts: np.ndarray) -> np.ndarray:
            return np.cumprod(1 - counts[..., ENDED, : last + 1] / at_risk(counts), -1)

        p, risk = survival(total), at_risk(total)
        trials = risk / np.append(1.0, np.maximum(p[:-1], 1e-300))
        # The precision is the lesser of what so many independent durations would give, and what the
        # scatter shows.
        with np.errstate(all="ignore"):
            shown = np.where(p * (1 - p) > 0, self._scatter(survival) / (p * (1 - p)), 0.0)
        return p, trials, self._quantile**2 * np.maximum(1 / trials, shown)

    def _at(self, curve: np.ndarray, t: Any, beyond: Any) -> np.ndarray:
        checks.check("t", t, checks.LEVEL)
        # A duration that is a whole number of samples must not fall short of it by rounding.
        samples = np.floor(np.asarray(t, float) / self._unit * (1 + 1e-12))
        index = np.searchsorted(self._lengths, samples, "right") - 1
        return np.where(samples * self._unit > self.reach, beyond, curve[index])[()]

    def _inverse(self, curve: np.ndarray, p: Any, beyond: float) -> np.ndarray:
        checks.check("p", p, _OPEN_UNIT)
        index = np.searchsorted(-curve, np.asarray(p, float) - 1 - 1e-12)
        return np.append(self._unit * self._lengths, beyond)[index]


def _student(groups: int, confidence: float) -> float:
    return special.stdtrit(groups - 1, (1 + confidence) / 2) if groups > 1 else np.inf


def _wilson(p: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval of a survival function. `spread` is t² over the effective trials."""
    spread = np.minimum(spread, 1e9)

    def lower(p: np.ndarray) -> np.ndarray:
        return p**2 / (p + spread / 2 + np.sqrt(spread * (p * (1 - p) + spread / 4)))

    low, high = lower(p), 1 - lower(1 - p)
    low[0] = 1  # no run is shorter than one sample
    return np.minimum.accumulate(low), np.minimum.accumulate(high)


def _compare_rows(counts: np.ndarray, confidence: float) -> tuple[float, bool]:
    """A factor on the squared width of the intervals, and whether a few rows differ.

    Stretches of one row share its shadowing, so their scatter can hide how much the rows differ.
    The time that each row spends in the state shows it.
    """
    by_row, by_group = (x[x.any(1)] for x in (counts[:, :, STEPS, 2], counts[:, :, STEPS, 0]))
    rows, total = len(by_row), counts.sum(0)
    ended = total[:, ENDED]
    if rows < 2 or not ended.any(1).all():
        return 1.0, False

    def variance(steps: np.ndarray) -> float:
        """Of the logarithm of the ratio between the times in the two states."""
        return len(steps) * np.var((steps / steps.sum(0)) @ [1, -1], ddof=1)

    # Independent runs would give the sum of the two squared coefficients of variation over their
    # number. One more allows for runs that are alike by chance, or because they are cut short.
    lengths = length_of(np.arange(ended.shape[1]))
    squared_variation = (ended @ lengths**2) * ended.sum(1) / (ended @ lengths) ** 2 - 1
    independent = (squared_variation.sum() + 1) / total[:, STEPS, 1].mean()
    between = variance(by_row)
    p_value = special.chdtrc(rows - 1, (rows - 1) * between / independent)
    differ = rows < ENOUGH_ROWS and p_value < FALSE_ALARM
    # Two rows are too often alike by chance for the comparison to show their shadowing.
    if len(by_group) < 2 or (rows > 2 and between <= 2 * independent):
        return 1.0, differ
    t_ratio = _student(rows, confidence) / _student(len(by_group), confidence)
    return max(1.0, t_ratio**2 * between / max(variance(by_group), 1e-300)), differ
