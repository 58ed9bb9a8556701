import keras
import numpy as np
import pytest
import reference_traces
import tensorflow as tf

from etamu_tf import crossing_statistics, phase_crossing_statistics
from etamu_tf.layers import CrossingStatistics
from etamu_tf.measure import CrossingCounter

LEVELS = 10 ** (np.array([-10.0, -5.0, 0.0, 4.0]) / 20)


def rayleigh(doppler, levels=LEVELS):
    cdf = -np.expm1(-(levels**2))
    lcr = np.sqrt(2 * np.pi) * doppler * levels * np.exp(-(levels**2))
    return {"cdf": cdf, "lcr": lcr, "afd": cdf / lcr} if doppler else {"cdf": cdf}


def envelope(rows, length, doppler, seed=0):
    return reference_traces.envelope(np.random.default_rng(seed), rows, length, doppler)


@pytest.mark.parametrize("shape", [(2, 3, 14), (1001,), (3, 257)])
def test_counts_equal_a_direct_count(shape):
    r = np.random.default_rng(0).rayleigh(size=shape).astype(np.float32)
    levels = LEVELS.reshape(2, 2)
    below = r.reshape(-1, shape[-1]) < levels[..., None, None]
    up = below[..., :-1] & ~below[..., 1:]
    result = crossing_statistics(r, levels, 50.0)
    np.testing.assert_array_equal(result.crossings, up.sum((-1, -2)))
    np.testing.assert_allclose(result.lcr, 50 * up.mean((-1, -2)), rtol=1e-14)
    np.testing.assert_allclose(result.cdf, below.mean((-1, -2)), rtol=1e-14)
    np.testing.assert_allclose(result.afd, result.cdf / result.lcr, rtol=1e-14)


def test_no_crossing_between_rows():
    result = crossing_statistics([[0.1, 0.1], [2.0, 2.0]] * 50, 1.0, 1.0)
    assert (result.crossings, result.lcr, result.cdf, result.afd) == (0, 0, 0.5, np.inf)
    assert result.too_few_crossings and not result.reliable


def test_no_crossing_is_counted_across_a_masked_sample():
    r = np.ma.masked_invalid([[0.1, np.nan, 2.0, 0.1, 2.0, 2.0], [np.nan] * 5 + [0.1]])
    result = crossing_statistics(r, 1.0, 30.0)
    assert (result.crossings, result.lcr, result.cdf) == (1, 10, 0.5)
    with pytest.raises(ValueError, match="masked"):
        phase_crossing_statistics(r, 1.0, 30.0)


def test_clarke_formulas():
    r = envelope(128, 32768, 0.01)
    result = crossing_statistics(r, LEVELS, 1.0, confidence=0.999)._asdict()
    for name, value in rayleigh(0.01).items():
        low, high = result[f"{name}_low"], result[f"{name}_high"]
        assert np.all((low < value) & (value < high) & (high - low < 0.1 * value))
    assert np.all(result["reliable"])


@pytest.mark.parametrize(
    "case",
    [(1000, 14, 0.01), (1, 8192, 0.01), (3, 2048, 0.01), (200, 14, 0.0), (12, 512, 0.0)],
    ids=["short rows", "one long row", "three rows", "block fading", "few long blocks"],
)
def test_intervals_cover_the_truth(case):
    measure = tf.function(lambda r: crossing_statistics(r, LEVELS, 1.0), jit_compile=True)
    results = [measure(tf.constant(envelope(*case, seed)))._asdict() for seed in range(300)]
    for name, value in rayleigh(case[-1]).items():
        low, high = (np.array([r[f"{name}_{end}"] for r in results]) for end in ("low", "high"))
        covered = np.mean((low <= value) & (value <= high), axis=0)
        assert covered.min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 300)
        scatter = np.std([r[name] for r in results], axis=0)
        assert np.all(np.median(high - low, axis=0) < 1.5 * 3.92 * scatter)


def test_one_constant_row_gives_no_information():
    result = crossing_statistics(np.full(5000, 0.5), [0.1, 1.0], 1.0)
    np.testing.assert_array_equal([result.cdf_low, result.cdf_high], [[0, 0], [1, 1]])


def test_short_fades_are_marked_where_they_bias_the_rate():
    levels = np.array([0.03, 1.0])
    result = crossing_statistics(envelope(16, 16384, 0.03), levels, 1.0)
    assert result.lcr_high[0] < 0.8 * rayleigh(0.03, levels)["lcr"][0]
    assert result.undersampled.numpy().tolist() == [True, False]
    assert result.reliable.numpy().tolist() == [False, True]


def test_counts_merge_by_addition():
    r = envelope(5, 1000, 0.02)
    counter = CrossingCounter(LEVELS, 1.0)
    parts = counter.zeros() + counter.count(r[:2]) + counter.count(r[2:])
    np.testing.assert_array_equal(parts, counter.count(r))


@pytest.mark.parametrize("jit_compile", [False, True])
@pytest.mark.parametrize("measure", [crossing_statistics, phase_crossing_statistics])
def test_compiled_with_unknown_shape(measure, jit_compile):
    spec = tf.TensorSpec([None, None], tf.complex128)
    compiled = tf.function(lambda h: measure(h, LEVELS, 1.0), [spec], jit_compile=jit_compile)
    h = reference_traces.jakes(np.random.default_rng(0), 3, 2000, 0.02)
    for got, expected in zip(compiled(h), measure(h, LEVELS, 1.0), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-12)
    h[1, 7] = np.nan
    spoilt = compiled(h)
    assert np.all(np.isnan(spoilt[:3])) and np.all(spoilt.crossings == -1)
    assert not np.any(spoilt.reliable)


