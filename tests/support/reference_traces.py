"""η-μ traces made in NumPy from the model's definition, independent of the package's generator."""

import numpy as np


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


def _normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
