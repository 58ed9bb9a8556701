"""`etamu generate` and its functions. Each file is read back with its format's own library."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import fading_checks as checks
import numpy as np
import pytest
import scipy.io
import sigmf
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import fading, read_trace
from etamu_tf.cli import main
from etamu_tf.fading._export import Export
from etamu_tf.sionna import _export, write_tdl
from etamu_tf.sionna._export import TdlExport

pytestmark = pytest.mark.oldest

FIXTURES = Path(__file__).parents[1] / "fixtures" / "generated_v1"
CHANNEL = ["generate", "--eta", "0.1", "--mu", "1.37", "--quiet"]


def from_npy(path):
    return np.load(path), json.loads(Path(f"{path}.json").read_text())["settings"]


def from_mat(path):
    stored = scipy.io.loadmat(path, simplify_cells=True)
    assert stored["fs"] == stored["etamu"]["settings"]["sampling_frequency"]
    return stored["h"].T, stored["etamu"]["settings"]


def from_sigmf(path):
    recording = sigmf.fromfile(path)  # which checks the hash
    recording.validate()
    return recording.read_samples().T, recording.get_global_field("etamu:settings")


READERS = {"h.npy": from_npy, "h.mat": from_mat, "h.sigmf-meta": from_sigmf}


@pytest.mark.parametrize("name", READERS)
def test_a_file_in_pieces_is_one_stream_and_its_settings_repeat_it(name, tmp_path, monkeypatch):
    monkeypatch.setattr("etamu_tf.fading._export._PIECE_GAINS", 3 * 64)
    # Rounding does not grow along a row of whole clusters.
    flags = "--mu 1.5 --omega 2 --speed 30 --carrier-frequency 2.99792458e9 --traces 3"
    flags += " --time-steps 150"
    assert main([*CHANNEL, *flags.split(), "--seed", "7", "--out", str(tmp_path / name)]) == 0
    h, settings = READERS[name](tmp_path / name)
    state = fading.initial_state(7, [3])
    expected, _ = fading.advance(state, 150, 0.1, 1.5, 2.0, 300.0, 20e3, phase="uniform")
    assert h.dtype == np.complex64
    np.testing.assert_allclose(h, expected, atol=1e-5)
    (again, _) = fading.write_gains(tmp_path / "again.npy", **settings)
    np.testing.assert_array_equal(np.load(again), h)
    trace = read_trace(tmp_path / name, column=2)
    assert trace.sampling_frequency == 20e3
    np.testing.assert_allclose(trace.envelope, abs(h[1]), rtol=1e-6)


def test_a_fit_of_the_output_recovers_the_parameters_and_generates_again(tmp_path, capsys):
    first, fit, second = (str(tmp_path / name) for name in ("h.sigmf-data", "fit", "again.mat"))
    flags = "--omega 1e-6 --max-doppler 20 --sampling-frequency 1000 --time-steps 400000"
    assert main([*CHANNEL[:-1], *flags.split(), "--out", first]) == 0
    assert "100%" in capsys.readouterr().err
    assert main(["fit", first, "--json", "--out", fit]) == 0
    found = json.loads(capsys.readouterr().out)
    for name, value in {"eta": 0.1, "mu": 1.37, "omega": 1e-6, "max_doppler": 20}.items():
        low, high = found["intervals"][name]
        # Twice the 95% interval is four standard errors.
        assert 2 * low - found[name] < value < 2 * high - found[name]
        assert name in ("eta", "mu") or high / low < 1.05
    assert (
        main(["generate", "--fit", fit, "--mu", "1.37", "--time-steps", "9", "--out", second]) == 0
    )
    settings = from_mat(second)[1]
    assert settings["mu"] == 1.37
    assert all(settings[name] == found[name] for name in ("eta", "omega", "max_doppler"))


def test_a_tdl_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(_export, "_BATCH_GAINS", 2**18)
    config.seed = 3
    state, path = config.tf_rng.state.numpy(), tmp_path / "a.npz"
    flags = "--tdl C --delay-spread 3e-7 --rx-antennas 2 --traces 3000 --max-doppler 200"
    assert main([*CHANNEL, *flags.split(), "--out", str(path)]) == 0
    np.testing.assert_array_equal(config.tf_rng.state, state)
    stored, peer = dict(np.load(path)), TDL("C", 3e-7, 1e9, num_rx_ant=2)
    a, (like, tau) = stored["a"], peer(3000, 1, 1.0)
    assert a.shape == (*like.shape[:-1], 14) and len(np.unique(a[:, 0, 0, 0, 0, 0, 0])) == 3000
    np.testing.assert_array_equal(stored["tau"], tau)
    unit = a / np.sqrt(peer.mean_powers)[:, None]
    checks.assert_mean(np.mean(abs(unit) ** 2, (1, 2, 3, 4, 6)), 1.0)
    checks.assert_mean(
        np.mean(abs(np.diff(unit)) ** 2, (1, 2, 3, 4, 5, 6)), 2 * (0.01 * np.pi) ** 2, 0.02
    )
    write_tdl(path, **json.loads(str(stored["etamu"]))["settings"], overwrite=True)
    np.testing.assert_array_equal(np.load(path)["a"], a)


def test_a_tdl_with_a_level_of_3gpp_stores_the_mixing_that_ran(tmp_path):
    flags = "--spatial-corr medium-a --rx-antennas 2 --tx-antennas 4 --traces 2000 --time-steps 1"
    with pytest.warns(UserWarning, match="mixing='gains'"):
        assert main([*CHANNEL, *flags.split(), "--out", str(tmp_path / "a.npz")]) == 0
    stored = np.load(tmp_path / "a.npz")
    settings, a = json.loads(str(stored["etamu"]))["settings"], stored["a"][:, 0, :, 0, :, :, 0]
    assert [settings[x] for x in ("spatial_corr", "direction", "mixing")] == [
        "medium_a",
        "downlink",
        "gains",
    ]
    products = np.sum(a[:, [0, 1, 0], [0, 0, 3]] * a[:, :1, 0].conj(), -1).real
    checks.assert_close_mean(products, [1, 0.3874, 0.3])
    (again,) = write_tdl(tmp_path / "again.npz", **settings)
    np.testing.assert_array_equal(np.load(again)["a"], stored["a"])


@pytest.mark.parametrize("name", [*READERS, "a.npz"])
def test_version_1_files_open(name):
    trace = read_trace(FIXTURES / name, column=2)
    if name in READERS:
        h, settings = READERS[name](FIXTURES / name)
    else:
        stored = np.load(FIXTURES / name)
        h, settings = stored["a"][0, 0, 0, 0, 0], json.loads(str(stored["etamu"]))["settings"]
    assert trace.sampling_frequency == 1000
    assert (Export if name in READERS else TdlExport)(name, **settings).family.mu == 0.67
    np.testing.assert_allclose(trace.envelope, abs(h[1]), rtol=1e-6)


@pytest.mark.parametrize("name", [*READERS, "a.npz"])
def test_an_interrupted_run_leaves_the_old_files_alone(name, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(tf, "transpose", interrupt)
    monkeypatch.setattr(_export.files, "write_npy_header", interrupt)
    assert main([*CHANNEL, "--overwrite", "--out", str(tmp_path / name)]) == 130
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out h.csv", "must end in one of .npy, .mat"),
        ("--out old.npy", "old.npy.json exists already; pass overwrite"),
        ("--out h.npy --mu 0", "mu must be a number > 0 and <= 10000; got 0.0"),
        ("--out h.npy --eta 2 --format 2", "-1 < eta < 1"),
        ("--out h.npy --speed 3", "both speed and carrier_frequency"),
        ("--out h.npy --tdl A", "--tdl is for a TDL"),
        ("--out h.npy --max-doppler 1e9", "max_doppler / sampling_frequency"),
        ("--out h.npy --traces 1000000 --time-steps 1000000000000", "GB are free"),
        ("--out h.mat --time-steps 100000000", "at most 67108864 in a .mat file"),
        ("--out a.npz --time-steps 100000000", "taps × num_time_steps must be at most"),
        ("--out a.npz --mixing gains", "mixing needs spatial_corr"),
        ("--out h.npy --spatial-corr high", "--spatial-corr is for a TDL"),
        ("--out a.npz --spatial-corr medium_a --direction uplink", "in the uplink must be one of"),
        ("--out a.npz --max-speed 3", "max_speed needs a speed"),
        ("--out a.npz --tdl A30 --delay-spread 1e-7", "delay_spread must be 3e-08"),
    ],
)
def test_bad_input_writes_nothing(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("old.npy.json").touch()
    assert main([*CHANNEL, *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["old.npy.json"]


def test_sigterm_leaves_no_file(tmp_path):
    flags = [
        "--eta=1",
        "--mu=0.5",
        "--time-steps=100000000",
        "--quiet",
        "--out",
        tmp_path / "h.npy",
    ]
    with subprocess.Popen([sys.executable, "-m", "etamu_tf", "generate", *flags]) as process:
        while process.poll() is None and not any(tmp_path.glob(".*.partial")):
            time.sleep(0.05)
        process.terminate()
        assert process.wait(120) == 143
    assert not any(tmp_path.iterdir())


def test_a_terahertz_carrier_is_valid_sigmf_and_matlab_gets_doubles(tmp_path):
    options = {"speed": 0.01, "carrier_frequency": 2e12, "num_time_steps": 7, "seed": 2**62 + 1}
    fading.write_gains(tmp_path / "h.sigmf-meta", 1, 0.5, **options)
    stored = json.loads((tmp_path / "h.sigmf-meta").read_text())
    sigmf.validate.validate(stored)
    assert stored["global"]["etamu:settings"]["carrier_frequency"] == 2e12
    with pytest.raises(ValueError, match="sampling_frequency in SigMF must be"):
        fading.write_gains(tmp_path / "fast.sigmf-meta", 1, 0.5, sampling_frequency=2e12)
    fading.write_gains(tmp_path / "h.mat", 1, 0.5, **options)
    settings = scipy.io.loadmat(tmp_path / "h.mat")["etamu"]["settings"][0, 0][0, 0]
    assert settings["num_time_steps"].dtype == settings["num_traces"].dtype == np.float64
    assert settings["seed"].item() == 2**62 + 1
