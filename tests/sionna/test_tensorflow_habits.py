"""What users do with Sionna's models and Keras's layers works with ours."""

import copy
import pickle
import warnings

import keras
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from sionna.phy import config
from sionna.phy.channel import ChannelModel, GenerateTimeChannel
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import EtaMu
from etamu_tf.layers import EtaMuFading
from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel, EtaMuTDL, write_tdl

pytestmark = pytest.mark.links

X = tf.ones([2, 14], tf.complex64)


def stream(**options):
    config.seed = 1
    return EtaMuChannel(0.5, 1.0, max_doppler=300.0, continuous=True, **options)


class Wrapper(ChannelModel):
    def __init__(self, inner, extra_steps=0):
        super().__init__()
        self.inner, self.extra_steps = inner, extra_steps

    def __call__(self, batch_size, num_time_steps, sampling_frequency):
        a, tau = self.inner(batch_size, num_time_steps + self.extra_steps, sampling_frequency)
        return a[..., self.extra_steps :], tau


@pytest.mark.parametrize("traced", [False, True])
def test_a_wrapped_continuous_model_skips_no_time(traced):
    whole = stream()(2, 20, 1e4)[0][..., 0, :]
    channel = GenerateTimeChannel(Wrapper(Wrapper(stream())), 1e4, 8, 0, 4)
    draw = tf.function(channel.__call__) if traced else channel
    first, second = draw(2)[..., 0], draw(2)[..., 0]
    np.testing.assert_allclose(tf.concat([first[..., :8], second], -1), whole, atol=1e-5)


def test_a_wrapper_that_changes_the_steps_is_told_to_give_the_overlap():
    with pytest.warns(UserWarning, match="Set overlap"):
        GenerateTimeChannel(Wrapper(stream(), 8), 1e4, 8, 0, 4)(2)
    with warnings.catch_warnings(action="error", category=UserWarning):
        GenerateTimeChannel(Wrapper(stream(overlap=12), 8), 1e4, 8, 0, 4)(2)


def test_files_of_different_seeds_share_no_example(tmp_path, monkeypatch):
    monkeypatch.setattr("etamu_tf.sionna._export._BATCH_GAINS", 2 * 23 * 14)
    gains = []
    for seed in (0, 1, 256, 512, 2**32, 2**63 - 1):
        (path,) = write_tdl(tmp_path / f"{seed}.npz", 0.5, 1.0, num_traces=8, seed=seed)
        gains += list(np.load(path)["a"][..., 0].ravel())
    assert len(set(gains)) == len(gains) == 6 * 8 * 23


def test_a_shared_variable_is_still_one_after_loading(tmp_path):
    shared, other = keras.Variable(1.0), keras.Variable(1.0)
    x = keras.Input([14], dtype="complex64")
    layers = [EtaMuFading(0.5, shared), EtaMuFading(shared, shared), EtaMuFading(0.5, other)]
    keras.Model(x, [layer(x)[1] for layer in layers]).save(tmp_path / "model.keras")
    loaded, again = (keras.saving.load_model(tmp_path / "model.keras") for _ in "ab")
    first, second, third = loaded.layers[1:]
    assert first.mu is second.mu is second.eta and len(loaded.trainable_weights) == 2
    assert third.mu is not first.mu and again.layers[1].mu is not first.mu
    assert first.get_config()["mu"] == layers[0].get_config()["mu"]


@pytest.mark.parametrize("continuous", [False, True])
def test_a_tdl_can_be_built_in_a_function(continuous):
    def draw():
        # A continuous model has variables, so TensorFlow lets a function build it only once.
        if not (continuous and models):
            models.append(EtaMuTDL("D", 1e-7, 3.5e9, min_speed=30.0, mu=1.0, continuous=continuous))
        return models[-1](2, 14, 28e3)

    results = []
    for function in (draw, tf.function(draw)):
        config.seed, models = 1, []
        results.append(function())
    np.testing.assert_allclose(results[0][0], results[1][0], atol=1e-5)
    np.testing.assert_array_equal(results[1][1][0, 0, 0], TDL("D", 1e-7, 3.5e9).delays)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", ["channel", "tdl"])
def test_a_copy_of_a_continuous_model_goes_on_by_itself(duplicate, kind):
    model = stream() if kind == "channel" else EtaMuTDL("D", 1e-7, 3e9, 20, 1, 9, continuous=True)
    assert duplicate(model)(3, 12, 1e4)[0].shape[0] == 3
    model(2, 12, 1e4)
    twin = duplicate(model)
    ahead = [twin(2, 12, 1e4)[0] for _ in "ab"]
    np.testing.assert_array_equal([model(2, 12, 1e4)[0] for _ in "ab"], ahead)


@pytest.mark.parametrize(("format", "start", "truth"), [(2, -0.3, -0.8), (1, 2.0, 6.0)])
def test_make_trainable_keeps_eta_in_the_range_of_its_format(format, start, truth):
    data = EtaMu(truth, 1.0, format=format).sample(4000, seed=(1, 2))
    fixed = {"mu": 1.0, "omega": 1.0, "format": format, "parameter_dtype": tf.float64}
    law = tfp.experimental.util.make_trainable(EtaMu, {"eta": start}, **fixed)
    assert float(tf.convert_to_tensor(law.eta)) == pytest.approx(start)
    (free,) = law.trainable_variables
    with tf.GradientTape() as tape:
        loss = -tf.reduce_mean(law.log_prob(data))
    free.assign_sub(tape.gradient(loss, free))
    assert 0 < (float(tf.convert_to_tensor(law.eta)) - start) / (truth - start) < 1
    free.assign(8.0)
    assert (float(tf.convert_to_tensor(law.eta)) < 1) == (format == 2)


@pytest.mark.parametrize("kind", ["layer", "traced layer", "model", "continuous model"])
def test_every_draw_in_a_parallel_map_is_new(kind):
    layer, model = EtaMuFading(0.5, 1.0, seed=1), stream()
    if kind == "model":
        model = EtaMuChannel(0.5, 1.0)

    def draw():
        return layer.sample(1, 1) if "layer" in kind else model(1, 12, 1e4)[0]

    if kind == "traced layer":
        draw = tf.function(draw)
        draw()
    data = tf.data.Dataset.range(3000).map(lambda _: tf.reshape(draw(), [-1])[0], 16)
    assert len(np.unique(next(iter(data.batch(3000))))) == 3000


def test_a_stateless_call_advances_the_seed_that_it_returns():
    layer, twin = (EtaMuFading(0.5, 1.0, seed=1) for _ in "ab")
    state = [x.numpy() for x in layer.non_trainable_variables]
    for _ in "ab":
        (_, h), state = layer.stateless_call([], state, X)
        np.testing.assert_array_equal(h, twin(X)[1])


@pytest.mark.parametrize("pair", [list, tuple])
def test_the_call_of_sionna_0_is_shown_the_right_one(pair):
    with pytest.raises(TypeError, match=r"channel\(x, no\)"):
        EtaMuFlatFadingChannel(14, 2)(pair([X, 0.1]))
    for x in (X, keras.Input([14], dtype="complex64")):
        with pytest.raises(TypeError, match=r"layer\(x, no\)"):
            EtaMuFading(0.5, 1.0)(pair([x, 0.1]))
