"""What all the single-branch ops have in common: formats, modes, shapes and bad input."""

import inspect

import numpy as np
import pytest
import tensorflow as tf
from analytic_derivatives import differences, value_and_gradient
from numpy.testing import assert_allclose

from etamu_tf import analytic

pytestmark = pytest.mark.oldest

NAMES = """pdf log_pdf cdf log_cdf survival log_survival lcr log_lcr afd ber moment mgf quantile
    phase_pdf pcr joint_pdf envelope_phase_pdf envelope_derivative_pdf phase_derivative_pdf
    y_function""".split()  # noqa: SIM905
GOOD = {
    **{"r": 0.8, "r_dot": 1.5, "theta": 0.4, "theta_dot": -2.0, "ebno_db": 5.0, "k": 1.3},
    **{"s": 0.7, "p": 0.2, "lam": 0.4, "beta": 1.1},
    **{"eta": 0.4, "mu": 0.8, "omega": 1.7, "max_doppler": 3.0},
}


def call(name):
    op = getattr(analytic, name)
    return op, {k: GOOD[k] for k in inspect.signature(op).parameters if k in GOOD}


@pytest.mark.parametrize("name", NAMES)
def test_gradient_in_every_argument(name):
    op, good = call(name)
    _, gradient = value_and_gradient(op, *good.values())
    assert_allclose(gradient, differences(op, *good.values()), rtol=1e-6)


# The ops that these leave out share their formulas with ops compiled by other tests.
@pytest.mark.parametrize("name", NAMES[NAMES.index("ber") : -1])
def test_xla(name):
    op, good = call(name)
    point = np.array(list(good.values()))
    compiled = tf.function(lambda x: value_and_gradient(op, *tf.unstack(x)), jit_compile=True)
    value, gradient = compiled(point)
    assert_allclose(value, op(**good), rtol=1e-12)
    assert_allclose(gradient, value_and_gradient(op, *point)[1], rtol=1e-10)
    for spoiled in np.eye(len(point), dtype=bool):
        assert np.isnan(compiled(np.where(spoiled, np.nan, point))[0])


@pytest.mark.parametrize("name", NAMES[:-1])
def test_format_2(name):
    op, good = call(name)
    for correlation in (-0.6, 0.0, 0.3):
        turned = {"theta": good["theta"] + np.pi / 4} if "theta" in good else {}
        expected = op(**good | turned | {"eta": (1 - correlation) / (1 + correlation)})
        assert_allclose(op(**good | {"eta": correlation}, format=2), expected, rtol=1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_shapes_and_dtypes(name):
    op, good = call(name)
    assert op(**good).dtype == tf.float64
    for key, value in good.items():
        assert op(**good | {key: np.zeros((0, 2)) + value}).shape == (0, 2)
        result = op(**good | {key: tf.Variable([[value]] * 3)})
        assert (result.shape, result.dtype) == ((3, 1), tf.float32)
        assert_allclose(result, op(**good), rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_bad_values_are_named(name):
    op, good = call(name)
    bad = {"r": -1, "p": 1.1, "lam": 1, "beta": -1, "omega": 0, "max_doppler": -1, "k": 1e5}
    cases = [*bad.items(), ("eta", 0), ("eta", 1e31), ("mu", 0), ("mu", 1e-4), ("mu", 2e5)]
    for key, value in [*cases, *((key, np.nan) for key in good)]:
        if key in good:
            with pytest.raises(ValueError, match=f"^{key} must be .*; got"):
                op(**good | {key: value})
    first, second, *_ = good
    with pytest.raises(ValueError, match="broadcast"):
        op(**good | {first: [good[first]] * 2, second: [good[second]] * 3})
    with pytest.raises(TypeError, match=f"^{first} must be real"):
        op(**good | {first: 1j})


@pytest.mark.parametrize(
    "name", ["lcr", "afd", "pcr", "joint_pdf", "envelope_derivative_pdf", "phase_derivative_pdf"]
)
def test_flat_spectrum_is_a_slower_jakes(name):
    op, good = call(name)
    slower = good | {"max_doppler": good["max_doppler"] * np.sqrt(2 / 3)}
    assert_allclose(op(**good, spectrum="flat"), op(**slower), rtol=1e-12)
    with pytest.raises(ValueError, match="spectrum must be one of"):
        op(**good, spectrum="pink")


@pytest.mark.parametrize("name", ["lcr", "cdf", "quantile"])
@pytest.mark.parametrize("xla", [False, True])
def test_levels_of_unknown_size(name, xla):
    op, levels = getattr(analytic, name), np.array([0.1, 0.5, 0.9])
    signature = [tf.TensorSpec([None], tf.float64)]
    traced = tf.function(lambda x: op(x, 0.3, 1.2), input_signature=signature, jit_compile=xla)
    assert_allclose(traced(levels), op(levels, 0.3, 1.2), rtol=1e-11)
    assert_allclose(traced([-1.0, 0.1]), [np.nan, op(0.1, 0.3, 1.2)], rtol=1e-11)


@pytest.mark.parametrize("mode", ["eager", "graph", "xla"])
def test_large_input_in_pieces(mode):
    def evaluate(r, mu):
        return value_and_gradient(lambda r, mu: analytic.cdf(r, 0.3, mu), r, mu)

    r, mu = np.linspace(0.1, 2, 7), np.array([[0.6]])
    expected, (by_r, by_mu) = evaluate(r, mu)
    if mode != "eager":
        evaluate = tf.function(evaluate, jit_compile=mode == "xla")
    value, gradient = evaluate(np.tile(r, (6301, 1)), mu)
    assert_allclose(value, np.tile(expected, (6301, 1)), rtol=1e-12)
    assert_allclose(gradient[0][-1], by_r, rtol=1e-10)
    assert_allclose(gradient[1], 6301 * by_mu, rtol=1e-10)
