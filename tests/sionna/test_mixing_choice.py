"""Which `mixing` a model takes by default, how it says so, and 3GPP's levels."""

import warnings

import numpy as np
import pytest
import tensorflow as tf
from fading_checks import assert_mean
from scipy import special
from sionna.phy import config
from sionna.phy.channel import KroneckerModel, exp_corr_mat
from sionna.phy.channel.tr38901 import TDL

from etamu_tf.analytic import combined_ber
from etamu_tf.layers import EtaMuFading
from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel, EtaMuTDL, spatial_corr_3gpp

STRONG = spatial_corr_3gpp("high", num_rx_ant=4, num_tx_ant=1)
MILD = exp_corr_mat(0.4, 4)


def tdl(matrix, transmit=2, **options):
    options = {"eta": 0.5, "mu": 0.67, "num_rx_ant": 4, "num_tx_ant": transmit, **options}
    return EtaMuTDL("A30", 30e-9, 3.5e9, rx_corr_mat=matrix, **options)


def warned(model):
    """The warnings of two calls, which are traced and not run."""

    def call():
        if isinstance(model, EtaMuFading):
            return model.sample(2, 1)
        return model.generate(2) if hasattr(model, "generate") else model(2, 1, 28e3)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            tf.function(lambda: call(), autograph=False).get_concrete_function()
    return [str(x.message) for x in caught if "mixing=" in str(x.message)]


@pytest.mark.parametrize(
    ("build", "used", "warning"),
    [
        (lambda: tdl(STRONG, eta=1.0, mu=0.5), "clusters", None),
        (lambda: tdl(STRONG, eta=0.0, mu=0.5, format=2, continuous=True), "clusters", None),
        (lambda: tdl(STRONG, phase="model"), "clusters", "using mixing='clusters'"),
        (lambda: tdl(MILD), "gains", "using"),
        (lambda: tdl(np.eye(4)), "gains", None),
        (lambda: tdl(STRONG, transmit=1), "gains", "using"),
        (lambda: EtaMuChannel(0.5, 1, num_rx_ant=4, rx_corr_mat=STRONG), "clusters", "using"),
        (
            lambda: EtaMuFlatFadingChannel(1, 4, KroneckerModel(r_rx=MILD), mu=1),
            "clusters",
            "using mixing='clusters'",
        ),
        (lambda: EtaMuFading(0.5, 0.67, num_branches=4, correlation=STRONG), "clusters", None),
        (
            lambda: EtaMuFading(0.5, 0.67, 1, 0, 1, 4, "uniform", correlation=STRONG),
            "clusters",
            "using mixing='clusters'",
        ),
        (lambda: tdl(STRONG), "gains", "using mixing='gains'"),
        (lambda: tdl(MILD, min_speed=3.0, continuous=True), "gains", "using"),
        (lambda: tdl(tf.Variable(MILD)), "gains", "using"),
        (lambda: tdl(MILD, mu=tf.Variable(0.67)), "gains", "using"),
        (
            lambda: EtaMuChannel(0.5, 1, num_rx_ant=4, num_tx=2, rx_corr_mat=STRONG),
            "gains",
            "using",
        ),
        (lambda: EtaMuFlatFadingChannel(2, 4, KroneckerModel(r_rx=STRONG), mu=1), "gains", "using"),
        (lambda: tdl(STRONG, mixing="clusters"), "clusters", None),
        (lambda: tdl(MILD, transmit=1, mixing="gains"), "gains", None),
        (lambda: tdl(None, mixing="gains"), None, None),
    ],
)
def test_the_first_rule_that_applies_chooses_and_warns_once(build, used, warning):
    model = build()
    assert model.mixing_used is None
    found = warned(model)
    assert model.mixing_used == used
    assert len(found) == bool(warning) and all(warning in text for text in found)


def test_each_model_warns_under_pythons_default_filter():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            tdl(STRONG)(2, 1, 28e3)
    assert [x.filename for x in caught if "mixing=" in str(x.message)] == [__file__] * 2


