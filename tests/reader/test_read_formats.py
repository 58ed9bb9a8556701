"""Each format is written with its own library, and read back."""

import datetime
import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import sigmf

from etamu_tf import read_trace
from etamu_tf._reader import table as _table
from etamu_tf.measure import read_traces

pytestmark = [
    pytest.mark.quick,
    pytest.mark.oldest,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"
RNG = np.random.default_rng(0)
PARTS = RNG.integers(-100, 100, (300, 4, 2)) | 1
CSI = PARTS @ [1, 1j]
GAINS = CSI[:, 0]
DB = 20 * np.log10(abs(GAINS))


def assert_read(trace, gains=GAINS, rate=None, scale=1):
    np.testing.assert_allclose(trace.envelope * scale, abs(gains), rtol=1e-6)
    assert trace.sampling_frequency == pytest.approx(rate)


@pytest.mark.parametrize(
    ("name", "options", "samples", "rate", "warning"),
    [
        ("clock_resets.csv", {"sampling_frequency": 200}, 400, 200, "resets"),
        ("clock_resets.csv", {}, 400, 200, "resets"),
        ("mixed_time.csv", {"sampling_frequency": 1}, 300, 1, None),
        ("mixed_time.csv", {}, 300, 1, None),
        ("month_names.csv", {}, 400, 1, None),
        ("serial_dates.csv", {}, 400, 1, "spreadsheet"),
        ("log.xlsx", {}, 300, 200, None),
        ("tone.sigmf-meta", {}, 600, 200, None),
        ("tone.sigmf-data", {}, 600, 200, None),
        ("digital_rf.h5", {}, 600, 200, None),
        ("csi_cell.csv", {}, 300, 200, "I/Q pairs"),
    ],
)
def test_files_shaped_like_public_measurements(name, options, samples, rate, warning):
    trace = read_trace(TRACES / name, **options)
    assert trace.envelope.shape == (samples,)
    assert trace.sampling_frequency == pytest.approx(rate, rel=1e-3)
    assert warning in trace.warnings[0] if warning else not trace.warnings


def test_a_path_loss_reads_as_its_control():
    loss, gain = (read_trace(TRACES / f"path_loss{end}.csv") for end in ("", "_control"))
    np.testing.assert_array_equal(loss.envelope, gain.envelope)
    assert 10 * np.log10(np.mean(loss.envelope**2)) == pytest.approx(-90.11, abs=0.005)


def test_workbook_sheets_dates_and_rows(tmp_path):
    path, book = tmp_path / "log.xlsx", openpyxl.Workbook()
    sheet, start = book.create_sheet("Walk"), datetime.datetime(2024, 3, 14, 23, 59)
    for row in (["A title\nof two lines"], [], ["when", "RSSI (dBm)"]):
        sheet.append(row)
    for k, level in enumerate(DB):
        sheet.append([start + datetime.timedelta(seconds=k / 2), level])
    book.save(path)
    assert_read(read_trace(path), rate=2)
    book.active.append(["Measured on", start, "at", 2.4, "GHz"])
    book.save(path)
    assert_read(read_trace(path), rate=2)
    book.active.append(DB.tolist())
    sheet["B9"] = "lost"
    book.save(path)
    for options, message in (
        ({}, r"2 sheets with values, \['Sheet', 'Walk'\]; choose one with --sheet"),
        ({"sheet": "run"}, "no sheet 'run'"),
        ({"sheet": "walk"}, "row 9: 'lost'"),
        ({"sheet": 2}, "row 9: 'lost'"),
    ):
        with pytest.raises(ValueError, match=message):
            read_trace(path, **options)


@pytest.mark.parametrize(
    ("datatype", "part", "offset", "scale"),
    [
        ("cf32_le", "<f4", 0, 1),
        ("cf32_be", ">f4", 0, 1),
        ("cf64_le", "<f8", 0, 1),
        ("ci32_le", "<i4", 0, 2**31),
        ("ci16_le", "<i2", 0, 2**15),
        ("ci16_be", ">i2", 0, 2**15),
        ("ci8", "i1", 0, 128),
        ("cu8", "u1", 128, 128),
    ],
)
def test_sigmf(tmp_path, datatype, part, offset, scale):
    (PARTS + offset).astype(part).tofile(tmp_path / "a.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": 50, "core:num_channels": 4}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=fields)
    recording.add_capture(0)
    recording.tofile(tmp_path / "a.sigmf-meta")
    recording.archive(tmp_path / "b.sigmf")
    for name in ("a.sigmf-meta", "b.sigmf"):
        assert_read(read_trace(tmp_path / name, pool=True), CSI.T, 50, scale)


@pytest.mark.parametrize(
    ("name", "raw", "part", "scale"),
    [
        ("a.cfile", None, "<f4", 1),
        ("a.dat", "cf32", "<f4", 1),
        ("a", "cf64", "<f8", 1),
        ("a.sc16", None, "<i2", 2**15),
        ("a.bin", "ci8", "i1", 128),
    ],
)
def test_raw_samples(tmp_path, name, raw, part, scale):
    PARTS[:, 0].astype(part).tofile(tmp_path / name)
    assert_read(read_trace(tmp_path / name, raw=raw), scale=scale)
    if raw:
        with pytest.raises(ValueError, match="no known format.*--raw"):
            read_trace(tmp_path / name)


