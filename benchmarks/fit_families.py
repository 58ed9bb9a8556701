"""How often `fit(family="best")` names the true family, and how often the intervals hold.

Usage: python benchmarks/fit_families.py [--traces N] [--only families|shadowing]
"""

import argparse
import warnings

import numpy as np

from etamu_tf import families, fit
from etamu_tf._fitting.models import FITTED_FAMILIES
from etamu_tf.fading import generate

DOPPLER, RATE = 1.0, 25.0
FAMILIES = [
    families.nakagami(0.7),
    families.nakagami(3.0),
    families.rice(2.0),
    families.rice(8.0),
    families.eta_mu(0.1, 1.0),
    families.eta_mu(0.05, 2.0),
    families.kappa_mu(5.0, 0.5),
    families.kappa_mu(2.0, 2.0),
    families.alpha_mu(1.2, 2.5),
    families.alpha_mu(4.0, 0.6),
]
# Doppler periods in the trace, σ in dB, and the correlation time in periods. The window is 40.
SHADOWING = [(1000, 6.0, 100.0), (4000, 6.0, 100.0), (4000, 2.0, 100.0), (4000, 8.0, 50.0)]
SHADOWING += [(4000, 0.0, 100.0)]


def traces(family, count, periods):
    channel = {"family": family, "max_doppler": DOPPLER, "sampling_frequency": RATE}
    return abs(generate(7, [count], round(periods * RATE), **channel).numpy())


def covered(results, truth):
    """A parameter that was not found counts as a miss."""
    shares = {
        name: np.mean([low <= x <= high for low, high in bounds])
        for name, x in truth.items()
        if (bounds := [r.intervals.get(name, (np.nan, np.nan)) for r in results])
    }
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def lead(result):
    """The deviance of the nearest other family, apart from those that include the true one."""
    wider = {"nakagami": ("eta_mu", "kappa_mu", "alpha_mu"), "rice": ("kappa_mu",)}
    names = {x.replace("-", "_") for x in FITTED_FAMILIES} & set(result.models)
    return min(result.models[x].deviance for x in names - set(wider.get(result.family_name, ())))


def choice(count):
    for family in FAMILIES:
        name, rows = family.name.replace("_", "-"), traces(family, count, 1000)
        best = [fit(r, RATE, family="best") for r in rows]
        own = [
            x if x.family_name == name else fit(r, RATE, family=name)
            for r, x in zip(rows, best, strict=True)
        ]
        truth = {key: getattr(family, key, DOPPLER) for key in own[0].parameters}
        named = [x.family_name for x in best]
        print(
            f"{name} {list(truth.values())[:-2]}: lead {np.median([lead(x) for x in own]):.1f};",
            "named",
            {x: f"{named.count(x) / count:.0%}" for x in sorted(set(named))},
            f"none fits {np.mean([x.adequate is False for x in best]):.0%};",
            covered(own, truth),
            flush=True,
        )


def shadowing(count):
    for periods, sigma_db, time in SHADOWING:
        rows = traces(
            families.shadowed(families.alpha_mu(3.0, 0.8), sigma_db, time), count, periods
        )
        results = [fit(r, RATE, family="alpha-mu", shadowing_window=40.0) for r in rows]
        truth = {"alpha": 3.0, "mu": 0.8, "omega": 1.0, "max_doppler": DOPPLER}
        truth |= {"sigma_db": sigma_db} | ({"shadowing_time": time} if sigma_db else {})
        medians = {x: np.median([getattr(r, x) or 0 for r in results]) for x in truth}
        print(
            f"{periods} periods, {sigma_db} dB, {time} periods: medians",
            ", ".join(f"{name} {x:.3g}" for name, x in medians.items()) + ";",
            covered(results, truth),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=100, help="traces per case")
    parser.add_argument("--only", choices=["families", "shadowing"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.only != "shadowing":
        choice(args.traces)
    if args.only != "families":
        shadowing(args.traces)
