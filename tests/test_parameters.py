import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, strategies as st

from etamu_tf import parameters

pytestmark = pytest.mark.quick


@given(st.floats(1e-4, 1e4))
def test_formats_round_trip(eta):
    back = parameters.format2_to_format1(parameters.format1_to_format2(eta))
    assert back == pytest.approx(eta, rel=1e-11)


def test_textbook_special_cases():
    assert parameters.from_rayleigh(2.0) == (1.0, 0.5, 2.0)
    assert parameters.from_rayleigh(format=2).eta == 0
    assert parameters.from_hoyt(0.5) == (0.25, 0.5, 1.0)
    assert parameters.from_hoyt(b=0.6).eta == pytest.approx(4)
    assert parameters.from_hoyt(b=0.6, format=2).eta == pytest.approx(-0.6)
    np.testing.assert_array_equal(parameters.from_nakagami([1, 3]).mu, [0.5, 1.5])


def test_conversions_compile_and_differentiate():
    @tf.function(jit_compile=True)
    def slope(q):
        with tf.GradientTape() as tape:
            tape.watch(q)
            eta = parameters.from_hoyt(q, format=2).eta
        return tape.gradient(eta, q)

    assert float(slope(tf.constant(0.5))) == pytest.approx(-4 * 0.5 / 1.25**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eta": 0}, r"eta must be .* > 0 in format 1; got 0"),
        ({"eta": 1, "format": 2}, r"-1 < eta < 1 in format 2; got 1"),
        ({"format": 3}, "format must be one of 1, 2; got 3"),
        ({"mu": [1, np.nan]}, r"mu must be .*; got nan at index \[1\]"),
        ({"mu": [[1], [1, 2]]}, "mu must be a rectangular array"),
        ({"omega": np.inf}, "omega must be a finite number > 0; got inf"),
        ({"max_doppler": tf.constant(-1.0)}, "max_doppler must be .* >= 0; got -1"),
    ],
)
def test_bad_values_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        parameters.validate(**{"eta": 0.5, "mu": 1, **arguments})


@pytest.mark.parametrize("value", ["1", None, 1j, True])
def test_only_real_numbers_pass(value):
    with pytest.raises(TypeError, match="mu must be real"):
        parameters.validate(0.5, value)


def test_hoyt_needs_one_parameter():
    with pytest.raises(ValueError, match="exactly one of q and b"):
        parameters.from_hoyt(0.5, b=0.1)
