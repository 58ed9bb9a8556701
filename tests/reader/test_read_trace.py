import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
import scipy.io

from etamu_tf import read_trace
from etamu_tf._reader import table as _table

pytestmark = [pytest.mark.quick, pytest.mark.oldest]

RNG = np.random.default_rng(0)
GAINS = RNG.normal(size=200) + 1j * RNG.normal(size=200)
DB = np.round(20 * np.log10(np.abs(GAINS)) - 60, 2)
ENVELOPE = 10 ** (DB / 20)
TIME = np.arange(200) / 100
BODY = "".join(f"{t:.2f},{x:.2f}\n" for t, x in zip(TIME, DB, strict=True))
CSV = "time_s,rssi_dbm\n" + BODY
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def with_row(number, text):
    lines = CSV.splitlines()
    lines[number - 1] = text
    return "\n".join(lines)


SAME = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "cp1252": table("Tempo (µs),Potência (dBm)", np.arange(200) * 10_000, DB).encode("cp1252"),
    "cp1251": ("Время (s),Уровень (dBm)\n" + BODY).encode("cp1251"),
    "stray byte": b"\xff\n"
    + table("Tempo (µs),Nível é (dBm) ±", np.arange(200) * 10_000, DB).encode(),
    "empty last column": "time_s,rssi_dbm,note\n" + BODY.replace("\n", ",\n"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "spaces": "Time (s)  RSSI (dBm)\n" + BODY.replace(",", "   "),
    "spaces, decimal commas and text": "dBm time_s state\n"
    + "".join(f"{x} {t:.2f} ok\n" for t, x in zip(TIME, DB, strict=True)).replace(".", ","),
    "a title above quoted decimal commas": "Drive test\ndBm,time_ms\n"
    + "".join(f'"{x}",{10 * k}\n' for k, x in enumerate(DB)).replace(".", ","),
    "titles": "Drive test, 3 May\nRate,100\n\n" + CSV,
    "empty rows": CSV.replace("\n", "\n\n,\n"),
    "trailing commas": CSV.replace("\n", ",\n"),
    "upper case": CSV.upper(),
    "row of units": "time,rssi\n[s],[dBm]\n" + BODY,
    "commented header": "# a note\n# time_s rssi_dbm\n" + BODY.replace(",", " ") + "# end\n",
    "typographic minus": CSV.replace("-", "−"),
    "milliseconds": table("timeMs,rssiDbm", np.arange(200) * 10, DB),
    "thousands": "t (us);dBm\n"
    + "".join(f"{k * 10_000:_};{x}\n" for k, x in enumerate(DB))
    .replace(".", ",")
    .replace("_", "."),
    "index and text": table(",mac,dBm,time_s", range(200), ['"a,\nb"'] * 200, DB, TIME),
    "iso dates": table("when,dBm", [f"2024-05-03T10:00:{t:05.2f}Z" for t in TIME], DB),
    "units in cells": table(
        "t,level", [f"{k * 10}ms" for k in range(200)], [f"{x} dBm" for x in DB]
    ),
    "units and spaces": "t level\n" + BODY.replace(",", " s  ").replace("\n", " dBm\n"),
    "a column of units": table("time_s,value,unit", TIME, DB, ["dBm"] * 200),
    "missing times": with_row(2, f"#DIV/0!,{DB[0]}").replace("\n0.48,", "\n#N/A,"),
    "newest first": table("time_s,dBm", TIME[::-1], DB),
    "month names": table("when,dBm", [f'"May 3, 2024 1:00:{t:05.2f} PM"' for t in TIME], DB),
    "mixed spellings": table(
        "when,dBm",
        [
            ("2024-05-03 ", "3 May 2024 ", "2024/05/03 ")[k % 3] + f"10:00:{k / 100:05.2f}"
            for k in range(200)
        ],
        DB,
    ),
    "midnight": table(
        "clock,dBm", [f"23:59:{59 + t:.2f}" if t < 1 else f"00:00:{t - 1:05.2f}" for t in TIME], DB
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_way_a_file_was_saved_changes_nothing(read, name):
    trace = read(SAME[name])
    np.testing.assert_allclose(trace.envelope, ENVELOPE, rtol=1e-13)
    assert trace.sampling_frequency == pytest.approx(100, rel=1e-9)
    assert trace.unit == "dbm"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table("Amplitude", ENVELOPE), {}),
        (table("power_mW", ENVELOPE**2), {}),
        (table("Received level (dBm)", DB), {}),
        (table("", ENVELOPE), {"unit": "amplitude"}),
        (table("", DB), {"unit": "dB"}),
        (table("level_db", DB).replace(".", ","), {}),
        (table("a_db,B_dB", DB + 1, DB), {"column": "b_DB"}),
        (table("a_db,b_db", DB + 1, DB), {"column": 2}),
        (table("a_db,A_db", DB + 1, DB), {"column": "A_db"}),
        (table("gain_db_h,gain_db_v", DB + 1, DB), {"column": "gain_db_v"}),
        (table("h", ENVELOPE * (0.6 - 0.8j)), {}),
        (table("h", ENVELOPE * (0.6 - 0.8j)).replace("j)", "i").replace("(", ""), {}),
        (table("I,Q", ENVELOPE * 0.6, ENVELOPE * -0.8), {}),
        (table("", ENVELOPE * 0.6, ENVELOPE * -0.8), {"column": "1,2"}),
    ],
    ids=range(14),
)
def test_units_and_columns_without_time(read, content, options):
    trace = read(content, **options)
    np.testing.assert_allclose(trace.envelope, ENVELOPE, rtol=1e-13)
    assert trace.sampling_frequency is None


