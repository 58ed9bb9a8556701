"""Markers for lost samples, columns that are no labels or times, and unusual layouts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference_traces
import scipy.io

from etamu_tf import read_trace

pytestmark = [
    pytest.mark.quick,
    pytest.mark.oldest,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"
ROWS = reference_traces.envelope(np.random.default_rng(0), 3, 600, 0.03)
DB, COUNT = np.round(20 * np.log10(ROWS[0]) - 60, 2), np.arange(600)
HEADER_WORD = ["I/Q", "1 constant column", "header words"]


def written(folder, text):
    (folder / "a.csv").write_text(text)
    return folder / "a.csv"


def csv(folder, **columns):
    return written(folder, pd.DataFrame(columns).to_csv(index=False))


def decibels(trace):
    return 20 * np.log10(np.ma.filled(trace.envelope, np.nan))


@pytest.mark.parametrize(
    ("name", "options", "shape", "rate", "power_db", "warnings"),
    [
        ("lost_as_127.csv", {}, (900,), None, -75, ["127 stands apart"]),
        ("column_per_link.txt", {"column": 1, "unit": "dbm"}, (640,), None, -55, []),
        ("one_row.csv", {"unit": "dbm"}, (2000,), None, -80, []),
        ("two_runs.mat", {"column": "b_long:2", "unit": "dbm"}, (2000,), None, -80, ["no unit"]),
        ("real_header_word.csv", {"pool": True, "column": "csi"}, (12, 600), 100, 28, HEADER_WORD),
        ("sweep_with_trailer.csv", {"column": "S21(DB)"}, (201,), None, -60, []),
    ],
)
def test_the_right_reading(name, options, shape, rate, power_db, warnings):
    trace = read_trace(TRACES / name, **options)
    assert (trace.envelope.shape, trace.sampling_frequency) == (shape, rate)
    assert all(word in text for word, text in zip(warnings, trace.warnings, strict=True))
    assert 10 * np.log10(np.mean(trace.envelope**2)) == pytest.approx(power_db, abs=1)


@pytest.mark.parametrize("marker", [127, 255, 0, -128, -200, -999, -9999, 9999])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7])
def test_a_marker_is_a_missing_sample(tmp_path, marker, share):
    lost = np.random.default_rng(0).random(600) < share
    trace = read_trace(csv(tmp_path, dbm=np.where(lost, marker, DB)))
    np.testing.assert_allclose(decibels(trace), np.where(lost, np.nan, DB))
    assert trace.warnings[0].startswith(f"{marker} stands apart")
    assert f"{lost.sum()} lost sample(s), the first in row {lost.argmax() + 2}" in trace.warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "marker"),
    [("amplitude", 100 * ROWS[0], 65535), ("power", ROWS[0] ** 2, 1e9), ("path_loss_db", -DB, 0)],
)
def test_a_single_marker_in_any_unit(tmp_path, name, values, marker):
    trace = read_trace(csv(tmp_path, **{name: np.where(COUNT == 7, marker, values)}))
    assert np.flatnonzero(trace.envelope.mask).tolist() == [7]


def test_the_usual_level_of_a_steady_link_is_no_marker(tmp_path):
    levels = np.where(COUNT % 20, -55, -70 - COUNT % 7)
    np.testing.assert_allclose(decibels(read_trace(csv(tmp_path, dbm=levels))), levels)


def test_a_receivers_floor_and_ceiling_are_no_markers(tmp_path):
    clipped = np.clip(np.round(DB), -70, -58)
    np.testing.assert_allclose(decibels(read_trace(csv(tmp_path, dbm=clipped))), clipped)


@pytest.mark.parametrize("offset", [-60, 40])
def test_other_levels_are_no_labels(tmp_path, offset):
    own = np.round(20 * np.log10(np.random.default_rng(0).rayleigh(size=600))) + offset
    path = csv(tmp_path, a=own, b=own + COUNT % 2, c=own - 3)
    assert not read_trace(path, column="a", unit="db").warnings


@pytest.mark.parametrize("length", [300, 600])
def test_time_comes_from_the_signals_own_array(tmp_path, length):
    first = np.c_[np.arange(length) / 10, DB[:length]]
    scipy.io.savemat(tmp_path / "a.mat", {"a": first, "b": np.c_[COUNT / 50, DB], "c": DB})
    a, b, c = (read_trace(tmp_path / "a.mat", column=x, unit="db") for x in ("a:2", "b:2", "c"))
    assert "'a:1' rises in steps of 0.1 " in a.warnings[0] and not c.warnings
    assert "'b:1' rises in steps of 0.02 " in b.warnings[0]


def test_each_run_has_the_time_of_its_length(tmp_path):
    runs = {"t1_s": COUNT[:300] / 10, "db1": DB[:300], "t2_s": COUNT / 50, "db2": DB}
    np.savez(tmp_path / "a.npz", **runs)
    rates = [read_trace(tmp_path / "a.npz", column=x).sampling_frequency for x in ("db1", "db2")]
    assert rates == [10, 50]


LINES = {
    "commas": ",".join(map(str, DB)),
    "a closing comma": ",".join(map(str, DB)) + ",\r\n",
    "spaces": "  " + "   ".join(map(str, DB)),
    "tabs under a title": "Walk 3\n\n" + "\t".join(map(str, DB)) + "\n",
    "between empty rows": "," * 599 + "\n" + ",".join(map(str, DB)) + "\n" + "," * 599,
    "decimal commas": ";".join(map(str, DB)).replace(".", ","),
    "a name first": "level," + ",".join(map(str, DB)),
    "quoted": ",".join(f'"{x}"' for x in DB),
    "a list": str(DB.tolist()),
}


@pytest.mark.parametrize("name", LINES)
def test_a_trace_on_one_line(tmp_path, name):
    np.testing.assert_allclose(decibels(read_trace(written(tmp_path, LINES[name]), unit="db")), DB)


def test_a_line_may_be_longer_than_a_table_is_wide_and_miss_samples(tmp_path):
    trace = read_trace(written(tmp_path, ",,".join([LINES["commas"]] * 20)), unit="db")
    np.testing.assert_allclose(decibels(trace), np.tile([*DB, np.nan], 20)[:-1])


@pytest.mark.parametrize(
    "trailer", ["END", "END\n\n", "End of data\n# 600 points\n", "</data>", ",END"]
)
@pytest.mark.parametrize("columns", [{"db": DB}, {"time_s": COUNT / 50, "db": DB}])
def test_closing_words(tmp_path, trailer, columns):
    trace = read_trace(written(tmp_path, pd.DataFrame(columns).to_csv(index=False) + trailer))
    np.testing.assert_allclose(decibels(trace), DB)


@pytest.mark.parametrize("name", ["Freq(Hz)", "frequency_GHz", "f", "Stimulus [MHz]"])
def test_a_sweep_gets_no_sampling_frequency(tmp_path, name):
    path = csv(tmp_path, **{name: 2.4 + COUNT / 1e3}, time_s=COUNT / 50, db=DB)
    assert read_trace(path, column="db").sampling_frequency is None
    for file, column in ((path, "db"), (TRACES / "channel_db.s2p", 4)):
        trace = read_trace(file, column=column, sampling_frequency=100)
        assert trace.sampling_frequency is None and "sweep over frequency" in trace.warnings[0]


def test_a_carrier_or_a_drifting_offset_is_no_sweep(tmp_path):
    path = csv(tmp_path, time_s=COUNT / 50, freq_mhz=2412, freq_offset_hz=COUNT, db=DB)
    assert read_trace(path, column="db").sampling_frequency == 50
