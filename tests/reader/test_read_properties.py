"""One trace in random dialects, and the same files damaged at random."""

import csv
import io
import linecache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from etamu_tf import read_trace

pytestmark = [
    pytest.mark.quick,
    pytest.mark.oldest,
    pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning"),
]

DB = np.round(10 * np.log10(np.random.default_rng(0).exponential(size=130)) - 60, 2)
TIMES = {
    "time_s": lambda k: f"{k / 50:.2f}",
    "Time (ms)": lambda k: str(20 * k),
    "t": lambda k: f"{20 * k} ms",
    "stamp": lambda k: f"2024-03-14T10:00:{k / 50:05.2f}Z",
    "clock": lambda k: f"9:59:{k / 50:05.2f}",
}
LEVELS = {"rssi_dbm": "{:.2f}", "Level (dBm)": "{:.4e}", "level": "{:g} dBm"}


@st.composite
def files(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    delimiter, time, level = one_of(*",;\t| "), one_of(*TIMES), one_of(*LEVELS)
    mark, missing = one_of(".", ","), draw(st.sets(st.integers(0, len(DB) - 1), max_size=3))
    rows = [[TIMES[time](k), LEVELS[level].format(x), "ok"] for k, x in enumerate(DB)]
    for k in missing:
        rows[k][1] = one_of("NaN", "NA", *[""] * (delimiter != " "))
    rows = [[time, level, "state"], *([cell.replace(".", mark) for cell in row] for row in rows)]
    order = draw(st.permutations(range(one_of(2, 3))))
    text, quoting = io.StringIO(), one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([row[i] for i in order] for row in rows)
    lines = text.getvalue().splitlines()
    for place in draw(st.lists(st.integers(1, len(lines)), max_size=2)):
        lines.insert(place, one_of("", "# pause"))
    end = one_of("\n", "\r\n", "\r")
    content = end.join([*one_of([], ["Drive test", ""]), *lines, *one_of([], [""])])
    return content.encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")), missing


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "trace.csv"


@settings(max_examples=200)
@given(file=files())
def test_every_dialect_gives_the_same_trace(path, file):
    content, missing = file
    path.write_bytes(content)
    trace = read_trace(path)
    expected = [np.nan if k in missing else 10 ** (x / 20) for k, x in enumerate(DB)]
    np.testing.assert_allclose(np.ma.filled(trace.envelope, np.nan), expected, rtol=1e-12)
    assert (trace.unit, trace.sampling_frequency) == ("dbm", pytest.approx(50))


JUNK = st.one_of(
    st.binary(max_size=4), st.text('0123456789.,;:-e"[]#\n\t \0j', max_size=9).map(str.encode)
)


@settings(max_examples=300)
@given(
    file=files(),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), JUNK), min_size=1, max_size=4),
)
def test_a_damaged_file_is_read_or_clearly_refused(path, file, edits):
    content = bytearray(file[0])
    for place, length, junk in edits:
        start = int(place * len(content))
        content[start : start + length] = junk
    path.write_bytes(content)
    try:
        envelope = np.ma.compressed(read_trace(path).envelope)
    except ValueError as error:
        # It is the reader's own, and not one that a library let slip.
        trail = (error.__context__ or error).__traceback__
        while trail.tb_next:
            trail = trail.tb_next
        source = linecache.getline(trail.tb_frame.f_code.co_filename, trail.tb_lineno)
        assert "etamu_tf" in trail.tb_frame.f_code.co_filename and "raise " in source, error
        assert str(error).startswith(f"{path}: ")
    else:
        assert envelope.size >= 100 and np.all(np.isfinite(envelope) & (envelope >= 0))
