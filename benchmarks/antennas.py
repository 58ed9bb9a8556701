"""Correlated clusters after a combiner, over theory, and how their powers and gains correlate."""

import argparse
import os
import warnings
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from scipy import linalg, optimize, special  # noqa: E402

from etamu_tf.fading import advance, generate, initial_state  # noqa: E402

ETA = 0.5
MUS = [0.15, 0.3, 0.45, 0.55, 0.67, 0.85, 1.0, 1.25, 1.75, 2.0]
RATES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]
# Samples in a row, and the Doppler periods between them.
LAYOUTS = {"block": (1, 0.0), "slot": (14, 0.02), "long": (16384, 0.37), "stream": (64, 0.37)}
# Craig's form of the Q function, as a midpoint rule.
CRAIG = 1 / np.sin((np.arange(24) + 0.5) * np.pi / 48) ** 2


def exponential(neighbours: complex, count: int) -> np.ndarray:
    return linalg.toeplitz(neighbours ** np.arange(count))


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


def gains(matrix: Any, mu: float, layout: str, draws: int, seed: int = 1, **more: Any) -> Any:
    """About `draws` gains of each antenna, as [row, antenna, time]."""
    (steps, step), options = LAYOUTS[layout], {"correlation": matrix, "mixing": "clusters", **more}
    arguments = (steps, ETA, mu, 1.0, step, 1.0)
    # The samples of a slot are nearly one draw, so it gives only its last.
    shape = [draws if layout == "slot" else draws // steps, len(matrix)]
    if layout == "stream":
        state, calls = initial_state(seed, [shape[0] // 8, len(matrix)]), []
        for _ in range(8):
            h, state = advance(state, *arguments, **options)
            calls.append(h)
        return tf.concat(calls, -1).numpy()
    h = generate(seed, shape, *arguments, **options)
    return (h[..., -1:] if layout == "slot" else h).numpy()


class Reference:
    """MRC's output power, from the moment generating function of the multivariate gamma model."""

    def __init__(self, matrix: np.ndarray, mu: float) -> None:
        re, im = np.real(matrix), np.imag(matrix)
        rms = np.sqrt(np.repeat([ETA, 1], len(matrix)) / (1 + ETA) / mu)
        self._scales = np.linalg.eigvalsh(np.block([[re, -im], [im, re]]) * np.outer(rms, rms))
        self._mu = mu

    def transform(self, s: np.ndarray) -> np.ndarray:
        return np.prod((1 + s[:, None] * self._scales) ** -self._mu, -1)

    def ber(self, snr: float) -> float:
        return self.transform(snr * CRAIG).mean() / 2

    def outage(self, power: float) -> float:
        """By Talbot's inversion."""
        angle = np.arange(1, 24) * np.pi / 24
        z = 9.6 * np.r_[1, angle * (1 / np.tan(angle) + 1j)]
        weights = np.r_[0.5, 1 + 1j * (angle / np.sin(angle) ** 2 - 1 / np.tan(angle))]
        return 0.4 * np.sum(weights * np.exp(z) * self.transform(z / power) / z).real

    def snr_at(self, ber: float) -> float:
        return np.exp(optimize.brentq(lambda x: self.ber(np.exp(x)) - ber, -8, 60))

    def power_at(self, outage: float) -> float:
        return np.exp(optimize.brentq(lambda x: self.outage(np.exp(x)) - outage, -60, 2))


def over_theory(h: np.ndarray, matrix: np.ndarray, mu: float, rates: Any) -> np.ndarray:
    """[2, rate]: BPSK's BER and the outage after MRC, where theory gives the `rates`.

    The BER is the mean of its value given the gains. With a real matrix and the model's phase the
    two components are independent, so every in-phase draw is paired with every quadrature one.
    """
    reference = Reference(matrix, mu)
    x, y = (np.sort(np.sum(part.astype(float) ** 2, 1), None) for part in (h.real, h.imag))
    if not np.isrealobj(matrix):
        x, y = np.sort(np.sum(abs(h).astype(float) ** 2, 1), None), np.zeros(1)

    def transform(power: np.ndarray, s: float) -> float:
        return np.exp(-s * power[: np.searchsorted(power, 30 / s)]).sum() / len(power)

    def ber(snr: float) -> float:
        return np.mean([transform(x, s) * transform(y, s) for s in snr * CRAIG]) / 2

    def outage(power: float) -> float:
        return np.searchsorted(x, power - y[: np.searchsorted(y, power)]).sum() / len(x) / len(y)

    found = [[ber(reference.snr_at(p)), outage(reference.power_at(p))] for p in rates]
    return np.transpose(found) / rates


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


def poisson_gamma_chain(rng: Any, draws: int, count: int, rho: float, mu: float) -> np.ndarray:
    """Powers [draw, antenna] with the multivariate gamma distribution of an exponential matrix."""
    links = [rng.gamma(mu, size=(2, draws))]
    for _ in range(count - 1):
        extra = rng.poisson(links[-1] * rho**2 / (1 - rho**2))
        links.append(rng.gamma(mu + extra) * (1 - rho**2))
    return np.einsum("acd,c->da", links, np.array([ETA, 1]) / (1 + ETA) / mu)


def combined(powers: np.ndarray, method: str) -> np.ndarray:
    """The square of the output."""
    if method == "selection":
        return powers.max(1)
    return np.sqrt(powers).sum(1) ** 2 / powers.shape[1]


def over_chain(ours: np.ndarray, theirs: np.ndarray, rates: Any) -> np.ndarray:
    """[2, rate]: as `over_theory`, for the squared outputs of the generator and of the chain."""

    def ber(power: np.ndarray, snr: float) -> float:
        return special.erfc(np.sqrt(snr * power[power < 30 / snr])).sum() / 2 / len(power)

    levels = np.quantile(theirs, rates)
    bers = [ber(ours, 1 / x) / ber(theirs, 1 / x) for x in levels]
    return np.array([bers, np.mean(ours[:, None] < levels, 0) / rates])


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
