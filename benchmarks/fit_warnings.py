"""How often `fit` warns of the wrong model, on true η-μ traces and on others.

Usage: python benchmarks/fit_warnings.py [--traces N]
"""

import argparse
import re
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import signal

from etamu_tf import fit
from etamu_tf.fading import generate

SHAPES = [(1.0, 0.5), (0.1, 1.0), (0.5, 0.67), (0.3, 0.3), (1.0, 0.15), (0.5, 2.3)]
# Samples, and the Doppler over the sampling frequency. At 100 they are independent.
LENGTHS = [(1000, 0.02), (5000, 0.02), (5000, 0.1), (40_000, 0.02), (300, 100.0), (3000, 100.0)]
WRONG_MODEL = re.compile("fits poorly|shadowing or|the dips|has outliers")
KINDS = {"wrong model": WRONG_MODEL, "too short": re.compile("too short to tell")}


def traces(count: int, length: int, doppler: float) -> Iterator[np.ndarray]:
    """`count` for each of the shapes."""
    for seed, (eta, mu) in enumerate(SHAPES):
        yield from abs(generate(seed, [count], length, eta, mu, 1.0, doppler, 1.0).numpy())


def shadowed(
    envelopes: Iterator[np.ndarray], sigma_db: float, steps: float
) -> Iterator[np.ndarray]:
    """With Gudmundson's shadowing, whose correlation falls to 1/e in `steps`."""
    rng, rho = np.random.default_rng(0), np.exp(-1 / steps)
    for r in envelopes:
        noise = rng.normal(0, sigma_db, r.size + 1)
        decibels = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise[1:], zi=[rho * noise[0]])[
            0
        ]
        yield r * 10 ** (decibels / 20)


def shares(envelopes: Iterator[np.ndarray]) -> str:
    texts = ["".join(fit(r, 1.0).warnings) for r in envelopes]
    found = {name: np.mean([bool(kind.search(x)) for x in texts]) for name, kind in KINDS.items()}
    return "  ".join(f"{name} {share:.1%}" for name, share in found.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=20, help="traces of each shape")
    count = parser.parse_args().traces
    warnings.simplefilter("ignore", UserWarning)
    for length, doppler in LENGTHS:
        print(
            f"true, {length} samples, Doppler {doppler:g}:", shares(traces(count, length, doppler))
        )
    for length in (5000, 40_000):
        others = shadowed(traces(count // 2, length, 0.02), 6.0, 1000)
        print(f"6 dB of shadowing, {length} samples, Doppler 0.02:", shares(others))
