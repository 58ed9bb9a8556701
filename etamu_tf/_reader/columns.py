"""Which column of a table is which, and the units that their names state."""

import contextlib
import fnmatch
import itertools
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from etamu_tf._reader.table import Table, leaf

DECIBELS = ("dbm", "db")

_TIME = {"t", "time", "times", "timestamp", "timestamps", "ts", "elapsed", "datetime", "epoch"}
_TIME |= {"datenum", "zeit", "tempo", "temps", "tiempo"}
_SECONDS = {
    word: scale
    for words, scale in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us μs usec micros microsecond microseconds", 1e-6),
        ("ns nsec nanos nanosecond nanoseconds", 1e-9),
        ("min minute minutes", 60.0),
        ("hour hours", 3600.0),
    )
    for word in words.split()
}
# What may stand before the unit in a name without separators, such as utcTimeMillis. A final "s"
# alone is a plural. Other words before "time", as in airTimeMs, name a duration and no clock.
_CLOCK_PREFIX = re.compile(
    r"^(utc|gps|gnss|unix|epoch|sys|system|local|elapsed|real|boot|up)*time(stamp)?(?!s?$)"
)
_COUNTER = {"index", "idx", "seq", "sequence", "packet", "sample", "n", "no", "id"}
_AMPLITUDE = {"amplitude", "amp", "envelope", "magnitude", "mag", "abs", "volt", "volts", "voltage"}
_POWER = {"power", "pwr", "mw", "nw", "uw", "μw", "watt", "watts"}
_LOSS = re.compile(
    r"(?<!g)loss(?!less)|^(?:att?enua|atten|attn|d[aä]e?mpfung|perda)|^(?:att|pl|fspl|mcl)(?:db)?$"
)
_LINK = {"node", "beacon", "mac", "addr", "address", "bssid", "ssid", "uuid", "tag", "anchor", "ap"}
_LINK |= {"channel", "chan", "ch", "antenna", "ant", "link", "device", "dev", "sensor", "src", "id"}
_LINK |= {"source", "sender", "dst", "tx", "rx", "gateway", "station", "pci", "cell", "subcarrier"}
_FREQUENCY = re.compile(r"(?=.)(touchstone )?(f|freq[a-z]*|stimulus)? ?(in )?([kmgt]?hz)?")
_ANGLE = {"phase", "angle", "ang", "arg", "deg", "degree", "degrees", "rad", "radians"}
_PARTS = ({"i", "q"}, {"re", "im"}, {"real", "imag"}, {"real", "imaginary"})


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip().strip("'")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _folded(name))


def label(table: Table, index: int) -> str:
    return table.names[index] or str(index + 1)


def stated_unit(name: str) -> str | None:
    """The unit of signal level that a column's name states, if any."""
    words = _words(name)
    if any(word.endswith("dbm") for word in words):
        return "dbm"
    if any(re.search(r"db(w|[mμu]?v|fs|hz|c|i|r)?$|^decibel", word) for word in words):
        return "db"
    if any(word.startswith("log") or word.endswith("log") for word in words):
        return None
    symbol = words[-1] if len(words) > 1 else ""
    amplitude = bool(_AMPLITUDE.intersection(words)) or symbol in ("v", "mv", "uv", "μv", "nv")
    power = bool(_POWER.intersection(words)) or symbol == "w"
    if amplitude == power or {"squared", "sq"}.intersection(words) or re.search(r"\^2|²", name):
        return None
    return "amplitude" if amplitude else "power"


def check_one_unit(table: Table, index: int) -> None:
    """Raise if a column is named as decibels, and its cells carry a linear unit."""
    name, meaning = table.names[index], table.meanings[index]
    carried = meaning[len(name) :].strip() if meaning.startswith(name) else ""
    if re.fullmatch("[mnuμ]?[wv]", _folded(carried)) and stated_unit(name) in DECIBELS:
        raise ValueError(f"{meaning!r} states two units; correct the column's name")


def names_an_angle(name: str) -> bool:
    """Whether a name says that its column is an angle, and so neither I nor Q."""
    words = set(_words(name))
    return bool(_ANGLE & words) and not words & {
        "in",
        "quadrature",
        "quad",
        *itertools.chain(*_PARTS),
    }