@pytest.mark.parametrize("doppler", [100.0, 800.0, 900.0])
def test_the_ber_of_mrc_is_that_of_theory_at_every_speed(doppler):
    config.seed, matrix = 1, exp_corr_mat(0.7, 4).numpy()
    model = EtaMuChannel(
        0.5, 2.0, 1.0, doppler, num_rx_ant=4, rx_corr_mat=matrix, mixing="clusters"
    )
    power = np.sum(abs(model(200_000, 14, 28e3)[0][:, 0, :, 0, 0, 0]) ** 2, 1)
    wanted = combined_ber(3.0, 0.5, 2.0, 1.0, "mrc", 1, correlation=matrix)
    assert_mean(special.erfc(np.sqrt(10**0.3 * power)).mean(1) / 2, wanted)


def test_mixing_is_an_attribute_and_is_checked():
    model = tdl(STRONG, mixing="clusters")
    with pytest.raises(ValueError, match="mixing must be one of 'gains', 'clusters', None; got 1"):
        model.mixing = 1
    model.mixing = "gains"
    found = []
    for each in model, tdl(STRONG, mixing="gains"):
        config.seed = 1
        found.append(each(2, 1, 28e3)[0])
    np.testing.assert_array_equal(*found)


def test_a_layer_saves_its_mixing():
    layer = EtaMuFading(0.5, 0.67, num_branches=4, correlation=STRONG, mixing="gains", seed=1)
    copy = EtaMuFading.from_config(layer.get_config())
    np.testing.assert_array_equal(copy.sample(2, 1), layer.sample(2, 1))
    assert copy.mixing_used == "gains"


@pytest.mark.parametrize(
    ("level", "direction", "tx", "rx", "first_row"),
    [
        ("low", "uplink", 2, 2, [1, 0, 0, 0]),
        ("high", "downlink", 2, 2, [1, 0.9, 0.9, 0.81]),
        ("medium", "downlink", 2, 2, [1, 0.9, 0.3, 0.27]),
        ("medium", "uplink", 2, 2, [1, 0.9, 0.3, 0.27]),
        ("Medium A", "downlink", 2, 4, [1, 0.9, 0.6561, 0.3874, 0.3, 0.27, 0.1968, 0.1162]),
        ("high", "downlink", 4, 2, [1, 0.8999, 0.9883, 0.8894, 0.9542, 0.8587, 0.8999, 0.8099]),
        ("high", "downlink", 4, 4, [1, 0.9882, 0.9541, 0.8999, 0.9882, 0.9767, 0.9430, 0.8894]),
    ],
)
def test_3gpps_levels_have_the_standards_entries(level, direction, tx, rx, first_row):
    """The standard's tables have the receive antenna varying fastest, and four decimals."""
    matrix = spatial_corr_3gpp(level, num_rx_ant=rx, num_tx_ant=tx, direction=direction)
    row = matrix[0].reshape(rx, tx).T.ravel()
    np.testing.assert_allclose(row[: len(first_row)], first_row, atol=6e-5)


def test_3gpps_matrix_is_in_the_antenna_order_of_tdl():
    config.seed = 1
    matrix = spatial_corr_3gpp("medium", num_rx_ant=2, num_tx_ant=3)
    model = TDL("A30", 30e-9, 3.5e9, num_rx_ant=2, num_tx_ant=3, spatial_corr_mat=matrix)
    a = model(2000, 1, 1.0)[0].numpy()[:, 0, :, 0, :, :, 0] / np.sqrt(model.mean_powers)
    for (rx, tx), wanted in {(1, 0): 0.9, (0, 2): 0.3}.items():
        products = np.mean(a[:, 0, 0] * a[:, rx, tx].conj(), -1).real
        assert abs(products.mean() - wanted) < 4 * products.std() / np.sqrt(len(a))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": "medium b"}, "level must be one of 'low', 'medium', 'medium_a', 'high'"),
        ({"level": "medium_a", "direction": "uplink"}, "level in the uplink must be one of"),
        ({"direction": "up"}, "direction must be one of 'downlink', 'uplink'; got 'up'"),
        ({"num_rx_ant": 0}, "num_rx_ant must be an integer >= 1; got 0"),
        ({"num_tx_ant": 10**6}, "num_rx_ant × num_tx_ant must be"),
    ],
)
def test_a_bad_level_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        spatial_corr_3gpp(**{"level": "low", "num_rx_ant": 2, "num_tx_ant": 2, **change})
