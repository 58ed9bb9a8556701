"""Which column of a table is which, and the units that their names state."""

import re
import unicodedata

import numpy as np

from etamu_tf.measure._reader._table import Table

_TIME = {"t", "time", "times", "timestamp", "timestamps", "ts", "elapsed", "datetime", "epoch"}
_TIME |= {"zeit", "tempo", "temps", "tiempo"}
_SECONDS = {
    word: scale
    for words, scale in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us μs usec micros microsecond microseconds", 1e-6),
        ("ns nsec nanosecond nanoseconds", 1e-9),
        ("min minute minutes", 60.0),
        ("hour hours", 3600.0),
    )
    for word in words.split()
}
_COUNTER = {"index", "idx", "seq", "sequence", "packet", "sample", "n", "no", "id"}
_AMPLITUDE = {"amplitude", "amp", "envelope", "magnitude", "mag", "abs", "volt", "volts", "voltage"}
_POWER = {"power", "pwr", "mw", "uw", "μw", "watt", "watts"}
_PARTS = ({"i", "q"}, {"re", "im"}, {"real", "imag"}, {"real", "imaginary"})


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _folded(name))


def label(table: Table, index: int) -> str:
    return table.names[index] or str(index + 1)


def stated_unit(name: str) -> str | None:
    """The unit of signal level that a column's name states, if any."""
    words = _words(name)
    if any(word.endswith("dbm") for word in words):
        return "dbm"
    if any(re.search(r"db(w|[mμu]?v|fs|c|i|r)?$|^decibel", word) for word in words):
        return "db"
    if any(word.startswith("log") or word.endswith("log") for word in words):
        return None
    symbol = words[-1] if len(words) > 1 else ""
    amplitude = bool(_AMPLITUDE.intersection(words)) or symbol in ("v", "mv", "uv", "μv")
    power = bool(_POWER.intersection(words)) or symbol == "w"
    if amplitude == power or {"squared", "sq"}.intersection(words) or re.search(r"\^2|²", name):
        return None
    return "amplitude" if amplitude else "power"


def stated_seconds(name: str) -> float | None:
    """Seconds per unit of a time column, if its name states the unit."""
    words = _words(name)
    if not words or (len(words) > 1 and words[-2] in ("m", "km", "per")):
        return None
    if "".join(words[-2:]) in ("μs", "μsec"):
        return 1e-6
    fused = re.fullmatch(r"(?:time|timestamp)(\w+)", words[-1])
    return _SECONDS.get(fused[1] if fused and words[-1] not in _TIME else words[-1])


def is_bare_time(name: str) -> bool:
    """Whether a name says nothing but "time", or nothing at all."""
    return _TIME.issuperset(_words(name))


def find(table: Table, wanted: str | int) -> int:
    """The index of a column given by name, in any letter case, or by its number from 1."""
    text = str(wanted).strip()
    for same in (str.strip, _folded):
        found = [i for i, name in enumerate(table.names) if name and same(name) == same(text)]
        if len(found) > 1:
            numbers = " and ".join(str(i + 1) for i in found)
            raise ValueError(f"columns {numbers} are all named {text!r}; choose one by its number")
        if found:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(table.names):
        return int(text) - 1
    listed = _listed(table, list(range(len(table.names))))
    raise ValueError(f"has no column {text!r}; its columns are {listed}")


def chosen_signal(table: Table, column: str | int) -> list[int]:
    """One column, or the pair "I,Q"."""
    parts = str(column).split(",")
    if len(parts) != 2 or _folded(str(column)) in map(_folded, table.names):
        parts = [str(column)]
    return [find(table, part) for part in parts]


def time_column(table: Table, signal: list[int]) -> int | None:
    """The column that orders the samples: times, or else a count that rises."""
    others = [i for i, kind in enumerate(table.kinds) if i not in signal and kind != "text"]
    alone = not signal and len(others) < 2
    named = [i for i in others if table.kinds[i] == "clock" or _is_time(table.names[i])]
    if len(named) > 1:
        raise ValueError(
            f"has several time columns ({_listed(table, named)}); choose one with --time-column"
        )
    if named and not alone:
        return named[0]
    for i, name in enumerate(table.names):
        if table.kinds[i] == "text" and _is_time(name) and stated_seconds(name):
            return i  # Reading it names the cell that is no time.
    if (
        not alone
        and 0 in others
        and table.kinds[0] == "number"
        and stated_unit(table.names[0]) is None
    ):
        values = table.read(0).values
        steps = np.diff(values.real[np.isfinite(values)])
        if steps.size and not np.any(values.imag) and np.sum(steps < 0) < 0.01 * np.sum(steps > 0):
            return 0
    return None


def only_signal(table: Table, time: int | None) -> list[int]:
    """The one column, or pair of I and Q columns, that can be the signal."""
    found = [i for i, kind in enumerate(table.kinds) if kind == "number" and i != time]
    found = [i for i in found if not _is_time(table.names[i])]
    found = [i for i in found if not _is_counter(table, i)] or found
    if not found:
        listed = _listed(table, list(range(len(table.names))))
        raise ValueError(f"has no column of plain numbers to be the signal; it has {listed}")
    if len(found) == 2:
        a, b = (set(_words(table.names[i])) for i in found)
        if a ^ b in _PARTS:
            return found
    if len(found) > 1:
        pair = ", or an I,Q pair such as " + ",".join(str(i + 1) for i in found[:2])
        raise ValueError(
            f"has {len(found)} columns that may be the signal ({_listed(table, found)}); "
            f"choose one with --column{pair if len(found) == 2 else ''}"
        )
    return found


def _is_time(name: str) -> bool:
    words = _words(name)
    timed = _TIME.intersection(words[:1]) or (_TIME - {"t"}).intersection(words)
    fused = len(words) == 1 and stated_seconds(name) and len(words[0]) > 2
    return bool(timed or fused) and stated_unit(name) is None


def _is_counter(table: Table, index: int) -> bool:
    words = _words(table.names[index])
    if not (_COUNTER.issuperset(words) if words else index == 0):
        return False
    return bool(np.all(np.diff(table.read(index).values) == 1))


def _listed(table: Table, indices: list[int]) -> str:
    labels = [repr(label(table, i)[:40]) for i in indices]
    return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "...", labels[-1]])
