"""How to read a trace: the keywords of `read_trace`, and the flags of `etamu fit`."""

import argparse
from collections.abc import Mapping
from dataclasses import KW_ONLY, MISSING, dataclass
from typing import Any

from etamu_tf import _checks as checks
from etamu_tf._options import ANYTHING, SWITCH, Kind, check_options, choice, count, number, option

# The types of raw I/Q samples, by their names in SigMF, and the type of each component.
RAW_TYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
_UNITS = ("dbm", "db", "amplitude", "power")
_NAME = ANYTHING._replace(parsing={"metavar": "NAME"})
_UNIT = Kind(
    lambda name, x: choice(_UNITS).check(name, x.lower() if isinstance(x, str) else x),
    {"type": str.lower, "choices": _UNITS},
)


def _conditions(name: str, value: Any) -> dict[Any, Any]:
    """From a mapping, or from the command line's list of COLUMN=VALUE."""
    if isinstance(value, Mapping):
        return dict(value)
    texts = [value] if isinstance(value, str) else value
    if not (
        isinstance(texts, list | tuple) and all(isinstance(x, str) and "=" in x for x in texts)
    ):
        raise ValueError(f"{name} must map columns to values, as in COLUMN=VALUE; got {value!r}")
    conditions = dict(text.split("=", 1) for text in texts)
    if len(conditions) < len(texts):
        raise ValueError(f"{name} must name each column once; got {value!r}")
    return conditions


@dataclass
class Reading:
    path: Any = option(MISSING, ANYTHING, "The file. Its content tells its format.")
    _: KW_ONLY
    column: str | int | None = option(
        None,
        _NAME,
        "The signal: a name, a number from 1, or a pair I,Q. Needed if there are several.",
        "signal",
    )
    unit: str | None = option(
        None,
        _UNIT,
        "One of dbm, db, amplitude and power. Needed unless the column states it or is complex.",
        "signal",
    )
    loss: bool | None = option(
        None,
        SWITCH._replace(parsing={"action": argparse.BooleanOptionalAction}),
        "Whether the column holds a path loss or an attenuation. By default its name tells.",
        "signal",
    )
    pool: bool = option(
        False,
        SWITCH,
        "Take all subcarriers or antennas: every signal, or those whose name or pattern is given "
        "as the column. In Python, pass the same to `fit`.",
        "signal",
    )
    where: Any = option(
        None,
        Kind(_conditions, {"action": "append", "metavar": "COLUMN=VALUE"}),
        "Keep only the rows with these values. In Python, a mapping from columns to values.",
        "links",
    )
    time_column: str | int | None = option(
        None, _NAME, "A name or a number. Needed if there are several time columns.", "time"
    )
    sampling_frequency: float | None = option(
        None, number(checks.POSITIVE, "HZ"), "In Hz. Overrides the file's own.", "time"
    )
    axis: int | None = option(
        None, count(1, 64), "The axis of time in an array, from 1. By default the longest.", "time"
    )
    sheet: str | int | None = option(
        None, _NAME, "A workbook's sheet, by name or number. Needed if there are several.", "file"
    )
    recording: str | int | None = option(
        None, _NAME, "A SigMF archive's recording, by name or number, if it has several.", "file"
    )
    raw: str | None = option(
        None,
        choice(RAW_TYPES),
        "The type of raw interleaved I/Q samples, such as cf32. Needed unless the suffix tells.",
        "file",
    )

    def __post_init__(self) -> None:
        check_options(self)
