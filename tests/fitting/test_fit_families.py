"""Fits of the other families, the choice among them, and the shadowing that a window removes."""

import json
from pathlib import Path

import numpy as np
import pytest
import reference_traces as traces
from scipy import optimize, stats

from etamu_tf import families, fit
from etamu_tf.measure import load_family, load_fit, plot_fit, plot_fits

pytestmark = [pytest.mark.statistics, pytest.mark.filterwarnings("ignore::UserWarning")]

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRUE = {
    "nakagami": ({"m": 2}, lambda *size: traces.envelope(*size, 1.0, 1.0)),
    "rice": ({"k": 3}, lambda *size: traces.kappa_mu(*size, 3, 1)),
    "eta-mu": ({"eta": 0.1, "mu": 1}, lambda *size: traces.envelope(*size, 0.1, 1.0)),
    "kappa-mu": ({"kappa": 2, "mu": 2}, lambda *size: traces.kappa_mu(*size, 2, 2)),
    "alpha-mu": ({"alpha": 3.5, "mu": 1}, lambda *size: traces.alpha_mu(*size, 3.5, 1)),
}


def missed(result, **truth):
    return [
        x for x, v in truth.items() if not result.intervals[x][0] <= v <= result.intervals[x][1]
    ]


def kappa_mu_log_pdf(r, kappa, mu, omega):
    scale = 2 * mu * (1 + kappa) / omega
    return stats.ncx2.logpdf(scale * r**2, 2 * mu, 2 * mu * kappa) + np.log(2 * scale * r)


@pytest.mark.oldest
@pytest.mark.parametrize(("kappa", "mu"), [(3.0, 1.5), (5.0, 0.3), (1.0, 0.7)])
def test_kappa_mu_reaches_the_maximum_and_the_interval_of_scipys_likelihood(kappa, mu):
    r = 1e-3 * np.sqrt(stats.ncx2.rvs(2 * mu, 2 * mu * kappa, size=5000, random_state=0))
    result = fit(r, family="kappa-mu")

    def highest(**fixed):
        free = [name for name in ("kappa", "mu", "omega") if name not in fixed]

        def loss(x):
            return -kappa_mu_log_pdf(r, **fixed, **dict(zip(free, np.exp(x), strict=True))).sum()

        start = np.log([{"kappa": kappa, "mu": mu, "omega": np.mean(r**2)}[x] for x in free])
        return -optimize.minimize(loss, start, method="BFGS").fun

    top = highest()
    assert kappa_mu_log_pdf(r, **result.parameters).sum() == pytest.approx(top, abs=0.002)
    # 64 blocks give the limit 3.99, and estimate its scale with a standard error of 18%.
    for name in ("kappa", "mu"):
        for end in result.intervals[name]:
            assert 3.9 < 2 * (top - highest(**{name: end})) < 3.99 * (1 + 3 * 0.18)


def test_mild_fading_stays_within_the_range_of_the_bessel_function():
    r = stats.nakagami.rvs(400, size=20_000, random_state=0)
    found = fit(r, family="kappa-mu")
    m = found.mu * (1 + found.kappa) ** 2 / (1 + 2 * found.kappa)
    assert m == pytest.approx(1 / np.var(r**2 / np.mean(r**2)), rel=0.01)
    assert found.cdf_error < 0.01 and "the data set no limit" in "".join(found.notes)


def test_a_strong_line_of_sight_is_beyond_eta_mu_but_not_beyond_rice():
    r = np.loadtxt(FIXTURES / "traces" / "strong_line_of_sight.csv", skiprows=1)
    result = fit(r, family="rice")
    # At a large K the envelope is Gaussian, and its variance is the squared mean over 2K.
    assert result.k == pytest.approx(r.mean() ** 2 / (2 * r.var()), rel=2e-3)
    assert not missed(result, k=3000) and result.adequate and not result.warnings
    assert fit(r, family="nakagami").m == pytest.approx(1 / np.var(r**2 / np.mean(r**2)), rel=2e-3)
    with pytest.raises(ValueError, match=r"500 for eta-mu, .* such as rice"):
        fit(r)


def test_the_doppler_shift_under_a_strong_line_of_sight():
    r = traces.kappa_mu(np.random.default_rng(0), 1, 40_000, 0.03, 9000, 1)
    assert not missed(fit(r, 1000.0, family="rice"), k=9000, max_doppler=30.0)
    with pytest.raises(ValueError, match="hardly fades"):
        fit(r + 1, family="rice")


@pytest.mark.parametrize("name", TRUE)
def test_best_names_the_family_and_its_own_lcr_gives_the_doppler(name):
    shape, draw = TRUE[name]
    r = 3 * draw(np.random.default_rng(0), 1, 2_000_000, 0.03)
    result = fit(r, 1000.0, family="best", confidence=0.999)
    assert result.family_name == name and result.adequate and not result.warnings
    assert not missed(result, **shape, omega=9.0, max_doppler=30.0)
    assert np.ptp(result.intervals["max_doppler"]) < 0.1 * 30
    constructor = getattr(families, name.replace("-", "_"))
    assert result.family == constructor(*(getattr(result, x) for x in shape), result.omega)


def test_best_prefers_the_simpler_family_though_samples_repeat():
    samples = (stats.nakagami.rvs(2.0, size=3000, random_state=seed) for seed in range(20))
    names = [fit(np.repeat(r, 10), family="best").family_name for r in samples]
    # At the 7% that are measured, five in twenty have a probability of 1%.
    assert names.count("nakagami") >= 16


