"""The Doppler spectra. To add one, add an entry to `SPECTRA`.

Frequencies are in units of max_doppler. A cell is the generator's unit of time, a small share of a
Doppler period: the kicked orbit kicks once a cell, and the uniform phase has one arc a cell.
This module does not import TensorFlow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from etamu_tf import _checks as checks


class Functions(NamedTuple):
    """Of tensors, as the generator computes them."""

    sin: Callable[[Any], Any]  # up to π/2
    erfinv: Callable[[Any], Any]


@dataclass(frozen=True)
class Spectrum:
    """All that the project knows about one spectrum."""

    name: str
    second_moment: float  # E[f²], which alone sets the crossing rates
    autocorrelation: Callable[[np.ndarray], np.ndarray]  # of the lag in periods
    gauss_rule: Callable[[int], tuple[np.ndarray, np.ndarray]]
    # Enough that the kicks keep the Wiener error of `benchmarks/gain.py` within 0.7 dB.
    cells_per_period: int
    # Filtered noise runs at a rate where the spectrum fills three quarters of the band.
    knots_per_noise: int
    band_limited: bool
    # The kicked orbit's chains for few and for many clusters; see `kicked_orbit.Chain`. They are
    # fitted by benchmarks/constants/chains.py.
    chains: tuple[tuple[float, ...], tuple[float, ...]]
    # |f| over the rms frequency: its quantile function and its mean.
    magnitude_quantile: Callable[[Any, Functions], Any]
    mean_magnitude: float
    # The share of that spread which the phase's offset adds, over its mean rate. It is fitted by
    # benchmarks/constants/phase.py.
    spread_per_rate: float

    @property
    def rms_angular_frequency(self) -> float:
        """The standard deviation of a unit process's slope, per period."""
        return 2 * math.pi * math.sqrt(self.second_moment)

    @property
    def cell_angle(self) -> float:
        """The angle through which a tone at the rms frequency rotates in one cell."""
        return self.rms_angular_frequency / self.cells_per_period


SPECTRA = {
    spectrum.name: spectrum
    for spectrum in (
        Spectrum(
            "jakes",
            second_moment=1 / 2,
            autocorrelation=lambda lag: special.j0(2 * np.pi * lag),
            gauss_rule=special.roots_chebyt,
            cells_per_period=16,
            knots_per_noise=12,
            band_limited=True,
            chains=((1 / 2, 0.537, 0.712, 0.843, 0.0), (0.609, 0.44, 0.54, 0.635, 0.484)),
            magnitude_quantile=lambda p, f: math.sqrt(2) * f.sin(math.pi / 2 * p),
            mean_magnitude=math.sqrt(8) / math.pi,
            spread_per_rate=1.1,
        ),
        Spectrum(
            "flat",
            second_moment=1 / 3,
            autocorrelation=lambda lag: np.sinc(2 * lag),
            gauss_rule=special.roots_legendre,
            cells_per_period=16,
            knots_per_noise=12,
            band_limited=True,
            chains=((2 / 15**0.5, 0.545, 0.772, 1.011, 0.0), (0.569, 0.613, 0.777, 1.023, 0.248)),
            magnitude_quantile=lambda p, _: math.sqrt(3) * p,
            mean_magnitude=math.sqrt(3) / 2,
            spread_per_rate=1.1,
        ),
        Spectrum(
            "gaussian",
            second_moment=1 / 2,
            autocorrelation=lambda lag: np.exp(-((np.pi * lag) ** 2)),
            gauss_rule=special.roots_hermite,
            cells_per_period=32,
            knots_per_noise=8,
            band_limited=False,
            chains=((1.0, 1.236, 1.811, 2.498, 0.0),) * 2,
            magnitude_quantile=lambda p, f: math.sqrt(2) * f.erfinv(p),
            mean_magnitude=math.sqrt(2 / math.pi),
            spread_per_rate=1.37,
        ),
    )
}


def doppler_scale(spectrum: str) -> float:
    """Crossing rates under `spectrum`, relative to those under the Jakes spectrum."""
    checks.check_choice("spectrum", spectrum, tuple(SPECTRA))
    return math.sqrt(SPECTRA[spectrum].second_moment / SPECTRA["jakes"].second_moment)
