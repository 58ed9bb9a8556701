"""Tables from interleaved I/Q samples with no header, as GNU Radio's file sink writes them."""

from pathlib import Path

import numpy as np

from etamu_tf._checks import RAW_TYPES
from etamu_tf.measure._reader._formats._variables import as_table
from etamu_tf.measure._reader._table import Choices, Table, check_length

SUFFIXES = {f".{name}": name for name in RAW_TYPES}
SUFFIXES |= {".cfile": "cf32", ".fc32": "cf32", ".cs16": "ci16", ".sc16": "ci16", ".cs8": "ci8"}
# No receiver's floats spread over 240 dB. Other bytes that are read as floats do.
_WIDEST_RANGE = 1e12


def read(path: Path, choices: Choices) -> Table:
    name = choices.raw or SUFFIXES[path.suffix.lower()]
    part, size = np.dtype(RAW_TYPES[name]), path.stat().st_size
    samples, spare = divmod(size, 2 * part.itemsize)
    if spare:
        raise ValueError(f"has {size} bytes, no whole number of {name} samples; check --raw")
    check_length(samples)
    with np.errstate(invalid="ignore"):
        parts = np.fromfile(path, part).astype(float)
    if part.kind == "f" and (sizes := np.abs(parts[np.isfinite(parts) & (parts != 0)])).size:
        low, high = np.quantile(sizes, [0.05, 0.95])
        if high / _WIDEST_RANGE > low or high < 1 / _WIDEST_RANGE**2:
            raise ValueError(f"holds sizes from {low:.0e} to {high:.0e} as {name}; check --raw")
    if part.kind == "u":
        parts -= 127.5
    if part.kind != "f":
        parts /= 2 ** (8 * part.itemsize - 1)
    return as_table({"": parts.view(complex)}, None)
