"""Symbol error rates, and the bit error rate of PSK."""

import numpy as np
import pytest
from scipy import integrate, special

from etamu_tf import analytic, families

EBNO_DB = np.array([-10.0, 5.0, 30.0, 60.0])


def beyond(angle, mgf):
    """Pawula's probability of a phase error between `angle` and π, from the MGF of Es/N0."""
    points = [x for x in (1e-3, 1e-2, 0.1, np.pi / 2) if x < np.pi - angle]
    area = integrate.quad(
        lambda x: mgf(np.sin(angle) ** 2 / np.sin(x) ** 2),
        0,
        np.pi - angle,
        epsabs=0,
        epsrel=1e-11,
        points=points,
    )
    return area[0] / (2 * np.pi)


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 6])
def test_psk_over_rayleigh_fading_has_its_closed_form(bits):
    count, snr = 2**bits, bits * 10 ** (EBNO_DB / 10) * np.sin(np.pi / 2**bits) ** 2
    root = np.sqrt(snr / (1 + snr))
    wanted = (count - 1) / count - root / np.pi * (
        np.pi / 2 + np.arctan(root / np.tan(np.pi / count))
    )
    found = analytic.ser(EBNO_DB, 1.0, 0.5, modulation="psk", num_bits_per_symbol=bits)
    np.testing.assert_allclose(found, wanted, rtol=1e-8)


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_qam_over_rayleigh_fading_has_its_closed_form(bits):
    share, snr = 1 - 2 ** (-bits / 2), 1.5 * bits * 10 ** (EBNO_DB / 10) / (2**bits - 1)
    root = np.sqrt(snr / (1 + snr))
    wanted = 2 * share * (1 - root) - share**2 * (1 - 4 / np.pi * root * np.arctan(1 / root))
    np.testing.assert_allclose(analytic.ser(EBNO_DB, 1.0, 0.5, 1.0, bits), wanted, rtol=1e-8)


def test_the_ber_of_8_psk_weighs_each_wrong_decision_by_its_bits():
    """Gray-coded 8-PSK has on average 1, 2, 2 and 2 wrong bits at the distances 1 to 4."""
    for ebno_db in EBNO_DB:

        def mgf(s, snr=3 * 10 ** (ebno_db / 10)):
            return ((1 + s * snr / 3 / 1.3) * (1 + s * snr * 2 / 3 / 1.3)) ** -2.6

        wanted = 2 / 3 * (beyond(np.pi / 8, mgf) + beyond(3 * np.pi / 8, mgf))
        found = analytic.ber(ebno_db, 0.5, 1.3, 1.0, 3, 2, modulation="psk")
        assert float(found) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("method", ["mrc", "egc", "selection"])
def test_each_combiner_against_a_double_integral(method):
    r = np.exp(np.arange(-12, 2, 0.01 if method == "selection" else 0.05))
    mass = 2 * r * r * np.exp(-r * r) * np.log(r[1] / r[0])
    if method == "selection":
        output, mass = r, 2 * mass * -np.expm1(-r * r)
    else:
        output = np.hypot.outer(r, r) if method == "mrc" else np.add.outer(r, r) / np.sqrt(2)
        mass = np.outer(mass, mass)
    tail = special.erfc(output * np.sqrt(0.4 * 10)) / 2
    found = analytic.combined_ser(10.0, 1.0, [0.5, 0.5], method=method, num_bits_per_symbol=4)
    assert float(found) == pytest.approx(np.sum(mass * (3 * tail - 2.25 * tail**2)), rel=1e-6)


def test_a_strong_line_of_sight_and_a_family_with_no_closed_mgf():
    rice, options = families.rice(100.0), {"modulation": "psk", "num_bits_per_symbol": 3}
    wanted = 2 * beyond(
        np.pi / 8, lambda s: np.exp(-100 * 300 * s / (101 + 300 * s)) / (1 + 300 * s / 101)
    )
    assert float(analytic.ser(20.0, family=rice, **options)) == pytest.approx(wanted, rel=1e-8)
    found = analytic.ser(EBNO_DB, family=families.weibull(2.0), **options)
    np.testing.assert_allclose(found, analytic.ser(EBNO_DB, 1.0, 0.5, **options), rtol=1e-8)


def test_bad_input():
    with pytest.raises(ValueError, match="modulation must be one of 'qam', 'psk'; got 'fsk'"):
        analytic.ser(0.0, 1.0, 1.0, modulation="fsk")
    with pytest.raises(ValueError, match="num_bits_per_symbol must be one of 1, 2, 4, .*; got 3"):
        analytic.ser(0.0, 1.0, 1.0, num_bits_per_symbol=3)
