"""Files shaped like public measurements that are easy to misread, and others of their kinds."""

import hashlib
import io
import json
import struct
import tracemalloc
from pathlib import Path

import h5py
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
GAINS = reference_traces.jakes(np.random.default_rng(0), 1, 600, 0.03)[0]
DB, COUNT = 20 * np.log10(abs(GAINS)), np.arange(600)


def assert_read(trace, rate, gains=GAINS):
    np.testing.assert_allclose(trace.envelope, abs(gains), rtol=1e-5)
    assert trace.sampling_frequency == (rate and pytest.approx(rate, rel=1e-4))


def csv(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


ESP32 = {"pool": True, "column": "CSI_DATA"}


@pytest.mark.parametrize(
    ("name", "options", "shape", "rate", "power_db", "warnings"),
    [
        ("two_recordings.sigmf", {"recording": "far"}, (400,), 5000, -38.9, []),
        ("two_recordings.sigmf", {"recording": 2}, (400,), 200, 0.7, []),
        ("header.sigmf-meta", {}, (400,), 200, 0.7, []),
        ("leading_axis.mat", {"axis": 2, "column": 1}, (150,), 200, None, []),
        ("channel_db.s2p", {"column": 4}, (400,), None, -40.19, []),
        ("esp32_header_words.csv", ESP32, (12, 400), 100, 28.4, ["'mac'", "I/Q", "header words"]),
        ("drf_contiguous.h5", {}, (3000,), 10, None, []),
        ("drf_real_missing.h5", {"unit": "amplitude"}, (600,), 10, None, ["60 of 600"]),
        ("pass_by_rssi.csv", {}, (3000,), 100, None, []),
        ("drive_one_link.csv", {"column": "rsrp_dbm"}, (1500,), 10, None, []),
        ("offset_table.xlsx", {}, (300,), 200, None, []),
        ("matlab_datenum.csv", {}, (300,), 1, None, ["in days"]),
        ("dotted_timestamps.csv", {}, (300,), 1, None, []),
        ("sparse_events.csv", {}, (200,), 1, None, ["200 of 600 rows"]),
        ("gnss_nanos.csv", {}, (300,), 1, None, []),
        ("quoted_times.csv", {}, (600,), 1, None, []),
        ("uncertainty_column.csv", {"column": "cn0_db"}, (300,), 1, None, []),
    ],
)
def test_the_right_reading(name, options, shape, rate, power_db, warnings):
    trace = read_trace(TRACES / name, **options)
    assert (trace.envelope.shape, trace.gaps) == (shape, ())
    assert trace.sampling_frequency == pytest.approx(rate)
    assert all(word in text for word, text in zip(warnings, trace.warnings, strict=True))
    if power_db is not None:
        assert 10 * np.log10(np.mean(trace.envelope**2)) == pytest.approx(power_db, abs=0.05)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("two_recordings.sigmf", {}, r"\['far', 'near'\]; choose one with --recording"),
        ("two_recordings.sigmf", {"recording": "mid"}, "no recording 'mid'"),
        ("shadowed.csv", {"recording": 1}, "no SigMF archive"),
        ("leading_axis.mat", {"axis": 1}, r"\[1, 150, 100\], so time cannot run along axis 1"),
        ("channel_db.s2p", {"column": "4,5"}, "Touchstone angle.*not I and Q"),
    ],
)
def test_a_refusal_names_the_cause(name, options, message):
    with pytest.raises(ValueError, match=message):
        read_trace(TRACES / name, **options)


def test_sigmf_with_a_header_before_each_capture_and_trailing_bytes(tmp_path):
    stored = np.c_[GAINS, 2 * GAINS].astype("<c8")
    parts = [b"header!" + stored[k : k + 200].tobytes() for k in (0, 200, 400)]
    (tmp_path / "a.bin").write_bytes(b"".join(parts) + b"end")
    fields = {"datatype": "cf32_le", "num_channels": 2, "trailing_bytes": 3, "dataset": "a.bin"}
    captures = [
        {"core:sample_start": start, "core:header_bytes": 7, "core:global_index": index}
        for start, index in ((0, 50), (200, 250), (400, 900))
    ]
    meta = {"global": {f"core:{key}": x for key, x in fields.items()}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    trace = read_trace(tmp_path / "a.sigmf-meta", pool=True)
    assert_read(trace, None, stored.T)
    assert trace.gaps == (400,)
    for key, value, message in (("sha512", "0", "do not match"), ("dataset", "../a.bin", "a.bin")):
        changed = {**meta, "global": {**meta["global"], f"core:{key}": value}}
        (tmp_path / "a.sigmf-meta").write_text(json.dumps(changed))
        with pytest.raises(ValueError, match=message):
            read_trace(tmp_path / "a.sigmf-meta", pool=True)


@pytest.mark.parametrize("spell", [str.lower, str.upper])
def test_a_sigmf_checksum_may_be_in_either_letter_case(tmp_path, spell):
    content = GAINS.astype("<c8").tobytes()
    fields = {"core:datatype": "cf32_le", "core:sha512": spell(hashlib.sha512(content).hexdigest())}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields}))
    (tmp_path / "a.sigmf-data").write_bytes(content)
    assert_read(read_trace(tmp_path / "a.sigmf-meta"), None)
    (tmp_path / "a.sigmf-data").write_bytes(content[::-1])
    with pytest.raises(ValueError, match="do not match"):
        read_trace(tmp_path / "a.sigmf-meta")


