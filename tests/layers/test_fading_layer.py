import json
import subprocess
import sys
from pathlib import Path

import fading_checks as checks
import keras
import numpy as np
import pytest
import tensorflow as tf

from etamu_tf import families
from etamu_tf.layers import Combiner, EtaMuFading

pytestmark = pytest.mark.oldest

FIXTURES = Path(__file__).parents[1] / "fixtures"
X = tf.constant(np.exp(0.25j * np.pi * (1 + 2 * np.arange(8 * 14))).reshape(8, 14), tf.complex64)


def fading(**options):
    return EtaMuFading(
        **{"eta": 0.5, "mu": 1.0, "max_doppler": 100.0, "sampling_frequency": 28e3}
        | {"num_branches": 2, "seed": 1}
        | options
    )


def link(layer, no=0.1):
    x = keras.Input([14], dtype="complex64")
    return keras.Model(x, Combiner("mrc")(*layer(x, no=no)))


@pytest.fixture
def policy():
    yield keras.config.set_dtype_policy
    keras.config.set_dtype_policy("float32")


def test_branches_have_their_own_law_and_the_noise_its_variance():
    layer = fading(eta=[0.1, 3.0], mu=[0.6, 2.0], omega=[1.0, 4.0])
    x = tf.tile(X, [5000, 1])
    y, h = layer(x, no=[[0.1, 2.0]])
    checks.assert_marginal(h[:, 0, 0], 0.1, 0.6, 1.0)
    checks.assert_marginal(h[:, 1, -1], 3.0, 2.0, 4.0)
    checks.assert_mean(np.mean(abs(y - h * x[:, None]) ** 2, -1), [0.1, 2.0])


@pytest.mark.parametrize("jit", [False, True])
def test_compiled_calls_draw_afresh_and_a_seed_repeats_them(jit):
    layer, twin = fading(), fading()
    call = tf.function(lambda: layer(X, no=0.1)[0], jit_compile=jit)
    first, second = call(), call()
    assert not np.any(first == second)
    np.testing.assert_allclose([first, second], [twin(X, no=0.1)[0] for _ in range(2)], atol=1e-5)


def test_the_global_seed_serves_when_none_is_given():
    draws = []
    for seed in (1, 1, 2):
        keras.utils.set_random_seed(seed)
        draws.append(fading(seed=None).sample(8, 14))
    assert np.all(draws[0] == draws[1]) and not np.any(draws[0] == draws[2])


def test_a_call_continues_a_stream():
    layer = fading()
    start = layer.initial_state(8)
    _, first, state = layer(X, state=start)
    y, second, _ = layer(X, state=state)
    np.testing.assert_allclose(
        tf.concat([first, second], -1), layer.advance(start, 28)[0], atol=1e-5
    )
    np.testing.assert_allclose(y, second * X[:, None], atol=1e-6)


def test_parameters_can_be_model_inputs():
    x, omega = keras.Input([14], dtype="complex64"), keras.Input([1])
    model = keras.Model([x, omega], fading()(x, omega=omega)[1])
    scale = np.arange(1.0, 9.0, dtype="float32")[:, None]
    np.testing.assert_allclose(
        model([X, tf.square(scale)]), fading()(X)[1] * scale[..., None], rtol=1e-5
    )


def test_mixed_float16_rounds_neither_noise_nor_weights(policy):
    policy("mixed_float16")
    layer = fading(omega=1e-9, trainable_parameters=["omega"])
    y, h = layer(tf.zeros([4000, 14], tf.complex64), no=tf.constant(1e-8))
    checks.assert_mean(np.mean(abs(y) ** 2, -1), 1e-8)
    assert float(layer.omega) == pytest.approx(1e-9, rel=1e-5) and h.dtype == tf.complex64


def test_double_precision_is_kept(policy):
    x = tf.cast(X, tf.complex128) * (1 + 1e-12)
    y, h = fading(precision="double")(x)
    np.testing.assert_allclose(y, h * x[:, None], rtol=1e-15)
    with pytest.raises(TypeError, match="precision='double'"):
        fading()(x)
    policy("float64")
    assert fading().sample(8, 14).dtype == tf.complex128


