"""From a measured trace, through `etamu fit`, to a simulation of what was fitted."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import reference_traces as traces
from fading_checks import assert_mean

from etamu_tf.cli import main
from etamu_tf.measure import load_family

FIXTURES = Path(__file__).parents[1] / "fixtures"
SHADOWED = FIXTURES / "fit_v1_shadowed.json"


def below_and_crossings(r, level):
    """For each row, per sample."""
    below = r < level
    return below.mean(-1), np.mean(below[:, 1:] & ~below[:, :-1], -1)


@pytest.mark.statistics
def test_a_shadowed_alpha_mu_trace_is_fitted_and_generated_again(tmp_path, capsys):
    rng, length = np.random.default_rng(0), 4_000_000
    first = traces.alpha_mu(rng, 1, length, 0.05, 3.0, 1) * traces.shadowing(
        rng, 1, length, 3, 1600
    )
    np.savez(tmp_path / "a.npz", amplitude=1e-4 * first, fs=1000)
    options = ["--family", "best", "--shadowing-window", "0.8", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "a.npz"), *options]) == 0
    printed = capsys.readouterr()
    assert "against alpha-mu" in printed.out and "warning" not in printed.err
    sizes = ["--sampling-frequency", "1000", "--traces", "1024", "--time-steps", "30000"]
    assert main(["generate", "--fit", str(tmp_path), *sizes, "--out", str(tmp_path / "b.npy")]) == 0
    second = abs(np.load(tmp_path / "b.npy")) / 1e-4
    # Below these levels, the first trace's own sampling error is too large to expose 5%.
    for level in 10 ** (np.array([-10, -5, 0, 3]) / 20):
        (cdf,), (lcr,) = below_and_crossings(first, level)
        below, crossings = below_and_crossings(second, level)
        assert_mean(below, cdf)
        assert_mean(crossings, lcr)
        # To first order, this has the mean and the scatter of the ratio of the two means.
        afd = below.mean() / crossings.mean()
        assert_mean(afd + (below - afd * crossings) / crossings.mean(), cdf / lcr)


@pytest.mark.links
def test_the_link_runs_the_fitted_family_at_unit_power(tmp_path):
    sizes = "--time-steps 16 --batch-size 4096 --ebno-db 5 --batches 1 --quiet"
    assert main(["link", "--fit", str(SHADOWED), *sizes.split(), "--out", str(tmp_path)]) == 0
    stored = json.loads((tmp_path / "results.json").read_text())["settings"]["family"]
    fitted = load_family(SHADOWED).replace(omega=1.0)
    assert stored.pop("name") == "alpha_mu"
    assert {name: np.ravel(x)[0] for name, x in stored.items()} == fitted.parameters


def test_flags_replace_fitted_values_and_another_family_is_refused(tmp_path, capsys):
    command = ["generate", "--fit", str(SHADOWED), "--time-steps", "9", "--quiet", "--out"]
    assert main([*command, str(tmp_path / "a.npy"), "--sigma-db", "8", "--omega", "2"]) == 0
    stored = json.loads((tmp_path / "a.npy.json").read_text())["settings"]
    expected = load_family(SHADOWED).replace(sigma_db=8.0, omega=2.0).parameters
    assert stored["family"] == {"name": "alpha_mu", **expected}
    assert stored["max_doppler"] == json.loads(SHADOWED.read_text())["max_doppler"]
    for flags, message in (("--family rice", "of the family alpha-mu"), ("--eta 1", "got --eta")):
        assert main([*command, str(tmp_path / "b.npy"), *flags.split()]) == 2
        assert message in capsys.readouterr().err


def test_the_fit_may_come_through_a_pipe(tmp_path):
    source, sink = os.pipe()
    os.write(sink, b'{"eta": 0.5, "mu": 1, "omega": 1, "max_doppler": 9}')
    os.close(sink)
    options = ["--time-steps", "9", "--quiet", "--out", str(tmp_path / "a.npy")]
    assert main(["generate", "--fit", f"/dev/fd/{source}", *options]) == 0
    os.close(source)
    assert json.loads((tmp_path / "a.npy.json").read_text())["settings"]["max_doppler"] == 9


@pytest.mark.statistics
def test_each_link_of_a_log_gets_its_own_family(tmp_path, capsys):
    rng = np.random.default_rng(0)
    size = rng, 1, 100_000, 0.05
    links = traces.envelope(*size, 0.1, 1), traces.alpha_mu(*size, 4, 1)
    np.savez(tmp_path / "a.npz", node=np.repeat([1, 2], 100_000), amplitude=np.hstack(links), fs=10)
    options = ["--group-by", "node", "--family", "best", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "a.npz"), *options]) == 0
    assert "alpha-mu" in capsys.readouterr().out
    a, b = csv.DictReader((tmp_path / "links.csv").read_text().splitlines())
    assert (a["family"], a["alpha"], b["family"], b["eta"]) == ("eta-mu", "", "alpha-mu", "")
    assert float(b["alpha_low"]) < 4 < float(b["alpha_high"])
