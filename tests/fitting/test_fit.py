import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import reference_traces
from scipy import optimize, special, stats

from etamu_tf import fit
from etamu_tf.measure import load_fit

pytestmark = [
    pytest.mark.statistics,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"


def independent(eta, mu, size, seed=0):
    rng = np.random.default_rng(seed)
    return np.sqrt((rng.gamma(mu, eta, size) + rng.gamma(mu, 1, size)) / (mu * (1 + eta)))


def correlated(eta, mu, length, doppler=0.02, rows=1, seed=0):
    return reference_traces.envelope(np.random.default_rng(seed), rows, length, doppler, eta, mu)


def covers(result, **truth):
    return [result.intervals[k][0] <= v <= result.intervals[k][1] for k, v in truth.items()]


def bessel_log_likelihood(r, eta, mu, omega):
    h, big_h, power = (2 + 1 / eta + eta) / 4, (1 / eta - eta) / 4, r**2 / omega
    constant = np.log(4 * np.sqrt(np.pi / omega)) - special.gammaln(mu) + mu * np.log(h)
    constant += (mu + 0.5) * np.log(mu) - (mu - 0.5) * np.log(big_h)
    bessel = np.log(special.ive(mu - 0.5, 2 * mu * big_h * power))
    return np.sum(constant + mu * np.log(power) - 2 * mu * (h - big_h) * power + bessel)


@pytest.mark.parametrize(("eta", "mu"), [(0.03, 1.37), (0.5, 0.6), (0.2, 0.2)])
def test_reaches_the_maximum_of_the_bessel_likelihood(eta, mu):
    r = 3e-4 * independent(eta, mu, 5000)

    def loss(x):
        return -bessel_log_likelihood(r, special.expit(x[0]), *np.exp(x[1:]))

    starts = ([special.logit(e), np.log(mu), np.log(9e-8)] for e in (0.02, 0.7))
    best = min(
        (optimize.minimize(loss, x, method="Nelder-Mead") for x in starts), key=lambda o: o.fun
    )
    result = fit(r)
    # The highest optimum is the alternative if the data cannot tell it from one at a larger η.
    found = result.parameters
    if result.alternative and result.alternative["deviance"] < 0:
        assert result.ambiguous and result.eta > result.alternative["eta"]
        found |= {name: result.alternative[name] for name in ("eta", "mu")}
    assert bessel_log_likelihood(r, **found) > -best.fun - 0.002
    assert found["mu"] == pytest.approx(np.exp(best.x[1]), rel=0.003)
    assert result.max_doppler is None


@pytest.mark.promise
def test_a_million_correlated_samples_with_eta_above_one():
    result = fit(2 * correlated(5.0, 1.0, 1_000_000, 0.03), 1000.0, confidence=0.99)
    truth = {"eta": 0.2, "mu": 1.0, "omega": 4.0, "max_doppler": 30.0}
    assert all(covers(result, **truth))
    for name in ("mu", "omega", "max_doppler"):
        assert np.ptp(result.intervals[name]) < 0.1 * truth[name]
    assert {model.verdict for model in result.models.values()} == {"worse"}
    assert not (result.ambiguous or result.warnings or result.notes)


def test_intervals_cover_the_truth_on_correlated_traces():
    results = [fit(correlated(0.2, 1.0, 20_000, seed=seed), 1.0) for seed in range(20)]
    covered = [covers(r, eta=0.2, mu=1.0, omega=1.0, max_doppler=0.02) for r in results]
    # At 95% coverage, five misses in twenty have a probability of 0.3%.
    assert np.all(np.sum(covered, axis=0) >= 16)


def test_repeating_samples_does_not_narrow_the_intervals():
    r = independent(0.1, 1.0, 20_000)
    once, repeated = fit(r), fit(np.repeat(r, 20))
    assert repeated.independent_samples == pytest.approx(20_000, rel=0.05)
    for name in ("eta", "mu", "omega"):
        assert np.ptp(repeated.intervals[name]) == pytest.approx(np.ptp(once.intervals[name]), 0.1)


def test_short_rows_are_pooled_without_crossings_between_them():
    result = fit(correlated(0.1, 1.0, 14, 0.01, rows=30_000), 1000.0, confidence=0.99)
    assert all(covers(result, eta=0.1, mu=1.0, omega=1.0, max_doppler=10.0))
    assert fit(correlated(0.1, 1.0, 14, 0.0, rows=1000), 1000.0).max_doppler is None


def test_both_nakagami_limits_are_reported():
    r = stats.nakagami.rvs(0.8, size=50_000, random_state=0)
    result = fit(r)
    assert result.ambiguous and "cannot tell" in result.notes[0]
    assert all(covers(result, eta=1.0, mu=0.4) + covers(result, eta=0.0, mu=0.8))
    assert result.alternative["mu"] == pytest.approx(0.8, rel=0.02)
    assert result.models["nakagami"].verdict == "as good"
    m = stats.nakagami.fit(r, floc=0)[0]
    assert result.models["nakagami"].parameters["m"] == pytest.approx(m, rel=1e-3)
    assert result.models["rayleigh"].verdict == "worse"


@pytest.mark.promise
def test_rayleigh_hoyt_and_rice_are_recognised():
    assert fit(correlated(1.0, 0.5, 50_000)).models["rayleigh"].verdict == "as good"
    hoyt = fit(independent(0.09, 0.5, 200_000)).models
    assert (hoyt["hoyt"].verdict, hoyt["nakagami"].verdict) == ("as good", "worse")
    assert hoyt["hoyt"].parameters["q"] == pytest.approx(0.3, rel=0.02)
    rice = fit(stats.rice.rvs(np.sqrt(8), size=200_000, random_state=0))
    assert rice.models["rice"].parameters["k"] == pytest.approx(4.0, rel=0.02)
    assert "Rice, Alpha-mu, Kappa-mu fit better than eta-mu." in rice.notes


def test_rayleigh_data_fit_as_rayleigh_and_the_verdicts_agree():
    samples = [independent(1.0, 0.5, 5000, seed) for seed in range(40)]
    results = [fit(r) for r in [np.load(TRACES / "rayleigh_iid.npy"), *samples]]
    near = [r.eta > 0.3 and abs(r.mu - 0.5) < 0.12 for r in results]
    # The other optimum may win at the 5% level, which six in forty do once in 70 times.
    assert near[0] and sum(near) > 35
    assert results[0].alternative["eta"] < 0.01 and results[0].ambiguous
    for result in results:
        verdicts = {x.verdict for name, x in result.models.items() if name != "lognormal"}
        assert result.models["rayleigh"].verdict == "worse" or "worse" not in verdicts


def test_masked_samples_add_no_crossings():
    r = correlated(0.1, 1.5, 400_000)
    lost = np.repeat(np.random.default_rng(1).random(20_000) < 0.3, 20)
    for window in (None, 20.0):
        result = fit(np.ma.array(r, mask=lost), 1000.0, shadowing_window=window, confidence=0.99)
        assert all(covers(result, eta=0.1, mu=1.5, omega=1.0, max_doppler=20.0))
        assert np.ptp(result.intervals["max_doppler"]) < 2 and result.num_samples == np.sum(~lost)
    assert not all(covers(fit(r[:, ~lost], 1000.0), max_doppler=20.0))


def test_pooled_rows_are_scaled_and_copies_do_not_narrow_the_intervals():
    r = correlated(0.1, 1.0, 40_000, rows=3)
    scales = np.geomspace(0.1, 10, 12)[:, None]
    apart, copies = fit(r, 1.0, pool=True), fit(np.repeat(r, 4, 0) * scales, 1.0, pool=True)
    assert all(covers(copies, eta=0.1, mu=1.0, max_doppler=0.02)) and not copies.warnings
    assert copies.independent_samples == pytest.approx(apart.independent_samples, rel=0.02)
    for name in ("mu", "max_doppler"):
        assert copies.intervals[name] == pytest.approx(apart.intervals[name], rel=1e-3)
    assert "pool=True" in "".join(fit(np.repeat(r, 4, 0)).warnings)
    assert "pool=True" not in "".join(fit(r).warnings)


def test_pooled_intervals_cover_the_truth_on_correlated_rows():
    # Each row is the same process a little later, as neighbouring subcarriers nearly are.
    traces = (correlated(0.2, 1.0, 10_100, seed=seed)[0] for seed in range(20))
    rows = (np.stack([r[k : k + 10_000] for k in range(0, 40, 5)]) for r in traces)
    covered = [covers(fit(x, 1.0, pool=True), mu=1.0, omega=1.0, max_doppler=0.02) for x in rows]
    assert np.all(np.sum(covered, axis=0) >= 16)


def test_shadowing_is_noticed_and_removed():
    shadowed = correlated(0.1, 1.5, 200_000) * 10 ** (0.2 * np.sin(np.arange(200_000) / 10_000))
    with pytest.warns(UserWarning, match="--shadowing-window"):
        assert not any(covers(fit(shadowed, 1000.0), mu=1.5, max_doppler=20.0))
    result = fit(shadowed, 1000.0, shadowing_window=5.0)
    assert all(covers(result, eta=0.1, mu=1.5, max_doppler=20.0)) and not result.warnings
    assert result.omega == pytest.approx(np.mean(shadowed**2))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: 10 ** (np.round(20 * np.log10(r)) / 20), {}, "quantised.* 1 dB"),
        (lambda r: r[:, ::40], {}, "undersampled"),
        (lambda r: r * np.random.default_rng(1).normal(1, 0.05, r.shape), {}, "not smooth"),
        (lambda r: r[:, :1000], {}, "independent samples"),
        (lambda r: np.where(r < 0.2, 0, r), {}, "exactly zero"),
        (lambda r: np.exp(2 * r), {}, "fits poorly"),
        (lambda r: r, {"shadowing_window": 1.0}, "Doppler periods"),
    ],
)
def test_warnings(change, options, message):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        result = fit(change(correlated(0.3, 1.0, 50_000, 0.005)), 1000.0, **options)
    assert result.warnings == tuple(str(w.message) for w in issued)
    assert any(re.search(message, text) for text in result.warnings)