def names_a_frequency(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(" ".join(_words(name))))


def names_a_loss(name: str) -> bool:
    return any(map(_LOSS.search, _words(name)))


def names_a_link(name: str) -> bool:
    """Whether a name such as "node_id" says nothing else."""
    words = [word if word in _LINK else word.removesuffix("id") for word in _words(name)]
    return bool(_LINK.intersection(words)) and (_LINK | _COUNTER | {"num"}).issuperset(words)


def stated_seconds(name: str) -> float | None:
    """Seconds per unit of a time column, if its name states the unit."""
    words = _words(name)
    if not words or (len(words) > 1 and words[-2] in ("m", "km", "per")):
        return None
    if "".join(words[-2:]) in ("μs", "μsec"):
        return 1e-6
    return _SECONDS.get(_CLOCK_PREFIX.sub("", words[-1]))


def is_bare_time(name: str) -> bool:
    """Whether a name says nothing but "time", or nothing at all."""
    return (_TIME | {"date"}).issuperset(_words(name))


def find(table: Table, wanted: str | int) -> int:
    """The index of a column given by name, in any letter case, or by its number from 1."""
    text = str(wanted).strip()
    for key, sought in (
        (str.strip, text),
        (_folded, _folded(text)),
        (lambda name: _folded(leaf(name)), _folded(text)),
    ):
        found = [i for i, name in enumerate(table.names) if name and key(name) == sought]
        if len(found) > 1:
            numbers = " and ".join(str(i + 1) for i in found)
            raise ValueError(f"columns {numbers} are all named {text!r}; choose one by its number")
        if found:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(table.names):
        return int(text) - 1
    columns = listed(table, list(range(len(table.names))))
    raise ValueError(f"has no column {text!r}; its columns are {columns}")


def chosen_signal(table: Table, column: str | int) -> list[int]:
    """One column, or the pair "I,Q"."""
    parts = str(column).split(",")
    if len(parts) != 2 or _folded(str(column)) in map(_folded, table.names):
        parts = [str(column)]
    return [find(table, part) for part in parts]


def pooled_signal(table: Table, column: str | int) -> list[int]:
    """The columns of one matrix or list, those that match a pattern, or those between commas."""
    numbers = [i for i, kind in enumerate(table.kinds) if kind == "number"]
    wanted = _folded(str(column))
    found = [i for i in numbers if fnmatch.fnmatchcase(_folded(table.names[i]), wanted)]
    found += [
        i
        for i in numbers
        if re.search(rf"(^|[./]){re.escape(wanted)}[:{{]\d+}}?$", _folded(table.names[i]))
    ]
    return sorted(set(found)) or [find(table, part) for part in str(column).split(",")]


def time_column(table: Table, signal: list[int], used: list[int]) -> int | None:
    """The column that orders the samples: times, or else a count that rises.

    The `used` columns have picked the rows.
    """
    own = [i for i in range(len(table.kinds)) if not signal or table.may_time(i, signal[0])]
    others = [i for i in own if i not in signal + used and table.kinds[i] != "text"]
    filled = [i for i in others if table.kinds[i] != "missing" or _is_sparse(table, i)]
    alone = not signal and len(filled) < 2
    named = [i for i in others if table.kinds[i] == "clock" or is_time(table.meanings[i])]
    if len(named) > 1:
        raise ValueError(
            f"has several time columns ({listed(table, named)}); choose one with --time-column"
        )
    if named and not alone:
        return named[0]
    for i, name in enumerate(table.meanings):
        if table.kinds[i] == "text" and is_time(name) and stated_seconds(name):
            return i  # Reading it names the cell that is no time.
    first = next((i for i in own if table.kinds[i] != "missing"), 0)
    if (
        not alone
        and first in others
        and table.kinds[first] == "number"
        and stated_unit(table.meanings[first]) is None
    ):
        values = table.read(first).values
        steps = np.diff(values.real[np.isfinite(values)])
        if steps.size and not np.any(values.imag) and np.sum(steps < 0) < 0.02 * np.sum(steps > 0):
            return first
    return None


