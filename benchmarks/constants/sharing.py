"""Fit `SHARING` of etamu_tf/fading/_antennas/_groups.py.

For each candidate, it prints the largest gap between |ρ|² and the correlation coefficient of two
neighbours' powers, among 2 and among 8 antennas. μ is below ½, where sharing the fractional
cluster's amplitude matters most.
"""

import os
import sys
from pathlib import Path
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1]))

import antennas  # noqa: E402
import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402

from etamu_tf.fading._antennas import _groups  # noqa: E402

ENTRIES, MUS, ROWS = np.array([0.2, 0.4, 0.6, 0.8]), (0.12, 0.22, 0.35), 40_000

if __name__ == "__main__":
    sharing, gaps = tf.Variable(1.0), {}
    with mock.patch.object(_groups, "SHARING", sharing):
        for value in 2.0, 3.0, 4.0, 5.0, 6.0:
            sharing.assign(value)
            found = [
                antennas.power_correlation(ENTRIES, 1.0, mu, 0.25, ROWS, "model", count)
                for mu in MUS
                for count in (2, 8)
            ]
            gaps[value] = np.abs(found - ENTRIES**2).max()
            print(f"{value}: {gaps[value]:.3f}", flush=True)
    print("SHARING =", min(gaps, key=gaps.__getitem__))