REFUSED = [
    (table("rssi", DB), {}, "unit of column 'rssi' is ambiguous .row 2"),
    (table("", DB + 100), {}, "ambiguous"),
    (table("amplitude", DB), {}, "row 2: .* is negative"),
    (table("power", DB + 100), {}, "skewed like decibels"),
    (table("snr_db", DB + 100), {"unit": "amplitude"}, "named as decibels"),
    (table("h", GAINS), {"unit": "db"}, "complex"),
    (table("a_db,b_db", DB, DB), {}, "2 columns that may be the signal .*--column"),
    (table("a_db,a_db", DB, DB), {"column": "a_db"}, "columns 1 and 2"),
    (table("t_s,time_ms,db", TIME, TIME, DB), {}, "several time columns"),
    (table("", DB).replace(".", ","), {"unit": "db"}, "row 2: .* decimal comma"),
    ("n\tdb\n" + "1\t1,234\n2\t5,678\n" * 60, {"column": 2}, "row 2: .*decimals or thousands"),
    (CSV, {"column": "snr"}, "no column 'snr'; its columns are 'time_s', 'rssi_dbm'"),
    (CSV, {"unit": "volts"}, "unit must be one of"),
    (CSV, {"sampling_frequency": 0}, "sampling_frequency must be"),
    (with_row(2, "0.00,lost"), {}, "row 2: 'lost' is not a number"),
    (with_row(50, "0.48,-inf"), {}, "row 50: .*infinite"),
    (with_row(50, "0.48,-999"), {}, "row 50: -999 is outside"),
    (with_row(50, "0.48,-60,5"), {}, "row 50 has 3 cells"),
    ("\n\n" + with_row(50, "0.1,-60"), {}, "row 52: time runs backwards"),
    (table("db", [-54] * 200), {}, "constant .-54 in rows 2 to 201"),
    (table("db", DB[:20]), {}, "too few samples: rows 2 to 21 hold 20"),
    (table("time_s,db", TIME, [""] * 200), {}, "no column of plain numbers.*'db' is empty"),
    (table("time_s,db", TIME, [f"({-x})" for x in DB]), {}, r"'db' holds text such as '\(\d"),
    (table("time_s,db", TIME, [f"{-x}-" for x in DB]), {}, r"such as '[\d.]+-'; write"),
    (table("time_s,db", TIME, [""] * 200), {"column": "db"}, "200 of 200 samples are missing"),
    ("time_s,db\n", {}, "no rows of numbers"),
    ("", {}, "is empty"),
    (b"PK\x03\x04 a workbook", {}, "archive or a workbook"),
    (bytes(range(256)) * 9, {}, "is of no known format.*--raw"),
    (np.arange(-99, 900, dtype="<i2").tobytes(), {}, "of no known format"),
    (b'{"levels": "none", "version": 2}', {}, "no known format"),
    (table("level", [f"{x} dBm" for x in DB]) + "\n3 mW", {}, "row 202: '3 mW' is in mW"),
    (table("level_dbm", [f"{x} mW" for x in -DB]), {}, "states two units"),
    (table("path_loss_db", DB), {}, "all negative.*--loss or --no-loss"),
    (CSV, {"sheet": 1}, "no .xlsx workbook"),
    (CSV, {"where": "node"}, "as in COLUMN=VALUE"),
    (b"MATLAB 5.0 cut short", {}, "cannot be read as a MATLAB file"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[c[2] for c in REFUSED])
def test_refusal_names_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "message", "rate"),
    [
        (table("time_s,db", TIME + 60 * (TIME >= 1), DB), {}, "1 gap.*before row 102", 100),
        (with_row(50, f"0.488,{DB[48]}"), {}, "irregular.*before row 5[01]", 100),
        (table("timestamp,db", np.arange(200) * 10, DB), {}, "no unit of time", None),
        (table("distance_m,db", TIME, DB), {}, "no unit of time", None),
        (BODY, {"unit": "db"}, "read as time in seconds", 100),
        (CSV, {"sampling_frequency": 50}, "overrides the file's 100 Hz", 50),
        (table("time_ms,db", np.arange(200) * 10 % 256, DB), {}, "wraps 7 time.*row 28", 100),
        (table("time,db", 45365.25 + TIME / 864, DB), {}, "spreadsheet's dates", 1),
        (table("time,db", 45365.25 + TIME, DB), {}, "time in seconds", 100),
        (table("time,db", 45365.25 + TIME * 100 / 96, DB), {}, "no unit of time", None),
        (with_row(50, f"0.1,{DB[48]}"), {"sampling_frequency": 7}, "not used: row 50", 7),
        (with_row(50, f"late,{DB[48]}"), {"sampling_frequency": 7}, "not used: row 50", 7),
        (table("t_s,time_ms,db", TIME, TIME, DB), {"sampling_frequency": 7}, "several time", 7),
    ],
    ids=range(13),
)
def test_doubts_about_time_are_warnings(read, content, options, message, rate):
    with pytest.warns(UserWarning, match=message):
        trace = read(content, **options)
    assert len(trace.warnings) == 1
    assert trace.sampling_frequency == pytest.approx(rate)
    np.testing.assert_allclose(trace.envelope, ENVELOPE, rtol=1e-13)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "Null", "-"])
