"""What theory predicts for a link."""

import math
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import analytic, fading
from etamu_tf._core.mixing import MixingLog, ModelMixing
from etamu_tf._core.settings.link import Settings
from etamu_tf.combining import combine

_CURVE_POINTS = 40
# Where theory has no rms, this many draws give it to about 0.01 dB at μ = ½.
_DRAWS, _DRAWS_AT_ONCE = 2**18, 2**14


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
    matrix, mrc = settings.matrix, settings.combiner == "mrc"
    if matrix is not None and (np.ndim(mu) or not mrc):
        rms = math.sqrt(sum(settings.omega) if mrc else _drawn_power(settings))
        lcr = afd = np.full_like(level_db, np.nan)
    elif count == 1 or (identical and mrc and matrix is None):
        # The output is itself η-μ.
        rms = math.sqrt(count * omega)
        output = (rms * 10 ** (level_db / 20), eta, count * mu, count * omega, doppler)
        lcr = analytic.lcr(*output, format=format, spectrum=settings.spectrum)
        afd = analytic.afd(*output, format=format, spectrum=settings.spectrum)
        if uncoded:
            ber = analytic.ber(ebno_db, eta, mu, omega, bits, count, format=format)
    else:
        branches = (settings.eta, settings.mu, settings.omega, settings.combiner)
        options: dict[str, Any] = {"format": format, "correlation": matrix}
        rms = math.sqrt(analytic.combined_power(*branches, **options))
        combined = (rms * 10 ** (level_db / 20), *branches, settings.max_doppler)
        lcr = analytic.combined_lcr(*combined, spectrum=settings.spectrum, **options)
        afd = analytic.combined_afd(*combined, spectrum=settings.spectrum, **options)
        if uncoded:
            ber = analytic.combined_ber(ebno_db, *branches, bits, **options)
    return Theory(rms, ebno_db, np.asarray(ber), level_db, np.asarray(lcr), np.asarray(afd))


def _drawn_power(settings: Settings) -> float:
    """The mean square of the combiner's output, over block fading with seeds of its own."""
    options: dict[str, Any] = {"format": settings.format, "correlation": settings.matrix}
    options["mixing"] = ModelMixing("clusters", MixingLog(silent=True))
    shape, powers = [_DRAWS_AT_ONCE, settings.num_branches], []
    for seed in range(_DRAWS // _DRAWS_AT_ONCE):
        h = fading.generate(seed, shape, 1, *settings.channel[:3], **options)
        powers.append(np.mean(np.asarray(combine(h, h, settings.combiner)[1], float) ** 2))
    return float(np.mean(powers))


def _with_curve(points: tuple[float, ...]) -> np.ndarray:
    low, high = min(points), max(points)
    margin = 1.0 if low == high else 0.0
    return np.append(points, np.linspace(low - margin, high + margin, _CURVE_POINTS))