@pytest.mark.parametrize(
    ("time", "step", "level"),
    [
        ("TimeNanos", 10**8, "Cn0DbHz"),
        ("time_nanos", 10**8, "cn0_dbhz"),
        ("utcTimeMillis", 100, "C/N0 (dB-Hz)"),
        ("elapsedRealtimeNanos", 10**8, "Cn0DbHz"),
        ("timestampMs", 100, "Cn0DbHz"),
    ],
)
def test_units_in_names_without_separators(tmp_path, time, step, level):
    columns = {level: DB, time: (COUNT + 10**9) * step}
    assert_read(read_trace(csv(tmp_path, **columns)), 10)
    assert_read(read_trace(csv(tmp_path, **columns, airTimeMs=COUNT * 7), column=level), 10)


def test_a_plural_states_no_unit_of_time(tmp_path):
    path = csv(tmp_path, utcTimestamps=COUNT * 100, dbm=DB)
    assert_read(read_trace(path), None)


def test_single_quotes_around_every_cell(tmp_path):
    rows = [f"'11:00:{k / 10:04.1f}','{x:.6f} dB-Hz'" for k, x in enumerate(DB)]
    (tmp_path / "a.csv").write_text("\n".join(["'time','cn0'", *rows]))
    assert_read(read_trace(tmp_path / "a.csv", column="cn0"), 10)


def test_the_axis_counts_those_of_size_1_in_a_struct_too(tmp_path):
    array = np.tile(GAINS[None, :, None, None], [1, 1, 1, 700])
    scipy.io.savemat(tmp_path / "a.mat", {"log": {"h": array, "fs": 50}})
    assert_read(read_trace(tmp_path / "a.mat", axis=2, column="log.h:3"), 50)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_matlab_file_with_a_string_and_its_workspace(tmp_path):
    """MATLAB stores a string as an object that points into a last variable with no name."""

    def matrix(array, name):
        stream = io.BytesIO()
        scipy.io.savemat(stream, {"x": array})
        return element(14, stream.getvalue()[136:].replace(b"\1\0\1\0x\0\0\0", element(1, name)))

    texts = b"".join(element(1, text) for text in (b"site", b"MCOS", b"string"))
    pointer = matrix(np.array([[0xDD000000], [2], [1], [1], [1], [1]], np.uint32), b"")
    string = element(14, element(6, struct.pack("<II", 17, 0)) + texts + pointer)
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"h": GAINS, "fs": 50, "valid": DB > 0}, do_compression=True)
    content = path.read_bytes()
    path.write_bytes(content[:128] + string + content[128:] + matrix(COUNT.astype("u1"), b""))
    assert "__function_workspace__" in scipy.io.loadmat(path)
    assert_read(read_trace(path), 50)


@pytest.mark.parametrize("kind", ["one long label", "many empty strings"])
def test_strings_in_hdf5_take_no_more_memory_than_they_hold(tmp_path, kind):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["h"] = GAINS
        if kind == "one long label":
            file["remark"] = ["x" * 10**6, *"y" * 599]
        else:
            file.create_dataset("remark", [30_000_000], h5py.string_dtype())
    tracemalloc.start()
    try:
        assert_read(read_trace(tmp_path / "a.h5"), None)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "header", "parts", "column"),
    [
        ("a.s1p", "# GHz S RI R 50", (GAINS.real, GAINS.imag), "2,3"),
        ("a.txt", "! A sweep\n#mhz s ma r 50 ! options", (abs(GAINS), np.angle(GAINS, True)), None),
        ("a.S1P", "#", (abs(GAINS), np.angle(GAINS, True)), None),
    ],
)
def test_touchstone_forms(tmp_path, name, header, parts, column):
    rows = np.c_[2.4 + COUNT / 1e4, *parts]
    np.savetxt(tmp_path / name, rows, header=header, comments="")
    assert_read(read_trace(tmp_path / name, column=column), None)


