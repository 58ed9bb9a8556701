"""Fade durations, error bursts and Markov chains."""

import itertools

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import stats

from etamu_tf import analytic, families, measure
from etamu_tf.fading import generate
from etamu_tf.layers import CrossingStatistics

FLAGS = arrays.arrays(bool, st.tuples(st.integers(1, 4), st.integers(2, 40)), fill=st.nothing())


def gilbert(rows, steps, good_to_bad, bad_to_good, seed=0):
    rng = np.random.default_rng(seed)
    states = [rng.random(rows) < good_to_bad / (good_to_bad + bad_to_good)]
    for u in rng.random([steps - 1, rows]):
        states.append(np.where(states[-1], u > bad_to_good, u < good_to_bad))
    return np.transpose(states)


@pytest.fixture(scope="module")
def rayleigh():
    """At 100 samples in a Doppler period."""
    return abs(generate(1, [400], 20_000, 1.0, 0.5, 1.0, 1.0, 100.0).numpy())


@given(FLAGS)
def test_the_survival_function_is_scipys_for_censored_data(flags):
    ended, cut = [], []
    for row in flags:
        runs = [(value, len(list(run))) for value, run in itertools.groupby(row)][1:]
        ended += [n for value, n in runs[:-1] if value]
        cut += [n - 0.5 for value, n in runs[-1:] if value]
    bursts = measure.error_bursts(flags).bursts
    assert (bursts.count, bursts.censored) == (len(ended), len(cut))
    if ended:
        t = np.arange(max(ended) + 1)
        wanted = stats.ecdf(stats.CensoredData(ended, right=cut)).sf.evaluate(t)
        np.testing.assert_allclose(bursts.survival(t), wanted, atol=1e-12)
        low, high = bursts.survival_interval(t)
        assert np.all((low <= wanted + 1e-12) & (wanted <= high + 1e-12))


@given(FLAGS, st.lists(st.integers(1, 39), unique=True))
def test_a_counter_joins_runs_across_its_calls(flags, cuts):
    counter = measure.BurstCounter()
    for part in np.split(flags, sorted(cuts), 1):
        if part.size:
            counter.update(part)
            counter.statistics()
    for found, wanted in zip(counter.statistics()[:2], measure.error_bursts(flags), strict=False):
        np.testing.assert_equal(vars(found) | {"_counts": 0}, vars(wanted) | {"_counts": 0})


def test_a_restart_or_a_masked_sample_ends_the_rows():
    counter = measure.FadeCounter(1.0, 1.0)
    counter.update([2, 0, 0])
    with pytest.raises(ValueError, match="rows must stay 1 until restart"):
        counter.update([[0], [0]])
    counter.restart()
    counter.update([0, 2, 0, 2])
    masked = measure.fade_durations(np.ma.masked_equal([2, 0, 0, 9, 0, 2, 0, 2], 9), 1.0, 1.0)
    for fades in counter.statistics().fades, masked.fades:
        assert (fades.count, fades.censored, fades.mean) == (1, 1, 1.5)


