"""Derivatives of elementwise ops, by TensorFlow and by differences."""

import numpy as np
import tensorflow as tf


def value_and_gradient(op, *inputs):
    """The value, and one gradient for each input."""
    inputs = [tf.convert_to_tensor(x, tf.float64) for x in inputs]
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        value = op(*inputs)
    return value, tape.gradient(value, inputs)


def hessian(op, *inputs):
    inputs = [tf.convert_to_tensor(x, tf.float64) for x in inputs]
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(inputs)
        _, gradient = value_and_gradient(op, *inputs)
    return [tape.gradient(part, inputs) for part in gradient]


def differences(function, *inputs, step=1e-4):
    """Fourth-order central differences in each input, with a step relative to it."""
    slopes = []
    for i, x in enumerate(inputs):
        h = step * np.asarray(x)
        far_left, left, right, far_right = (
            np.asarray(function(*inputs[:i], x + k * h, *inputs[i + 1 :])) for k in (-2, -1, 1, 2)
        )
        slopes.append((8 * (right - left) - (far_right - far_left)) / (12 * h))
    return np.array(slopes)


def assert_close(value, expected, tolerance):
    """Within tolerance·max(1, |expected|)."""
    error = np.abs(np.asarray(value) - expected) / np.maximum(1, np.abs(expected))
    assert np.max(error) <= tolerance
