"""A fit says when η-μ does not describe a trace, and seldom says so when it does."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import reference_traces
from fit_checks import WRONG_MODEL, shadowed
from scipy import stats

from etamu_tf import fit, read_trace
from etamu_tf.cli import main

pytestmark = [pytest.mark.statistics, pytest.mark.filterwarnings("ignore::UserWarning")]

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"


def fading(rows, length, doppler=0.02, eta=0.5, mu=1.0):
    return reference_traces.envelope(np.random.default_rng(length), rows, length, doppler, eta, mu)


def window_in(result):
    return float(re.search(r"Try --shadowing-window (\S+) ", "".join(result.warnings))[1])


def test_the_rivals_reach_scipys_own_fits():
    r = stats.gengamma.rvs(0.8, 3.5, size=5000, random_state=0)
    result = fit(r)
    mu, alpha, *_ = stats.gengamma.fit(r, 1.0, 3.0, floc=0)
    found = result.models["alpha_mu"]
    assert found.parameters == pytest.approx({"alpha": alpha, "mu": mu}, rel=2e-3)
    assert (found.verdict, result.models["lognormal"].verdict) == ("better", "worse")
    sigma_db = 20 / np.log(10) * stats.lognorm.fit(r, floc=0)[0]
    assert result.models["lognormal"].parameters["sigma_db"] == pytest.approx(sigma_db, rel=1e-4)


@pytest.mark.parametrize("name", ["shadowed.csv", "pass_by_rssi.csv"])
def test_a_changing_mean_is_a_poor_fit_and_the_window_to_try_helps(name):
    trace = read_trace(TRACES / name)
    result = fit(trace.envelope, trace.sampling_frequency)
    assert "do not describe this trace. Lognormal" in result.warnings[0]
    again = fit(trace.envelope, trace.sampling_frequency, shadowing_window=window_in(result))
    assert again.cdf_error < result.cdf_error and again.mu > 2 * result.mu
    assert "--sampling-frequency 1 --shadowing-window" in fit(trace.envelope).warnings[1]


def test_alpha_mu_does_not_hide_shadowing():
    result = fit(read_trace(TRACES / "shadowed.csv").envelope, 100.0, family="best")
    assert result.family_name == "alpha-mu" and "Try --shadowing-window" in result.warnings[0]


def test_the_window_to_try_recovers_the_fading():
    (r,) = shadowed(fading(1, 200_000, 0.05, 1.0, 1.0), 6.0, 20_000)
    result = fit(r, 1000.0)
    assert window_in(result) == pytest.approx(40 / 50, rel=0.25)
    again = fit(r, 1000.0, shadowing_window=window_in(result))
    assert again.models["nakagami"].parameters["m"] == pytest.approx(2, rel=0.05)


def test_no_window_is_advised_for_independent_samples():
    result = fit(read_trace(TRACES / "independent_lognormal.csv").envelope, family="best")
    (warning,) = result.warnings
    assert "lognormal" in warning and "no shadowing window can help" in warning
    assert "--shadowing-window" not in warning


def test_the_advice_for_a_trace_without_times_works_as_typed(capsys):
    command = ["fit", str(TRACES / "drift_without_time.csv"), "--family", "best", "--json"]
    assert main(command) == 0
    before = json.loads(capsys.readouterr().out)
    flags = re.search(r"Try (--.*?) \(", "".join(before["warnings"]))[1]
    assert main(command + flags.split()) == 0
    after = json.loads(capsys.readouterr().out)
    assert after["sigma_db"] > 0 and after["cdf_error"] < before["cdf_error"] / 2


@pytest.mark.parametrize("family", ["best", "eta-mu", "rice"])
def test_no_family_is_worse_than_its_special_case(family):
    result = fit(read_trace(TRACES / "drift_without_time.csv").envelope, family=family)
    verdicts = ["better", "as good", "worse"]
    # Rice with K = 0 is Rayleigh fading, apart from rounding error.
    scores = {
        name: (round(x.deviance, 6), verdicts.index(x.verdict)) for name, x in result.models.items()
    }
    scores[result.family_name.replace("-", "_")] = (0.0, 1)
    for case, families in {
        "rayleigh": ["hoyt", "nakagami", "rice"],
        "hoyt": ["eta_mu"],
        "rice": ["kappa_mu"],
        "nakagami": ["eta_mu", "kappa_mu", "alpha_mu"],
    }.items():
        for name in families:
            assert np.all(np.less_equal(scores[name], scores[case])), (name, case)


def test_a_loss_read_as_a_gain_is_a_poor_fit():
    assert "fits poorly" in fit(1 / fading(1, 5000, mu=0.5)).warnings[0]


def test_a_short_trace_says_that_it_cannot_tell(capsys):
    result = fit(fading(1, 400))
    assert "too short to tell" in "".join(result.notes + result.warnings)
    assert main(["fit", str(TRACES / "offset_table.xlsx")]) == 0
    assert re.search(r"^CDF error +0\.\d{3}", capsys.readouterr().out, re.M)


def test_true_traces_are_seldom_said_to_be_of_another_model():
    traces = [*fading(20, 2000), *fading(20, 3000, 0.1, 1.0, 0.5), *fading(20, 500, 0.3, 0.1, 1.5)]
    warned = [bool(WRONG_MODEL.search("".join(fit(r, 1.0).warnings))) for r in traces]
    assert np.mean(warned) <= 0.05
