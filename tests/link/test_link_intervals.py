"""Coverage of the BER interval, on error counts drawn without the product's generator."""

import numpy as np
import pytest
from scipy import special, stats

from etamu_tf._link.counts import ErrorCounts, ber_interval

pytestmark = pytest.mark.quick

BITS = 2048
TRIALS = 1000


def trials(order, ebno_db, blocks, fades):
    """Intervals and error counts for BPSK with MRC over Rayleigh branches, and the true BER."""
    rng = np.random.default_rng(1)
    ebno = 10 ** (ebno_db / 10)
    intervals, totals = [], []
    for _ in range(TRIALS):
        rates = special.erfc(np.sqrt(rng.gamma(order, ebno, (blocks, fades)))) / 2
        counts = ErrorCounts().add(rng.binomial(BITS // fades, rates).sum(-1))
        intervals.append(ber_interval(counts, BITS))
        totals.append(counts.bit_errors)
    true = stats.binom.sf(order - 1, 2 * order - 1, (1 - np.sqrt(ebno / (1 + ebno))) / 2)
    return np.array(intervals), np.array(totals), true


def coverage(low, high, true):
    return np.mean((low <= true) & (true <= high))


CASES = [
    # branches, Eb/N0 in dB, blocks, independent fades per block
    (1, 0, 4, 1),
    (1, 10, 32, 1),
    (1, 10, 1000, 1),
    (1, 25, 200, 1),
    (1, 35, 200, 1),
    (2, 15, 1000, 1),
    (1, 20, 100, 16),
    (4, 0, 200, 16),
    (4, 13, 100, 16),
]


@pytest.mark.parametrize("case", CASES)
def test_covers_the_true_rate(case):
    intervals, _, true = trials(*case)
    assert coverage(*intervals.T[1:], true) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS)


def test_is_no_wider_than_the_scatter_where_a_binomial_interval_fails():
    intervals, totals, true = trials(1, 10, 1000, 1)
    ber, low, high = intervals.T
    assert np.mean(high - low) / (2 * 1.96 * ber.std()) == pytest.approx(1, abs=0.1)
    half = 1.96 * np.sqrt(totals) / (1000 * BITS)
    assert coverage(ber - half, ber + half, true) < 0.2


def test_no_errors_leave_room_for_unseen_lost_blocks():
    ber, low, high = ber_interval(ErrorCounts().add(np.zeros(1000)), BITS)
    assert (ber, low) == (0, 0)
    assert high == pytest.approx(-np.log(0.025) / 1000 / 2)


@pytest.mark.parametrize("errors", [[7], [1, 1], [BITS, BITS], [0, BITS], [0, 0, 0, 1]])
def test_degenerate_samples_give_an_open_interval(errors):
    ber, low, high = ber_interval(ErrorCounts().add(np.array(errors)), BITS)
    assert 0 <= low < ber <= high <= 1


if __name__ == "__main__":
    for case in CASES:
        intervals, totals, true = trials(*case)
        covered, empty = coverage(*intervals.T[1:], true), np.mean(totals == 0)
        print(case, f"coverage {covered:.1%}, runs without an error {empty:.0%}")