@pytest.mark.parametrize("part", ["<i2", "<f8"])
def test_other_samples_are_not_taken_for_floats(tmp_path, part):
    RNG.normal(0, 3000, 2000).astype(part).tofile(tmp_path / "a.cf32")
    with pytest.raises(ValueError, match="check --raw"):
        read_trace(tmp_path / "a.cf32")


def test_hdf5_with_groups_and_a_rate_in_an_attribute(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/h"], file["run/rssi_dbm"], file["run/node"] = GAINS, DB, ["A", "B"] * 150
        file["run"].attrs["sample_rate"] = 50
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    assert_read(read_trace(tmp_path / "a.h5", column="run/rssi_dbm"), rate=50)
    assert_read(read_traces(tmp_path / "a.h5", column="h", group_by="node")["B"], GAINS[1::2], 50)


def test_digital_rf_marks_its_missing_samples(tmp_path):
    stored = np.rec.fromarrays(PARTS[:, :1].T.swapaxes(1, 2).astype("<i2"), names="r,i")
    stored[7] = (-(2**15), -(2**15))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf_data"], file["rf_data_index"] = stored, [[0, 0], [400, 200]]
        file["rf_data"].attrs.update(sample_rate_numerator=100, sample_rate_denominator=3)
    trace = read_trace(tmp_path / "a.h5")
    assert_read(trace, rate=100 / 3)
    assert np.flatnonzero(trace.envelope.mask).tolist() == [7] and "1 gap" in trace.warnings[0]


def test_npz_and_the_axis_of_time(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", csi=CSI.reshape(300, 2, 2), fs=50)
    assert_read(read_trace(tmp_path / "a.npz", column="csi:3"), CSI[:, 2], 50)
    wide = np.tile(CSI, 100)
    np.savez(tmp_path / "a.npz", csi=wide)
    assert "along axis 2" in read_trace(tmp_path / "a.npz", column=1).warnings[0]
    assert_read(read_trace(tmp_path / "a.npz", column="csi", pool=True, axis=1), wide.T)


@pytest.mark.parametrize(
    ("variables", "options", "gains"),
    [
        ({"log": {"run": {"h": GAINS, "Fs": 50, "note": "walk"}}}, {}, GAINS),
        ({"log": {"h": GAINS, "t_s": np.arange(300) / 50}}, {}, GAINS),
        ({"c": np.array([GAINS, GAINS[:-1]], object), "fs": 50}, {"column": "c{2}"}, GAINS[:-1]),
        ({"log": np.rec.fromarrays([DB, np.arange(300) / 50], names="dbm,t_s")}, {}, GAINS),
        ({"c": np.array([{"csi": x} for x in CSI]), "fs": 50}, {"pool": True}, CSI.T),
    ],
    ids=["nested", "with time", "cells", "struct array", "a cell for each packet"],
)
def test_matlab_structs_and_cells(tmp_path, variables, options, gains):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert_read(read_trace(tmp_path / "a.mat", **options), gains, 50)


def test_matlab_7_3_structs_and_cells(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["#refs#/a"], file["#refs#/b"], file["log/fs"] = DB[None] + 3, DB[None], [[50.0]]
        references = [[file[f"#refs#/{name}"].ref] for name in "ab"]
        file.create_dataset("log/dbm", data=references, dtype=h5py.ref_dtype)
        file["log"].attrs["MATLAB_class"] = np.bytes_("struct")
        file["log/dbm"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_read(read_trace(tmp_path / "a.mat", column="log.dbm{2}"), rate=50)


@pytest.mark.parametrize(
    "spell", [lambda x: f'"{json.dumps(x.tolist())}"', lambda x: str(x.ravel())]
)
def test_csi_lists_with_null_subcarriers_and_a_cut_row(tmp_path, spell):
    cells = [spell(np.pad(x, [(1, 0), (0, 0)])) for x in PARTS]
    cells[9] = "[3 4 5"
    lines = [f"CSI_DATA,a4:cf:12:00:00:01,-60,{k / 50},{cell}" for k, cell in enumerate(cells)]
    (tmp_path / "a.csv").write_text("\n".join(["type,mac,rssi,time_s,data", *lines]))
    trace = read_trace(tmp_path / "a.csv", column="data", pool=True)
    assert_read(trace, CSI.T, 50)
    assert trace.envelope.mask.sum(0).nonzero()[0].tolist() == [9]
    assert_read(read_trace(tmp_path / "a.csv", column="data:3"), CSI[:, 1], 50)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.xlsx", "a.h5", "a.sigmf-meta"])
def test_the_limit_holds_for_the_unpacked_size(tmp_path, monkeypatch, name):
    path, zeros = tmp_path / name, np.zeros(50_000)
    if name == "a.npz":
        np.savez_compressed(path, h=zeros)
    elif name == "a.mat":
        scipy.io.savemat(path, {"log": {"h": zeros}}, do_compression=True)
    elif name == "a.xlsx":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", zeros.tobytes())
    elif name == "a.h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("run/h", data=zeros, compression="gzip")
    else:
        zeros.astype("i1").tofile(path.with_suffix(".sigmf-data"))
        path.write_text((TRACES / "tone.sigmf-meta").read_text().replace("cf32_le", "ci8"))
    monkeypatch.setattr(_table, "MAX_BYTES", 100_000)
    assert path.stat().st_size < 100_000
    with pytest.raises(ValueError, match=r"a\.\S+: holds .* MiB; the limit is"):
        read_trace(path)
