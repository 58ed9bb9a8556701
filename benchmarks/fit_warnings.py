"""How often `fit` warns of the wrong model, on true η-μ traces and on others.

Usage: python benchmarks/fit_warnings.py [--traces N]
"""

import argparse
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from etamu_tf import fit
from etamu_tf.fading import generate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from fit_checks import WRONG_MODEL, shadowed

SHAPES = [(1.0, 0.5), (0.1, 1.0), (0.5, 0.67), (0.3, 0.3), (1.0, 0.15), (0.5, 2.3)]
# Samples, and the Doppler over the sampling frequency. At 100 they are independent.
LENGTHS = [(1000, 0.02), (5000, 0.02), (5000, 0.1), (40_000, 0.02), (300, 100.0), (3000, 100.0)]
KINDS = {"wrong model": WRONG_MODEL, "too short": re.compile("too short to tell")}


def traces(count: int, length: int, doppler: float) -> Iterator[np.ndarray]:
    """`count` for each of the shapes."""
    for seed, (eta, mu) in enumerate(SHAPES):
        yield from abs(generate(seed, [count], length, eta, mu, 1.0, doppler, 1.0).numpy())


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
