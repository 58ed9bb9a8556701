import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats
from sionna.phy import config

from etamu_tf._link import batch as link_batch
from etamu_tf._link.settings import Settings
from etamu_tf.cli import main
from etamu_tf.measure import CrossingCounter, load_fit
from etamu_tf.sionna import load_results, simulate_link

pytestmark = pytest.mark.oldest

FIXTURE = Path(__file__).parents[1] / "fixtures" / "link_results_v1.json"
SMALL = {"max_doppler": 0, "num_time_steps": 32, "batch_size": 16, "num_batches": 3}


def assert_within_sampling_error(result, name, expected, precision):
    """Twice the 95% interval is four standard errors. `precision` shows the test has power."""
    value, low, high = (getattr(result, name + end) for end in ("", "_low", "_high"))
    assert np.all(abs(value - expected) < high - low)
    assert np.all((high - low) / expected < precision)


def rows(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_rayleigh_mrc_meets_the_textbook(tmp_path):
    result = simulate_link(
        1.0,
        0.5,
        4.0,
        num_branches=2,
        ebno_db=[-6, -3],
        speed=29.9792458,
        carrier_frequency=2e9,
        spectrum="flat",
        levels_db=[-5, 0, 3],
        num_batches=12,
        out=tmp_path,
    )
    ebno = 4 * 10 ** (result.ebno_db / 10)
    p = (1 - np.sqrt(ebno / (1 + ebno))) / 2
    power = 2 * 10 ** (result.level_db / 10)
    lcr = np.sqrt(2 * np.pi * 2 / 3) * 200 * power**1.5 * np.exp(-power)
    expected = {"ber": p**2 * (3 - 2 * p), "lcr": lcr, "afd": special.gammainc(2, power) / lcr}
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(result, f"{name}_theory"), values, rtol=1e-7)
        assert_within_sampling_error(result, name, values, 0.05)

    tables = {"ber.csv", "crossings.csv", "fades.csv"}
    assert set(contents(tmp_path)) == {*tables, "results.json", "report.png"}
    ber, crossings = rows(tmp_path / "ber.csv"), rows(tmp_path / "crossings.csv")
    assert list(ber[0])[:5] == ["ebno_db", "ber", "ber_low", "ber_high", "ber_theory"]
    assert list(ber[0])[5:] == ["bler", "bler_low", "bler_high"]
    assert list(crossings[0])[:5] == ["level_db", "lcr", "lcr_theory", "afd", "afd_theory"]
    for table in (ber, crossings):
        for name in table[0]:
            assert [row[name] for row in table] == [str(v) for v in getattr(result, name).tolist()]
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    loaded = load_results(tmp_path)
    for name, value in vars(result).items():
        np.testing.assert_equal(getattr(loaded, name), value)


@pytest.mark.parametrize(("combiner", "bits"), [("mrc", 1), ("egc", 4), ("selection", 2)])
def test_unequal_branches_meet_theory(combiner, bits):
    result = simulate_link(
        [-0.5, 0.3],
        1.0,
        [2.0, 0.7],
        format=2,
        max_doppler=[150, 300],
        combiner=combiner,
        num_bits_per_symbol=bits,
        ebno_db=-2,
        levels_db=[-3, 1],
        num_batches=12,
    )
    for name in ("ber", "lcr", "afd"):
        assert_within_sampling_error(result, name, getattr(result, f"{name}_theory"), 0.05)


def test_coded_block_fading_fails_about_when_the_channel_is_in_outage(tmp_path):
    options = {"num_time_steps": 100, "batch_size": 250, "num_batches": 4}
    result = simulate_link(1, 0.5, ebno_db=8, coderate=0.5, max_doppler=0, out=tmp_path, **options)
    assert result.num_bits == 100 * 1000
    # Rate-1/2 QPSK needs Eb/N0 of 0.19 dB; a code this short needs 1 to 2 dB.
    best, worst = stats.expon.cdf(10 ** ((np.array([0.19, 3.0]) - 8) / 10))
    assert best < result.block_errors[0] / 1000 < worst
    assert rows(tmp_path / "ber.csv")[0]["ber_theory"] == ""
    level = rows(tmp_path / "crossings.csv")[0]
    assert (level["lcr"], level["lcr_theory"], level["afd_theory"]) == ("0.0", "0.0", "")
    assert level["reliable"] == "False"


