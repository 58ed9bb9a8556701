"""What `etamu link` does before it loads TensorFlow."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from etamu_tf._link import simulate
from etamu_tf.cli import _link, main

pytestmark = [pytest.mark.quick, pytest.mark.oldest, pytest.mark.colab]

FIXTURE = Path(__file__).parents[1] / "fixtures" / "link_results_v1.json"
LINK = ["link", "--eta", "0.5", "--mu", "1"]


class Started(Exception):
    pass


@pytest.fixture(autouse=True)
def stop_before_the_work(monkeypatch):
    def load_tensorflow():
        raise Started

    monkeypatch.setattr(_link, "load_tensorflow", load_tensorflow)
    monkeypatch.delenv("TF_CONFIG", raising=False)


def refusal(capsys, *arguments):
    assert main([*map(str, arguments)]) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--eta 0", "eta must be a finite number > 0 in format 1; got 0.0"),
        ("--eta 1 --format 2", "-1 < eta < 1 in format 2; got 1.0"),
        ("--mu 0", "mu must be a finite number > 0; got 0.0"),
        ("--mu 1 nan", "got nan at index [1]"),
        ("--omega -1", "omega must be a finite number > 0; got -1.0"),
        ("--omega 1e-40", "omega must be a number from 1e-15"),
        ("--max-doppler -1", "max_doppler must be a finite number >= 0; got -1.0"),
        ("--max-doppler 1e9", "max_doppler / sampling_frequency must be"),
        ("--speed 3", "both speed and carrier_frequency"),
        ("--speed 3 --carrier-frequency 2e9 --max-doppler 5", "either max_doppler"),
        ("--speed -3 --carrier-frequency 2e9", "speed must be"),
        ("--sampling-frequency 0", "sampling_frequency must be"),
        ("--eta 1 2 --mu 1 2 3", "eta must have one value, or one per branch; got 2"),
        ("--eta 1 2 --branches 1", "got 2 values with num_branches 1"),
        ("--branches 65", "num_branches must be an integer from 1 to 64; got 65"),
        ("--ebno-db 0 inf", "ebno_db must be a number from -200 to 200; got inf"),
        ("--ebno-db 0 5 -0", "ebno_db must not repeat a value; got 0"),
        ("--bits-per-symbol 3", "one of 1, 2, 4, 6, 8, 10; got 3"),
        ("--coderate 1", "coderate must be a number from 1/5 to 948/1024; got 1.0"),
        ("--coderate 0.5 --time-steps 10000", "holds 12 to 8448 information bits"),
        ("--coderate 0.3 --time-steps 7000", "holds 12 to 3824 information bits"),
        ("--batch-size 1000000", "batch_size × num_time_steps must be at most 16777216"),
        ("--bits-per-symbol 10", "must be at most 26214"),
        ("--batches 0", "num_batches must be an integer from 1"),
        ("--seed -1", "seed must be an integer from 0"),
    ],
)
def test_bad_settings_are_refused_before_the_folder_is_made(options, message, capsys, tmp_path):
    assert message in refusal(capsys, *LINK, *options.split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_unknown_combiner(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*LINK, "--combiner", "best"])
    assert "selection" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_unwritable_folder(name, capsys, tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write to the output folder" in refusal(capsys, *LINK, "--out", tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.json", FIXTURE.read_text(), "holds a run with other settings"),
        ("results.json", FIXTURE.read_text()[:500], "is damaged"),
        ("results.json", "[]", "is damaged"),
        ("results.json", '{"format_version": 1}', "it has no 'settings'"),
        ("results.json", '{"format_version": 2}', "this release reads version 1"),
        ("ber.csv", "mine", "no link run accounts for"),
    ],
    ids=["other settings", "cut short", "a list", "empty", "newer", "foreign"],
)
def test_files_of_others_are_left_alone(name, text, message, capsys, tmp_path):
    (tmp_path / name).write_text(text)
    assert message in refusal(capsys, *LINK, "--out", tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def test_sionna_2(capsys, monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda name: "2.0.0")
    assert "needs Sionna 1.x" in refusal(capsys, *LINK)


@pytest.mark.parametrize(
    "config", ["{", "3", '{"cluster": {"worker": []}, "task": {"type": "worker", "index": 0}}']
)
def test_bad_tf_config(config, capsys, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", config)
    assert "TF_CONFIG must be JSON like" in refusal(capsys, *LINK)


@pytest.mark.parametrize(
    ("doppler", "options", "expected"),
    [
        (12.0, "", (0.3, 1.4, 1.0, 12.0)),
        (None, "", (0.3, 1.4, 1.0, 100.0)),
        (12.0, "--mu 2 --omega 4 --max-doppler 7", (0.3, 2.0, 4.0, 7.0)),
        (12.0, "--speed 1 --carrier-frequency 299792458", (0.3, 1.4, 1.0, 1.0)),
    ],
)
def test_fit_gives_all_but_omega(doppler, options, expected, capsys, tmp_path, monkeypatch):
    fit, seen = tmp_path / "fit.json", []
    fit.write_text(json.dumps({"eta": 0.3, "mu": 1.4, "omega": 1e-6, "max_doppler": doppler}))
    monkeypatch.setattr(simulate, "open_folder", lambda _, settings: seen.append(settings))
    with pytest.raises(Started):
        main(["link", "--fit", str(fit), "--out", "unused", *options.split()])
    family, used = seen[0].channel
    assert (family.eta, family.mu, family.omega, used) == expected
    notes = capsys.readouterr().err
    assert "omega (1e-06) is not used" in notes
    assert ("no Doppler" in notes) == (doppler is None)
    assert "is in format 1" in refusal(capsys, "link", "--fit", fit, "--format", 2)


def test_no_channel(capsys):
    assert "give --eta and --mu, or --fit FILE" in refusal(capsys, "link", "--eta", 1)


@pytest.mark.parametrize(("arguments", "status"), [(["link", "--help"], 0), ([*LINK, "0"], 2)])
def test_help_and_errors_do_not_load_tensorflow(arguments, status):
    command = [sys.executable, "-X", "importtime", "-m", "etamu_tf", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status
    assert "etamu_tf.cli" in done.stderr
    assert "tensorflow" not in done.stderr and "Traceback" not in done.stderr
