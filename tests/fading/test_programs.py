"""Tiles, shared programs, the reserve and far steps change the cost, and not the statistics."""

import functools

import fading_checks as checks
import numpy as np
import plain_generator
import pytest
import tensorflow as tf

from etamu_tf.fading import State, advance, generate, initial_state

pytestmark = [pytest.mark.programs, pytest.mark.oldest]


@pytest.mark.parametrize(
    ("mu", "step", "steps", "phase"),
    [
        (0.67, 0.025, 14, "uniform"),
        (1.0, 0.01, 14, "uniform"),
        (1.5, 0.3, 300, "model"),
        (0.4, 0.002, 14, "model"),
        (1.0, 0.003, 300, "uniform"),
        (1.0, 0.5, 70, "uniform"),
    ],
    ids=["kicked orbit", "tones", "filtered noise", "orbit on a line", "two windows", "many tones"],
)
def test_eager_and_traced_calls_give_the_same_gains(mu, step, steps, phase):
    """Their tiles and windows differ, and 3001 rows fill no tile exactly."""

    def draw():
        return generate(3, [3001], steps, 0.5, mu, 1.0, step, 1.0, phase=phase)

    gaps = np.abs(tf.function(draw)() - draw())
    # Rounding can move a reversal of the phase to another cell.
    assert np.mean(gaps.max(1) > 1e-4) < 0.002


@pytest.mark.parametrize("jit_compile", [False, True])
def test_a_graph_with_constant_arguments_draws_a_long_block(jit_compile):
    """Its 15,000 cells would overflow the stack of TensorFlow's constant folder."""

    def draw():
        return generate(1, [10], 1031, 0.5, 0.67, 1.0, 0.9, 1.0)

    inner = tf.function(draw, jit_compile=jit_compile)
    h = tf.function(lambda: inner())().numpy()
    np.testing.assert_allclose(h[:, :6], draw()[:, :6], atol=1e-4)
    power = np.abs(h) ** 2
    assert power.min() > 0 and abs(power.mean() - 1) < 4 * power.std() / np.sqrt(power.size)


def test_an_eager_call_does_not_depend_on_the_calls_before_it():
    """They share a program, into which none of their values may be compiled."""
    cases = [(8, 0.0125, 0.67), (1, 0.0002, 0.55), (700, 0.03, 1.37), (33, 0.006, 9.2)]
    found = [generate(1, [rows], 14, 0.5, mu, 1.0, step, 1.0) for rows, step, mu in cases]
    for (rows, step, mu), h in zip(cases[2:], found[2:], strict=True):
        own = tf.function(functools.partial(generate, 1, [rows], 14, 0.5, mu, 1.0, step, 1.0))
        np.testing.assert_allclose(h, own(), atol=1e-4)


@pytest.mark.parametrize("doppler", [0.0, 1e-4])
@pytest.mark.parametrize("mu", [0.3, 0.67, [0.3, 0.67]], ids=str)
def test_a_long_block_in_one_cell_takes_any_batch_size(mu, doppler):
    def draw(batch):
        return generate(3, [batch, 2], 100, 0.5, mu, 1.0, doppler, 1.0, phase="uniform")

    traced = tf.function(draw)(tf.constant(5))
    np.testing.assert_allclose(traced, tf.function(draw)(7)[:5], atol=1e-5)


@pytest.mark.parametrize("doppler", [1.0, [1.0, 0.4, 0.9]])
def test_tones_in_chunks_are_the_tones_of_one_window(doppler):
    def draw(steps):
        return generate(2, [3], steps + 1, 0.5, 1.0, 1.0, doppler, 2.0 * steps, phase="uniform")

    np.testing.assert_allclose(draw(2000)[:, ::10], draw(200), atol=2e-5)