def test_complex_gains_count_as_their_magnitude():
    assert crossing_statistics([0.5j, -2j, 0.1, -3], 1.0, 1.0).crossings == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, np.nan], 1.0, 1.0), r"envelope must be .* got nan at index \[1\]"),
        (([-60.0, -70.0], 1.0, 1.0), "envelope must be .*>= 0"),
        ((1.0, 1.0, 1.0), "envelope must have shape"),
        (([], 1.0, 1.0), "at least one sample"),
        (([[1.0], [1.0, 2.0]], 1.0, 1.0), "rectangular"),
        (([1.0, 2.0], -10.0, 1.0), "levels must be"),
        (([1.0, 2.0], [], 1.0), "at least one level"),
        (([1.0, 2.0], 1.0, 0.0), "sampling_frequency must be"),
        (([1.0, 2.0], 1.0, [1.0, 2.0]), "one number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        crossing_statistics(*arguments)


def test_phase_of_a_tone_crosses_every_level_once_a_turn_and_only_upwards():
    levels = [-np.pi, -3.1, 0.0, 3.1, np.pi, 7.0]
    phase = 0.1 + 2 * np.pi * np.arange(1001) / 10
    for series in (phase, np.exp(1j * phase), np.exp(1j * phase).astype(np.complex64)):
        assert np.all(phase_crossing_statistics(series, levels, 1.0).crossings == 100)
    assert np.all(phase_crossing_statistics(np.exp(-1j * phase), levels, 1.0).crossings == 0)


def test_phase_that_wavers_about_pi_crosses_nothing_else():
    result = phase_crossing_statistics([3.1, -3.1] * 10, [0.0, 3.0, np.pi, -np.pi], 1.0)
    assert result.crossings.numpy().tolist() == [0, 0, 10, 10]


def test_rayleigh_phase_crossing_rate():
    rng, levels = np.random.default_rng(0), [-np.pi, 0.0, 1.0]
    h = reference_traces.jakes(rng, 96, 32768, 0.02)
    result = phase_crossing_statistics(h, levels, 50.0, confidence=0.999)
    expected = 1 / np.sqrt(8)
    assert np.all((result.pcr_low < expected) & (expected < result.pcr_high) & result.reliable)
    assert np.all(result.pcr_high - result.pcr_low < 0.1 * expected)
    assert np.all(phase_crossing_statistics(h[:, ::12], levels, 50 / 12).undersampled)


def test_zero_gain_has_no_phase():
    with pytest.raises(ValueError, match="magnitude"):
        phase_crossing_statistics([1j, 0j], 0.0, 1.0)


def test_a_graph_with_a_constant_envelope_takes_many_levels():
    """They would overflow the stack of TensorFlow's constant folder."""
    envelope, levels = np.random.default_rng(0).rayleigh(size=300), np.linspace(0.1, 3, 3000)
    counted = tf.function(lambda: crossing_statistics(envelope, levels, 1.0).crossings)()
    below = envelope < levels[:, None]
    np.testing.assert_array_equal(counted, np.sum(below[:, :-1] & ~below[:, 1:], 1))


def test_metric_equals_one_call_and_resets():
    r = envelope(6, 1000, 0.02)
    metric = CrossingStatistics(LEVELS, 50.0, confidence=0.9)
    metric.update_state(r[:3])
    metric.reset_state()
    metric.update_state(r[:3])
    metric.update_state(None, r[3:])
    expected = crossing_statistics(r, LEVELS, 50.0, confidence=0.9)
    for got, value in zip(metric.statistics(), expected, strict=True):
        np.testing.assert_array_equal(got, value)
    with pytest.raises(ValueError, match="sample_weight"):
        metric.update_state(r, r, sample_weight=np.ones(6))


def test_metric_counts_single_crossings_past_the_range_of_int32():
    metric = CrossingStatistics(1.0, 1.0)
    metric.update_state([[0.5, 2.0]])
    metric.variables[0].assign(metric.variables[0] * 2.0**40)
    metric.update_state([[0.5, 2.0]])
    assert metric.statistics().crossings == 2**40 + 1


@pytest.mark.parametrize("policy", ["float32", "mixed_float16"])
def test_metric_in_compiled_fit_and_after_loading(policy, tmp_path):
    r = envelope(40, 4000, 0.02).astype(np.float16)
    keras.mixed_precision.set_global_policy(policy)
    try:
        model = keras.Sequential([keras.Input([4000]), keras.layers.PReLU()])
        model.compile("sgd", "mse", metrics=[CrossingStatistics(LEVELS, 50.0)], jit_compile=True)
        history = model.fit(r, r, batch_size=20, epochs=2, verbose=1).history
        model.save(tmp_path / "model.keras")
        loaded = keras.saving.load_model(tmp_path / "model.keras")
        logs = loaded.evaluate(r, r, batch_size=20, verbose=0, return_dict=True)
    finally:
        keras.mixed_precision.set_global_policy("float32")
    expected = crossing_statistics(r, LEVELS, 50.0)
    for name in ("lcr", "afd", "cdf"):
        np.testing.assert_allclose(history[name][-1], getattr(expected, name), rtol=1e-12)
        np.testing.assert_allclose(logs[name], getattr(expected, name), rtol=1e-12)
