import json
import subprocess
import sys

import numpy as np
import pytest
import reference_traces

from etamu_tf import fit
from etamu_tf.cli import main
from etamu_tf.measure import load_fit, plot_fit

ENVELOPE = reference_traces.envelope(np.random.default_rng(0), 1, 20_000, 0.02, 0.1, 1.0)[0]


def test_json_and_folder_hold_the_same_fit(tmp_path, capsys):
    path = tmp_path / "walk $\\bad$.csv"
    time = np.arange(ENVELOPE.size) / 500
    time[5000:] += 10
    columns = np.stack([time, 20 * np.log10(ENVELOPE) - 60], -1)
    np.savetxt(path, columns, delimiter=",", header="time_s,rssi_dbm", comments="")
    assert main(["fit", str(path), "--json", "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "gap" in printed.err and "row 5002" in json.loads(printed.out)["warnings"][0]
    (tmp_path / "printed.json").write_text(printed.out)
    stored = load_fit(tmp_path / "out" / "fit.json")
    assert stored == load_fit(tmp_path / "printed.json")
    assert stored == pytest.approx(fit(1e-3 * ENVELOPE, 500.0).parameters, rel=1e-6)
    assert (tmp_path / "out" / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_table_without_a_sampling_frequency(tmp_path, capsys):
    np.save(tmp_path / "a.npy", ENVELOPE**2)
    assert main(["fit", str(tmp_path / "a.npy"), "--unit", "Power"]) == 0
    printed = capsys.readouterr().out
    assert f"{fit(ENVELOPE).mu:.4g}" in printed and "give --sampling-frequency" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "ambiguous"), (["--unit", "amplitude", "--out", "a.npy"], "output folder")],
)
def test_bad_input_is_refused_before_tensorflow_loads(tmp_path, options, message):
    np.save(tmp_path / "a.npy", ENVELOPE)
    code = "import sys, etamu_tf.cli as c; print(c.main(), 'tensorflow' in sys.modules)"
    command = [sys.executable, "-c", code, "fit", "a.npy", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "2 False\n" and message in done.stderr


def test_plotted_measurements_lie_on_the_plotted_curves():
    envelope = 7 * reference_traces.envelope(np.random.default_rng(0), 1, 500_000, 0.02, 0.1, 1.0)
    panels = plot_fit(envelope, fit(envelope, 500.0)).axes
    assert len(panels) == 4
    for panel in panels:
        x, y = (np.asarray(v, float) for v in panel.containers[0].lines[0].get_data())
        middle = (x > -8) & (x < 2)
        ratio = y[middle] / np.interp(x[middle], *panel.lines[0].get_data())
        assert np.mean(ratio) == pytest.approx(1, abs=0.025)
