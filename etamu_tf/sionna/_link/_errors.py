"""Bit error counts, and a confidence interval that allows for bursts."""

from typing import NamedTuple

import numpy as np
from scipy import special

CONFIDENCE = 0.95


class ErrorCounts(NamedTuple):
    """A summary of the number of bit errors in each of many independent blocks."""

    blocks: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    squares: int = 0
    worst: int = 0
    failed: int = 0  # the blocks with errors, if several make up each of the above

    def add(self, errors: np.ndarray) -> "ErrorCounts":
        """These counts and those of further blocks, with `errors` [blocks] wrong bits each.

        Blocks that follow each other, as in `errors` [rows, blocks], are one independent block.
        """
        failed = self.failed + int(np.count_nonzero(errors))
        errors = errors.astype(np.int64).reshape(len(errors), -1).sum(1)
        return ErrorCounts(
            self.blocks + errors.size,
            self.block_errors + int(np.count_nonzero(errors)),
            self.bit_errors + int(errors.sum()),
            self.squares + int(errors @ errors),
            max(self.worst, int(errors.max())),
            failed,
        )


def ber_interval(counts: ErrorCounts, bits_per_block: int) -> tuple[float, float, float]:
    """The bit error rate, and the two ends of its interval.

    Errors within a block may depend on each other in any way. The total gets a gamma distribution
    with the variance seen between blocks. As in Fay and Feuer's interval for a weighted sum of
    counts, the upper end adds one more burst, since a sample that missed the large ones also looks
    steady.
    """
    blocks, bursts, total, squares, worst, _ = counts
    bits = blocks * bits_per_block
    if blocks < 2:
        return total / bits, 0.0, 1.0
    tail = (1 - CONFIDENCE) / 2
    scatter = (blocks * squares - total**2) / (blocks - 1)
    student = special.stdtrit(blocks - 1, tail) / special.ndtri(tail)
    variance = max(scatter * student**2, total * (1 - total / bits))
    # The next burst beats all before it with probability 1/(bursts + 1). At worst the block is
    # then lost, and half its bits are wrong.
    burst = (bursts * worst + max(worst, bits_per_block / 2)) / (bursts + 1)
    low = _gamma_quantile(tail, total, variance) if variance else 0.0
    high = _gamma_quantile(1 - tail, total + burst, variance + burst**2)
    return total / bits, low / bits, min(high / bits, 1.0)


def _gamma_quantile(p: float, mean: float, variance: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, p)) * variance / mean
