"""Search the constants of the uniform phase, in etamu_tf/fading/_phase.py and `spread_per_rate`.

The aim is the least gap between the gain's autocorrelation and the spectrum's, up to two periods,
while the errors of interpolation stay within `LIMITS_DB` of a Gaussian gain's. `gain_measures`, in
tests/support, measures both. The search starts from the present values and moves one at a time by a
fifth, for as long as that improves the cost by more than its sampling error.
"""

import dataclasses
import os
import sys
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

import gain_measures as gain  # noqa: E402
import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402

from etamu_tf._spectra import SPECTRA  # noqa: E402
from etamu_tf.fading import _phase  # noqa: E402

ETAS, MUS, ROWS = np.array([[0.003], [0.3], [1.0]]), [0.53, 0.62, 0.8, 1.2, 2.1, 8.1], 3000
LIMITS_DB = {"linear": 1.5, "wiener": 0.7, "two_pilots": 1.5}
# An error of 1 dB above its limit costs as much as a gap of 0.2.
PENALTY, LEAST_GAIN = 0.2, 0.01
NAMES = {
    "_TURN_OVER": tf.float32,
    "_LOW_SPEED": tf.float32,
    "_STEADY_SPREAD": tf.float32,
    "_FADE_LEVEL": tf.float32,
    "_SPREAD_ONSET": tf.float64,
    "_LOPSIDED_END": tf.float64,
    "_SMOOTHING": tf.float64,
}


class Factor:
    """A variable that a frozen, hashable `Spectrum` can hold."""

    def __init__(self, variable: tf.Variable) -> None:
        self.variable = variable

    def __mul__(self, other: Any) -> tf.Tensor:
        return self.variable * other


def cost(spectrum: str) -> float:
    h = gain.draw("blocks", ROWS, [len(ETAS), len(MUS)], ETAS, MUS, spectrum=spectrum)
    found = [gain.distances(h[:, i, j], spectrum) for i, j in np.ndindex(h.shape[1:3])]
    excess = [max(getattr(x, name) for x in found) - limit for name, limit in LIMITS_DB.items()]
    return np.mean(sorted(x.far_gap for x in found)[-4:]) + PENALTY * np.maximum(excess, 0).sum()


def search(spectrum: str, variables: dict[str, tf.Variable]) -> None:
    least, improved = cost(spectrum), True
    while improved:
        improved = False
        for variable in variables.values():
            best = float(variable.numpy())
            for value in round(0.8 * best, 2), round(1.2 * best, 2):
                variable.assign(value)
                if (found := cost(spectrum)) < least - LEAST_GAIN:
                    least, best, improved = found, value, True
            variable.assign(best)
    values = ", ".join(f"{name} = {x.numpy():.3g}" for name, x in variables.items())
    print(f"{spectrum}: cost {least:.3f} with {values}", flush=True)


def main() -> None:
    # As variables, the constants change with no new compilation.
    shared = {name: tf.Variable(getattr(_phase, name), dtype=kind) for name, kind in NAMES.items()}
    for name, spectrum in SPECTRA.items():
        spread = tf.Variable(spectrum.spread_per_rate, dtype=tf.float64)
        adjustable = {name: dataclasses.replace(spectrum, spread_per_rate=Factor(spread))}
        with mock.patch.multiple(_phase, **shared), mock.patch.dict(SPECTRA, adjustable):
            search(name, {"spread_per_rate": spread} | (shared if name == "jakes" else {}))


if __name__ == "__main__":
    main()
