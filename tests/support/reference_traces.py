"""Traces made in NumPy from the model's definition, independent of the package's generator."""

import math

import numpy as np
from scipy import signal


def jakes(rng, rows, length, doppler):
    """Circular Gaussian rows of unit power; `doppler` is in cycles per sample."""
    if doppler * length < 20:
        count = int(4 * doppler * length) + 16
        frequencies = doppler * np.cos((np.arange(count) + 0.5) * np.pi / count)
        waves = np.exp(2j * np.pi * np.outer(frequencies, np.arange(length)))
        return _normal(rng, rows, count) @ waves / np.sqrt(count)
    size = 1 << int(np.ceil(np.log2(2 * length)))
    reach = int(doppler * size) + 1
    edges = (np.arange(-reach, reach + 2) - 0.5) / (doppler * size)
    power = np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi
    spectrum = np.zeros((rows, size), complex)
    spectrum[:, np.arange(-reach, reach + 1)] = _normal(rng, rows, power.size) * np.sqrt(power)
    return np.fft.ifft(spectrum, norm="forward")[:, :length]


def envelope(rng, rows, length, doppler, eta=1.0, mu=0.5):
    """Unit-power envelopes [rows, length], for whole 2μ."""
    clusters = (jakes(rng, rows, length, doppler) for _ in range(round(2 * mu)))
    return np.sqrt(sum(eta * z.real**2 + z.imag**2 for z in clusters) / (mu * (1 + eta)))


def kappa_mu(rng, rows, length, doppler, kappa, mu):
    """For whole μ."""
    clusters = (jakes(rng, rows, length, doppler) + np.sqrt(kappa) for _ in range(mu))
    return np.sqrt(sum(abs(z) ** 2 for z in clusters) / (mu * (1 + kappa)))


def alpha_mu(rng, rows, length, doppler, alpha, mu):
    """For whole μ."""
    gamma = mu * envelope(rng, rows, length, doppler, 1.0, mu / 2) ** 2
    return gamma ** (1 / alpha) / np.sqrt(math.gamma(mu + 2 / alpha) / math.gamma(mu))


def shadowing(rng, rows, length, sigma_db, time):
    """A factor of unit power, whose level has the autocorrelation exp(−(τ/time)²), in samples."""
    pulse = np.exp(-2 * (np.arange(-round(3 * time), round(3 * time) + 1) / time) ** 2)
    noise = rng.standard_normal((rows, length + pulse.size - 1))
    level = signal.fftconvolve(noise, pulse[None] / np.linalg.norm(pulse), "valid", axes=1)
    sigma = sigma_db * np.log(10) / 20
    return np.exp(sigma * level - sigma**2)


def _normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
