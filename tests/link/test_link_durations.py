"""PSK, fade durations and error bursts in the link, and the report of a user's own link."""

import csv

import numpy as np
import pytest

from etamu_tf import measure
from etamu_tf.cli import main
from etamu_tf.fading import generate
from etamu_tf.sionna import load_results, plot_report, simulate_link

pytestmark = pytest.mark.links


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("link")
    flags = "--eta 1 --mu 0.5 --modulation psk --bits-per-symbol 3 --ebno-db 5 20 --quiet"
    flags += " --time-steps 20 --batch-size 4000 --batches 30 --consecutive-blocks 100"
    assert main(["link", *flags.split(), "--fade-level-db", "-3", "--out", str(out)]) == 0
    return out


def test_8_psk_has_its_ber(folder):
    result = load_results(folder)
    width = result.ber_high - result.ber_low
    assert np.all(abs(result.ber - result.ber_theory) < width) and width[0] < 0.05 * result.ber[0]
    assert "8-PSK" in str(result) and result.num_blocks.tolist() == [120_000] * 2


def test_the_fades_are_those_of_the_channel(folder):
    result, h = load_results(folder), generate(1, [2400], 2000, 1.0, 0.5, 1.0, 100.0, 20e3)
    wanted = measure.fade_durations(h, 10 ** (-3 / 20), 20e3).fades.survival(result.fade_duration)
    common = wanted > 0.01
    assert common.sum() > 3
    width = (result.fade_survival_high - result.fade_survival_low)[common]
    assert np.all(abs(result.fade_survival - wanted)[common] < 1.5 * width) and width.max() < 0.025
    with (folder / "fades.csv").open() as table:
        assert [
            float(row["duration"]) for row in csv.DictReader(table)
        ] == result.fade_duration.tolist()


def test_the_gilbert_model_has_the_block_error_rate_and_memory(folder):
    result = load_results(folder)
    bler = result.block_errors / result.num_blocks
    stationary = result.good_to_bad / (result.good_to_bad + result.bad_to_good)
    np.testing.assert_allclose(stationary, bler, rtol=0.01)
    assert 1 - result.bad_to_good[1] > 3 * bler[1]
    with (folder / "bursts.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert float(rows[0]["survival"]) == result.burst_survival[0, 0]
    assert (rows[-1]["ebno_db"], float(rows[-1]["bad_to_good"])) == ("20.0", result.bad_to_good[1])


def test_a_finished_run_is_read_back_whole(folder):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    simulate_link(**load_results(folder).settings, out=folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"consecutive_blocks": 5}, "consecutive_blocks must divide batch_size, 128; got 5"),
        ({"modulation": "psk", "num_bits_per_symbol": 8}, "one of 1, 2, 3, 4, 5, 6; got 8"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_link(1.0, 1.0, **options)


def test_the_report_of_a_users_link_plots_what_was_measured():
    sinr_db = 10 + 20 * np.log10(abs(generate(2, [40], 500, 1.0, 0.5, 1.0, 20.0, 2e3).numpy()))
    errors = np.array([sinr_db < 3, sinr_db < -3, sinr_db < -999])
    figure = plot_report([0, 6, 99], errors, sinr_db, 2e3, levels_db=[0, 5], title="$a_1")
    bler, lcr, _, fades, _, gilbert = (
        [x.lines[0].get_xydata() for x in panel.containers] for panel in figure.axes
    )
    np.testing.assert_allclose(bler[0][:, 1], errors.mean((1, 2))[:2])
    np.testing.assert_allclose(
        lcr[0][:, 1], measure.crossing_statistics(sinr_db, [0, 5], 2e3, in_db=True).lcr
    )
    wanted = measure.fade_durations(sinr_db, 0.0, 2e3, in_db=True).fades
    np.testing.assert_allclose(fades[0][:, 1], wanted.survival(fades[0][:, 0]))
    assert gilbert[1][0, 1] == measure.error_bursts(errors[0]).bad_to_good
    with pytest.raises(ValueError, match=r"errors must have shape \[2, \.\.\., blocks\]"):
        plot_report([0, 6], errors, sinr_db, 2e3)


def test_a_report_refuses_masked_samples():
    sinr_db = np.ma.masked_greater(10 * np.sin(np.arange(400).reshape(4, 100) / 3), 9)
    with pytest.raises(ValueError, match="errors must have no masked samples"):
        plot_report([0.0], [sinr_db < -5], sinr_db.data, 1e3)
