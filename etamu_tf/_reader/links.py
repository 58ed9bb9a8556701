"""The links of a log that holds several: noticing them, and picking their rows."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from etamu_tf._reader import columns
from etamu_tf._reader.table import MIN_SAMPLES, Table

MAX_LINKS = 256

# The constants below are judgements.
# A label repeats: this many rows each, on average.
_ROWS_PER_LABEL = 10
# Links differ if a step between them has this much more power than a step within one. Two equal
# Rayleigh links, 6 dB apart and sampled independently, just reach it.
_STEP_RATIO = 1.5
# Chance must explain those steps, or the means below, less often than this.
_CHANCE_OF_STEPS, _CHANCE_OF_MEANS = 0.01, 0.001
# Links that take turns also differ if their means make up this share of the levels' variance about
# a moving average of this many rows. What changes slowly, such as a speed, has no such share.
_VARIANCE_SHARE, _NEARBY_ROWS = 0.05, 21
_SCREENED_ROWS = 5000
# Other measures of the same link follow its level, and so would pass those two tests.
_MEASURE = re.compile(r"rssi|rsr[pq]|si?nr|noise|lqi|agc|gain|level|mcs|cqi|quality", re.IGNORECASE)


def where(table: Table, wanted: Mapping[Any, Any]) -> Table:
    """The rows whose cells hold the wanted values: as text, in any letter case, or as numbers."""
    for column, value in wanted.items():
        index = columns.find(table, column)
        codes, names = _coded(table.labels(index))
        text = str(value).strip().rstrip(":=")
        for same in (str, str.casefold, _as_number):
            if found := [code for code, name in enumerate(names) if same(name) == same(text)]:
                break
        else:
            name = columns.label(table, index)
            raise ValueError(f"column {name!r} never holds {text!r}; it holds {_some(names)}")
        table = table.rows_where(np.isin(codes, found))
    return table


def split(table: Table, index: int) -> dict[str, Table]:
    """In the order in which the links first appear."""
    codes, names = _coded(table.labels(index))
    if len(names) > MAX_LINKS:
        raise ValueError(
            f"column {columns.label(table, index)!r} has {len(names)} different values, and at "
            f"most {MAX_LINKS} links are fitted; narrow them down with --where"
        )
    return {name: table.rows_where(codes == code) for code, name in enumerate(names)}


def noticed(table: Table, others: list[Any], decibels: np.ndarray) -> Iterator[str]:
    """A warning for each column that seems to tell links apart. `others` starts with the signal."""
    present = np.isfinite(decibels)
    for index, kind in enumerate(table.kinds):
        name = table.meanings[index]
        if index in others or kind not in ("number", "text") or _MEASURE.search(name):
            continue
        with contextlib.suppress(ValueError):
            if kind == "number" and (columns.stated_unit(name) or ":" in table.names[index]):
                continue
            values = _values(table, index)
            if len(values) != len(decibels) or not _repeats(values[:_SCREENED_ROWS]):
                continue
            codes, labels = _coded(values)
            counts = np.sort(np.bincount(codes))
            rest = len(codes) - counts[-1]
            if not _repeats(codes) or rest < min(MIN_SAMPLES, 0.05 * len(codes)):
                continue
            # Other levels are negative, or lie among the signal's and have rare extremes.
            own = np.nanquantile(table.read(others[0]).values.real, [0, 1])
            middle = np.nanmedian(values.real) if values.dtype != object else np.nan
            is_level = middle < 0 or (own[0] < middle < own[1] and counts[0] < _ROWS_PER_LABEL)
            if columns.names_a_link(name) or (
                not is_level
                and _differ(codes[present], decibels[present])
                and not _follows_level(values[present], decibels[present])
            ):
                first = (decibels[present & (codes == code)] for code in range(len(labels))[:6])
                means = ", ".join(f"{np.sum(x) / x.size:.1f}" for x in first)
                names, label = _coded(table.labels(index))[1], columns.label(table, index)
                yield (
                    f"Column {label!r} seems to tell {len(labels)} links apart ({_some(names)}), "
                    f"with mean levels of {means} dB. "
                    "Read as one trace, they give a wrong mu and Doppler. Fit each with "
                    f"--group-by {label!r}, or one with --where {f'{label}={names[0]}'[:80]!r}."
                )


def _values(table: Table, index: int) -> np.ndarray:
    if table.kinds[index] == "number":
        with contextlib.suppress(ValueError):
            return table.read(index).values
    return table.labels(index)


def _coded(values: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    import pandas as pd

    codes, labels = pd.factorize(values, use_na_sentinel=False)
    return codes, labels.tolist()


def _repeats(values: np.ndarray) -> bool:
    return len(_coded(values)[1]) * _ROWS_PER_LABEL <= len(values)


def _follows_level(values: np.ndarray, levels: np.ndarray) -> bool:
    """Whether a column is derived from the level, as an uncertainty or a grade of quality is."""
    import pandas as pd

    groups = pd.Series(levels).groupby(values).agg(["min", "max", "size"])
    # An exact function cuts the levels into adjoining ranges. Links overlap, or leave wide gaps.
    ranges = groups.sort_values(["min", "max"])
    gaps = ranges["min"].to_numpy()[1:] - ranges["max"].to_numpy()[:-1]
    usual_step = np.quantile(np.diff(np.unique(levels)), 0.9)
    if gaps.size and gaps.min() >= 0 and np.median(gaps) < 1.5 * usual_step:
        return True
    # A noisy function is a number that rises or falls with the level, and is rare at both ends.
    rare_ends = groups["size"].iloc[[0, -1]].max() < groups["size"].max() / 5
    numeric = values.dtype.kind == "f"
    return bool(numeric and rare_ends and abs(pd.Series(values).corr(pd.Series(levels))) > 0.7)


def _differ(codes: np.ndarray, levels: np.ndarray) -> bool:
    """Whether the level jumps where the label changes. That of one link goes on as it did."""
    from scipy import ndimage, special

    local = levels - ndimage.uniform_filter1d(levels, _NEARBY_ROWS)
    sums, counts = np.bincount(codes, local), np.maximum(np.bincount(codes), 1)
    share, changes = np.sum(sums**2 / counts) / np.sum(local**2), np.diff(codes) != 0
    # This is the χ² test of equal means. Labels that change more rarely than they would in a random
    # order count as fewer samples, since neighbouring levels are correlated.
    samples = min(len(codes), np.sum(changes) / (1 - np.sum((counts / len(codes)) ** 2)))
    chance = special.chdtrc(len(counts) - 1, share * samples)
    if share > _VARIANCE_SHARE and chance < _CHANCE_OF_MEANS:
        return True
    order = np.argsort(codes, kind="stable")
    within = np.sort(np.diff(levels[order])[np.diff(codes[order]) == 0] ** 2)
    across = np.diff(levels)[changes] ** 2
    if not (across.size and within.size and across.mean() > _STEP_RATIO * within.mean()):
        return False
    # Where recordings follow each other, a jump is as large as the spread of their levels.
    if across.size * _ROWS_PER_LABEL < levels.size and across.mean() < levels.var() / 2:
        return False
    # Fisher's test, on the share of the steps within a link that reach each step across.
    shares = (within.size + 1 - np.searchsorted(within, across)) / (within.size + 1)
    return bool(special.gammaincc(across.size, -np.sum(np.log(shares))) < _CHANCE_OF_STEPS)


def _as_number(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _some(names: list[str]) -> str:
    return ", ".join([*(repr(name[:40]) for name in names[:6]), *["..."] * (len(names) > 6)])