@pytest.mark.parametrize(("mu", "kind"), [(1.0, "block"), (0.3, "block"), (1.37, "stream")])
def test_a_sample_on_the_edge_of_a_cell_is_on_the_path(mu, kind):
    """These Dopplers put the sixth sample there, on either side by rounding."""

    @tf.function
    def draw(doppler):
        channel = {"eta": 0.5, "mu": mu, "max_doppler": doppler, "sampling_frequency": 100.0}
        if kind == "block":
            return generate(1, [4], 6, **channel, phase="uniform")
        go = tf.function(lambda state: advance(state, 5, **channel, phase="uniform"))
        first, state = go(initial_state(1, [4]))
        return tf.concat([first, go(state)[0]], -1)

    start = plain_generator.Random(1, -1).uniform("start time")
    for doppler in (np.arange(2, 161) - start) * 1.25:
        exact, near = (draw(tf.constant(doppler * x, tf.float64)) for x in (1, 1 - 1e-6))
        np.testing.assert_allclose(exact, near, atol=2e-3, err_msg=str(doppler))


def test_rows_of_different_tiles_are_independent():
    h = generate(1, [2**17], 1, 1.0, 0.5).numpy()[:, 0]
    assert len(np.unique(h)) == len(h)
    circular = np.fft.ifft(abs(np.fft.fft(h)) ** 2)[1:] / np.sqrt(len(h))
    # Each lag's square is exponential with mean 1, so the largest is near ln 2¹⁶ = 11.
    assert np.max(abs(circular) ** 2) < 20


def test_examples_on_both_sides_of_one_half_share_a_program():
    mu = np.where(np.arange(60_000) % 3 == 1, 0.3, 1.37)

    @tf.function(jit_compile=True)
    def draw(mu):
        return generate(2, [60_000], 2, 0.5, mu, 1.0, 0.01, 1.0)

    h = draw(tf.constant(mu)).numpy()[:, 1]
    for value in (0.3, 1.37):
        checks.assert_marginal(h[mu == value], 0.5, value)


def test_parameters_broadcast_over_six_alternating_axes():
    omega = 1.0 + np.arange(8).reshape(2, 1, 2, 1, 2, 1)
    scaled, plain = (generate(1, [2] * 6, 1, 1.0, 0.5, x) for x in (omega, np.ones([2] * 6)))
    np.testing.assert_allclose(scaled, np.sqrt(omega)[..., None] * plain.numpy(), rtol=1e-6)


@pytest.mark.parametrize(
    ("mu", "dtype", "doppler"),
    [(1.0, tf.complex64, [0.002, 0.03]), (0.5, tf.complex128, tf.constant([0.03, 0.01]))],
)
def test_short_calls_through_the_reserve_equal_one_long_call(mu, dtype, doppler):
    """The reserve is refilled twice or more, and the long call bypasses it."""

    def go(state, steps):
        return advance(state, steps, 0.5, mu, 1.0, doppler, 1.0, dtype=dtype)

    start = state = initial_state(1, [5, 2])
    parts, reserves = [], set()
    for _ in range(100):
        h, state = go(state, 14)
        parts.append(h)
        reserves.add(state.reserve.numpy().tobytes())
    whole, after = go(start, 1400)
    assert 3 <= len(reserves) <= 5
    tolerance = 1e-8 if dtype == tf.complex128 else 1e-5
    np.testing.assert_allclose(tf.concat(parts, -1), whole, atol=tolerance)
    for other in (after, State(*state[:3]), state._replace(reserve=tf.roll(state.reserve, 1, 2))):
        np.testing.assert_allclose(go(other, 14)[0], go(state, 14)[0], atol=tolerance)


def test_a_stream_is_carried_through_a_compiled_loop():
    def go(state):
        return advance(state, 14, 0.5, 1.0, 1.0, 0.03, 1.0)

    @tf.function(jit_compile=True)
    def last_of(state, count):
        return go(
            tf.while_loop(
                lambda _: True, lambda s: [go(s)[1]], [state], None, 1, maximum_iterations=count
            )[0]
        )[0]

    start = state = initial_state(4, [6])
    for _ in range(41):
        h, state = go(state)
    np.testing.assert_allclose(last_of(start, tf.constant(40)), h, atol=1e-5)


