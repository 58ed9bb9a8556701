"""The durations of fades, the bursts of errors, and the Markov chain of a sampled envelope.

These run in NumPy, on values that are known: call them outside a `tf.function`.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._checks import DECIBELS
from etamu_tf._docstrings import documented
from etamu_tf.measure import _run_lengths
from etamu_tf.measure._run_lengths import Durations

_TEXTS = {
    "envelope": """Linear amplitudes [..., time], or complex gains, whose magnitude is used. Each
        row is a realisation of its own. A masked sample ends a row and begins another.""",
    "level": "One number in the unit of the envelope. A sample below it is in a fade.",
    "errors": """Booleans, or 0 and 1, [..., time]: whether each bit or block was wrong, in the
        order of time. Each row is a realisation of its own.""",
    "sampling_frequency": "Samples per second, a number in Hz.",
    "in_db": "Whether the samples and the levels are in dB, as an SINR often is.",
    "confidence": "The probability that an interval covers the true value, between 0 and 1.",
    "counts": "A sum of results of `count`, or None for what `update` has counted.",
    "first_row": "The number of rows that were counted before these, for the intervals.",
}
_AMPLITUDE = checks.Domain("a finite number >= 0, unless in_db is set", 0.0, with_low=True)


class FadeDurations(NamedTuple):
    """What `fade_durations` measured.

    Attributes:
        fades: The `Durations` of the time below the level, in seconds.
        gaps: Likewise of the time between fades.

    >>> fade_durations([2, 0, 0, 2, 0, 2], 1.0, sampling_frequency=10.0).fades.count
    2
    """

    fades: Durations
    gaps: Durations


class ErrorBursts(NamedTuple):
    """What `error_bursts` measured.

    Attributes:
        bursts: The `Durations` of runs of errors, in bits or blocks.
        gaps: Likewise of the runs between them.
        good_to_bad: The probability of an error after a success. With `bad_to_good`, that of a
            success after an error, it makes a Gilbert model whose bad state always errs. They are
            the inverses of the mean gap and the mean burst, and NaN if their state never occurs.

    >>> error_bursts([0, 0, 1, 1, 0]).bad_to_good
    0.5
    """

    bursts: Durations
    gaps: Durations
    good_to_bad: float
    bad_to_good: float


class MeasuredChain(NamedTuple):
    """What `markov_chain` counted. The state below the lowest level comes first.

    Attributes:
        transitions: The probability [from, to] of each step. The row of a state that never occurs
            is NaN.
        probabilities: The share of the samples in each state.
        counts: The number of steps [from, to].

    >>> markov_chain([0.5, 2.0, 2.0], [1.0]).counts.tolist()
    [[0, 1], [0, 1]]
    """

    transitions: np.ndarray
    probabilities: np.ndarray
    counts: np.ndarray


@documented(_TEXTS)
def fade_durations(
    envelope: Any,
    level: float,
    sampling_frequency: float,
    *,
    in_db: bool = False,
    confidence: float = 0.95,
) -> FadeDurations:
    """Measure the distribution of the durations of fades, and of the gaps between them.

    Returns:
        `FadeDurations`.

    Raises:
        ValueError: If a sample or a setting is outside its range, or the samples exist only inside
            a graph.

    >>> fades = fade_durations([2, 0, 0, 2, 0, 2], 1.0, sampling_frequency=10.0).fades
    >>> fades.count, float(fades.survival(0.1)), fades.reliable
    (2, 0.5, False)
    """
    counter = FadeCounter(level, sampling_frequency, in_db=in_db, confidence=confidence)
    return counter.statistics(counter.count(envelope))


@documented(_TEXTS)
def error_bursts(errors: Any, *, confidence: float = 0.95) -> ErrorBursts:
    """Measure the lengths of error bursts and of the gaps between them, and a Gilbert model.

    Returns:
        `ErrorBursts`.

    Raises:
        ValueError: If a sample or a setting is outside its range, or the samples exist only inside
            a graph.

    >>> found = error_bursts([0, 0, 0, 1, 1, 0, 0])
    >>> found.good_to_bad, found.bursts.mean
    (0.25, 2.0)
    """
    counter = BurstCounter(confidence=confidence)
    return counter.statistics(counter.count(errors))


@documented(_TEXTS)
def markov_chain(
    envelope: Any, levels: Any, *, step: int = 1, in_db: bool = False
) -> MeasuredChain:
    """Count the transitions between the states into which some levels divide the envelope.

    Args:
        levels: Increasing levels [states − 1], in the unit of the envelope.
        step: The interval of the chain, as a number of samples.

    Returns:
        A `MeasuredChain`.

    Raises:
        ValueError: If a sample or a setting is outside its range, or the samples exist only inside
            a graph.

    >>> markov_chain([0.5, 0.5, 2.0, 0.5], [1.0]).transitions
    array([[0.5, 0.5],
           [1. , 0. ]])
    """
    samples, present = _samples(envelope, in_db)
    bounds = checks.check_increasing("levels", levels, DECIBELS if in_db else _AMPLITUDE)
    checks.check_count("step", step, 1, max(samples.shape[1] - 1, 1))
    state, size = np.searchsorted(bounds, samples, "right"), len(bounds) + 1
    # A step counts only if neither its ends nor any sample between them is masked.
    masked_so_far = np.cumsum(~present, 1)
    unbroken = present[:, :-step] & (masked_so_far[:, :-step] == masked_so_far[:, step:])
    pairs = (size * state[:, :-step] + state[:, step:])[unbroken]
    counts = np.bincount(pairs, minlength=size * size).reshape(size, size)
    with np.errstate(invalid="ignore"):
        transitions = counts / counts.sum(1, keepdims=True)
    return MeasuredChain(
        transitions, np.bincount(state[present], minlength=size) / present.sum(), counts
    )


class _Counter:
    def __init__(self, confidence: float) -> None:
        checks.check("confidence", confidence, checks.Domain("between 0 and 1", 0.0, 1.0))
        self._confidence, self._counts, self._earlier_rows = confidence, _run_lengths.zeros(1), 0
        self._rows: _run_lengths.Rows | None = None

    def restart(self) -> None:
        """End the rows, as after a `reset` of the channel. What was counted is kept."""
        if self._rows is not None:
            self._counts = _run_lengths.added(self._counts, self._rows.close())
            self._earlier_rows += len(self._rows.state)
        self._rows = None

    def _update(self, states: np.ndarray) -> None:
        self._rows = self._rows or _run_lengths.Rows(len(states), self._earlier_rows)
        if len(states) != len(self._rows.state):
            raise ValueError(
                f"the number of rows must stay {len(self._rows.state)} until restart(); got "
                f"{len(states)}"
            )
        self._counts = _run_lengths.added(self._counts, self._rows.advance(states))

    def _count(self, states: np.ndarray, first_row: int) -> np.ndarray:
        rows = _run_lengths.Rows(len(states), checks.check_count("first_row", first_row, 0) or 0)
        return _run_lengths.added(rows.advance(states, states.shape[1]), rows.close())

    def _durations(self, counts: Any, unit: float) -> tuple[Durations, Durations]:
        """Of the marked state, and of the other."""
        if counts is None:
            counts = self._counts
            if self._rows is not None:
                counts = _run_lengths.added(counts, copy.deepcopy(self._rows).close())
        counts = np.asarray(counts)
        marked, other = (Durations(x, unit, self._confidence) for x in (counts[:, ::-1], counts))
        return marked, other


@documented(_TEXTS)
class FadeCounter(_Counter):
    """`fade_durations` over the calls of a continuous channel, in bounded memory.

    A fade that goes on from one call to the next counts as one.

    Raises:
        ValueError: If a sample or a setting is outside its range, or the samples exist only inside
            a graph.

    >>> counter = FadeCounter(1.0, sampling_frequency=10.0)
    >>> for slot in [2, 0], [0, 0], [0, 2]:
    ...     counter.update(slot)
    >>> counter.statistics().fades.mean
    0.4
    """

    def __init__(
        self,
        level: float,
        sampling_frequency: float,
        *,
        in_db: bool = False,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(confidence)
        self._level = _number("level", level, DECIBELS if in_db else _AMPLITUDE)
        self._unit = 1 / _number("sampling_frequency", sampling_frequency, checks.POSITIVE)
        self._in_db = in_db

    @documented(_TEXTS)
    def update(self, envelope: Any) -> None:
        """Count the next samples of the same rows.

        Raises:
            ValueError: If a sample or a setting is outside its range, or the samples exist only
                inside a graph.
        """
        self._update(self._states(envelope))

    @documented(_TEXTS)
    def count(self, envelope: Any, first_row: int = 0) -> np.ndarray:
        """Count whole rows, such as a batch of one device, and leave the counter as it is.

        Returns:
            An integer array of a private layout. Those of rows of one length add up.
        """
        return self._count(self._states(envelope), first_row)

    @documented(_TEXTS)
    def statistics(self, counts: Any = None) -> FadeDurations:
        """The durations so far.

        Returns:
            `FadeDurations`.
        """
        return FadeDurations(*self._durations(counts, self._unit))

    def _states(self, envelope: Any) -> np.ndarray:
        samples, present = _samples(envelope, self._in_db)
        return np.where(present, samples < self._level, np.int8(_run_lengths.UNKNOWN))


@documented(_TEXTS)
class BurstCounter(_Counter):
    """`error_bursts` over the calls of a link on a continuous channel, in bounded memory.

    Raises:
        ValueError: If a sample or a setting is outside its range, or the samples exist only inside
            a graph.

    >>> counter = BurstCounter()
    >>> for slot in [[0], [0]], [[1], [0]], [[1], [1]], [[0], [0]]:
    ...     counter.update(slot)
    >>> counter.statistics().bursts.mean
    1.5
    """

    def __init__(self, *, confidence: float = 0.95) -> None:
        super().__init__(confidence)

    @documented(_TEXTS)
    def update(self, errors: Any) -> None:
        """Count the next bits or blocks of the same rows.

        Raises:
            ValueError: If a sample or a setting is outside its range, or the samples exist only
                inside a graph.
        """
        self._update(_error_states(errors))

    @documented(_TEXTS)
    def count(self, errors: Any, first_row: int = 0) -> np.ndarray:
        """Count whole rows, such as a batch of one device, and leave the counter as it is.

        Returns:
            An integer array of a private layout. Those of rows of one length add up.
        """
        return self._count(_error_states(errors), first_row)

    @documented(_TEXTS)
    def statistics(self, counts: Any = None) -> ErrorBursts:
        """The bursts so far.

        Returns:
            `ErrorBursts`.
        """
        bursts, gaps = self._durations(counts, 1.0)
        return ErrorBursts(bursts, gaps, 1 / gaps.mean, 1 / bursts.mean)


def _rows(name: str, value: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values [row, time], with 0 where they are masked, and where they are not."""
    value = _run_lengths.with_masks(name, value)
    try:
        array = checks.known_value(value.filled(0) if np.ma.isMaskedArray(value) else value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array is None:
        raise ValueError(
            f"{name} must have known values; got a tensor inside a graph. Return it, and count "
            "outside"
        )
    if array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"{name} must have shape [..., time] and at least one sample; got shape "
            f"{list(array.shape)}"
        )
    present = (
        ~np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.ones(array.shape, bool)
    )
    return array.reshape(-1, array.shape[-1]), present.reshape(-1, array.shape[-1])


def _samples(envelope: Any, in_db: bool) -> tuple[np.ndarray, np.ndarray]:
    samples, present = _rows("envelope", envelope)
    if samples.dtype.kind == "c" and not in_db:
        samples = np.abs(samples)
    checks.check("envelope", samples, DECIBELS if in_db else _AMPLITUDE)
    return samples, present


def _error_states(errors: Any) -> np.ndarray:
    flags, present = _rows("errors", errors)
    if flags.dtype.kind not in "biuf" or (other := flags[(flags != 0) & (flags != 1)]).size:
        got = flags.dtype if flags.dtype.kind not in "biuf" else other[0]
        raise ValueError(f"errors must hold booleans, or 0 and 1; got {got}")
    return np.where(present, flags != 0, np.int8(_run_lengths.UNKNOWN))


def _number(name: str, value: Any, domain: checks.Domain) -> np.float64:
    checks.check(name, value, domain)
    array = np.asarray(checks.known_value(value), float)
    if array.size != 1:
        raise ValueError(f"{name} must be one number; got shape {list(array.shape)}")
    return array.ravel()[0]