def test_a_missing_sample_is_masked_and_counted(read, cell):
    with pytest.warns(UserWarning, match="1 of 200 samples are missing, the first in row 50"):
        trace = read(with_row(50, f"0.48,{cell}"))
    assert np.flatnonzero(trace.envelope.mask).tolist() == [48] and trace.sampling_frequency == 100
    np.testing.assert_allclose(trace.envelope.compressed(), np.delete(ENVELOPE, 48), rtol=1e-13)


@pytest.mark.parametrize(
    "name",
    ["Pathloss (dB)", "path_loss_db", "PL [dB]", "PLdB", "Attenuation/dB", "att_db", "Dämpfung dB"],
)
def test_a_loss_is_known_by_its_name(read, name):
    with pytest.warns(UserWarning, match="read as a loss.*--no-loss"):
        np.testing.assert_allclose(read(table(name, -DB)).envelope, ENVELOPE, rtol=1e-13)


@pytest.mark.parametrize("mark", ".,")
def test_leading_zeros_cost_no_digits(read, mark):
    content = table("power_W", [f"{x:.36f}" for x in 1e-12 * ENVELOPE**2]).replace(".", mark)
    np.testing.assert_allclose(read(content).envelope, 1e-6 * ENVELOPE, rtol=1e-13)


def test_a_loss_whose_name_does_not_tell(read):
    assert not read(table("level_db", -DB)).loss
    for content in (table("level_db", -DB), table("power", ENVELOPE**-2)):
        np.testing.assert_allclose(read(content, loss=True).envelope, ENVELOPE, rtol=1e-13)
    for content, loss in ((table("loss_db", DB), False), (table("sample_plot_db", DB), None)):
        np.testing.assert_allclose(read(content, loss=loss).envelope, ENVELOPE, rtol=1e-13)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (ENVELOPE, {"unit": "amplitude"}),
        (ENVELOPE[None, None] * 1j, {}),
        (np.stack([TIME, DB]), {"unit": "dbm"}),
        (np.stack([TIME, ENVELOPE * 1j], -1), {}),
        (np.rec.fromarrays([TIME, DB], names="time_s,rssi_dbm"), {}),
    ],
    ids=range(5),
)
def test_npy(tmp_path, array, options):
    np.save(tmp_path / "a.npy", array)
    trace = read_trace(tmp_path / "a.npy", sampling_frequency=100, **options)
    np.testing.assert_allclose(trace.envelope, ENVELOPE, rtol=1e-13)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "a.npy", np.array([Marker()], object))
    with pytest.raises(ValueError, match="never unpickled"):
        read_trace(tmp_path / "a.npy")
    assert not (tmp_path / "ran").exists()