def test_rayleigh_fading_gets_no_line_of_sight():
    r = traces.envelope(np.random.default_rng(0), 3, 3000, 0.03)
    assert fit(r, family="rice").k > 0.2 and fit(r, family="best").family_name == "nakagami"


def test_a_long_upper_tail_has_the_likeliest_omega_and_not_the_mean_power():
    r = stats.gengamma.rvs(2.0, 0.4, size=3000, random_state=0)
    mu, alpha, _, scale = stats.gengamma.fit(r, 2.0, 0.4, floc=0)
    result, omega = fit(r, family="alpha-mu"), stats.gengamma.moment(2, mu, alpha, scale=scale)
    assert result.omega == pytest.approx(omega, 0.01) and result.adequate
    assert omega != pytest.approx(np.mean(r**2), 0.02)


def test_best_says_when_none_fits():
    two_states = stats.rice.rvs(8, size=20_000, random_state=0) * np.tile([1, 2], 10_000)
    result = fit(two_states, family="best")
    assert result.warnings[0].startswith("None of the families fits") and result.adequate is False


def shadowed(rows, length, sigma_db, time, seed=0):
    rng = np.random.default_rng(seed)
    fading = traces.envelope(rng, rows, length, 0.05, 1.0, 0.5)
    return fading * traces.shadowing(rng, rows, length, sigma_db, time)


@pytest.mark.parametrize("sigma_db", [1.0, 6.0])
def test_the_shadowing_is_corrected_for_the_fading_in_the_window(sigma_db):
    """At 1 dB, the window's own fading would add 15% to σ."""
    r = shadowed(1, 5_000_000, sigma_db, 1600)
    r = np.ma.array(r, mask=np.repeat(np.random.default_rng(1).random(r.size // 50) < 0.02, 50))
    result = fit(r, 1000.0, family="nakagami", shadowing_window=0.8, confidence=0.99)
    assert not missed(result, sigma_db=sigma_db, shadowing_time=1.6, omega=1.0)
    assert np.ptp(result.intervals["sigma_db"]) < 0.1 * sigma_db
    assert np.ptp(result.intervals["shadowing_time"]) < 0.15 * 1.6
    own = families.nakagami(result.m, result.omega)
    assert result.family == families.shadowed(own, result.sigma_db, result.shadowing_time)


def test_the_window_leaves_the_shape_as_it_is():
    """The moving average alone would raise α by 4%."""
    r = traces.alpha_mu(np.random.default_rng(0), 1, 1_000_000, 0.1, 3.0, 1)
    plain, windowed = (fit(r, 1.0, family="alpha-mu", shadowing_window=x) for x in (None, 400))
    assert (windowed.alpha, windowed.mu) == pytest.approx((plain.alpha, plain.mu), rel=0.01)


def test_a_window_finds_no_shadowing_where_there_is_none():
    result = fit(shadowed(1, 100_000, 0.0, 1), 1000.0, family="nakagami", shadowing_window=0.8)
    assert result.sigma_db == 0 and result.family == families.nakagami(result.m, result.omega)


def test_shadowing_that_is_constant_in_each_row():
    levels = np.random.default_rng(1).normal(0, 5, (200, 1))
    result = fit(shadowed(200, 1000, 0.0, 1) * 10 ** (levels / 20), 1000.0, shadowing_window=0.8)
    assert result.sigma_db == pytest.approx(np.std(levels, ddof=1), rel=0.02)
    assert result.shadowing_time is None and result.family.sigma_db == result.sigma_db


@pytest.mark.parametrize(
    ("length", "time", "message"),
    [(10_000, 4000, "are rough"), (100_000, 800, "within the window")],
)
def test_doubts_about_the_shadowing(length, time, message):
    assert message in "".join(fit(shadowed(1, length, 8, time), 1.0, shadowing_window=800).warnings)


@pytest.mark.oldest
@pytest.mark.parametrize("name", TRUE)
def test_each_family_is_stored_and_drawn(tmp_path, name):
    r = TRUE[name][1](np.random.default_rng(0), 1, 100_000, 0.02)
    result = fit(r, 1000.0, family=name.replace("-", "_"), shadowing_window=10.0)
    (tmp_path / "fit.json").write_text(json.dumps(result.to_dict(), allow_nan=False))
    assert (load_family(tmp_path), load_fit(tmp_path)) == (result.family, result.parameters)
    assert result.to_dict()["family"] == name and len(plot_fits({"A": result}).axes) >= 4
    panel = plot_fit(r, result).axes[2]
    x, y = (np.asarray(v, float) for v in panel.containers[0].lines[0].get_data())
    ratios = (y / np.interp(x, *panel.lines[0].get_data()))[(x > -4) & (x < 2)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)


def test_stored_fits_give_their_families():
    assert load_family(FIXTURES / "fit_v1.json").name == "eta_mu"
    family = load_family(FIXTURES / "fit_v1_shadowed.json")
    found = family.alpha, family.mu, family.sigma_db, family.shadowing_time
    assert found == pytest.approx((3.0, 1.0, 3.0, 1.6), rel=0.05)


def test_an_unknown_family_is_refused(tmp_path):
    with pytest.raises(ValueError, match="family must be one of .*'best'; got 'weibull'"):
        fit(np.arange(200), family="weibull")
    for stored, message in (({"family": "x"}, "family must be"), ({"family": "rice"}, "has no k")):
        (tmp_path / "fit.json").write_text(json.dumps(stored | {"omega": 1, "max_doppler": 1}))
        with pytest.raises(ValueError, match=message):
            load_family(tmp_path)
