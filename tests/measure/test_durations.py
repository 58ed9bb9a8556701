"""Fade durations, error bursts and Markov chains."""

import itertools
import warnings

import fading_checks as checks
import numpy as np
import pytest
import reference_traces
import tensorflow as tf
from hypothesis import given, strategies as st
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
        # Ten copies of the rows have the same survival function, and enough runs to give it.
        bursts = measure.error_bursts([flags] * 10).bursts
        t = np.arange(max(ended) + (bursts.reach >= max(ended)))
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
    fades = counter.statistics().fades
    assert fades.count == 1 and fades.reach == pytest.approx(1000, rel=7e-4)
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
    assert short.quantile(0.9) == pytest.approx(long.quantile(0.9), rel=0.03)
    # One sample is 4% of the median, so there the probabilities are compared.
    median = long.quantile(0.5)
    assert short.survival(median) == pytest.approx(long.survival(median), rel=0.015)
    # The textbook AFD of Rayleigh fading.
    afd = np.expm1(0.49) / (0.7 * np.sqrt(2 * np.pi))
    assert (short.mean, long.mean) == pytest.approx((afd, afd), rel=0.015)
    slots = measure.fade_durations(rayleigh.reshape(-1, 20), 0.7, 100.0).fades
    with pytest.warns(UserWarning, match="these rows cannot give"):
        assert np.isnan(slots.quantile(0.9))
    assert np.isnan(slots.survival(0.3)) and slots.quantile_interval(0.9)[1] == np.inf


@pytest.mark.parametrize("rows", [64, 256])
def test_rows_shorter_than_a_quantile_never_give_it(rows):
    """The rows last 2.8 ms. In long ones a tenth of the fades last over 4.6 ms."""
    rng, held = np.random.default_rng(0), []
    long = measure.fade_durations(reference_traces.envelope(rng, 64, 8192, 0.02), 0.5, 5e3).fades
    assert long.quantile(0.9) == pytest.approx(4.6e-3, abs=2.1e-4)  # within a sample
    for envelope in np.split(reference_traces.envelope(rng, 300 * rows, 14, 0.02), 300):
        fades = measure.fade_durations(envelope, 0.5, 5e3).fades
        with pytest.warns(UserWarning, match="these rows cannot give"):
            assert np.isnan(fades.quantile(0.9))
        assert fades.reach < 2.8e-3 and np.isnan(fades.survival(3e-3))
        assert not np.any(fades.survival(2e-4 * np.arange(14)) == 0)
        t = [2.4e-3, 3e-3]
        low, high = fades.survival_interval(t)
        held.append((low <= long.survival(t)) & (long.survival(t) <= high))
    assert np.all(np.mean(held, 0) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 300))


@pytest.mark.parametrize(("count", "p"), [(1, 0.9), (1, 0.5), (20, 0.9), (20, 0.1), (200, 0.99)])
def test_a_quantile_needs_durations_on_both_sides_of_it(count, p):
    # So few durations all lie on one side of the quantile with a probability over 5%.
    assert max(p, 1 - p) ** count > 0.05
    row = [1, 0, 0, 0, 1]
    few, many = (measure.fade_durations([row] * n, 0.5, 1.0).fades for n in (count, 1000))
    with pytest.warns(UserWarning, match="these rows cannot give"):
        assert np.isnan(few.quantile(p))
    assert many.quantile(p) == 3 and many.survival(4) == 0 and many.reliable
    assert few.reliable == (count >= 50)


def shadowed_rows(time):
    """Rayleigh rows of 50 Doppler periods under 6 dB of shadowing, which None holds for a row."""
    rng = np.random.default_rng(0)
    rows = reference_traces.envelope(rng, 600, 1250, 0.04)
    if time is None:
        return rows * 10 ** (stats.norm.ppf((np.arange(600)[:, None] + 0.5) / 600, scale=6) / 20)
    return rows * reference_traces.shadowing(rng, 600, 1250, 6.0, time)


@pytest.mark.parametrize("time", [None, 600])
def test_the_intervals_of_a_few_shadowed_rows_hold_or_are_marked(time):
    rows, rng, trials = shadowed_rows(time), np.random.default_rng(1), 150
    # All 600 rows together give the truth. The AFD's counts are stacked as if they were levels.
    whole = measure.fade_durations(rows, 0.5, 1.0).fades
    truths = whole.mean, whole.survival(8), whole.quantile(0.9)
    count = tf.function(lambda x: tf.map_fn(measure.CrossingCounter(0.5, 1.0).count, x))
    counts, counter = count(rows).numpy()[:, 0], measure.CrossingCounter([0.5] * trials, 1.0)
    for size in 2, 4, 15:
        chosen = rng.integers(len(rows), size=[trials, size])
        found, held = counter.statistics(counts[chosen].sum(1)), []
        for index in chosen:
            fades = measure.fade_durations(rows[index], 0.5, 1.0).fades
            ends = fades.mean_interval, fades.survival_interval(8), fades.quantile_interval(0.9)
            pairs = zip(ends, truths, strict=True)
            held.append([low <= x <= high or not fades.reliable for (low, high), x in pairs])
        afd_held = (found.afd_low <= whole.mean) & (whole.mean <= found.afd_high)
        assert np.all(np.mean(held, 0) >= 0.9)
        assert np.mean(afd_held | found.too_few_crossings) >= 0.9


@pytest.mark.parametrize("size", [2, 4, 15])
def test_a_few_rows_without_shadowing_are_not_marked(rayleigh, size):
    sets = rayleigh[:390].reshape(-1, size, 10_000)[:50]
    counts = tf.map_fn(measure.CrossingCounter(0.5, 1.0).count, sets, fn_output_signature="float64")
    found = measure.CrossingCounter([0.5] * len(sets), 1.0).statistics(counts[:, 0])
    with warnings.catch_warnings(action="error"):
        fades = [measure.fade_durations(x, 0.5, 1.0).fades for x in sets]
        assert all(x.quantile(0.5) > 0 for x in fades)
    allowed = stats.binom.isf(1e-3, len(sets), 0.01)
    assert np.sum(~found.reliable) <= allowed and sum(not x.reliable for x in fades) <= allowed


def test_rows_that_are_counted_in_small_batches_keep_the_width_of_their_interval():
    rows, counter = shadowed_rows(None)[::15], measure.FadeCounter(0.5, 1.0)
    rows = np.random.default_rng(0).permutation(rows)
    counts = sum(counter.count(rows[i : i + 2], i) for i in range(0, len(rows), 2))
    parts, whole = counter.statistics(counts).fades, measure.fade_durations(rows, 0.5, 1.0).fades
    # A standard deviation from 32 groups has the relative error 1/√62.
    assert np.ptp(parts.mean_interval) == pytest.approx(
        np.ptp(whole.mean_interval), rel=3 / 62**0.5
    )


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
