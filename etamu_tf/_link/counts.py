"""The errors of a link as counts that add up, and the intervals of its error rates."""

from typing import NamedTuple

import numpy as np
from scipy import special

from etamu_tf._intervals import TAIL, gamma_interval

# Fewer blocks with errors than this say too little about their own scatter.
_FEWEST_ERRORS = 20


class ErrorCounts(NamedTuple):
    """A summary of the number of bit errors in each of many independent blocks."""

    blocks: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    squares: int = 0
    worst: int = 0
    # If several blocks make up each of the above, the last three for those of them that failed.
    failed: int = 0
    failed_squares: int = 0
    most_failed: int = 0

    def add(self, errors: np.ndarray) -> "ErrorCounts":
        """These counts and those of further blocks, with `errors` [blocks] wrong bits each.

        Blocks that follow each other, as in `errors` [rows, blocks], are one independent block.
        """
        by_row = errors.astype(np.int64).reshape(len(errors), -1)
        errors, failed = by_row.sum(1), np.count_nonzero(by_row, 1)
        return ErrorCounts(
            self.blocks + errors.size,
            self.block_errors + int(np.count_nonzero(errors)),
            self.bit_errors + int(errors.sum()),
            self.squares + int(errors @ errors),
            max(self.worst, int(errors.max())),
            self.failed + int(failed.sum()),
            self.failed_squares + int(failed @ failed),
            max(self.most_failed, int(failed.max())),
        )

    @property
    def of_blocks(self) -> "ErrorCounts":
        """With each failed block in the place of a wrong bit."""
        return ErrorCounts(*self[:2], self.failed, self.failed_squares, self.most_failed)

    def has_reached(self, relative_error: float | None) -> bool:
        """Whether the standard errors of the BER and of the BLER are within this share of them."""
        if relative_error is None or self.block_errors < _FEWEST_ERRORS:
            return False
        return all(
            x.squares - x.bit_errors**2 / x.blocks <= (relative_error * x.bit_errors) ** 2
            for x in (self, self.of_blocks)
        )


def bler_interval(counts: ErrorCounts, in_a_row: int) -> tuple[float, float, float]:
    """The block error rate and its interval, for rows of this many blocks."""
    rate, low, high = binomial_interval(counts.failed / in_a_row, counts.blocks)
    if in_a_row == 1:
        return rate, low, high
    # Those ends would hold even if a row's blocks all failed together. The counts show how they do.
    _, nearer_low, nearer_high = ber_interval(counts.of_blocks, in_a_row)
    return rate, max(low, nearer_low), min(high, nearer_high)


def binomial_interval(failed: float, rows: float) -> tuple[float, float, float]:
    """The rate, with Clopper and Pearson's interval."""
    passed = rows - failed
    low = special.betaincinv(failed, passed + 1, TAIL) if failed else 0.0
    high = special.betaincinv(failed + 1, passed, 1 - TAIL) if passed else 1.0
    return failed / rows, float(low), float(high)


def ber_interval(counts: ErrorCounts, bits_per_block: int) -> tuple[float, float, float]:
    """The bit error rate, and the two ends of its interval.

    Errors within a block may depend on each other in any way. The total gets a gamma distribution
    with the variance seen between blocks. As in Fay and Feuer's interval for a weighted sum of
    counts, the upper end adds one more burst, since a sample that missed the large ones also looks
    steady. The variance is widened by Student's t, and is at least the binomial one.
    """
    blocks, bursts, total, squares, worst, *_ = counts
    bits = blocks * bits_per_block
    if blocks < 2:
        return total / bits, 0.0, 1.0
    scatter = (blocks * squares - total**2) / (blocks - 1)
    student = special.stdtrit(blocks - 1, TAIL) / special.ndtri(TAIL)
    variance = max(scatter * student**2, total * (1 - total / bits))
    # The next burst beats all before it with probability 1/(bursts + 1). At worst the block is
    # then lost, and half its bits are wrong.
    burst = (bursts * worst + max(worst, bits_per_block / 2)) / (bursts + 1)
    low, high = map(float, gamma_interval(total, variance, burst))
    return total / bits, low / bits, min(high / bits, 1.0)
