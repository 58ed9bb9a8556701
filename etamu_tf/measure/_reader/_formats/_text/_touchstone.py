"""Touchstone files look like plain tables, but hold most values as a magnitude and an angle."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from etamu_tf.measure._reader._table import Table

_WORD = r"[ \t]+(?:[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.e+-]+)"
_OPTIONS = re.compile(rf"^[ \t]*#((?:{_WORD})*)[ \t]*(?:!.*)?$", re.IGNORECASE | re.MULTILINE)
_PARTS = {"db": ("dB", "angle"), "ma": ("magnitude", "angle"), "ri": ("real", "imaginary")}
_REFUSAL = (
    "is a Touchstone file that does not have all values of each frequency on one line, as those of "
    "one or two ports do; save the magnitude of one parameter as CSV"
)


def labelled(text: str, suffix: str, parse: Callable[[str], Table]) -> Table:
    """The table of `text`. If it is Touchstone, its columns get their meanings."""
    head = re.sub(r"(?<=#)(?=\w)", " ", text[: 1 << 16])
    options = max(_OPTIONS.findall(head), key=len, default="").lower().split()
    if len(options) < 4 and not re.fullmatch(r"\.s\d+p", suffix):
        return parse(text)
    try:
        table = parse(re.sub("!.*", "", text))
        ragged = len(table.names) not in (3, 9) or np.isnan(table.read(2).values).any()
        ragged = ragged or np.isnan(table.read(len(table.names) - 1).values).any()
    except ValueError:
        ragged = True
    if ragged:
        raise ValueError(_REFUSAL)
    parts = next((_PARTS[word] for word in options if word in _PARTS), _PARTS["ma"])
    meanings = [f"Touchstone {x}" for x in ("frequency", *parts * (len(table.names) // 2))]
    kinds = ["text" if x.endswith(("frequency", "angle")) else "number" for x in meanings]
    return replace(table, names=[""] * len(kinds), meanings=meanings, kinds=kinds)
