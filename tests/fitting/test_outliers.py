"""Markers, spikes and dips are named, and fading is never taken for them."""

from pathlib import Path

import numpy as np
import pytest
import reference_traces as traces
from scipy import stats

from etamu_tf import fit, read_trace
from etamu_tf._reader import outliers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRACES = Path(__file__).parents[1] / "fixtures" / "traces"
FADING = {
    "Rayleigh": stats.rayleigh(),
    "Nakagami, m = 0.2": stats.nakagami(0.2),
    "Rice, K = 30": stats.rice(np.sqrt(60)),
    "alpha = 0.5": stats.gengamma(2, 0.5),
    "alpha = 8": stats.gengamma(0.5, 8),
    "lognormal, 12 dB": stats.lognorm(12 * np.log(10) / 20),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", FADING)
@pytest.mark.parametrize(("count", "length"), [(500, 100), (50, 10_000)])
def test_fading_has_no_markers_or_spikes(name, count, length):
    levels = 20 * np.log10(FADING[name].rvs((count, length), random_state=0))
    found = [
        bool(outliers.markers(x) or outliers.spikes(x).any())
        for row in levels
        for x in (row, np.round(row), np.repeat(row, 3))
    ]
    assert np.mean(found) <= (0.01 if length == 100 else 0)


@pytest.mark.quick
def test_the_peak_of_a_pass_is_no_spike():
    fading = traces.envelope(np.random.default_rng(0), 1, 20_000, 0.02, 1.0, 4.0)[0]
    levels = 20 * np.log10(fading) + 40 * np.exp(-(np.linspace(-300, 300, 20_000) ** 2))
    assert not outliers.spikes(levels).any()


@pytest.mark.statistics
def test_the_steady_link_with_70_spikes():
    r = read_trace(TRACES / "few_spikes.csv").envelope
    result, clean = fit(r, 100.0), fit(r[r < 50], 100.0)
    assert result.warnings[0].startswith("The trace has outliers: 70 sample(s) lie +9 to +13 dB")
    assert "shadowing" not in "".join(result.warnings)
    assert (result.mu, result.omega) == pytest.approx((clean.mu, np.mean(r[r < 50] ** 2)), 1e-3)


@pytest.mark.statistics
@pytest.mark.parametrize("marker_db", [200, -60])
@pytest.mark.parametrize("pool", [False, True])
def test_markers_in_an_array(marker_db, pool):
    r = traces.envelope(np.random.default_rng(0), 2, 10_000, 0.02, 0.5, 1.0)
    lost = np.random.default_rng(1).random(r.shape) < 0.2
    result = fit(np.where(lost, 10 ** (marker_db / 20), r), 1.0, pool=pool)
    assert result.parameters == fit(np.ma.array(r, mask=lost), 1.0, pool=pool).parameters
    assert len(result.warnings) == 1 and f"{lost.sum()} sample(s)" in result.warnings[0]


@pytest.mark.statistics
@pytest.mark.parametrize(("count", "width"), [(3, 1), (200, 1), (10, 40)])
@pytest.mark.parametrize("family", ["best", "eta-mu"])
def test_a_steady_link_with_dips_fits_no_family(family, count, width):
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.7, 20_000)
    for start in rng.integers(0, 19_000, count):
        levels[start : start + width] -= rng.uniform(12, 25)
    result = fit(10 ** (levels / 20), 100.0, family=family)
    assert result.adequate is False and "describes the dips" in "".join(result.warnings)
    assert "shadowing or" not in "".join(result.warnings)


@pytest.mark.statistics
def test_the_deep_fades_of_rice_are_no_dips():
    assert "dips" not in "".join(fit(stats.rice.rvs(4, size=200_000, random_state=0)).warnings)
