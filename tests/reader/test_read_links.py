"""Logs that hold several links."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference_traces

from etamu_tf import read_trace
from etamu_tf.measure import read_traces

pytestmark = [
    pytest.mark.quick,
    pytest.mark.oldest,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"
DB = 20 * np.log10(reference_traces.envelope(np.random.default_rng(0), 3, 1000, 0.03))
TURNS, AT_RANDOM = np.arange(3000) % 3, np.random.default_rng(1).permutation(3000) % 3


def log(tmp_path, links, **columns):
    levels = np.empty(3000)
    for link in range(3):
        levels[links == link] = DB[link] - 60 - 4 * link
    frame = pd.DataFrame({"time_s": np.arange(3000) / 300, **columns, "rssi_dbm": levels})
    frame.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    "links", [TURNS, AT_RANDOM, np.sort(TURNS)], ids=["turns", "random", "blocks"]
)
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("node", [1, 2, 3]),
        ("x", [2402.5, 2426.5, 2480.5]),
        ("wer", ["aa:01:02:03:04:05", "aa:01:02:03:04:06", "=1+1"]),
        ("k", ["01", "1", "1e"]),
    ],
)
def test_a_link_column_is_noticed_whatever_its_name(tmp_path, links, name, labels):
    path = log(tmp_path, links, **{name: np.array(labels)[links]})
    warning = read_trace(path, column="rssi_dbm").warnings[0]
    assert f"{name!r} seems to tell 3 links apart" in warning and "--group-by" in warning
    traces = read_traces(path, group_by=name)
    for link, label in enumerate(labels):
        for trace in (traces[str(label)], read_trace(path, where={name: label})):
            np.testing.assert_allclose(20 * np.log10(trace.envelope), DB[link] - 60 - 4 * link)
            assert "links apart" not in "".join(trace.warnings)


def test_other_columns_of_one_link_are_not_taken_for_links(tmp_path):
    count = np.arange(1000)
    columns = {"seq": count % 16, "snr": np.round(DB[0] / 3), "second": count // 50}
    columns |= {"temperature": 20 + count % 7 // 6, "node": 7, "state": ["ok"] * 999 + ["crc"]}
    pd.DataFrame({**columns, "dbm": DB[0]}).to_csv(tmp_path / "a.csv", index=False)
    trace = read_trace(
        tmp_path / "a.csv", column="dbm", time_column="second", sampling_frequency=50
    )
    assert "links apart" not in "".join(trace.warnings)


def test_the_two_nodes():
    assert (
        "'2' seems to tell 2 links" in read_trace(TRACES / "two_nodes.txt", unit="dbm").warnings[0]
    )
    a, b = read_traces(TRACES / "two_nodes.txt", unit="dbm", group_by=2).values()
    assert 10 * np.log10(np.mean(a.envelope**2) / np.mean(b.envelope**2)) == pytest.approx(
        10, abs=1
    )
    traces = read_traces(TRACES / "two_nodes_timed.csv", group_by="node")
    assert {n: (t.sampling_frequency, t.warnings) for n, t in traces.items()} == dict.fromkeys(
        "AB", (200, ())
    )


def test_three_nodes_with_means_3_db_apart():
    path = TRACES / "three_nodes.txt"
    means = pd.read_csv(path, sep=" ", header=None).groupby(1, sort=False)[2].mean()
    (warning,) = read_trace(path, unit="dbm").warnings
    assert "3 links apart ('Y', 'Z', 'X')" in warning
    assert ", ".join(f"{mean:.1f}" for mean in means) + " dB" in warning


def warns_of_links(tmp_path, levels, column):
    pd.DataFrame({"dbm": levels - 60, "x": column}).to_csv(tmp_path / "a.csv", index=False)
    return "links apart" in "".join(read_trace(tmp_path / "a.csv", column="dbm").warnings)


def test_independent_samples_of_close_links_are_noticed_and_those_of_one_link_are_not(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(10):
        levels, links = 10 * np.log10(rng.exponential(size=400)), rng.integers(3, size=400)
        assert warns_of_links(tmp_path, levels + 2.5 * links, links)
        assert not warns_of_links(tmp_path, levels, links)


def test_a_column_that_follows_from_the_level_is_no_link(tmp_path):
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 3, 1000)
    assert not warns_of_links(tmp_path, levels, np.where(levels > 1, "good", "poor"))
    assert not warns_of_links(tmp_path, np.round(levels), np.clip(levels // 2 + 3, 1, 5))
    assert not warns_of_links(tmp_path, levels, np.round(20 - levels + rng.normal(size=1000)))


@pytest.mark.parametrize("apart_db", [10, 20, 60])
def test_links_that_are_numbered_by_their_level_are_noticed(tmp_path, apart_db):
    levels = np.random.default_rng(0).normal(0, 3, 3000) - apart_db * AT_RANDOM
    assert warns_of_links(tmp_path, levels, AT_RANDOM)


def test_where_and_group_by_together_and_a_link_too_short(tmp_path):
    node = np.where(np.arange(3000) < 60, "rare", "usual")
    path = log(tmp_path, TURNS, node=node, channel=37 + TURNS)
    with pytest.warns(UserWarning, match="'rare' is left out: too few samples"):
        traces = read_traces(path, where={"Channel": 38.0}, group_by="node")
    np.testing.assert_allclose(20 * np.log10(traces["usual"].envelope), DB[1, 20:] - 64)
    assert "'node' seems" not in "".join(traces["usual"].warnings) and len(traces) == 1
    for options, message in (
        ({"group_by": "node", "where": ["channel=40"]}, "never holds '40'; it holds '37', '38'"),
        ({"group_by": "time_s"}, "3000 different values"),
    ):
        with pytest.raises(ValueError, match=message):
            read_traces(path, **options)