@pytest.mark.parametrize(
    ("envelope", "options", "message"),
    [
        (np.linspace(-70, -50, 200), {}, "linear amplitude"),
        (np.append(np.arange(200), np.nan), {}, r"nan at index \[200\]"),
        (np.ones(200), {}, "constant"),
        (np.linspace(1, 1.01, 200), {}, "hardly fades"),
        (np.arange(20), {}, "at least 100 samples"),
        (np.zeros((3, 0)), {}, "envelope must"),
        (np.arange(200), {"sampling_frequency": -1}, "sampling_frequency"),
        (np.arange(200), {"confidence": 95}, "confidence"),
        (np.arange(200), {"shadowing_window": 1}, "needs a sampling frequency"),
        (np.arange(200), {"sampling_frequency": 1, "shadowing_window": 900}, "the whole trace"),
    ],
)
def test_bad_input(envelope, options, message):
    with pytest.raises(ValueError, match=message):
        fit(envelope, **options)


def test_stored_fit_of_version_1_opens():
    stored = load_fit(Path(__file__).parents[1] / "fixtures" / "fit_v1.json")
    expected = {"eta": 0.08619, "mu": 1.048, "omega": 9.812e-7, "max_doppler": 10.01}
    assert stored == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version"),
        ({"mu": -1}, "mu must"),
        ({"eta": "1"}, "eta must"),
    ],
)
def test_bad_stored_fit(tmp_path, change, message):
    good = {"eta": 1, "mu": 1, "omega": 1, "max_doppler": None}
    (tmp_path / "fit.json").write_text(json.dumps(good), "utf-16")
    assert load_fit(tmp_path) == {"eta": 1, "mu": 1, "omega": 1}
    (tmp_path / "fit.json").write_text(json.dumps(good | change))
    with pytest.raises(ValueError, match=message):
        load_fit(tmp_path)
