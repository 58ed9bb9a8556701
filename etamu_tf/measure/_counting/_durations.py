"""The distribution of run lengths, by the estimator of Kaplan and Meier."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from etamu_tf._core import checks
from etamu_tf.measure._counting._runs import CENSORED, ENDED, STEPS, length_of

_OPEN_UNIT = checks.Domain("a number with 0 < p < 1", 0.0, 1.0)


class Durations:
    """The distribution of the durations of fades, of error bursts, or of the gaps between them.

    `fade_durations` and `error_bursts` make it. Durations are in seconds for fades, and in bits or
    blocks for errors. Those that a row's end cuts short count as lasting at least that long, so
    short rows give the same distribution as long ones, as far as they reach. Beyond that, results
    are NaN. The intervals allow for correlation between the fades of a row.

    Args:
        counts: The counts of one state, in a private layout.
        unit: The duration of one sample.
        confidence: The probability that an interval covers the true value, between 0 and 1.

    Attributes:
        count: The number that were seen from beginning to end.
        censored: The number whose beginning was seen, but not their end.
        reach: The longest duration about which the data say anything.
        mean: The mean duration. It is the time in this state over the number of times that the
            state was left, and so is right in rows of any length.
        mean_interval: The low and the high end of its confidence interval.

    Raises:
        ValueError: If `confidence` is outside its range.

    >>> from etamu_tf.measure import error_bursts
    >>> bursts = error_bursts([0, 1, 0, 1, 1, 1, 0, 1, 0]).bursts
    >>> bursts.count, float(bursts.quantile(0.9)), bursts.survival([0, 1, 3]).round(2)
    (3, 3.0, array([1.  , 0.33, 0.  ]))
    """

    def __init__(self, counts: np.ndarray, unit: float, confidence: float) -> None:
        checks.check("confidence", confidence, _OPEN_UNIT)
        self._counts, self._confidence = counts[counts[:, STEPS, 0] > 0], confidence
        total = counts.sum(0)
        self.count, self.censored = int(total[ENDED].sum()), int(total[CENSORED].sum())
        last = np.flatnonzero(total[ENDED] + total[CENSORED]).max(initial=0)
        self._unit, self._lengths = unit, length_of(np.arange(last + 1))
        self._survival, self._low, self._high = self._curves(total, last)
        self.reach = float(np.inf if self._survival[-1] == 0 else unit * self._lengths[-1])

        steps, exits = total[STEPS, :2]
        with np.errstate(all="ignore"):
            self.mean = float(unit * steps / exits)
            variance = self._scatter(lambda x: np.log(x[..., STEPS, 0] / x[..., STEPS, 1]))
            factor = np.exp(self._quantile * np.sqrt(variance + 1 / exits**2))
        self.mean_interval = (self.mean / factor, self.mean * factor) if exits else (0.0, np.inf)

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
        return self._at(self._low, t, 0.0), self._at(self._high, t, self._high[-1])

    def quantile(self, p: Any) -> np.ndarray:
        """The least duration that a share `p` of all do not exceed.

        Args:
            p: Probabilities of any shape, between 0 and 1.

        Returns:
            Durations of that shape. Where the rows are too short or too few to tell, they are NaN,
            with a warning.
        """
        found = self._inverse(self._survival, p, np.nan)
        # With fewer than this, the largest duration seen is likely to lie below the quantile.
        found = np.where((1 - np.asarray(p)) * (self.count + self.censored + 10) < 1, np.nan, found)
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
        return f"Durations(count={self.count}, censored={self.censored}, mean={self.mean:.4g})"

    @property
    def _quantile(self) -> float:
        """Student's t for the groups. One group alone gives the whole range as an interval."""
        groups = len(self._counts)
        return special.stdtrit(groups - 1, (1 + self._confidence) / 2) if groups > 1 else np.inf

    def _scatter(self, statistic: Callable[[np.ndarray], np.ndarray]) -> Any:
        """The variance of a statistic of the counts, from leaving out each group in turn."""
        groups = len(self._counts)
        if groups < 2:
            return 0.0
        variance = (groups - 1) * np.var(statistic(self._counts.sum(0) - self._counts), 0)
        return np.where(np.isnan(variance), np.inf, variance)

    def _curves(self, total: np.ndarray, last: int) -> tuple[np.ndarray, ...]:
        """The survival function at each length, and Wilson's interval for it."""

        def at_risk(counts: np.ndarray) -> np.ndarray:
            either = (counts[..., ENDED, :] + counts[..., CENSORED, :])[..., last::-1]
            return np.maximum(np.cumsum(either, -1)[..., ::-1], 1)

        def survival(counts: np.ndarray) -> np.ndarray:
            return np.cumprod(1 - counts[..., ENDED, : last + 1] / at_risk(counts), -1)

        p, risk = survival(total), at_risk(total)
        # So many independent, uncensored durations would give the same precision. It is the lesser
        # of what the runs that are still at risk allow, and what the scatter shows.
        trials = risk / np.append(1.0, np.maximum(p[:-1], 1e-300))
        with np.errstate(all="ignore"):
            trials = np.fmin(trials, p * (1 - p) / self._scatter(survival))
            spread = np.minimum(
                self._quantile**2 / np.where(p * (1 - p) > 0, trials, trials[0]), 1e9
            )

        def lower(p: np.ndarray) -> np.ndarray:
            return p**2 / (p + spread / 2 + np.sqrt(spread * (p * (1 - p) + spread / 4)))

        low, high = lower(p), 1 - lower(1 - p)
        low[0] = 1  # no run is shorter than one sample
        return p, np.minimum.accumulate(low), np.minimum.accumulate(high)

    def _at(self, curve: np.ndarray, t: Any, beyond: float) -> np.ndarray:
        checks.check("t", t, checks.LEVEL)
        # A duration that is a whole number of samples must not fall short of it by rounding.
        samples = np.floor(np.asarray(t, float) / self._unit * (1 + 1e-12))
        index = np.searchsorted(self._lengths, samples, "right") - 1
        return np.where(samples * self._unit > self.reach, beyond, curve[index])[()]

    def _inverse(self, curve: np.ndarray, p: Any, beyond: float) -> np.ndarray:
        checks.check("p", p, _OPEN_UNIT)
        index = np.searchsorted(-curve, np.asarray(p, float) - 1 - 1e-12)
        return np.append(self._unit * self._lengths, beyond)[index]
