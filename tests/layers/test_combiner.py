import keras
import numpy as np
import pytest
import tensorflow as tf

from etamu_tf.combining import combine
from etamu_tf.layers import Combiner

pytestmark = [pytest.mark.quick, pytest.mark.oldest]

METHODS = ["mrc", "egc", "selection"]


def normal(seed, *shape, dtype=np.complex128):
    parts = np.random.default_rng(seed).normal(size=(2, *shape)) / np.sqrt(2)
    return (parts[0] + 1j * parts[1]).astype(dtype)


def textbook(y, h, method, axis=1):
    y, h = np.broadcast_arrays(y, h)
    if method == "mrc":
        gain = np.linalg.norm(h, axis=axis)
        return (h.conj() * y).sum(axis) / gain, gain
    aligned = y * np.exp(-1j * np.angle(h))
    if method == "egc":
        return tuple(a.sum(axis) / np.sqrt(h.shape[axis]) for a in (aligned, abs(h)))
    best = np.expand_dims(abs(h).argmax(axis), axis)
    return np.take_along_axis(aligned, best, axis).squeeze(axis), abs(h).max(axis)


def assert_close(got, expected, tolerance):
    for a, b in zip(got, expected, strict=True):
        assert tuple(a.shape) == b.shape
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("y_shape", "h_shape", "axis"),
    [
        ((4, 3, 5), (4, 3, 5), 1),
        ((4, 3, 5), (4, 3, 1), -2),
        ((4, 3, 5), (4, 1, 5), 1),
        ((2, 1, 4, 14, 12), (2, 1, 4, 1, 12), 2),
        ((5, 3), (1, 3), -1),
    ],
)
def test_matches_the_textbook_in_double_precision(method, y_shape, h_shape, axis):
    y, h = normal(0, *y_shape), normal(1, *h_shape)
    z, gain = Combiner(method, axis=axis)(y, h)
    assert (z.dtype, gain.dtype) == (tf.complex128, tf.float64)
    assert_close((z, gain), textbook(y, h, method, axis), 1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_compiles_with_unknown_sizes(method):
    spec = tf.TensorSpec([None, None, None], tf.complex64)
    run = tf.function(lambda y, h: combine(y, h, method), [spec, spec], jit_compile=True)
    y, h = normal(0, 4, 3, 5, dtype=np.complex64), normal(1, 4, 3, 1, dtype=np.complex64)
    assert_close(run(y, h), textbook(y, h, method), 1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gains", [[0, 0, 0], [0, 1j, 0], [0.3, -2j, 1 + 1j]])
def test_noise_keeps_its_variance(method, gains):
    weights, _ = combine(np.eye(3, dtype=complex), np.array([gains], complex), method)
    assert np.sum(abs(weights) ** 2) == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("compiled", [False, True])
def test_zero_and_tiny_gains_give_finite_values_and_gradients(method, compiled):
    h = np.array([[0, 0], [0, 1j], [3e-30, 4e-30j], [3e25, 4e25j]], np.complex64)

    def run(y, h):
        with tf.GradientTape() as tape:
            tape.watch([y, h])
            z, gain = combine(y, h, method)
            loss = tf.math.real(z) + tf.math.imag(z) + gain
        return gain, z, *tape.gradient(loss, [y, h])

    run = tf.function(run, jit_compile=True) if compiled else run
    gain, *rest = run(tf.constant(normal(0, 4, 2, dtype=np.complex64)), tf.constant(h))
    assert all(np.isfinite(part).all() for part in rest)
    expected = textbook(h[1:], h[1:].astype(complex), method)[1]
    np.testing.assert_allclose(gain, [0, *expected], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_nan_gain_is_not_hidden(method):
    z, gain = combine([[1j, 1j]], [[complex("nan"), 0j]], method)
    assert np.isnan(z).all() and np.isnan(gain).all()


@pytest.mark.parametrize("method", METHODS)
def test_gradient_matches_finite_differences(method):
    y, h = tf.constant(normal(0, 2, 3)), normal(1, 2, 3)

    def outputs(real, imag):
        z, gain = combine(y, tf.complex(real, imag), method)
        return tf.stack([tf.math.real(z), tf.math.imag(z), gain])

    exact, numeric = tf.test.compute_gradient(outputs, [h.real, h.imag], delta=1e-6)
    np.testing.assert_allclose(exact, numeric, atol=1e-8)


def test_ofdm_grid_with_sionnas_channel_estimate():
    from sionna.phy import channel, config, mapping, ofdm

    config.seed = 1
    grid = ofdm.ResourceGrid(4, 12, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1])
    x = ofdm.ResourceGridMapper(grid)(mapping.QAMSource(2)([8, 1, 1, grid.num_data_symbols]))
    y = channel.OFDMChannel(channel.RayleighBlockFading(1, 4, 1, 1), grid)(x, 1e-8)
    estimate, _ = ofdm.LSChannelEstimator(grid)(y, 1e-8)
    with pytest.raises(ValueError, match="pick one stream"):
        combine(y, estimate, axis=2)
    for method in METHODS:
        z, gain = Combiner(method, axis=2)(y, estimate[:, :, :, 0, 0])
        np.testing.assert_allclose(z.numpy() / gain.numpy(), x[:, 0], atol=2e-3)


@pytest.mark.parametrize("policy", ["float32", "mixed_float16"])
def test_functional_model_trains_compiled_and_survives_saving(policy, tmp_path):
    inputs = [keras.Input((5, 3), dtype="complex64"), keras.Input((1, 3), dtype="complex64")]
    z, gain = Combiner("egc", axis=-1, dtype=policy)(*inputs)
    assert (z.shape, z.dtype, gain.shape, gain.dtype) == (
        (None, 5),
        "complex64",
        (None, 5),
        "float32",
    )
    y, h = normal(0, 16, 5, 3, dtype=np.complex64), normal(1, 16, 1, 3, dtype=np.complex64)
    keras.Model(inputs, [z, gain]).save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    assert_close(loaded([y, h]), textbook(y, h, "egc", -1), 1e-5)

    model = keras.Model(inputs, keras.layers.Dense(1, kernel_initializer="zeros")(gain))
    model.compile(keras.optimizers.SGD(0.02), "mse", jit_compile=True)
    target = textbook(y, h, "egc", -1)[1][:, :1]
    losses = model.fit([y, h], target, epochs=10, verbose=0).history["loss"]
    assert losses[-1] < losses[0] / 100


def test_real_input_names_the_likely_cause():
    with pytest.raises(TypeError, match="y must be complex; got dtype float32.*keras.Input"):
        Combiner()(keras.Input((2, 5)), keras.Input((2, 5), dtype="complex64"))
    with pytest.raises(TypeError, match="h must be complex; got dtype float64"):
        combine([[1j]], [[1.0]])


@pytest.mark.parametrize(
    ("y_shape", "h_shape", "options", "message"),
    [
        ((4, 2, 5), (4, 3, 5), {}, r"y \[4, 2, 5\], h \[4, 3, 5\]"),
        ((4, 1, 5), (4, 3, 5), {}, "every branch"),
        ((4, 2, 5), (4, 2, 5), {"axis": 3}, "axis must be an integer from -3 to 2; got 3"),
        ((4, 2, 5), (4, 2, 5), {"method": "sc"}, "'mrc', 'egc', 'selection'; got 'sc'"),
    ],
)
def test_bad_input(y_shape, h_shape, options, message):
    with pytest.raises(ValueError, match=message):
        combine(normal(0, *y_shape), normal(1, *h_shape), **options)
