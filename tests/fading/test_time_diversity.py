"""The channel's memory: how often a whole block is weak, and what must have no say in that."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf import crossing_statistics
from etamu_tf.fading import generate

pytestmark = pytest.mark.statistics


def reference_powers(mu, blocks, length):
    """Mean powers over one period at η = 1, as a gamma variate for each eigenvalue of J₀."""
    time = np.arange(length) / length
    values = np.linalg.eigvalsh(special.j0(2 * np.pi * (time[:, None] - time)))[-7:] / length
    return np.random.default_rng(1).gamma(2 * mu, 0.5 / mu, [blocks, 7]) @ values


@pytest.mark.parametrize(
    ("mu", "limits"),
    [(0.25, {1e-2: 2, 5e-4: 2}), (0.67, {1e-2: 1.15, 1e-3: 1.15}), (1.3, {1e-2: 1.15, 1e-3: 1.15})],
)
def test_a_block_of_one_period_is_weak_as_often_as_the_reference_says(mu, limits):
    power = tf.abs(generate(1, [2**21], 16, 1.0, mu, 1.0, 1.0, 16.0)) ** 2
    ours, theirs = tf.reduce_mean(power, 1).numpy(), reference_powers(mu, 2**22, 16)
    for outage, factor in limits.items():
        assert 1 / factor < np.mean(ours < np.quantile(theirs, outage)) / outage < factor


@pytest.mark.parametrize("mu", [0.3, 0.6, 1.3])
def test_the_length_and_the_phase_do_not_change_the_envelope(mu):
    """The lengths lie on both sides of one cell and of one period."""

    def envelope(steps, phase):
        return abs(generate(2, [200], steps, 0.5, mu, 1.0, 1.0, 64.0, phase=phase).numpy())

    longest = envelope(200, "model")
    for steps, phase in (5, "model"), (65, "model"), (66, "model"), (200, "uniform"):
        np.testing.assert_allclose(envelope(steps, phase), longest[:, :steps], atol=1e-4)
    # From μ = ½ up, a block within one cell has no random start, and so has other samples.
    wanted = longest if mu < 0.5 else envelope(4, "model")
    np.testing.assert_allclose(envelope(3, "model"), wanted[:, :3], atol=1e-4)


def test_the_change_over_a_block_is_within_one_percent_on_both_sides_of_one_cell():
    def changes(seed, cells):
        h = generate(seed, [100], 2, 0.5, 0.6, 1.0, cells / 16, 1.0, phase="uniform").numpy()
        return np.mean(abs(np.diff([h, abs(h)])) ** 2, (1, 2))

    shorter, longer = (np.array([changes(k, x) for k in range(500)]) for x in (0.9999, 1.0001))
    # Only the longer block has a kick, which moves it by 0.7%; see methods.md.
    checks.assert_mean(1 + (shorter - longer) / longer.mean(0), 1.0, allowance=0.01)


@pytest.mark.parametrize("mu", [0.3, 0.4])
def test_the_power_autocorrelation_is_near_that_of_whole_clusters(mu):
    power = abs(generate(3, [400], 2500, 1.0, mu, 1.0, 0.04, 1.0).numpy()) ** 2 - 1
    lags = np.arange(100)
    found = checks.autocorrelation(power, lags).mean(0)
    assert np.abs(found / found[0] - special.j0(2 * np.pi * 0.04 * lags) ** 2).max() < 0.1


@pytest.mark.parametrize("mu", [0.15, 0.3])
def test_the_counters_intervals_hold_in_four_rows_of_twenty_periods(mu):
    levels, trials = np.array([0.1, 0.5, 1.0]), 400
    h = generate(4, [trials, 4], 10_000, 0.5, mu, 1.0, checks.FINE_STEP, 1.0)
    measure = tf.function(lambda x: crossing_statistics(x, levels, 1 / checks.FINE_STEP)._asdict())
    results = [measure(x) for x in h]
    truth = {"cdf": checks.cdf(levels, 0.5, mu), "lcr": checks.lcr(levels, 0.5, mu)}
    for name, value in {**truth, "afd": truth["cdf"] / truth["lcr"]}.items():
        inside = [(x[f"{name}_low"] <= value) & (value <= x[f"{name}_high"]) for x in results]
        assert np.mean(inside, 0).min() >= 0.9, name