@pytest.mark.parametrize("step", [1, 2, 3])
def test_no_step_of_a_chain_passes_a_masked_sample(step):
    pieces = [0, 0, 2, 0], [2, 2, 0, 2, 2], [0, 0, 0, 2]
    row = np.ma.masked_equal([*pieces[0], 9, *pieces[1], 9, 9, *pieces[2]], 9)
    wanted = np.zeros([2, 2], int)
    for piece in pieces:
        for before, after in zip(piece, piece[step:], strict=False):
            wanted[before // 2, after // 2] += 1
    np.testing.assert_array_equal(measure.markov_chain(row, [1.0], step=step).counts, wanted)


@pytest.mark.parametrize(
    "listed",
    [list, lambda x: [(x[0],), (x[1].data,)], lambda x: [list(row) for row in x]],
    ids=["rows", "nested", "samples"],
)
def test_a_list_keeps_the_masks_of_its_rows(listed):
    # Without the mask, the first row would hold a fade of three samples.
    rows = np.ma.array([[1, 0, 0, 0, 1], [1, 0, 1, 1, 1]], mask=[[0, 0, 1, 0, 0], [0] * 5])
    envelope, errors = listed(rows), listed(1 - rows)
    fade_counter, burst_counter = measure.FadeCounter(0.5, 1.0), measure.BurstCounter()
    fade_counter.update(envelope)
    burst_counter.update(errors)
    for found in (
        measure.fade_durations(envelope, 0.5, 1.0),
        measure.error_bursts(errors),
        fade_counter.statistics(),
        burst_counter.statistics(),
    ):
        assert (found[0].count, found[0].censored, found[0].mean) == (1, 1, 1.0)
    assert measure.markov_chain(envelope, [0.5]).counts.tolist() == [[0, 2], [2, 2]]
    metric = CrossingStatistics(0.5, 1.0)
    metric.update_state(envelope)
    for found in measure.crossing_statistics(envelope, 0.5, 1.0), metric.statistics():
        assert (float(found.cdf), float(found.lcr)) == pytest.approx((3 / 9, 2 / 6))
    with pytest.raises(ValueError, match="no masked samples; got 1"):
        measure.phase_crossing_statistics(envelope, 0.5, 1.0)


def test_a_fade_of_a_million_samples_is_timed_in_little_memory():
    counter = measure.FadeCounter(1.0, 1e3)
    for samples in [2.0], *[np.zeros(10_000)] * 100, [2.0]:
        counter.update(samples)
    assert counter.statistics().fades.quantile(0.5) == pytest.approx(1000, rel=7e-4)
    assert counter.count(np.zeros(10**6)).nbytes < 2e7


def test_a_gilbert_chain_gives_its_probabilities_and_geometric_bursts():
    found = measure.error_bursts(gilbert(20_000, 100, 0.05, 0.25))
    assert (found.good_to_bad, found.bad_to_good) == pytest.approx((0.05, 0.25), rel=0.015)
    np.testing.assert_allclose(found.bursts.survival([1, 4, 8]), 0.75 ** np.array([1, 4, 8]), 0.04)
    assert found.gaps.quantile(0.9) == pytest.approx(stats.geom.ppf(0.9, 0.05), abs=1)


@pytest.mark.parametrize(("rows", "steps"), [(300, 30), (1, 20_000)])
def test_the_intervals_hold_the_truth(rows, steps):
    held = []
    for flags in np.split(gilbert(200 * rows, steps, 0.1, 0.2), 200):
        bursts = measure.error_bursts(flags).bursts
        intervals = bursts.survival_interval(6), bursts.mean_interval, bursts.quantile_interval(0.9)
        truths = 0.8**6, 5, stats.geom.ppf(0.9, 0.2)
        held.append([low <= x <= high for (low, high), x in zip(intervals, truths, strict=True)])
    share = np.mean(held, 0)
    assert np.all(share > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 200)) and np.all(share[:2] < 0.995)


def test_short_rows_give_the_quantiles_of_long_ones_or_say_that_they_cannot(rayleigh):
    long, short = (
        measure.fade_durations(x, 0.7, 100.0).fades for x in (rayleigh, rayleigh.reshape(-1, 100))
    )
    np.testing.assert_allclose(short.quantile([0.5, 0.9]), long.quantile([0.5, 0.9]), rtol=0.03)
    # The textbook AFD of Rayleigh fading.
    afd = np.expm1(0.49) / (0.7 * np.sqrt(2 * np.pi))
    assert (short.mean, long.mean) == pytest.approx((afd, afd), rel=0.015)
    slots = measure.fade_durations(rayleigh.reshape(-1, 20), 0.7, 100.0).fades
    with pytest.warns(UserWarning, match="these rows cannot give"):
        assert np.isnan(slots.quantile(0.9))
    assert np.isnan(slots.survival(0.3)) and slots.quantile_interval(0.9)[1] == np.inf


