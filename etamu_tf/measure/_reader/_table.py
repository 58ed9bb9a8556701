"""What the readers of each file type hand to `read_trace`, and their common limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

MAX_BYTES = 256 << 20
MAX_SAMPLES = 5_000_000
MIN_SAMPLES = 100


@dataclass(frozen=True)
class Column:
    values: np.ndarray  # float64 or complex128; seconds for a clock
    rows: np.ndarray  # where each value stands in the file, counted from 1


@dataclass(frozen=True)
class Table:
    names: Sequence[str]  # "" where a column has no name
    kinds: Sequence[str]  # "number", "clock", "text" or "missing"
    read: Callable[[int], Column]
    sampling_frequency: float | None = None


def check_length(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise ValueError(f"the trace is longer than the limit of {MAX_SAMPLES:,} samples")
