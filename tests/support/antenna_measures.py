"""Correlated clusters after a combiner, over their references, for the tests and the benchmarks."""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy import linalg, optimize, special

from etamu_tf.fading import advance, generate, initial_state

ETA = 0.5
# Samples in a row, and the Doppler periods between them.
LAYOUTS = {"block": (1, 0.0), "slot": (14, 0.02), "long": (16384, 0.37), "stream": (64, 0.37)}
# Craig's form of the Q function, as a midpoint rule.
CRAIG = 1 / np.sin((np.arange(24) + 0.5) * np.pi / 48) ** 2


def exponential(neighbours: complex, count: int) -> np.ndarray:
    return linalg.toeplitz(neighbours ** np.arange(count))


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
