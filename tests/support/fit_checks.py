"""The warnings of a wrong model, and shadowed traces that should draw them."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import signal

WRONG_MODEL = re.compile("fits poorly|shadowing or|the dips|has outliers")


def shadowed(
    envelopes: Iterator[np.ndarray], sigma_db: float, steps: float
) -> Iterator[np.ndarray]:
    """With Gudmundson's shadowing, whose correlation falls to 1/e in `steps`."""
    rng, rho = np.random.default_rng(0), np.exp(-1 / steps)
    for r in envelopes:
        noise = rng.normal(0, sigma_db, r.size + 1)
        decibels, _ = signal.lfilter(
            [np.sqrt(1 - rho**2)], [1, -rho], noise[1:], zi=[rho * noise[0]]
        )
        yield r * 10 ** (decibels / 20)