def test_levels_in_db_give_the_same_counts(rayleigh):
    envelope, levels = rayleigh[:4].astype(float), np.array([0.1, 1.0])
    envelope[0, 5] = 0
    with np.errstate(divide="ignore"):
        in_db = 20 * np.log10(envelope), 20 * np.log10(levels)
    wanted, metric = (
        measure.crossing_statistics(envelope, levels, 100.0),
        CrossingStatistics(in_db[1], 100.0, in_db=True),
    )
    metric = CrossingStatistics.from_config(metric.get_config())
    tf.function(metric.update_state)(tf.constant(in_db[0]))
    for found in measure.crossing_statistics(*in_db, 100.0, in_db=True), metric.statistics():
        np.testing.assert_allclose([found.lcr, found.afd], [wanted.lcr, wanted.afd])
    fades = measure.fade_durations(in_db[0], -20.0, 100.0, in_db=True).fades
    assert fades.count == measure.fade_durations(envelope, 0.1, 100.0).fades.count
    with pytest.raises(ValueError, match="unless in_db is set"):
        measure.crossing_statistics(*in_db, 100.0)


def test_the_counted_chain_is_the_analytic_one(rayleigh):
    levels = [0.3, 0.8, 1.5]
    chain = analytic.markov_chain(levels, 1.0, 0.5, max_doppler=1.0, interval=0.02)
    counted = [measure.markov_chain(x, levels, step=2) for x in rayleigh.reshape(100, 4, -1)]
    near = abs(np.subtract.outer(range(4), range(4))) <= 1
    checks.assert_mean(
        [x.transitions[near] for x in counted], chain.transitions.numpy()[near], 0.005
    )
    checks.assert_mean(
        [x.probabilities for x in counted], -np.diff(np.exp(-np.square([0, *levels, np.inf])))
    )
    np.testing.assert_allclose(
        chain.probabilities.numpy() @ chain.transitions.numpy(), chain.probabilities
    )
    np.testing.assert_allclose(np.sum(chain.transitions, 1), 1)


def test_the_chain_of_another_family_keeps_a_rare_state_and_has_a_gradient():
    k = tf.Variable(3.0, dtype=tf.float64)
    with tf.GradientTape() as tape:
        chain = analytic.markov_chain(
            [0.1, 4.0], family=families.rice(k), max_doppler=1.0, interval=1e-3
        )
        lowest = chain.probabilities[0]
    assert float(chain.probabilities[-1]) == pytest.approx(stats.ncx2.sf(128, 2, 6), rel=1e-9)
    wanted = np.diff([stats.ncx2.cdf(0.02 * (1 + x), 2, 2 * x) for x in (2.9999, 3.0001)]) / 2e-4
    assert float(tape.gradient(lowest, k)) == pytest.approx(wanted[0], rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: analytic.markov_chain([0.1], 1, 0.5, 1, 100, 1e-3),
            "interval must be at most 0.000134 s",
        ),
        (
            lambda: analytic.markov_chain([1, 1], 1, 0.5, 1, 1, 1e-3),
            "levels must be a list that increases",
        ),
        (lambda: analytic.markov_chain([99], 1, 0.5, 1, 1, 1e-3), "state 1 has none"),
        (lambda: analytic.markov_chain([1], 1, [1, 2], 1, 1, 1e-3), "mu must be one number"),
        (lambda: measure.error_bursts([0, 2]), "errors must hold booleans, or 0 and 1; got 2"),
        (lambda: measure.error_bursts([]), "at least one sample"),
        (lambda: measure.fade_durations([1, np.nan], 1, 1), r"got nan at index"),
        (lambda: measure.fade_durations([1, 2], [1, 2], 1), "level must be one number"),
        (lambda: measure.fade_durations([1, 2], -3, 1), "unless in_db is set; got -3"),
        (lambda: measure.fade_durations([1, 2], 1, 1).fades.quantile(1), "0 < p < 1; got 1"),
        (lambda: tf.function(measure.error_bursts, autograph=False)(tf.ones(3)), "count outside"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
