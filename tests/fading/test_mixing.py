"""The two models of correlated antennas, and the choice between them."""

import warnings

import antenna_measures as antennas
import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from scipy import linalg, special

from etamu_tf.fading import advance, generate, initial_state
from etamu_tf.sionna import spatial_corr_3gpp

pytestmark = pytest.mark.statistics

HIGH = np.kron(*[spatial_corr_3gpp("high", num_rx_ant=4, num_tx_ant=1)] * 2)
GAINS = {"mixing": "gains", "phase": "uniform"}


def assert_eigenvalues(h, matrix):
    """Each eigenvector of the matrix carries its eigenvalue's power in h [row, antenna]."""
    values, vectors = np.linalg.eigh(matrix)
    checks.assert_mean(abs(np.asarray(h, complex) @ vectors.conj()) ** 2, values)


@pytest.mark.parametrize("traced", [False, True])
def test_mixed_gains_have_every_eigenvalue_of_a_nearly_singular_matrix(traced):
    assert np.linalg.eigvalsh(HIGH)[0] < 3e-8

    def draw(matrix):
        return generate(1, [12_000, 16], 2, 0.5, 0.67, 1.0, 3.0, 1.0, correlation=matrix, **GAINS)

    h = tf.function(draw, jit_compile=True)(tf.constant(HIGH)) if traced else draw(HIGH)
    for step in 0, 1:
        assert_eigenvalues(h[..., step], HIGH)


@pytest.mark.parametrize(
    ("phase", "matrix"),
    [("uniform", antennas.exponential(0.5 + 0.6j, 3)), ("model", np.ones((3, 3)))],
)
def test_mixed_gains_are_the_hermitian_root_times_independent_gains_and_then_scaled(phase, matrix):
    omega, channel = np.array([1.0, 4.0, 9.0]), {"max_doppler": 0.02, "sampling_frequency": 1.0}
    channel |= {"eta": 0.3, "mu": [0.4, 0.67, 1.0], "phase": phase}
    h = generate(2, [50, 3], 14, omega=omega, correlation=matrix, mixing="gains", **channel)
    root = linalg.sqrtm(matrix) if phase == "uniform" else matrix / np.sqrt(3)
    wanted = np.sqrt(omega)[:, None] * (root @ generate(2, [50, 3], 14, **channel).numpy())
    np.testing.assert_allclose(h, wanted, atol=2e-5)


def test_mixed_gains_keep_the_matrix_along_a_stream():
    matrix, state = antennas.exponential(0.9j, 2), initial_state(3, [12_000, 2])
    for _ in range(4):
        h, state = advance(state, 14, 0.5, 0.67, 1.0, 0.1, 1.0, correlation=matrix, **GAINS)
        assert_eigenvalues(h[..., -1], matrix)


def test_mixed_gains_have_gradients():
    """The power along an eigenvector is Ω times its eigenvalue, whatever η and μ are."""
    matrix, rows = antennas.exponential(0.3 + 0.8j, 2), 60_000
    values, vectors = np.linalg.eigh(matrix)
    point = tf.constant(np.tile([0.3, 0.8, 2.0], [rows, 1, 1]))
    with tf.GradientTape() as tape:
        tape.watch(point)
        h = generate(4, [rows, 2], 1, *tf.unstack(point, axis=-1), correlation=matrix, **GAINS)
        power = tf.abs(tf.reduce_sum(h[..., 0] * vectors[:, 0].conj(), 1)) ** 2
    elasticity = (tape.gradient(power, point) * point).numpy()[:, 0] / (2 * values[0])
    checks.assert_close_mean(elasticity, [0, 0, 1])


@pytest.mark.parametrize(("phase", "span"), [("model", 0.0), ("uniform", 3.0)])
def test_mrc_on_correlated_clusters_has_the_ber_of_the_eigenvalue_formula(phase, span):
    eta, mu, snr, matrix = 0.3, 1.0, 1.5, antennas.exponential(0.8, 3)
    options = {"correlation": matrix, "mixing": "clusters", "phase": phase}
    h = generate(5, [100_000, 3], 2, eta, mu, 1.0, span, 1.0, **options).numpy()[..., -1]
    ber = special.erfc(np.sqrt(snr * np.sum(abs(h) ** 2, 1))) / 2
    # Craig's form of Q over the moment generating function.
    s = snr / np.sin(np.pi / 2 * (np.arange(200) + 0.5) / 200) ** 2
    scales = np.outer(np.linalg.eigvalsh(matrix), [eta, 1]).ravel() / (1 + eta) / mu
    checks.assert_mean(ber, np.mean(np.prod(1 + np.outer(s, scales), 1) ** -mu) / 2)


@pytest.mark.parametrize("mu", [0.3, 1.0, 3.0])
def test_a_weak_correlation_gives_nearly_what_none_gives(mu):
    """MRC's BER, and for whole 2μ the power of a matched beam as it ages.

    For other μ the two calls take different methods, and the model does not fix the aging.
    """

    def measured(matrix):
        options = {"correlation": matrix, "phase": "uniform", "mixing": "clusters"}
        h = generate(6, [30_000, 8], 5, 0.5, mu, 1.0, 0.5, 1.0, **options).numpy()
        power = np.sum(abs(h[..., :1]) ** 2, 1)
        beam = abs(np.sum(h[..., :1].conj() * h[..., 1:], 1)) ** 2 / power
        ber = special.erfc(np.sqrt(0.3 * power))
        return ber if 2 * mu % 1 else np.c_[beam, ber]

    checks.assert_same_mean(measured(antennas.exponential(0.03, 8)), measured(None))


@pytest.mark.parametrize(
    ("matrix", "eta", "mu", "span", "phase", "warns"),
    [
        (HIGH, 1.0, 0.5, 10.0, "uniform", False),
        (HIGH, 0.5, 1.0, 10.0, "model", False),
        (np.eye(16), 0.5, 1.0, 0.0, "uniform", False),
        (HIGH, 0.2, 0.5, 10.0, "uniform", True),
        (antennas.exponential(0.03, 16), 0.5, 1.0, 0.0, "uniform", True),
    ],
)
def test_the_default_is_clusters_and_says_so_where_gains_would_differ(
    matrix, eta, mu, span, phase, warns
):
    def draw(**mixing):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            h = generate(
                7, [2, 16], 2, eta, mu, 1.0, span, 1.0, correlation=matrix, phase=phase, **mixing
            )
        return h, [x for x in caught if "mixing=" in str(x.message)]

    (default, caught), (explicit, silent) = draw(), draw(mixing="clusters")
    np.testing.assert_array_equal(default, explicit)
    assert len(caught) == warns and not silent
    assert all(x.filename == __file__ for x in caught)


@pytest.mark.parametrize(
    ("mu", "mixing", "count"), [(0.49, "clusters", 1), (0.5, "clusters", 0), (0.3, "gains", 0)]
)
def test_correlated_clusters_warn_once_below_one_half(mu, mixing, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for seed in range(2):
            generate(seed, [2], 1, 0.5, [1.0, mu], correlation=HIGH[:2, :2], mixing=mixing)
    assert sum("least exact below mu = 0.5" in str(x.message) for x in caught) == count


@pytest.mark.parametrize("mixing", ["gains", "clusters"])
def test_the_identity_gives_the_gains_of_no_matrix(mixing):
    arguments = (8, [5, 3], 14, 0.5, 0.3, 2.0, 0.02, 1.0)
    h = generate(*arguments, phase="uniform", correlation=np.eye(3), mixing=mixing)
    np.testing.assert_allclose(h, generate(*arguments, phase="uniform"), atol=1e-5)
