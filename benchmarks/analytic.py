"""Speed of the envelope ops on many levels beside SciPy, in the same run."""

import argparse
import math
import time
import timeit

import numpy as np
import tensorflow as tf
from scipy import integrate, special

from etamu_tf import analytic

MODELS = [(0.5, 0.6), (0.5, 1.0), (0.1, 2.3)]
QUAD_LEVELS = 200


def bessel_pdf(r, eta, mu):
    h, big_h = (2 + 1 / eta + eta) / 4, abs(1 / eta - eta) / 4
    front = 4 * math.sqrt(math.pi) * mu ** (mu + 0.5) * h**mu / math.gamma(mu) / big_h ** (mu - 0.5)
    x = 2 * mu * r**2
    return front * r ** (2 * mu) * np.exp((big_h - h) * x) * special.ive(mu - 0.5, big_h * x)


def quad_lcr(levels, eta, mu):
    """The paper's integral over the phase, at quad's default tolerances."""

    def integrand(theta, x):
        cos = math.cos(2 * theta)
        shape = math.sin(2 * theta) ** (2 * mu - 1) * math.sqrt(1 + eta - (1 - eta) * cos)
        return shape * math.exp(-((1 + eta) ** 2 + (1 - eta**2) * cos) * x)

    front = math.sqrt(math.pi) * ((1 + eta) * mu) ** (2 * mu - 0.5)
    front /= 2 ** (2 * mu - 2) * eta**mu * math.gamma(mu) ** 2
    exponents = (mu * levels**2 / (2 * eta)).tolist()
    integrals = [integrate.quad(integrand, 0, math.pi / 2, (x,))[0] for x in exponents]
    return front * levels ** (4 * mu - 1) * integrals


def quad_cdf(levels, eta, mu):
    return np.array([integrate.quad(bessel_pdf, 0, r, (eta, mu))[0] for r in levels.tolist()])


def quad_survival(levels, eta, mu):
    """Up to where the density has vanished, which is quicker than up to infinity."""
    return np.array([integrate.quad(bessel_pdf, r, 10, (eta, mu))[0] for r in levels.tolist()])


PEERS = {
    "pdf": bessel_pdf,
    "lcr": quad_lcr,
    "cdf": quad_cdf,
    "log_cdf": lambda *x: np.log(quad_cdf(*x)),
    "survival": quad_survival,
    "afd": lambda *x: quad_cdf(*x) / quad_lcr(*x),
}


def seconds(function, *arguments):
    return min(timeit.repeat(lambda: np.asarray(function(*arguments)), number=1, repeat=7))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, default=100_000)
    r = np.geomspace(10 ** (-40 / 20), 10 ** (6 / 20), parser.parse_args().levels)
    print(f"{r.size} levels from -40 to +6 dB; quad is timed on about {QUAD_LEVELS} of them")
    print("op       eta  mu   SciPy ns/level  times SciPy's speed: eager      XLA")
    # The first compilation in a process also starts the compiler.
    tf.function(tf.exp, jit_compile=True)(1.0)

    every = max(1, r.size // QUAD_LEVELS)
    for name, peer in PEERS.items():
        op, stride = getattr(analytic, name), 1 if name == "pdf" else every
        compiled = tf.function(op, jit_compile=True)
        first_calls = []
        for model in MODELS:
            # Tensors keep the compiler from folding the work on the parameters away.
            tensors = [tf.constant(x, tf.float64) for x in (r, *model)]
            start = time.perf_counter()
            value = compiled(*tensors).numpy()
            first_calls.append(time.perf_counter() - start)
            np.testing.assert_allclose(value[::stride], peer(r[::stride], *model), 1e-6, 1e-8)

            theirs = seconds(peer, r[::stride], *model) / r[::stride].size
            eager, xla = seconds(op, r, *model) / r.size, seconds(compiled, *tensors) / r.size
            print(
                f"{name:8} {model[0]}  {model[1]}  {theirs * 1e9:14.0f}"
                f"  {theirs / eager:26.2f} {theirs / xla:8.2f}"
            )
        print(f"{name}: first XLA call {first_calls[0]:.1f} s")


if __name__ == "__main__":
    main()
