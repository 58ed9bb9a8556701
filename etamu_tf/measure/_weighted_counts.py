"""Which channels are decoded for one error rate, and what their errors then count for.

A channel's *share* F is that of all channels with a lower score. It is kept with the probability
p = min(1, max(q/F, p₀)), and its errors get the weight 1/p. The rate is the sum of the weighted
errors over the number of channels drawn. Each p is fixed before its channel is decoded, so that sum
has no bias for any score. Only its variance depends on the score.

q and p₀ fall as 1/n over the first n draws, until errors show how large q must be. p₀ keeps a fair
sample of all channels, in which an error floor shows.
"""

import math
from typing import NamedTuple

import numpy as np

from etamu_tf._intervals import gamma_interval

# Shares are known by this many of the lowest scores, and so to 1/√32, which costs little variance.
_LOWEST = 32
# n·q and n·p₀.
_EXPLORED, _FAIR = 12, 2048
# A rate below this is reached by drawing more. The decoding is then a small part of the time.
_LEAST_Q = 1e-6
# q is the lowest that gives the errors this mean weight. That many times the channels of plain
# counting are then drawn.
_MEAN_WEIGHT = 1.5
# Above this mean weight, the counts so far would slow a larger q down, and are dropped.
_RESTART_WEIGHT = 12.0
# Fewer effective errors than this say too little about their own scatter.
_FEWEST_ERRORS = 10
# If the rate is below this times the mean share of the failed channels, weak ones rarely fail.
_RARELY = 0.02
# The shares are 2⁻ᵏ for k below this, and q is one of these steps.
_OCTAVES = 64
_SHARES = 0.5 ** np.arange(_OCTAVES)
_STEPS = np.geomspace(_LEAST_Q, 1, 61)


class Shares:
    """Sorts scores into octaves of their share, by the scores seen so far."""

    def __init__(self) -> None:
        self.seen = 0
        self._lowest = np.zeros(0)
        self._edges = np.zeros(0)  # descending; about the share 2⁻ᵏ lies below edge k − 1

    @property
    def until_next_edge(self) -> int:
        """The scores that `add` may take at once."""
        return _LOWEST * 2 ** (len(self._edges) + 1) - self.seen

    def add(self, scores: np.ndarray) -> None:
        is_whole_octave = len(scores) == self.until_next_edge
        self.seen += len(scores)
        if len(self._lowest) == _LOWEST:
            scores = scores[scores < self._lowest[-1]]
        self._lowest = np.sort(np.append(self._lowest, scores))[:_LOWEST]
        if is_whole_octave:
            self._edges = np.append(self._edges, self._lowest[-1])

    def choose(
        self, scores: np.ndarray, uniforms: np.ndarray, chances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the octaves of the scores that are kept, by the `chances` [octave]."""
        # The lowest scores reach three octaves beyond the last edge.
        edges = np.append(self._edges, self._lowest[[15, 7, 3]] if len(self._edges) else [])
        # Most scores are in the first octaves, and need not be sorted.
        bulk = min(len(edges), 8)
        is_near = uniforms < chances[bulk]
        if bulk:
            is_near |= scores < edges[bulk - 1]
        near = np.flatnonzero(is_near)
        octave = np.searchsorted(-edges, -scores[near])
        is_kept = uniforms[near] < chances[octave]
        return near[is_kept], octave[is_kept]


class Kept(NamedTuple):
    """Channels that wait to be decoded. Each field is [channel]."""

    octave: np.ndarray
    weight: np.ndarray
    drawn: np.ndarray  # the channels that were drawn up to this one
    # Of those, how many would have been kept had they been the strongest.
    anywhere: np.ndarray


def chances_of(q: float, drawn: int) -> np.ndarray:
    """p [octave], after this many draws in all."""
    q, fair = max(q, _EXPLORED / (drawn + 1)), _FAIR / (drawn + 1)
    return np.minimum(1, np.maximum(q / _SHARES, fair))


def kept_share(chances: np.ndarray) -> float:
    return float(chances @ _SHARES / 2)


class Counts(NamedTuple):
    """The weighted errors of one point. Arrays start with an axis for the BER and the BLER."""

    drawn: int = 0
    anywhere: float = 0.0  # as in `Kept`
    total: np.ndarray = np.zeros([2, _OCTAVES])  # Σ weight·errors, by octave
    second: np.ndarray = np.zeros([2, _OCTAVES])  # Σ weight·errors², by octave
    squares: np.ndarray = np.zeros(2)  # Σ (weight·errors)²
    largest: np.ndarray = np.zeros(2)  # of weight·errors

    def add(self, kept: Kept, errors: np.ndarray) -> "Counts":
        """With the next channels, whose shares of wrong bits and blocks are `errors` [2, n]."""
        terms = kept.weight * errors
        total, second = (
            np.array([np.bincount(kept.octave, row, _OCTAVES) for row in x])
            for x in (terms, terms * errors)
        )
        return Counts(
            int(kept.drawn[-1]),
            float(kept.anywhere[-1]),
            self.total + total,
            self.second + second,
            self.squares + np.sum(terms**2, 1),
            np.maximum(self.largest, terms.max(1)),
        )

    @property
    def rates(self) -> np.ndarray:
        return self.total.sum(1) / max(self.drawn, 1)

    @property
    def effective_errors(self) -> float:
        """(Σw)²/Σw² over the failed channels: as many as plain counting needs to be this sure."""
        return float(self.total[1].sum() ** 2 / self.squares[1]) if self.squares[1] else 0.0

    @property
    def _variance(self) -> np.ndarray:
        """Of the totals."""
        return np.maximum(self.squares - self.drawn * self.rates**2, 0)

    @property
    def relative_error(self) -> float:
        """The standard error over the rate, for the BER or the BLER, whichever has more."""
        if not self.effective_errors:
            return math.inf
        return float(np.max(np.sqrt(self._variance) / self.total.sum(1)))

    def has_reached(self, relative_error: float) -> bool:
        return self.effective_errors >= _FEWEST_ERRORS and self.relative_error <= relative_error

    @property
    def is_too_heavy(self) -> bool:
        return bool(self.squares[1] > _RESTART_WEIGHT * self.second[1].sum())

    @property
    def follows_score(self) -> bool:
        """Whether the errors are those of the weakest channels, most of which fail."""
        return bool(self.rates[1] * self.total[1].sum() > _RARELY * self.total[1] @ _SHARES)

    @property
    def needed_q(self) -> float:
        weights = np.maximum(_SHARES[:, None] / _STEPS, 1)
        allowed = _MEAN_WEIGHT * self.second.sum(1, keepdims=True)
        suffices = np.all(self.second @ weights <= allowed, 0)
        return float(_STEPS[np.argmax(suffices)])

    def intervals(self, is_finished: bool) -> np.ndarray:
        """[2, 2]: the low and the high ends, by Fay and Feuer's gamma method for weighted counts.

        The high end adds one more error. That has the largest weight seen, unless the errors so far
        leave open where the others lie. It then has the weight of the strongest channels.
        """
        if not self.drawn:
            return np.array([[0.0, 1.0]] * 2)
        is_placed = self.effective_errors >= _FEWEST_ERRORS / 2 and self.follows_score
        more = self.largest if is_finished or is_placed else self.drawn / self.anywhere
        variance = np.maximum(self._variance, self.largest**2)
        ends = gamma_interval(self.total.sum(1), variance, np.maximum(more, self.largest))
        return np.minimum(np.stack(ends, 1) / self.drawn, 1)