@pytest.mark.parametrize("name", ["float32", "mixed_float16"])
def test_fit_under_xla_learns_omega(policy, name):
    policy(name)
    layer = fading(trainable_parameters=["omega"])
    model = link(layer)
    model = keras.Model(model.input, model.output[1])
    model.compile(keras.optimizers.Adam(0.05), "mse", jit_compile=True)
    model.fit(tf.tile(X, [3200, 1]), np.full([25_600, 14], 3.0), batch_size=256, verbose=0)
    # The gain is a Gamma-like root with E[gain²] = 2Ω; least squares gives √Ω = 3·E[g]/E[g²].
    unit = link(fading())(tf.tile(X, [4000, 1]))[1].numpy()
    assert float(layer.omega) == pytest.approx((3 * unit.mean() / np.mean(unit**2)) ** 2, rel=0.04)


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("push", [-1e9, 1e9])
def test_weights_stay_in_range(format, push):
    layer = fading(format=format, max_doppler=0.0, trainable_parameters=["eta", "mu", "omega"])
    assert [float(x) for x in (layer.eta, layer.mu, layer.omega)] == pytest.approx([0.5, 1, 1])
    weights = layer.trainable_weights
    keras.optimizers.SGD(1.0).apply([tf.constant(push)] * 3, weights)
    assert np.isfinite(layer.sample(8, 14)).all()


def test_real_input_names_the_likely_cause():
    for x in (keras.Input([14]), tf.ones([8, 14])):
        with pytest.raises(TypeError, match="dtype='complex64'"):
            fading()(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": [1, 2, 3]}, r"mu must broadcast to shape \[None, 2\]"),
        ({"eta": -1}, "eta must be"),
        ({"num_branches": 0}, "num_branches must be"),
        ({"sampling_frequency": None}, "sampling_frequency must be"),
        ({"precision": "half"}, "precision must be one of"),
        ({"trainable_parameters": ["kappa"]}, "trainable_parameters must be one of"),
        ({"max_doppler": 0, "trainable_parameters": "max_doppler"}, "trainable max_doppler"),
    ],
)
def test_bad_arguments_fail_at_construction(options, message):
    with pytest.raises(ValueError, match=message):
        fading(**options)


def test_bad_calls_are_named():
    with pytest.raises(ValueError, match=r"x must have shape \[batch, time\]"):
        fading()(X[0])
    with pytest.raises(ValueError, match="no must be .*; got -1"):
        fading()(X, no=-1.0)
    with pytest.raises(ValueError, match="no, padded with trailing axes, must broadcast"):
        fading()(X, no=[1.0, 2.0, 3.0])


def test_a_callers_keras_variable_trains_and_saves(tmp_path):
    omega = keras.Variable(2.0)
    model = link(fading(omega=omega))
    assert model.trainable_weights == [omega]
    omega.assign(3.0)
    model.save(tmp_path / "model.keras")
    assert float(keras.saving.load_model(tmp_path / "model.keras").layers[1].omega) == 3.0


def test_saved_and_exported_models_run_in_a_fresh_process(tmp_path):
    layer = fading(eta=[0.5, 2.0], trainable_parameters=["omega"])
    layer.trainable_weights[0].assign(np.log(4.0))
    model = link(layer)
    model.save(tmp_path / "model.keras")
    model.export(tmp_path / "exported", verbose=False)
    script = """
import json, sys, keras, tensorflow as tf
x = tf.ones([8, 14], tf.complex64)
served = tf.saved_model.load(sys.argv[1] + "/exported")
gains = [served.serve(x)[1], served.serve(x)[1]]
import etamu_tf.layers
gains.append(keras.saving.load_model(sys.argv[1] + "/model.keras")(x)[1])
print(json.dumps([g.numpy().tolist() for g in gains]))
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    served, again, loaded = np.array(json.loads(run.stdout))
    expected = model(X)[1]
    np.testing.assert_allclose(loaded, expected, rtol=1e-5)
    np.testing.assert_allclose(served, expected, rtol=1e-5)
    assert not np.any(served == again)


def test_the_first_saved_format_opens_whole():
    model = keras.saving.load_model(FIXTURES / "fading_layer_v1.keras")
    layer = model.layers[1]
    config = layer.get_config()
    assert (config["format"], config["phase"], config["spectrum"]) == (2, "uniform", "flat")
    assert (config["sampling_frequency"], config["seed"]) == (28e3, 7)
    assert config["correlation"] == {"real": [[1, 0], [0, 1]], "imag": [[0, 0.5], [-0.5, 0]]}
    np.testing.assert_allclose(layer.eta, [0.3, -0.2], rtol=1e-6)
    np.testing.assert_allclose([layer.mu, layer.omega, layer.max_doppler], [1.5, 4, 100], rtol=1e-6)
    assert model.layers[2].get_config()["method"] == "egc"
    assert np.isfinite(model(X)[0]).all()


def test_shadowed_eta_mu_opens_as_version_0_5_saved_it():
    layer = keras.saving.load_model(FIXTURES / "shadowed_layer_v1.keras").layers[1]
    assert layer.family == families.shadowed(families.eta_mu(0.3, 0.8), 6.0)
