"""How often the 95% intervals of `fit` and `crossing_statistics` cover the truth.

Usage: python benchmarks/fit_coverage.py [--traces N] [--only fit|crossings]
"""

import argparse
import warnings

import numpy as np
import tensorflow as tf

from etamu_tf import analytic, crossing_statistics, fit
from etamu_tf.fading import generate

# eta, mu, rows, samples per row, Doppler over sampling frequency
FITS = [
    (0.1, 1.0, 1, 100_000, 0.02),
    (0.5, 1.0, 1, 20_000, 0.02),
    (0.3, 0.6, 1, 20_000, 0.02),
    (0.05, 1.5, 1, 5_000, 0.02),
]
CROSSINGS = [
    (0.5, 1.0, 4000, 14, 0.005),
    (0.5, 1.0, 1, 50_000, 0.01),
    (0.5, 1.0, 1, 2_000, 0.01),
    (0.5, 1.0, 3, 5_000, 0.01),
    (0.5, 1.0, 500, 14, 0.0),
    *(
        (0.5, mu, rows, length, 0.002)
        for mu in (0.15, 0.3, 0.67)
        for rows, length in ((4, 10_000), (1, 100_000))
    ),
]
LEVELS = 10 ** (np.array([-20.0, -12.0, -6.0, 0.0, 4.0]) / 20)


def traces(count, eta, mu, rows, length, doppler):
    @tf.function
    def draw(seed):
        return tf.abs(generate(seed, [rows], length, eta, mu, 1.0, doppler, 1.0))

    return (draw(tf.constant([seed, 1])) for seed in range(count))


def fit_coverage(count):
    print("eta   mu    Doppler periods   covered: eta, mu, omega, max_doppler")
    for case in FITS:
        eta, mu, rows, length, doppler = case
        truth = {"eta": eta, "mu": mu, "omega": 1.0, "max_doppler": doppler}
        intervals = [fit(trace, 1.0).intervals for trace in traces(count, *case)]
        covered = [np.mean([i[k][0] <= v <= i[k][1] for i in intervals]) for k, v in truth.items()]
        print(f"{eta:<5} {mu:<5} {rows * length * doppler:<17.0f}", *(f"{c:.0%}" for c in covered))


def crossing_coverage(count):
    print("mu    rows  samples  Doppler/rate  covered, lowest to highest over the levels")
    measure = tf.function(lambda trace: crossing_statistics(trace, LEVELS, 1.0))
    for case in CROSSINGS:
        eta, mu, rows, length, doppler = case
        results = [measure(trace)._asdict() for trace in traces(count, *case)]
        truth = {"cdf": analytic.cdf(LEVELS, eta, mu)}
        if doppler:
            truth["lcr"] = analytic.lcr(LEVELS, eta, mu, 1.0, doppler)
            truth["afd"] = truth["cdf"] / truth["lcr"]
        print(f"{mu:<5} {rows:<5} {length:<8} {doppler:<13}", end="")
        for name, value in truth.items():
            inside = [(r[f"{name}_low"] <= value) & (value <= r[f"{name}_high"]) for r in results]
            covered = np.mean(inside, axis=0)
            print(f" {name} {covered.min():.0%} to {covered.max():.0%}", end="")
        print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=100, help="traces per case")
    parser.add_argument("--only", choices=["fit", "crossings"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.only != "fit":
        crossing_coverage(args.traces)
    if args.only != "crossings":
        fit_coverage(args.traces)
