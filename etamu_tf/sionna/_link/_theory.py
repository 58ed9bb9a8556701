"""What theory predicts for a link."""

import math
from typing import NamedTuple

import numpy as np

from etamu_tf import analytic
from etamu_tf._core.settings.link import Settings

_CURVE_POINTS = 40


class Theory(NamedTuple):
    """Curves that start with the settings' own points and go on with more for drawing."""

    rms: float
    ebno_db: np.ndarray
    ber: np.ndarray
    level_db: np.ndarray
    lcr: np.ndarray
    afd: np.ndarray


def predict(settings: Settings) -> Theory:
    ebno_db, level_db = _with_curve(settings.ebno_db), _with_curve(settings.levels_db)
    eta, mu, omega, doppler = settings.channel
    count, bits, format = settings.num_branches, settings.num_bits_per_symbol, settings.format
    uncoded = settings.coderate is None
    ber = np.full_like(ebno_db, np.nan)
    identical = not any(map(np.ndim, settings.channel))
    if count == 1 or (identical and settings.combiner == "mrc"):
        # The output is itself η-μ.
        rms = math.sqrt(count * omega)
        output = (rms * 10 ** (level_db / 20), eta, count * mu, count * omega, doppler)
        lcr = analytic.lcr(*output, format=format, spectrum=settings.spectrum)
        afd = analytic.afd(*output, format=format, spectrum=settings.spectrum)
        if uncoded:
            ber = analytic.ber(ebno_db, eta, mu, omega, bits, count, format=format)
    else:
        branches = (settings.eta, settings.mu, settings.omega, settings.combiner)
        rms = math.sqrt(analytic.combined_power(*branches, format=format))
        combined = (rms * 10 ** (level_db / 20), *branches, settings.max_doppler)
        lcr = analytic.combined_lcr(*combined, format=format, spectrum=settings.spectrum)
        afd = analytic.combined_afd(*combined, format=format, spectrum=settings.spectrum)
        if uncoded:
            ber = analytic.combined_ber(ebno_db, *branches, bits, format=format)
    return Theory(rms, ebno_db, np.asarray(ber), level_db, np.asarray(lcr), np.asarray(afd))


def _with_curve(points: tuple[float, ...]) -> np.ndarray:
    low, high = min(points), max(points)
    margin = 1.0 if low == high else 0.0
    return np.append(points, np.linspace(low - margin, high + margin, _CURVE_POINTS))
