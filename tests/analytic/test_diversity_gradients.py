"""The multi-branch ops under a gradient tape, in a graph and under XLA."""

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

from etamu_tf import analytic

METHODS = ("mrc", "egc", "selection")
POINT = ([0.05, 0.8, 2.0], [1.0, 0.1], [0.3, 2.0], [1.0, 0.4], [2.0, 3.0])


def afd(method):
    return lambda r, eta, mu, omega, f: analytic.combined_afd(r, eta, mu, omega, method, f)


def averages(method):
    def both(decibels, *branches):
        arguments = (decibels, *branches[:3], method)
        return analytic.combined_ber(*arguments) * analytic.capacity(*arguments) ** 3

    return both


def value_and_gradients(op, *arguments):
    with tf.GradientTape() as tape:
        tape.watch(arguments)
        value = op(*arguments)
    return value, tape.gradient(value, arguments, unconnected_gradients="zero")


def tensors(values):
    return [tf.constant(value, tf.float64) for value in values]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("op", [afd, averages])
def test_gradients_in_every_argument(op, method):
    def log(*arguments):
        return tf.reduce_sum(tf.math.log(op(method)(*arguments)))

    point = tensors(POINT)
    _, gradients = value_and_gradients(log, *point)
    for i, x in enumerate(point):
        step = 1e-4 * x * np.array([1.0, -0.6, 0.3])[: len(x)]
        up, down = (log(*point[:i], x + s, *point[i + 1 :]) for s in (step, -step))
        assert_allclose(np.dot(gradients[i], step), (up - down) / 2, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_gradients_at_the_limits(method):
    point = tensors(([0.0, 1e-200, 1e9, np.inf], *POINT[1:4], [2.0, 0.0]))

    def op(r, eta, mu, omega, doppler):
        lcr = analytic.combined_lcr(r, eta, mu, omega, method, doppler)
        return lcr + analytic.combined_cdf(r, eta, mu, omega, method)

    for gradient in value_and_gradients(op, *point)[1]:
        assert_allclose(gradient, 0, atol=1e-7)

    duration, (slope, *_) = value_and_gradients(afd(method), *tensors(([0.0, 1e-5], *point[1:])))
    assert_allclose(slope, duration[1] / 1e-5, rtol=1e-5)


def test_second_derivative():
    r = tf.constant(0.8, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(r)
        _, (density,) = value_and_gradients(
            lambda r: analytic.combined_cdf(r, 1.0, [0.5, 0.5], 1.0, "mrc"), r
        )
    assert_allclose(density, 2 * r**3 * np.exp(-(r**2)), rtol=1e-7)
    assert_allclose(tape.gradient(density, r), (6 * r**2 - 4 * r**4) * np.exp(-(r**2)), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_xla_gives_the_eager_values_and_nan_for_bad_ones(method):
    def op(r, eta, mu, omega, doppler):
        lcr = analytic.combined_lcr(r, eta, mu, omega, method, doppler)
        return lcr, analytic.capacity(r, eta, mu, omega, method)

    compiled = tf.function(op, jit_compile=True, autograph=False)
    point = tensors(POINT)
    assert_allclose(compiled(*point), op(*point), rtol=1e-8)
    for i, bad in [(1, [1.0, -0.1]), (2, [0.3, 200.0]), (3, [1.0, 1e-13])]:
        assert np.isnan(compiled(*point[:i], *tensors([bad]), *point[i + 1 :])).all()


def test_xla_gradient():
    def op(*arguments):
        return value_and_gradients(
            lambda r, *branches: analytic.combined_cdf(r, *branches, "egc"), *arguments
        )[1]

    point = tensors(POINT[:4])
    compiled = tf.function(op, jit_compile=True, autograph=False)
    assert_allclose(np.concatenate(compiled(*point)), np.concatenate(op(*point)), 1e-7, 1e-15)


def test_graph_with_variables_and_an_unknown_number_of_levels():
    mu = tf.Variable([0.5, 2.0])

    @tf.function(input_signature=[tf.TensorSpec([None], tf.float32)])
    def op(r):
        return analytic.combined_lcr(r, 0.5, mu, method="egc")

    mu.assign([1.0, 3.0])
    assert_allclose(op([0.5, 1.0]), analytic.combined_lcr([0.5, 1.0], 0.5, [1, 3]), rtol=1e-6)