def test_touchstone_of_three_ports_is_refused(tmp_path):
    rows = [f"{k} {x} 0 1 0 1 0\n1 0 {x} 0 1 0\n1 0 1 0 {x} 0" for k, x in enumerate(abs(GAINS))]
    (tmp_path / "a.s3p").write_text("\n".join(["# Hz S MA R 50", *rows]))
    with pytest.raises(ValueError, match="Touchstone"):
        read_trace(tmp_path / "a.s3p", column=2, unit="amplitude")


def test_no_angle_is_taken_for_q(tmp_path):
    polar = {"amplitude": abs(GAINS), "phase_deg": np.angle(GAINS, True)}
    path = csv(tmp_path, **polar, in_phase=GAINS.real, quadrature_phase=GAINS.imag)
    assert_read(read_trace(path, column="3,4"), None)
    with pytest.raises(ValueError, match="'phase_deg' holds an angle"):
        read_trace(path, column="1,2")


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("when", "%Y.%m.%d_%H.%M.%S.%f"),
        ("when", "%d.%m.%Y %H.%M.%S,%f"),
        ("when", "%Y-%m-%d_%H-%M-%S.%f"),
        ("Time", "%H.%M.%S.%f"),
    ],
)
def test_times_with_dots_over_midnight(tmp_path, name, spelling):
    stamps = pd.date_range("2021-03-31 23:58", periods=600, freq="500ms").strftime(spelling)
    assert_read(read_trace(csv(tmp_path, **{name: stamps}, db=DB)), 2)
    assert_read(read_trace(csv(tmp_path, **{name: stamps}, time_s=COUNT / 2, db=DB)), 2)


def test_a_time_that_cannot_be_read_is_named(tmp_path):
    trace = read_trace(csv(tmp_path, time=[f"{k // 60}m{k % 60}" for k in COUNT], db=DB))
    assert trace.sampling_frequency is None and "'time' holds text" in trace.warnings[0]


@pytest.mark.parametrize(("step", "rate"), [(0.1 / 86400, 10), (60 / 86400, 1 / 60), (0.005, 200)])
def test_day_numbers_and_seconds_that_look_like_them(tmp_path, step, rate):
    assert_read(read_trace(csv(tmp_path, time=738219.4 + step * COUNT, db=DB)), rate)


def test_empty_first_columns(tmp_path):
    (tmp_path / "a.csv").write_text(
        ";;t;dBm\n" + "".join(f";;{k / 50};{x}\n" for k, x in enumerate(DB))
    )
    assert_read(read_trace(tmp_path / "a.csv"), 50)


@pytest.mark.parametrize("others", [2, 5])
def test_the_level_of_an_event_log_beside_a_fuller_column(tmp_path, others):
    rng = np.random.default_rng(0)
    time = np.r_[COUNT, rng.uniform(0, 599, 600 * others)] / 10
    order, blank = np.argsort(time), np.full(600 * others, np.nan)
    speed = np.r_[blank[:600], rng.uniform(0, 30, blank.size)]
    path = csv(tmp_path, time_s=time[order], speed=speed[order], dbm=np.r_[DB, blank][order])
    assert_read(read_trace(path, column="dbm"), 10)
    with pytest.raises(ValueError, match="2 columns that may be the signal"):
        read_trace(path, unit="dbm")


def test_lost_samples_are_not_taken_for_other_events(tmp_path):
    chance = np.random.default_rng(0).random(600)
    trace = read_trace(csv(tmp_path, time_s=COUNT / 10, db=np.where(chance < 0.45, np.nan, DB)))
    assert np.array_equal(trace.envelope.mask, chance < 0.45) and trace.sampling_frequency == 10
    with pytest.raises(ValueError, match="samples are missing"):
        read_trace(csv(tmp_path, time_s=COUNT / 10, db=np.where(chance < 0.7, np.nan, DB)))


def test_what_follows_the_level_slowly_tells_no_links_apart(tmp_path):
    rng, slow = np.random.default_rng(0), np.sin(COUNT / 100)
    columns = {"speed": np.round(30 + 5 * slow + rng.normal(0, 1, 600)), "db": DB + 8 * slow}
    columns |= {"area": np.where(COUNT < 310, "town", "road"), "mode": rng.choice(["a", "b"], 600)}
    assert not read_trace(csv(tmp_path, **columns), column="db").warnings


@pytest.mark.parametrize(
    ("name", "cell", "samples"),
    [("dotted_timestamps.csv", "-82.1", 300), ("sparse_events.csv", "0.0", 200)],
)
def test_a_damaged_first_row_is_no_header(tmp_path, name, cell, samples):
    (tmp_path / name).write_text((TRACES / name).read_text().replace(cell, "NaN", 1))
    trace = read_trace(tmp_path / name)
    assert (trace.column, trace.envelope.size) == ("rssi_dbm", samples)
