"""Fit `Spectrum.chains` of etamu_tf/_spectra.py, and `_MANY_CLUSTERS` of the kicked orbit.

A chain should give the power the autocorrelation ρ(τ)², where ρ is that of the spectrum.

- For few clusters it is fitted at n = 1. There the orbit is a linear system, so its autocorrelation
  follows exactly from powers of one matrix. The first rate is not fitted: it is the spectrum's
  second recurrence coefficient, which gives the autocorrelation the right curvature.
- For many clusters it is fitted at n = 300, to a simulation with fixed random numbers. The Gaussian
  spectrum needs no second chain.
"""

import math

import numpy as np
from scipy import optimize, stats

from etamu_tf._spectra import SPECTRA, Spectrum

PERIODS = 4  # of lag
ROWS, SIMULATED_PERIODS, MANY = 3000, 24, 300


def kick(vectors: np.ndarray, noise: np.ndarray, rates: np.ndarray, per_cell: float) -> np.ndarray:
    """The velocity and the three links, along the first axis, after one kick."""
    vectors, keep = vectors.copy(), math.exp(-rates[3] * per_cell)
    vectors[3] = keep * vectors[3] + math.sqrt(1 - keep**2) * noise
    for k in 2, 1, 0:
        cos, sin = math.cos(rates[k] * per_cell), math.sin(rates[k] * per_cell)
        first, second = vectors[k : k + 2]
        vectors[k : k + 2] = np.array([cos * first + sin * second, cos * second - sin * first])
    return vectors


def wanted(spectrum: Spectrum) -> np.ndarray:
    cells = spectrum.cells_per_period
    return spectrum.autocorrelation(np.arange(PERIODS * cells) / cells) ** 2


def gaps_at_one(spectrum: Spectrum, rates: np.ndarray) -> np.ndarray:
    cos, sin, step = math.cos(spectrum.cell_angle), math.sin(spectrum.cell_angle), np.eye(5)
    step[:2, :2] = [[cos, sin], [-sin, cos]]
    step[1:] = kick(step[1:], np.zeros(5), rates, 2 * math.pi / spectrum.cells_per_period)
    found = [np.linalg.matrix_power(step, lag)[0, 0] for lag in range(len(wanted(spectrum)))]
    return np.square(found) - wanted(spectrum)


def gaps_at(n: float, spectrum: Spectrum, rates: np.ndarray) -> np.ndarray:
    """As `kicked_orbit` does it, with the links in the frame of the radius."""
    rng, angle = np.random.default_rng(1), spectrum.cell_angle
    normals = np.r_[np.geomspace(1e-6, 0.1, 200), np.linspace(0.101, 6, 600)]
    chis = stats.chi(n - 1).isf(stats.halfnorm.sf(normals))
    level, powers = stats.chi(n).rvs(ROWS, rng), []
    vectors = rng.normal(size=(4, ROWS, 2)) @ [1, 1j]
    for _ in range(SIMULATED_PERIODS * spectrum.cells_per_period):
        powers.append(level**2 - n)
        sign = np.sign(vectors[0].imag)
        velocity = vectors[0].real + 1j * sign * np.interp(abs(vectors[0].imag), normals, chis)
        position = level * math.cos(angle) + velocity * math.sin(angle)
        back = position.conj() / abs(position)
        velocity = (velocity * math.cos(angle) - level * math.sin(angle)) * back
        level, vectors = abs(position), vectors * back * np.exp(1j * sign * rates[4] * angle)
        vectors[0] = velocity.real + 1j * sign * np.interp(abs(velocity.imag), chis, normals)
        noise = rng.normal(size=(ROWS, 2)) @ [1, 1j]
        vectors = kick(vectors, noise, rates, 2 * math.pi / spectrum.cells_per_period)
    spectra = abs(np.fft.rfft(powers, 2 * len(powers), 0)) ** 2
    lags = np.arange(len(wanted(spectrum)))
    found = np.fft.irfft(spectra.mean(1))[lags] / (len(powers) - lags)
    return found / found[0] - wanted(spectrum)


def for_few(spectrum: Spectrum) -> np.ndarray:
    nodes, weights = spectrum.gauss_rule(4)
    fourth = weights @ nodes**4 / weights.sum()
    first = math.sqrt(fourth / spectrum.second_moment - spectrum.second_moment)

    def gaps(rates: np.ndarray) -> np.ndarray:
        return gaps_at_one(spectrum, np.r_[first, rates])

    return np.r_[first, optimize.least_squares(gaps, [first] * 3, bounds=(0, 6)).x, 0].round(3)


def for_many(spectrum: Spectrum) -> np.ndarray:
    """The search starts from the present chain, and keeps it unless it gains 0.003."""
    start = np.array(spectrum.chains[1])
    search = optimize.least_squares(
        lambda rates: gaps_at(MANY, spectrum, rates), start, diff_step=0.05, max_nfev=8
    )
    gain = abs(gaps_at(MANY, spectrum, start)).max() - abs(search.fun).max()
    return search.x.round(3) if gain > 0.003 else start


if __name__ == "__main__":
    for name, spectrum in SPECTRA.items():
        few = for_few(spectrum)
        many = for_many(spectrum) if spectrum.band_limited else few
        print(f"{name}: chains=({tuple(few.tolist())}, {tuple(many.tolist())})")
        print(f"  largest gap at n = 1: {abs(gaps_at_one(spectrum, few)).max():.3f}")
        for n in 4, 8, 16, 32, MANY:
            gaps = [f"{abs(gaps_at(n, spectrum, x)).max():.3f}" for x in (few, many)]
            print(f"  at n = {n}, with the chain for few and for many:", *gaps, flush=True)
