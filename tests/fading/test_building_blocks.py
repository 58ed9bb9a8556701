"""The random numbers and the elementary functions, against SciPy and NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

from etamu_tf.fading import _random, _xla
from etamu_tf.fading._xla import rotation

pytestmark = pytest.mark.quick


def test_split_mix_known_answers():
    """The first numbers of the reference implementation for the seed 1234567."""
    words = _random.split_mix(tf.constant(1234567, tf.uint64), tf.range(1, 4))
    assert words.numpy().tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.fixture(scope="module")
def normals():
    @tf.function(jit_compile=True)
    def draw(dtype):
        keys = _random.row_keys(tf.constant([0, 1], tf.int64), tf.range(2000), 1)
        return _random.normal(keys, _random.Use.NOISE, tf.range(1000)[:, None], dtype)

    return draw(tf.float32).numpy(), draw(tf.float64).numpy()


def test_normals_have_their_law_in_the_middle_and_at_both_ends(normals):
    z = normals[0].astype(float)
    assert stats.kstest(z.ravel(), stats.norm.cdf).pvalue > 1e-4
    shares = np.array([0, 1e-5, 1e-4, 1e-2, 0.5, 1 - 1e-2, 1 - 1e-4, 1 - 1e-5, 1])
    for law, values in ((stats.halfnorm, abs(z)), (stats.rayleigh, np.hypot(z[:, 0], z[:, 1]))):
        counts = np.histogram(values, law.ppf(shares))[0]
        assert stats.chisquare(counts, np.diff(shares) * values.size).pvalue > 1e-4


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["position", "part", "row"])
def test_neighbouring_normals_are_independent(normals, axis):
    z = np.moveaxis(normals[1], axis, 0)
    for x in (z, (z * z - 1) / np.sqrt(2)):
        product = x[1:] * x[:-1]
        assert abs(product.mean()) < 4 / np.sqrt(product.size)


def test_single_precision_keeps_small_normals_relatively_exact(normals):
    np.testing.assert_allclose(*normals, rtol=2e-6)


def test_elementary_functions_in_single_precision():
    x = np.r_[-np.geomspace(1e-20, 0.99, 5000), np.geomspace(1e-20, 30, 5000)].astype(np.float32)
    np.testing.assert_allclose(_xla.expm1(tf.constant(x)), np.expm1(x, dtype=float), 2e-6)
    rest = -x[x < 0].astype(float)
    log = _xla.log_of(*(tf.constant(y, tf.float32) for y in (1 - rest, rest)))
    np.testing.assert_allclose(log, np.log1p(-rest), rtol=2e-6)
    y = np.random.default_rng(0).permutation(x)
    angle = _xla.atan2(tf.constant(y), tf.constant(x))
    np.testing.assert_allclose(angle, np.arctan2(y, x, dtype=float), rtol=2e-6, atol=1e-30)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-7), (np.float64, 4e-15)])
def test_turns_give_points_on_the_circle(dtype, tolerance):
    turns = np.linspace(-2, 2, 4001, dtype=dtype)
    re, im = (x.numpy() for x in rotation(tf.constant(turns)).parts)
    np.testing.assert_allclose(re + 1j * im, np.exp(2j * np.pi * turns.astype(float)), 0, tolerance)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 5000])
def test_running_sums(count):
    x = np.random.default_rng(0).uniform(-0.5, 0.5, [count, 3]).astype(np.float32)
    found = tf.function(_xla.running_sum, jit_compile=True)(x, tf.float64)
    np.testing.assert_allclose(found[0], 0)
    np.testing.assert_allclose(np.diff(found, axis=0), x, atol=2e-6)
