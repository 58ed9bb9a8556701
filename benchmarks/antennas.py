"""Correlated clusters after a combiner, over theory, and how their powers and gains correlate."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np  # noqa: E402
from antenna_measures import (
    ETA,
    LAYOUTS,
    combined,
    exponential,
    gains,
    over_chain,
    over_theory,
    poisson_gamma_chain,
)

from etamu_tf.fading import generate  # noqa: E402

MUS = [0.15, 0.3, 0.45, 0.55, 0.67, 0.85, 1.0, 1.25, 1.75, 2.0]
RATES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]


MATRICES = {
    "2 branches, 0.7": exponential(0.7, 2),
    "4 branches, 0.3": exponential(0.3, 4),
    "4 branches, 0.7": exponential(0.7, 4),
    "4 branches, 0.5 between all": 0.5 + 0.5 * np.eye(4),
    "Kronecker, 0.7 and 0.5": np.kron(exponential(0.7, 2), exponential(0.5, 2)),
    "4 branches, 0.7j": exponential(0.7j, 4),
    "4 branches, 0.7 at 45°": exponential(0.7 * np.exp(0.25j * np.pi), 4),
    "8 branches, 0.7": exponential(0.7, 8),
    "2 branches, 0.9": exponential(0.9, 2),
    "4 branches, 0.9": exponential(0.9, 4),
}


def span_of(ratios: Any) -> str:
    return f"{np.min(ratios):.2f} to {np.max(ratios):.2f}"


def by_kind_of_mu(ratios: dict[float, Any]) -> str:
    kinds = (lambda n: n % 1 == 0, lambda n: n % 1 and n > 1, lambda n: n < 1)
    return " | ".join(span_of([x for mu, x in ratios.items() if kind(2 * mu)]) for kind in kinds)


def mrc(draws: int) -> None:
    print("MRC's BER and outage over theory\n| Case | Whole 2μ | Other μ above ½ | μ below ½ |")
    cases = [(name, "block") for name in MATRICES] + [("4 branches, 0.7", x) for x in LAYOUTS][1:]
    for name, layout in cases:
        matrix = MATRICES[name]
        rates, count = (RATES, draws) if np.isrealobj(matrix) else (RATES[:3], 2 * draws)
        ratios = {
            mu: over_theory(gains(matrix, mu, layout, count), matrix, mu, rates) for mu in MUS
        }
        print(f"| {name}, {layout} | {by_kind_of_mu(ratios)} |", flush=True)


def others(draws: int) -> None:
    print("EGC and selection over a Poisson-gamma chain, from 1e-2 to 1e-4")
    print("| Case | Whole 2μ | Other μ above ½ | μ below ½ |")
    for count in 2, 4:
        ratios: dict[str, dict[float, Any]] = {"egc": {}, "selection": {}}
        for mu in MUS:
            ours = abs(gains(exponential(0.7, count), mu, "block", 2 * draws)[..., 0]) ** 2
            theirs = poisson_gamma_chain(np.random.default_rng(1), 2 * draws, count, 0.7, mu)
            for method, found in ratios.items():
                found[mu] = over_chain(combined(ours, method), combined(theirs, method), RATES[:3])
        for method, found in ratios.items():
            print(f"| {method}, {count} branches, 0.7 | {by_kind_of_mu(found)} |", flush=True)


def power_correlation(h: np.ndarray) -> float:
    """The correlation coefficient of the first two antennas' powers."""
    return np.corrcoef(*(abs(h[:, k].ravel()) ** 2 for k in (0, 1)))[0, 1]


def pairs(draws: int) -> None:
    print("Two antennas: their powers' correlation, and E[h₁h₂*] under the uniform phase")
    print("| μ | Powers at 0.7 | At 0.9 | Gains at 0.7: at first | After ¼ period | After 2 |")
    for mu in 0.15, 0.3, 0.5, 0.67, 0.85, 1.0, 1.25, 2.0:
        found = [
            power_correlation(gains(exponential(x, 2), mu, "block", draws)) for x in (0.7, 0.9)
        ]
        options = {"correlation": exponential(0.7, 2), "mixing": "clusters", "phase": "uniform"}
        h = generate(1, [draws // 40, 2], 9, ETA, mu, 1.0, 0.25, 1.0, **options).numpy()
        found += list(np.mean(h[:, 0] * h[:, 1].conj(), 0).real[[0, 1, 8]])
        print(f"| {mu} |", " | ".join(f"{x:.2f}" for x in found), "|", flush=True)


if __name__ == "__main__":
    tables = {"mrc": mrc, "others": others, "pairs": pairs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2**22, help="for each case")
    parser.add_argument("--only", choices=tables)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "correlated clusters are least exact")
    for table in [tables[args.only]] if args.only else tables.values():
        table(args.draws)
