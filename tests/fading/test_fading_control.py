"""Seeds, streams, traced parameters, gradients and bad input."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats

from etamu_tf.fading import _gradients, advance, generate, initial_state


def test_a_seed_gives_the_same_gains_in_every_mode():
    def draw(seed):
        return generate(seed, [3, 2], 14, 0.5, 1.0, 1.0, 100.0, 28e3)

    seed = tf.constant([0, 5])
    for compiled in (tf.function(draw), tf.function(draw, jit_compile=True)):
        np.testing.assert_allclose(compiled(seed), draw(5), rtol=1e-5)
    for other in (6, 5 + 2**32, [1, 5]):
        assert not np.any(draw(other) == draw(5))


@pytest.mark.parametrize(
    ("mu", "step", "steps", "options"),
    [
        (0.6, 1 / 280, 14, {}),
        ([0.5, 1.0], 0.37, 700, {"phase": "uniform", "dtype": tf.complex128}),
    ],
)
def test_two_calls_equal_one(mu, step, steps, options):
    def go(state, count):
        return advance(state, count, 0.5, mu, 1.0, step, 1.0, **options)

    start = initial_state(1, [20, 2])
    first, state = go(start, steps)
    second, state = go(state, steps)
    whole, whole_state = go(start, 2 * steps)
    tolerance = 1e-8 if "dtype" in options else 1e-5
    np.testing.assert_allclose(tf.concat([first, second], -1), whole, atol=tolerance)
    np.testing.assert_allclose(go(state, steps)[0], go(whole_state, steps)[0], atol=tolerance)


def test_single_precision_holds_far_into_a_stream():
    def go(state, step, **options):
        return advance(state, 100_000, 0.5, 0.6, 1.0, tf.constant(step), 1.0, **options)

    # A stream counts Doppler periods, so this moves as far as 5e8 samples at 4e-5 do.
    _, state = go(initial_state(2, [4]), 5e8 * 4e-5 / 100_000)
    (single, _), (double, _) = go(state, 4e-5), go(state, 4e-5, dtype=tf.complex128)
    np.testing.assert_allclose(single, double, atol=3e-4)
    speeds = [np.mean(abs(np.diff(h)) ** 2, 1) for h in (single, double)]
    np.testing.assert_allclose(*speeds, rtol=1e-3)


@pytest.fixture(scope="module")
def traced():
    """Moments of |h| and of its increments with their gradients, for variable parameters."""
    variables = [tf.Variable(x, dtype=tf.float64) for x in (0.5, 1.0, 2.0, 1.0)]

    @tf.function(jit_compile=True)
    def moments(seed, weights):
        with tf.GradientTape() as tape:
            h = generate(seed, [8_000], 6, *variables, 100.0)
            rise = tf.abs(h[:, 1:] - h[:, :-1]) ** 2
            terms = (tf.cast(x, tf.float64) for x in (tf.abs(h), tf.abs(h) ** 4, rise))
            values = tf.stack([tf.reduce_mean(x) for x in terms])
            loss = tf.reduce_sum(tf.cast(weights, tf.float64) * values)
        return tf.stack([loss, *tape.gradient(loss, variables)])

    return variables, moments


def test_rank_velocity_is_the_slope_of_scipys_quantile():
    n = np.array([0.2, 0.6, 1, 2, 2.74, 3.1, 9, 100, 20_000])[:, None]
    p = np.array([1e-6, 1e-3, 0.1, 0.3, 0.5, 0.6, 0.8, 0.99, 1 - 1e-7])
    slope = (stats.chi(n * 1.0001).ppf(p) - stats.chi(n * 0.9999).ppf(p)) / (2e-4 * n)
    level = tf.constant(stats.chi(n).ppf(p), tf.float32)
    velocity = tf.function(_gradients.rank_velocity, jit_compile=True)(-level, tf.constant(n))
    np.testing.assert_allclose(velocity, -slope, rtol=5e-4)


def moment(k, eta, mu, omega):
    """Equation 4."""
    h, ratio = (2 + eta + 1 / eta) / 4, (1 - eta) / (1 + eta)
    front = special.poch(2 * mu, k / 2) * (omega / (2 * mu)) ** (k / 2) / h ** (mu + k / 2)
    return front * special.hyp2f1(mu + k / 4 + 0.5, mu + k / 4, mu + 0.5, ratio**2)


@pytest.mark.parametrize(
    ("mu", "doppler"), [(0.3, 0.0), (0.5, 1.0), (0.6, 1.0), (1.0, 1.0), (1.37, 30.0)]
)
def test_gradients_match_the_moments(traced, mu, doppler):
    variables, moments = traced
    point = np.array([0.1, mu, 2.0])
    for variable, value in zip(variables, [*point, doppler], strict=True):
        variable.assign(value)
    draws = np.array(
        [
            moments(tf.constant(seed), tf.constant([0.0, 1, 0]))
            for seed in range(8 if doppler > 1 else 100)
        ]
    )
    slopes = [(moment(4, *(point + d)) - moment(4, *(point - d))) / 2e-5 for d in 1e-5 * np.eye(3)]
    checks.assert_mean(draws[:, :4], [moment(4, *point), *slopes])
    assert moments.experimental_get_tracing_count() == 1


@pytest.mark.parametrize("mu", [0.75, 1.0, 2.3])
def test_gradients_of_the_speed(traced, mu):
    """E|ḣ|² = π²f²Ω/μ."""
    variables, moments = traced
    for variable, value in zip(variables, [0.5, mu, 2.0, 0.2], strict=True):
        variable.assign(value)
    draws = np.array([moments(tf.constant(seed), tf.constant([0.0, 0, 1])) for seed in range(30)])
    speed = (np.pi * 0.002) ** 2 * 2 / mu
    checks.assert_mean(draws[:, [0, 2, 3, 4]], speed * np.array([1, -1 / mu, 1 / 2, 2 / 0.2]))


@pytest.mark.parametrize(
    ("mu", "steps", "correlation"), [(0.6, 2, None), (0.5, 600, None), (0.6, 2, [[1.0]])]
)
def test_eager_gradients_in_eta_and_omega_at_a_fixed_mu(mu, steps, correlation):
    eta, omega = tf.Variable(0.5), tf.Variable(2.0)
    with tf.GradientTape() as tape:
        h = generate(1, [3, 1], steps, eta, mu, omega, 0.05, 1.0, correlation=correlation)
        power = tf.reduce_sum(tf.math.real(h) ** 2)
    # The in-phase power is proportional to Ωη/(1 + η).
    np.testing.assert_allclose(
        tape.gradient(power, [eta, omega]), [power / 0.75, power / 2], rtol=1e-5
    )


def test_doppler_gradient_follows_the_path(traced):
    """No sample passes a kick between these Dopplers, where the slope has two values."""
    variables, moments = traced
    results = []
    for doppler in (19.499, 19.5, 19.501):
        for variable, value in zip(variables, [0.5, 0.6, 1.0, doppler], strict=True):
            variable.assign(value)
        results.append(moments(tf.constant(0), tf.constant([0.0, 0, 1])).numpy())
    assert results[1][4] == pytest.approx((results[2][0] - results[0][0]) / 0.002, rel=2e-3)


@pytest.mark.parametrize("doppler", [-1, np.inf, np.nan, 1e12])
def test_an_invalid_traced_doppler_gives_nan(traced, doppler):
    variables, moments = traced
    variables[3].assign(doppler)
    assert np.isnan(moments(tf.constant(0), tf.ones(3))[0])


@pytest.mark.parametrize("jit", [False, True])
def test_invalid_traced_values_give_nan_in_their_rows_only(jit):
    draw = tf.function(lambda *values: generate(1, [6], 4, *values), jit_compile=jit)
    values = [[1, -3, 1, 1, 1, 1], [1, 1, np.nan, 1e30, 1, 1], [1, 1, 1, 1, -1, 0]]
    h = draw(*(tf.constant(v, tf.float32) for v in values)).numpy()
    assert np.isfinite(h[0]).all() and np.isnan(h[1:5]).all() and not h[5].any()


def test_sizes_may_be_unknown_while_tracing():
    @tf.function(input_signature=[tf.TensorSpec([None, None])])
    def like(x):
        return generate(1, [tf.shape(x)[0], 2], tf.shape(x)[1], 0.5, 1.0, 1.0, 1.0, 200.0)

    known = generate(1, [900, 2], 1500, 0.5, 1.0, 1.0, 1.0, 200.0)
    np.testing.assert_allclose(like(tf.zeros([900, 1500])), known, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"eta": 0}, "eta must be"),
        ({"eta": 1.0, "format": 2}, "eta must be .* format 2; got 1.0"),
        ({"mu": 0}, "mu must be .*; got 0"),
        ({"mu": 1e5}, "mu must be .* 10000"),
        ({"omega": np.nan}, "omega must be .*; got nan"),
        ({"max_doppler": -1}, "max_doppler must be .*; got -1"),
        ({"max_doppler": 1e9}, "max_doppler / sampling_frequency must be at most 1000"),
        ({"sampling_frequency": None}, "sampling_frequency must be .* unless max_doppler is 0"),
        ({"sampling_frequency": [1, 2]}, "sampling_frequency must be a scalar"),
        ({"mu": [1, 2, 3]}, r"mu must broadcast to shape \[4, 2\]; got shape \[3\]"),
        ({"phase": "flat"}, "phase must be one of 'model', 'uniform'; got 'flat'"),
        ({"spectrum": "bell"}, "spectrum must be one of"),
        ({"dtype": tf.float32}, "dtype must be tf.complex64 or tf.complex128"),
        ({"seed": 1.5}, "seed must be .*; got 1.5"),
        ({"shape": 4}, "shape must be a sequence"),
        ({"shape": [4, 0]}, "each size in shape must be an integer >= 1; got 0"),
        ({"num_time_steps": 1.5}, "num_time_steps must be an integer"),
        ({"shape": [10**6, 10**6]}, "at most 1073741824"),
        ({"mixing": "both"}, "mixing must be one of 'gains', 'clusters', None; got 'both'"),
        ({"correlation": np.eye(3)}, r"correlation must have shape \[..., 2, 2\]"),
        ({"correlation": [[1, 2], [2, 1]]}, "semidefinite; got an eigenvalue -1"),
        ({"correlation": [[1, 0.5], [0, 1]]}, "Hermitian"),
        ({"correlation": 2 * np.eye(2)}, "ones on its diagonal"),
        ({"correlation": np.eye(2), "max_doppler": [1, 2]}, "share one max_doppler"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"seed": 1, "shape": [4, 2], "num_time_steps": 14, "eta": 0.5, "mu": 1.0}
    with pytest.raises(ValueError, match=message):
        generate(**{**good, "max_doppler": 10.0, "sampling_frequency": 1e3, **change})