def test_mat_with_a_rate_or_a_time_vector(tmp_path):
    for variables in ({"h": GAINS, "Fs": 100, "note": "walk"}, {"h": GAINS, "t_s": TIME}):
        scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
        trace = read_trace(tmp_path / "a.mat")
        np.testing.assert_array_equal(trace.envelope, np.abs(GAINS))
        assert trace.sampling_frequency == 100


def test_mat_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["h"] = np.rec.fromarrays([GAINS.real[None], GAINS.imag[None]], names="real,imag")
        file["fs"] = [[100.0]]
        file["note"] = np.arange(300, dtype="u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    trace = read_trace(tmp_path / "a.mat")
    np.testing.assert_array_equal(trace.envelope, np.abs(GAINS))
    assert trace.sampling_frequency == 100


def test_size_limits(tmp_path, read, monkeypatch):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("h", (1, 10**10), "f8", chunks=(1, 1000))
    with pytest.raises(ValueError, match="the limit is 256 MiB"):
        read_trace(tmp_path / "a.mat")
    monkeypatch.setattr(_table, "MAX_SAMPLES", 150)
    with pytest.raises(ValueError, match="limit of 150 samples"):
        read(CSV)
    monkeypatch.setattr(_table, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="the limit is"):
        read(CSV)


def test_reading_does_not_load_tensorflow(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    code = (
        "import sys; from etamu_tf.measure import load_fit, read_trace; "
        "read_trace(sys.argv[1]); sys.exit('tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"], check=True)


@pytest.mark.parametrize(("cell", "message"), [("lost", "'lost' is not"), ("-60,1", "has 3 cells")])
def test_an_error_deep_in_a_long_file_names_its_row(read, cell, message):
    with pytest.raises(ValueError, match=f"row 300004:? {message}"):
        read("time_s,rssi_dbm\n\n" + BODY * 1500 + f"# pause\n0,{cell}\n" + BODY)
