"""Successive calls of a continuous model are one realisation."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import special
from sionna.phy import config, ofdm
from sionna.phy.channel import OFDMChannel, TimeChannel, exp_corr_mat

from etamu_tf.sionna import EtaMuChannel, EtaMuTDL

pytestmark = [pytest.mark.links, pytest.mark.oldest]

MODES = {"eager": lambda f: f, "graph": tf.function, "xla": tf.function(jit_compile=True)}


def tdl(**options):
    config.seed = 1
    return EtaMuTDL("D", 1e-7, 3.5e9, max_speed=30.0, eta=0.5, mu=0.67, continuous=True, **options)


def channel(**options):
    config.seed = 1
    return EtaMuChannel(
        **{"eta": 0.5, "mu": 0.67, "max_doppler": 300.0, **options}, continuous=True
    )


@pytest.fixture(scope="module")
def whole():
    return tdl()(3, 15, 14e3)[0]


@pytest.mark.parametrize("mode", MODES)
def test_calls_join_up_with_each_examples_speed_and_line_of_sight(mode, whole):
    model = tdl()
    if mode == "xla":
        model.reset(3)
    draw = MODES[mode](lambda batch: model(batch, 5, 14e3)[0])
    np.testing.assert_allclose(
        tf.concat([draw(tf.constant(3)) for _ in "abc"], -1), whole, atol=1e-5
    )
    with pytest.raises((ValueError, tf.errors.InvalidArgumentError), match="batch_size.*reset"):
        draw(tf.constant(4))
    model.reset()
    assert not np.allclose(draw(tf.constant(3)), whole[..., :5], atol=0.01)
    model.reset()
    config.seed = 1
    np.testing.assert_allclose(draw(tf.constant(3)), whole[..., :5], atol=1e-5)
    if mode != "xla":
        model.reset()
        assert draw(tf.constant(4)).shape[0] == 4


def test_slots_of_an_ofdm_channel_have_the_jakes_correlation_and_the_matrix():
    grid = ofdm.ResourceGrid(14, 2, 14e3)
    model = channel(
        eta=1.0, mu=0.5, max_doppler=100.0, num_rx_ant=2, rx_corr_mat=exp_corr_mat(0.6, 2)
    )
    link = OFDMChannel(model, grid)

    @tf.function(jit_compile=True)
    def four_slots(x):
        model.reset()
        slots = tf.TensorArray(tf.complex64, 4)
        for i in tf.range(4):
            slots = slots.write(i, link(x)[:, 0, :, 0, 0])
        return slots.stack()

    first, second = (four_slots(tf.ones([10_000, 1, 1, 14, 2], tf.complex64)).numpy() for _ in "ab")
    jakes = special.j0(2 * np.pi * 0.1 * np.arange(4))
    checks.assert_close_mean((first * first[0].conj()).real.mean(-1).T, jakes)
    checks.assert_close_mean((first[3, :, 0] * first[3, :, 1].conj()).real, 0.6)
    checks.assert_close_mean((second[0] * first[3].conj()).real, 0)


@pytest.mark.parametrize("mode", ["eager", "xla"])
def test_a_time_channel_moves_on_by_its_block_alone(mode):
    """Its default lags are tensors. The samples beyond a block are the first of the next."""
    link = TimeChannel(tdl(), 2e5, 40, return_channel=True)
    draw = MODES[mode](lambda x: link(x)[1][:, 0, 0, 0, 0, :, 6])
    first, second = (draw(tf.ones([3, 1, 1, 40], tf.complex64)) for _ in "ab")
    beyond = first.shape[1] - 40
    assert beyond == 13 and not np.allclose(first[:, :beyond], second[:, :beyond], atol=0.01)
    np.testing.assert_allclose(second[:, :beyond], first[:, 40:], atol=1e-5)


def test_a_given_overlap_and_changes_on_the_way():
    model = channel(overlap=2)
    first = model(3, 6, 14e3)[0]
    model.omega, model.max_doppler = 4.0, 0.0
    np.testing.assert_allclose(
        model(3, 6, 14e3)[0], 2 * np.repeat(first[..., 4:5], 6, -1), atol=1e-5
    )
    with pytest.raises(ValueError, match="num_time_steps must be an integer >= 3; got 2"):
        model(3, 2, 14e3)
    model.mu = 2.3
    h = model(40_000, 6, 14e3)[0]
    checks.assert_circular_marginal(h[..., 0], 0.5, 2.3, 4.0)


def test_xla_asks_for_a_batch_size_that_it_cannot_know():
    model = channel()
    with pytest.raises(ValueError, match=r"model.reset\(batch_size\)"):
        MODES["xla"](lambda batch: model(batch, 5, 14e3))(tf.constant(3))
