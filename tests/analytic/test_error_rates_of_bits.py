import math

import mpmath as mp
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

from etamu_tf import analytic

pytestmark = [pytest.mark.quick, pytest.mark.oldest]


@mp.workdps(40)
def nakagami_q(snr, m):
    """E[Q(√(2γ))] for γ ~ Gamma(m) with mean `snr`: the tail of a Student t."""
    return mp.betainc(m, 0.5, 0, m / (m + mp.mpf(snr)), regularized=True) / 2


@pytest.mark.parametrize("m", [0.002, 0.2, 1.0, 7.3, 800.0])
def test_nakagami_bpsk_and_qpsk(m):
    ebno_db = np.array([-200.0, -30, 0, 10, 27, 60, 200])
    expected = [float(nakagami_q(2 * 10 ** (x / 10), m)) for x in ebno_db]
    for bits in (1, 2):
        value = analytic.ber(ebno_db, 1.0, m / 2, 2.0, bits)
        assert_allclose(value, expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("branches", [2, 8])
def test_rayleigh_mrc(branches):
    p = (1 - math.sqrt(10 / 11)) / 2
    expected = p**branches * sum(
        math.comb(branches - 1 + i, i) * (1 - p) ** i for i in range(branches)
    )
    assert_allclose(analytic.ber(10.0, 1.0, 0.5, num_branches=branches), expected, rtol=1e-11)
    traced = tf.function(lambda n: analytic.ber(10.0, 1.0, 0.5, num_branches=n), jit_compile=True)
    assert_allclose(traced(tf.constant(branches)), expected, rtol=1e-11)


@pytest.mark.parametrize("bits", [4, 6, 10])
def test_gray_qam_is_the_cho_yoon_sum(bits):
    side, snr = 2 ** (bits // 2), 20.0
    expected = 0
    for k in range(bits // 2):
        for i in range(side - side // 2 ** (k + 1)):
            weight = (-1) ** (i * 2**k // side) * (2**k - math.floor(i * 2**k / side + 0.5))
            gain = (2 * i + 1) ** 2 * 1.5 * bits / (side**2 - 1)
            expected += 4 / (side * bits) * weight * float(nakagami_q(gain * snr, 1.4))
    assert_allclose(analytic.ber(10 * np.log10(snr), 1.0, 0.7, 1.0, bits), expected, rtol=1e-10)


@pytest.mark.parametrize(("eta", "mu"), [(1e-4, 0.1), (0.3, 1.37), (1e4, 50.0)])
def test_unbalanced_components(eta, mu):
    def mgf(s):
        return ((1 + s * eta / (1 + eta) / mu) * (1 + s / (1 + eta) / mu)) ** (-2 * mu)

    ends = [0, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1, mp.pi / 2]
    expected = mp.quad(lambda t: mgf(10 / mp.sin(t) ** 2) / mgf(10), ends) * mgf(10) / mp.pi
    assert_allclose(analytic.ber(10.0, eta, mu, num_branches=2), float(expected), rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("num_bits_per_symbol", bits) for bits in (0, 3, 18, 2.5, True)),
        *(("num_branches", count) for count in (0, 1.5)),
    ],
)
def test_bad_counts(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        analytic.ber(0.0, 1.0, 1.0, **{name: value})
