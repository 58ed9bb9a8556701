"""SciPy references and sampling-error checks for the generator's tests."""

import numpy as np
import tensorflow as tf
from scipy import integrate, special, stats

SIGMAS = 4
FINE_STEP, DEEP_LEVELS = 1 / 500, 10 ** (np.array([-30, -20, -10, 0, 6]) / 20)


def assert_mean(per_row, expected, allowance=0.0):
    """Independent rows (axis 0) average to `expected`, tightly enough to expose a 5% error."""
    ratio = np.asarray(per_row, float) / np.asarray(expected)
    tolerance = allowance + SIGMAS * ratio.std(0) / np.sqrt(len(ratio))
    assert np.all(tolerance < 0.05), f"too few samples: {tolerance}"
    assert np.all(np.abs(ratio.mean(0) - 1) <= tolerance), (ratio.mean(0), tolerance)


def assert_close_mean(per_row, expected):
    """As `assert_mean`, on the absolute scale of a correlation coefficient."""
    # Some entries are exactly 0 but for rounding, and have no sampling error.
    assert_mean(1 + np.asarray(per_row) - expected, 1.0, allowance=np.finfo("float32").eps)


def assert_same_mean(ours, theirs):
    """As `assert_mean`, against as many rows of a peer."""
    assert_mean(1 + (ours - theirs) / theirs.mean(0), 1.0)


def assert_marginal(h, eta, mu, omega=1.0):
    """Kolmogorov–Smirnov on the squared I and Q parts of independent format 1 gains; their power.

    Ranks alone hardly feel a change of scale at a small μ.
    """
    h = np.asarray(h).ravel()
    assert h.size >= 20_000
    powers = []
    for part, share in ((h.real, eta / (1 + eta)), (h.imag, 1 / (1 + eta))):
        power = np.sort(part.astype(float) ** 2) * mu / (share * omega)
        ranks = special.gammainc(mu, power)
        distance = np.abs(ranks - (np.arange(h.size) + 0.5) / h.size).max()
        assert stats.kstwobign.sf(distance * np.sqrt(h.size)) > 1e-4, (eta, mu, distance)
        powers.append(power / mu)
    assert_mean(np.concatenate(powers), 1.0)


def assert_circular_marginal(h, eta, mu, omega=1.0):
    """The envelope's law in 20 bins, its power, and a uniform phase, for independent gains."""
    h = np.asarray(h, complex).ravel() / np.sqrt(omega)
    edges = np.quantile(abs(h[:1000]), np.arange(1, 20) / 20)
    counts = np.bincount(np.searchsorted(edges, abs(h[1000:])))
    shares = np.diff(cdf(edges, eta, mu), prepend=0, append=1)
    assert stats.chisquare(counts, shares * counts.sum()).pvalue > 1e-4, (eta, mu)
    assert_mean(abs(h) ** 2, 1.0)
    assert stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4


def assert_distribution(h, case):
    """Independent gains of unit power have the envelope of `case.cdf`, in 23 bins."""
    r = np.abs(np.asarray(h, complex)).ravel()
    edges = np.quantile(r[:2000], np.r_[0.002, 0.01, np.arange(1, 20) / 20, 0.99])
    counts = np.bincount(np.searchsorted(edges, r[2000:]))
    shares = np.diff(case.cdf(edges), prepend=0, append=1)
    assert stats.chisquare(counts, shares * counts.sum()).pvalue > 1e-4
    assert_mean(r * r, 1.0)


def _over_beta(function, eta, mu):
    """The mean of function(scale of R², mean of the scale's square) over u ~ Beta(μ, μ)."""
    a, b = eta / (1 + eta) / mu, 1 / (1 + eta) / mu

    def integrand(u):
        return function(a * u + b * (1 - u), a * a * u + b * b * (1 - u))

    total = integrate.quad(
        integrand, 0, 1, weight="alg", wvar=(mu - 1, mu - 1), limit=200, epsabs=0
    )[0]
    return total / special.beta(mu, mu)


@np.vectorize
def cdf(r, eta, mu):
    return _over_beta(lambda scale, _: special.gammainc(2 * mu, r * r / scale), eta, mu)


@np.vectorize
def lcr(r, eta, mu):
    """Rice's formula, per Doppler period."""

    def given(scale, square):
        log_density = 2 * mu * np.log(r * r / scale) - r * r / scale - special.gammaln(2 * mu)
        return 2 / r * np.exp(log_density) * np.sqrt(np.pi / 2 * square / scale)

    return _over_beta(given, eta, mu)


def pcr(theta, eta, mu):
    """Equation 12, per Doppler period."""
    top = np.sqrt(np.pi) * eta ** (mu - 0.5) * special.gamma(2 * mu - 0.5)
    shape = np.abs(np.sin(2 * theta)) / (1 + eta + (1 - eta) * np.cos(2 * theta))
    return top * shape ** (2 * mu - 1) / (2**1.5 * special.gamma(mu) ** 2)


@tf.function(jit_compile=True)
def _count(below):
    up = below[:, :-1] & ~below[:, 1:]
    return [tf.reduce_sum(tf.cast(x, tf.int32), 1) for x in (up, below)]


@tf.function(jit_compile=True)
def _below_level(h, weights, level):
    return weights[0] * tf.math.real(h) ** 2 + weights[1] * tf.math.imag(h) ** 2 < level**2


def crossings(h, levels, step, rescale=1.0):
    """Per row and level: the envelope's upward crossings per period, and its share of time below.

    `rescale` is the η that a balanced draw is given afterwards; a test checks that η only scales.
    """
    weights = tf.constant([2 * rescale / (1 + rescale), 2 / (1 + rescale)], tf.float32)
    h = tf.convert_to_tensor(h)
    counts = np.array(
        [_count(_below_level(h, weights, tf.constant(x, tf.float32))) for x in levels]
    )
    return counts[:, 0].T / (h.shape[1] - 1) / step, counts[:, 1].T / h.shape[1]


def assert_deep_crossings(draws, eta, mu, scale=1.0, antennas=1, step=FINE_STEP):
    """The LCR and the time below each level, whose ratio is the AFD."""
    found = [crossings(tf.reshape(h, [-1, h.shape[-1]]), DEEP_LEVELS, step) for h in draws]
    rate, share = np.concatenate(found, 1).reshape(2, -1, antennas, len(DEEP_LEVELS)).mean(2)
    # The allowance is for fades that fall between two samples.
    assert_mean(rate, scale * lcr(DEEP_LEVELS, eta, mu), allowance=0.01)
    assert_mean(share, cdf(DEEP_LEVELS, eta, mu))


def phase_crossings(h, angle, step, rescale):
    """Per row: crossings per period of one ray, averaged over ±angle and their opposites."""
    x, y = tf.math.real(h) * (np.sqrt(rescale) * np.tan(angle)), tf.math.imag(h)
    return (_count(y < x)[0] + _count(y < -x)[0]).numpy() / 4 / (h.shape[1] - 1) / step


def autocorrelation(x, lags):
    """Per row and lag, the mean of x(t + lag)·x*(t)."""
    size = x.shape[1]
    return np.transpose([np.mean(x[:, k:] * np.conj(x[:, : size - k]), 1).real for k in lags])
