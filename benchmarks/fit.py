"""Time to read and to fit a million samples, beside pandas and SciPy on the same data."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from etamu_tf import fit, read_trace
from etamu_tf.fading import generate

SAMPLES, RATE = 1_000_000, 1000.0


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def report(name, ours, peer_name, peer):
    print(f"{name:<24}{ours:6.2f} s   {ours / peer:6.2f} times {peer_name} ({peer:.2f} s)")


if __name__ == "__main__":
    envelope = np.abs(generate(0, [1], SAMPLES, 0.3, 1.0, 1.0, 10.0, RATE)[0]).astype(float)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        table = {"time_s": np.arange(SAMPLES) / RATE, "level_db": 20 * np.log10(envelope)}
        pd.DataFrame(table).to_csv(path, index=False, float_format="%.3f")
        pairs = [
            [seconds(partial(read, path)) for read in (read_trace, pd.read_csv)] for _ in range(7)
        ]
        ours, peer = np.median(pairs, 0)
        report("read_trace", ours, "pandas.read_csv", peer)
    peer = seconds(lambda: stats.rice.fit(envelope, floc=0))
    for name in ("fit, with compilation", "fit, again"):
        report(name, seconds(lambda: fit(envelope, RATE)), "scipy.stats.rice.fit", peer)
