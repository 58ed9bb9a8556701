import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference_traces

from etamu_tf import fit
from etamu_tf.cli import main
from etamu_tf.measure import load_fit, plot_fit

pytestmark = pytest.mark.oldest

FIXTURES = Path(__file__).parents[1] / "fixtures"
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
    now, first = json.loads(printed.out), json.loads((FIXTURES / "fit_v1.json").read_text())
    assert [key for key in now if key not in ("family", "adequate")] == list(first)
    assert (now["family"], list(now["source"])) == ("eta-mu", list(first["source"]))
    (tmp_path / "printed.json").write_text(printed.out)
    stored = load_fit(tmp_path / "out" / "fit.json")
    assert stored == load_fit(tmp_path / "printed.json")
    pieces = np.ma.masked_invalid(np.insert(1e-3 * ENVELOPE, 5000, np.nan))
    assert stored == pytest.approx(fit(pieces, 500.0).parameters, rel=1e-6)
    assert (tmp_path / "out" / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("burst", [8, 50])
def test_a_log_in_bursts_gives_the_true_doppler(tmp_path, capsys, burst):
    bursts = reference_traces.envelope(np.random.default_rng(1), 1, 2_000_000, 0.02, 0.5, 1.0)[0]
    kept = np.flatnonzero(np.arange(bursts.size) % (12 * burst) < burst)
    np.savez(tmp_path / "a.npz", time_s=kept / 500, amplitude=bursts[kept])
    assert main(["fit", str(tmp_path / "a.npz"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["num_samples"], len(printed["warnings"])) == (kept.size, 1)
    low, high = printed["intervals"]["max_doppler"]
    assert 9.5 < low < 10 < high < 10.5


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


def test_a_fit_for_each_link_whose_names_stay_text(tmp_path, capsys):
    text = (FIXTURES / "traces" / "two_nodes_timed.csv").read_text()
    names = ["=1+1", "../$\\bad$\x1b"]
    path, out = tmp_path / "log.csv", tmp_path / "out"
    path.write_text(text.replace(",A,", f",{names[0]},").replace(",B,", f",{names[1]},"))
    assert main(["fit", str(path), "--group-by", "node", "--out", str(out)]) == 0
    printed = capsys.readouterr().out
    assert names[0] in printed and "\x1b" not in printed
    links = json.loads((out / "links.json").read_text())["links"]
    rows = list(csv.DictReader((out / "links.csv").read_text().splitlines()))
    assert all(0 < float(row["cdf_error"]) < 0.1 for row in rows)
    assert [link["link"] for link in links] == names and rows[0]["link"] == "'=1+1"
    for link, row in zip(links, rows, strict=True):
        low, high = link["intervals"]["max_doppler"]
        assert low < 10 < high < 2 * low and link["models"]["rayleigh"]["verdict"] == "as good"
        assert load_fit(out / link["folder"])["mu"] == link["mu"] == float(row["mu"])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["log.csv", "out"]
    assert (out / "links.png").read_bytes().startswith(b"\x89PNG")
    assert main(["fit", str(path), "--where", "node==1+1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mu"] == links[0]["mu"]
    with pytest.raises(ValueError, match="give one link's folder"):
        load_fit(out / "links.json")


def test_pooled_columns_with_missing_samples(tmp_path, capsys):
    rows = np.stack([ENVELOPE, 5 * ENVELOPE[::-1]])
    rows[:, 100:110] = np.nan
    np.savez(tmp_path / "a.npz", amplitude=rows, fs=500)
    assert main(["fit", str(tmp_path / "a.npz"), "--pool", "--json", "--out", str(tmp_path)]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert stored["pooled"] and stored["num_samples"] == rows.size - 20
    assert stored["mu"] == pytest.approx(fit(ENVELOPE).mu, rel=0.01)


def test_version_1_links_open():
    links = json.loads((FIXTURES / "links_v1.json").read_text())["links"]
    assert [(link["link"], link["sampling_frequency"]) for link in links] == [
        ("A", 200),
        ("B", 200),
    ]
