"""Where a recording breaks off and goes on."""

import h5py
import numpy as np
import pytest
import reference_traces
import sigmf

from etamu_tf import read_trace
from etamu_tf.measure import read_traces

pytestmark = [
    pytest.mark.quick,
    pytest.mark.oldest,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

# At 1 kHz, with a Doppler of 10 Hz.
ENVELOPE = reference_traces.envelope(np.random.default_rng(0), 1, 20_000, 0.01, 1.0, 0.5)[0]
INDEX = np.arange(ENVELOPE.size)


def log(folder, time, *columns, header="time_s,amplitude"):
    rows = np.column_stack([time, *columns])
    np.savetxt(folder / "a.csv", rows, delimiter=",", header=header, comments="")
    return folder / "a.csv"


@pytest.mark.parametrize("burst", [2, 8, 50])
def test_each_burst_is_a_piece(tmp_path, burst):
    kept = burst > INDEX % 200
    with pytest.warns(UserWarning, match="99 gap.*No crossing is counted"):
        trace = read_trace(log(tmp_path, INDEX[kept] / 1e3, ENVELOPE[kept]))
    assert trace.sampling_frequency == pytest.approx(1e3)
    assert trace.gaps == tuple(range(burst, 100 * burst, burst))
    assert type(trace.envelope) is np.ndarray
    np.testing.assert_allclose(trace.envelope, ENVELOPE[kept])
    apart = trace.envelope_with_gaps
    assert [piece.stop - piece.start for piece in np.ma.clump_unmasked(apart)] == [burst] * 100
    np.testing.assert_array_equal(apart.compressed(), trace.envelope)


@pytest.mark.parametrize("stride", [1, 50], ids=["smooth", "independent"])
def test_a_clock_that_stamps_in_batches_makes_no_gap(tmp_path, stride):
    envelope = ENVELOPE[::stride]
    index = np.arange(envelope.size)
    trace = read_trace(log(tmp_path, index // 4 * 4e-3 + index % 4 * 1e-5, envelope))
    assert trace.gaps == () and trace.envelope_with_gaps is trace.envelope
    assert trace.sampling_frequency == pytest.approx(1e3, rel=0.01)


def test_gaps_resets_and_missing_cells_in_pooled_columns(tmp_path):
    time, first = INDEX[:300] % 200 / 1e3 + (INDEX[:300] // 100 == 1), ENVELOPE[:300].copy()
    first[150], time[:2] = np.nan, np.nan
    path = log(tmp_path, time, first, ENVELOPE[300:600], header="time_s,amplitude_1,amplitude_2")
    for options in ({}, {"sampling_frequency": 1e3}):
        trace = read_trace(path, pool=True, **options)
        assert trace.gaps == (100, 200)
        masked = [np.flatnonzero(row).tolist() for row in trace.envelope_with_gaps.mask]
        assert masked == [[100, 151, 201], [100, 201]]


def test_each_link_has_its_own_gaps(tmp_path):
    rows = INDEX[:800][(INDEX[:800] % 2 == 0) | (abs(INDEX[:800] - 340) > 40)]
    path = log(tmp_path, rows / 1e3, rows % 2, ENVELOPE[rows], header="time_s,node,amplitude")
    assert [trace.gaps for trace in read_traces(path, group_by="node").values()] == [(), (150,)]


@pytest.mark.parametrize("offset", [0, 5000])
def test_sigmf_captures(tmp_path, offset):
    ENVELOPE[:300].astype("<c8").tofile(tmp_path / "a.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:offset": offset}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=fields)
    for start in (0, 120, 250):
        recording.add_capture(offset + start)
    recording.tofile(tmp_path / "a.sigmf-meta")
    with pytest.warns(UserWarning, match="2 gap.*before sample 121"):
        assert read_trace(tmp_path / "a.sigmf-meta", unit="amplitude").gaps == (120, 250)


def test_digital_rf_blocks(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf_data"] = np.rec.fromarrays(ENVELOPE[:600].reshape(2, 300, 1), names="r,i")
        file["rf_data_index"] = np.array([[7000, 0], [7400, 200], [9000, 900]], np.uint64)
    assert read_trace(tmp_path / "a.h5").gaps == (200,)