@pytest.mark.parametrize("doppler", [950.0, [0.0, 950.0]], ids=["all far", "some far"])
def test_far_samples_are_independent_and_keep_their_law(doppler):
    h = generate(5, [30_000, 2], 2, 0.5, 1.0, [1.0, 2.0], doppler, 1.0).numpy()[:, 1]
    checks.assert_marginal(h[:, 1], 0.5, 1.0, 2.0)
    power = abs(h) ** 2 / 2
    checks.assert_mean(power[:, 0] * power[:, 1], 1.0)


def test_the_work_stops_growing_with_the_doppler():
    near, far = (advance(initial_state(1, [2]), 14, 0.5, 0.6, 1.0, x, 1.0)[1] for x in (40, 1000))
    np.testing.assert_array_equal(far.cursor, near.cursor)


@pytest.mark.parametrize(
    ("mu", "step", "steps", "options"),
    [
        (0.67, 0.025, 14, {"correlation": [[1, 0.6j], [-0.6j, 1]], "mixing": "clusters"}),
        (1.0, 0.1, 3000, {"correlation": [[1, 0.6], [0.6, 1]], "mixing": "gains"}),
        (0.3, 0.01, 14, {}),
        (0.67, 0.05, 14, {}),
        (1.0, 0.025, 14, {}),
    ],
)
def test_the_program_for_a_gpu_gives_the_same_gains(mu, step, steps, options, monkeypatch):
    """It has no barriers, and other windows and tiles. Here it runs on the CPU."""

    def draw():
        return generate(3, [200, 2], steps, 0.5, mu, 1.0, step, 1.0, phase="uniform", **options)

    on_cpu = tf.function(draw)()
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [kind])
    assert np.mean(np.abs(tf.function(draw)() - on_cpu).max(-1) > 1e-3) <= 0.01


def test_a_state_has_no_tensor_that_a_gpu_would_keep_on_the_host():
    _, state = advance(initial_state(1, [5, 2]), 14, 0.5, 1.0, 1.0, [0.002, 0.03], 1.0)
    assert tf.int32 not in [x.dtype for x in state] and np.isfinite(state.reserve).all()


@pytest.mark.parametrize(
    ("mu", "stream", "mixing"),
    [(0.3, False, "clusters"), (tf.constant(0.67), True, "gains")],
    ids=str,
)
def test_the_seed_and_the_parameters_are_not_compiled_into_the_program(mu, stream, mixing):
    @tf.function(jit_compile=True)
    def draw(seed, eta, doppler):
        channel = (300, eta, mu, 1.0, doppler, 1.0)
        options = {"correlation": [[1, 0.5], [0.5, 1]], "mixing": mixing, "phase": "uniform"}
        with tf.GradientTape() as tape:
            tape.watch([eta, doppler])
            if stream:
                h, _ = advance(initial_state(seed, [4, 2]), *channel, **options)
            else:
                h = generate(seed, [4, 2], *channel, **options)
            loss = tf.reduce_mean(tf.math.real(h))
        return tape.gradient(loss, [eta, doppler])

    # Given no values, XLA refuses a program that would take any of them for a constant.
    inputs = [tf.TensorSpec([], dtype) for dtype in (tf.int32, tf.float32, tf.float32)]
    assert draw.experimental_get_compiler_ir(*inputs)(stage="hlo")


def test_a_draw_on_the_cpu_takes_its_program_although_a_gpu_is_visible(monkeypatch):
    """The GPU's program takes a CPU minutes to compile."""

    def draw(seed):
        return generate(seed, [8, 4], 140, 0.5, 0.67, 1.0, 350.0, 14e3)

    def traced(function):
        """The number of ops in the largest function of the graph, which is the loop's body."""
        graph = tf.function(lambda: function(1)).get_concrete_function().graph
        return max(len(x.node_def) for x in graph.as_graph_def().library.function)

    def under_cpu(seed):
        with tf.device("/CPU:0"):
            return draw(seed)

    for_cpu = traced(draw)
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [kind])
    assert traced(draw) != for_cpu == traced(under_cpu) > 0
    assert traced(lambda _: next(iter(tf.data.Dataset.range(2).map(draw)))) == for_cpu
    with tf.device("/CPU:0"):
        assert traced(draw) == for_cpu
