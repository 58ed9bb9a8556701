"""What a paper's figure needs: the BLER, points that end when they are sure, and `etamu plot`."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from etamu_tf import analytic
from etamu_tf._link.counts import ErrorCounts, bler_interval
from etamu_tf.cli import main
from etamu_tf.sionna import load_results, plot_results, simulate_link

FIXTURES = Path(__file__).parents[1] / "fixtures"
FLAGS = "--eta 1 --mu 0.5 --max-doppler 0 --time-steps 8 --batch-size 1000 --ebno-db 5 30 --quiet"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("link")
    assert (
        main(["link", *FLAGS.split(), "--relative-error=0.011", "--batches=60", f"--out={out}"])
        == 0
    )
    return out


def test_a_point_ends_at_its_relative_error_with_the_bler_of_the_textbook(folder):
    result = load_results(folder)
    assert result.num_blocks[0] < result.num_blocks[1] == 60_000
    assert (result.ber_high - result.ber_low)[0] / result.ber[0] == pytest.approx(0.043, rel=0.05)

    def failure(power):
        return (1 - special.ndtr(np.sqrt(2 * power * 10**0.5)) ** 16) * np.exp(-power)

    assert result.bler[0] == pytest.approx(integrate.quad(failure, 0, 50)[0], rel=0.044)
    assert np.all((result.bler_low < result.bler) & (result.bler < result.bler_high))
    assert f"{result.bler_high[1]:.3e}" in str(result) and result.levels_db is result.level_db
    before = (folder / "results.json").read_text()
    simulate_link(**result.settings, out=folder)
    assert (folder / "results.json").read_text() == before


@pytest.mark.parametrize("in_a_row", [1, 20])
def test_the_interval_of_the_bler_holds_also_for_bursts(in_a_row):
    rng, ends = np.random.default_rng(1), []
    for _ in range(400):
        failed = rng.random([500, in_a_row]) < rng.beta(0.05, 0.95, [500, 1])
        counts = ErrorCounts().add(7 * failed)
        rate, low, high = bler_interval(counts, in_a_row)
        assert rate == pytest.approx(failed.mean())
        ends.append((low, high))
    low, high = np.transpose(ends)
    assert np.mean((low < 0.05) & (high > 0.05)) > 0.93 and np.mean(high - low) < 0.045


def test_results_from_before_the_bler_get_one():
    result = load_results(FIXTURES / "link_results_v1.json")
    for index, (k, n) in enumerate(zip(result.block_errors, result.num_blocks, strict=True)):
        exact = stats.binomtest(int(k), int(n)).proportion_ci()
        found = result.bler[index], result.bler_low[index], result.bler_high[index]
        assert found == pytest.approx((k / n, exact.low, exact.high))
    old = dataclasses.replace(result)
    del vars(old)["bler"]
    assert str(pickle.loads(pickle.dumps(old))) == str(result)


def test_the_stored_bler_and_relative_error_open():
    file = FIXTURES / "link_results_v1_bler.json"
    result, stored = load_results(file), json.loads(file.read_text())["results"]
    assert result.settings["relative_error"] == 0.2
    assert result.bler_high.tolist() == stored["bler_high"]


def test_the_figure_has_each_links_marks_on_its_theory(folder):
    first = load_results(folder)
    second = dataclasses.replace(first, settings=first.settings | {"mu": [2.0]})
    figure = plot_results([folder, second])
    assert [x.get_text() for x in figure.legends[0].get_texts()] == ["μ = 0.5", "μ = 2"]
    assert "QPSK" in figure.get_suptitle() and len(figure.axes) == 3
    curves = [x for x in figure.axes[0].lines if x.get_linestyle() == "-"]
    for curve, mu in zip(curves, [0.5, 2.0], strict=True):
        x, y = curve.get_data()
        np.testing.assert_allclose(y, analytic.ber(x, 1.0, mu, num_bits_per_symbol=2), 1e-6)
    np.testing.assert_array_equal(figure.axes[0].containers[0].lines[0].get_ydata(), first.ber)
    reseeded = dataclasses.replace(first, settings=first.settings | {"seed": 1, "coderate": None})
    texts = plot_results([first, reseeded]).legends[0].get_texts()
    assert [x.get_text() for x in texts] == ["seed = 0", "seed = 1"]
    correlated = dataclasses.replace(first, settings=first.settings | {"correlation": 0.0})
    texts = plot_results([folder, correlated]).legends[0].get_texts()
    assert [x.get_text() for x in texts] == [folder.name, "correlation 0"]


def test_the_command_writes_each_format_and_keeps_text_as_text(folder, tmp_path, capsys):
    old, labels = str(FIXTURES / "link_results_v1.json"), ["--labels", r"$\oops$", "_b"]
    for suffix, start in ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml"):
        out = tmp_path / "new" / f"figure.{suffix}"
        assert main(["plot", str(folder), old, *labels, "--title=$^$", f"--out={out}"]) == 0
        assert out.read_bytes().startswith(start)
    assert b"_b" in out.read_bytes()
    for wrong, message in (
        ([str(folder), "--out=a.doc"], "suffix of --out must be one of"),
        ([str(tmp_path)], "results.json"),
        ([str(folder), *labels], "one text per result, 1; got 2"),
    ):
        assert main(["plot", *wrong]) == 2 and message in capsys.readouterr().err
