"""Kronecker factors that stay apart give the matrix that Sionna's models have."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import KroneckerModel, exp_corr_mat

from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel

pytestmark = pytest.mark.links

R_RX, R_TX = exp_corr_mat(0.7 + 0.3j, 33).numpy(), exp_corr_mat(0.4 - 0.5j, 8).numpy()
ROUNDING = np.finfo("float32").eps


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def assert_kronecker(h, r_rx, r_tx):
    """The entries near the middle antennas, as E[h[i, j]·h[k, l]*] = r_rx[i, k]·r_tx[l, j]."""
    i, j = len(r_rx) // 2, len(r_tx) // 2
    rx, tx = slice(i - 1, i + 3), slice(j - 1, j + 2)
    error = h[:, rx, tx] * h[:, i, j, None, None].conj() - np.outer(r_rx[rx, i], r_tx[j, tx])
    checks.assert_mean(1 + np.stack([error.real, error.imag], 1), 1.0, ROUNDING)


def test_a_large_array_of_rayleigh_antennas_has_its_matrix():
    h = EtaMuFlatFadingChannel(8, 33, KroneckerModel(R_TX, R_RX)).generate(40_000).numpy()
    assert_kronecker(h, R_RX, R_TX)


def test_a_large_array_of_correlated_clusters_has_its_marginal():
    model = KroneckerModel(R_TX, R_RX)
    channel = EtaMuFlatFadingChannel(8, 33, model, eta=0.5, mu=1.37, mixing="clusters")
    checks.assert_circular_marginal(channel.generate(40_000)[:, 20, 5], 0.5, 1.37)


def test_a_large_array_keeps_its_matrix_along_a_slot():
    matrices = {"rx_corr_mat": R_RX, "tx_corr_mat": R_TX}
    model = EtaMuChannel(0.5, 0.67, 1.0, 100.0, 1, 33, 1, 8, mixing="gains", **matrices)
    a = model(30_000, 2, 1e3)[0][:, 0, :, 0, :, 0, 1]
    assert_kronecker(a.numpy(), R_RX, R_TX)


def test_each_example_has_its_own_factors_under_xla():
    entries = np.tile([0.2, 0.7j], 30_000)

    @tf.function(jit_compile=True)
    def draw(r_rx):
        model = KroneckerModel(R_TX[:4, :4], r_rx)
        return EtaMuFlatFadingChannel(4, 5, model).generate(len(entries))

    r_rx = exp_corr_mat(entries, 5)
    h = draw(r_rx).numpy()
    for k in (0, 1):
        assert_kronecker(h[k::2], r_rx[k].numpy(), R_TX[:4, :4])


@pytest.mark.filterwarnings("ignore:.*mixing=")
def test_a_constant_matrix_is_factored_once(monkeypatch):
    channel = EtaMuFlatFadingChannel(8, 33, KroneckerModel(R_TX, R_RX), eta=0.5, mu=1.37)
    first = channel.generate(2)
    for name in ("eigh", "eigvalsh"):
        monkeypatch.setattr(np.linalg, name, lambda _: pytest.fail("factored again"))
    assert not np.any(channel.generate(3)[:2] == first)