def unread_time(table: Table) -> Iterator[str]:
    """A warning for each column that is named as a time, but holds text."""
    for index, kind in enumerate(table.kinds):
        if kind == "text" and is_time(table.meanings[index]) and len(cells := table.labels(index)):
            yield (
                f"Column {label(table, index)!r} holds text such as {cells[0][:40]!r}, which is "
                "not read as a time. Give the sampling frequency with --sampling-frequency."
            )


def signals(table: Table, others: list[int | None]) -> list[int]:
    """The columns that can be a signal, apart from `others`."""
    found = [i for i, kind in enumerate(table.kinds) if kind == "number" and i not in others]
    found = [i for i in found if not is_time(table.meanings[i])]
    for is_no_signal in (_is_counter, _is_link, _is_zero):
        found = [i for i in found if not is_no_signal(table, i)] or found
    # A column that is mostly empty may be the level in a log of events.
    if not any(stated_unit(table.meanings[i]) for i in found):
        sparse = [i for i in range(len(table.kinds)) if i not in others and _is_sparse(table, i)]
        found += [i for i in sparse if not found or stated_unit(table.meanings[i])]
    if not found:
        columns = listed(table, list(range(len(table.names))))
        raise ValueError(
            f"has no column of plain numbers to be the signal; it has {columns}{_unread(table)}"
        )
    return found


def _unread(table: Table) -> str:
    """Why the last column that is text, or empty, was not taken."""
    for index in reversed(range(len(table.kinds))):
        if table.kinds[index] == "missing":
            return f". Column {label(table, index)!r} is empty"
        if table.kinds[index] == "text" and len(cells := table.labels(index)):
            return (
                f". Column {label(table, index)!r} holds text such as {cells[0][:40]!r}; "
                "write its numbers as in -60.5"
            )
    return ""


def only_signal(table: Table, others: list[int | None]) -> list[int]:
    """The one column, or pair of I and Q columns, that can be the signal."""
    found = signals(table, others)
    if len(found) == 2:
        a, b = (set(_words(table.meanings[i])) for i in found)
        if a ^ b in _PARTS:
            return found
    if len(found) > 1:
        pair = ", or an I,Q pair such as " + ",".join(str(i + 1) for i in found[:2])
        raise ValueError(
            f"has {len(found)} columns that may be the signal ({listed(table, found)}); "
            f"choose one with --column{pair if len(found) == 2 else ''}, or take all with --pool"
        )
    return found


def is_time(name: str) -> bool:
    words = _words(name)
    timed = _TIME.intersection(words[:1]) or (_TIME - {"t"}).intersection(words)
    fused = len(words) == 1 and stated_seconds(name) and len(words[0]) > 2
    return bool(timed or fused) and stated_unit(name) is None


def _is_counter(table: Table, index: int) -> bool:
    words = _words(table.meanings[index])
    if not (_COUNTER.issuperset(words) if words else index == 0):
        return False
    return bool(np.all(np.diff(table.read(index).values) == 1))


def _is_link(table: Table, index: int) -> bool:
    """A name such as "rx1" or "ch2" may as well be a signal's, whose values are many."""
    name = table.meanings[index]
    if not names_a_link(name) or re.search(r"\d", table.names[index]):
        return False
    try:
        values = table.read(index).values
    except ValueError:
        return True  # such as addresses in hexadecimal
    whole = np.all((values == np.round(values)) & (values.real >= 0) | np.isnan(values))
    return bool(whole and len(np.unique(values)) <= len(values) / 20)


def _is_sparse(table: Table, index: int) -> bool:
    with contextlib.suppress(ValueError):
        return table.kinds[index] == "missing" and not np.all(np.isnan(table.read(index).values))
    return False


def _is_zero(table: Table, index: int) -> bool:
    """As the null subcarriers in a list are."""
    return ":" in table.names[index] and not np.any(np.nan_to_num(table.read(index).values))


def listed(table: Table, indices: list[int]) -> str:
    labels = [repr(label(table, i)[:40]) for i in indices]
    return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "...", labels[-1]])