def test_gains_bits_and_noise_each_follow_their_own_seed():
    stored = {**load_results(FIXTURE).settings, **SMALL, "max_doppler": [0.0, 0.0]}
    batch = link_batch.make_batch(Settings(**stored), CrossingCounter(np.linspace(0.5, 2, 8), 1.0))
    config.seed = 1
    generator, state = config.tf_rng, config.tf_rng.state.numpy()

    def draw(seeds):
        return [part.numpy() for part in batch(tf.constant(seeds), tf.constant(2.0))[:2]]

    seeds, others = (link_batch.batch_seeds(0, 0.0, index) for index in (0, 1))
    errors, crossings = draw(seeds)
    np.testing.assert_equal(draw(seeds), [errors, crossings])
    for changed in range(4):
        new_errors, new_crossings = draw(np.where(np.arange(4)[:, None] == changed, others, seeds))
        assert not np.array_equal(new_errors, errors)
        assert np.array_equal(new_crossings, crossings) == (changed != 0)
    assert config.tf_rng is generator
    np.testing.assert_equal(generator.state.numpy(), state)


def test_no_two_draws_share_a_seed():
    keys = [(s, e, b) for s in (0, 1, 2**32) for e in (0.0, 1.0, -1.0) for b in range(50)]
    seeds = np.concatenate([link_batch.batch_seeds(*key) for key in keys])
    assert len(np.unique(seeds, axis=0)) == 4 * len(keys)


def test_interrupted_run_keeps_its_points_and_resumes_to_the_same_files(tmp_path, monkeypatch):
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    settings = simulate_link(0.5, 1, ebno_db=[0, 5, 10], out=whole, **SMALL).settings
    original, started = link_batch.Replicas.batches, []

    def batches(self, ebno_db):
        started.append(ebno_db)
        for batch in original(self, ebno_db):
            yield batch
            if started == [0, 5]:
                raise KeyboardInterrupt

    monkeypatch.setattr(link_batch.Replicas, "batches", batches)
    with pytest.raises(KeyboardInterrupt, match="1 of 3 points are saved"):
        simulate_link(**settings, out=parts)
    assert set(contents(parts)) == set(contents(whole))
    assert rows(parts / "ber.csv") == rows(whole / "ber.csv")[:1]
    assert not load_results(parts).complete

    assert simulate_link(**settings, out=parts).complete
    assert started == [0, 5, 5, 10]
    assert contents(parts) == contents(whole)


def test_folder_with_other_settings_is_refused_untouched(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "results.json")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="other settings: seed was 0, now 1"):
        simulate_link(**{**load_results(FIXTURE).settings, "seed": 1}, out=tmp_path)
    assert contents(tmp_path) == before


def test_worker_stops_when_the_chief_refuses_its_folder(monkeypatch):
    def exchange(self, own):
        return np.stack([own + [0, 1, 0], own])

    monkeypatch.setattr(link_batch.Replicas, "exchange", exchange)
    with pytest.raises(ValueError, match="the chief refused"):
        simulate_link(0.5, 1)


def test_version_1_results_open():
    result, stored = load_results(FIXTURE), json.loads(FIXTURE.read_text())
    assert stored["format_version"] == 1
    assert result.complete and result.settings["eta"] == [0.5, 0.5]
    np.testing.assert_array_equal(result.ber, result.bit_errors / result.num_bits)
    assert result.ber_theory == pytest.approx([4.169e-2, 4.095e-3], rel=1e-3)
    assert result.reliable.tolist() == [False, True]
    assert np.isnan(result.afd[0])
    assert "too few crossings" in str(result)


def test_measured_omega_warns_and_a_wrong_strategy_is_refused():
    with (
        pytest.warns(UserWarning, match=r"moves the BER curve by \+60.0 dB"),
        pytest.raises(TypeError, match="strategy must be a tf.distribute.Strategy; got 'all'"),
    ):
        simulate_link(0.5, 1, 1e-6, strategy="all")


def test_a_trace_below_one_half_goes_through_a_fit_to_a_link_that_agrees_with_theory(tmp_path):
    trace, fit, link = (str(tmp_path / name) for name in ("trace.npy", "fit", "link"))
    channel = "--eta 0.3 --mu 0.4 --max-doppler 20 --sampling-frequency 2000 --time-steps 400000"
    assert main(["generate", *channel.split(), "--quiet", "--out", trace]) == 0
    assert main(["fit", trace, "--out", fit]) == 0
    assert load_fit(fit)["mu"] == pytest.approx(0.4, rel=0.05)
    sizes = "--ebno-db 10 --batches 40 --batch-size 400 --time-steps 4096 --sampling-frequency 8000"
    assert main(["link", "--fit", fit, *sizes.split(), "--quiet", "--out", link]) == 0
    result = load_results(link)
    assert result.reliable.sum() >= 12
    for name in "lcr", "afd":
        value, low, high, theory = (
            getattr(result, name + x) for x in ("", "_low", "_high", "_theory")
        )
        # The allowance is for fades that fall between two samples.
        tolerance = ((high - low) / theory + 0.01)[result.reliable]
        assert (
            np.all(abs(value / theory - 1)[result.reliable] < tolerance) and tolerance.max() < 0.05
        )
