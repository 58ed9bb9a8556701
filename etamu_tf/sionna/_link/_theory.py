"""What theory predicts for a link."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etamu_tf import analytic
from etamu_tf._core.mixing import MixingLog
from etamu_tf._core.records.family import general
from etamu_tf._core.settings.link import Settings
from etamu_tf.combining import combine
from etamu_tf.fading import _internal
from etamu_tf.sionna._link._engine import channel_of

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
    family, doppler = settings.channel
    family, count, bits = general(family), settings.num_branches, settings.num_bits_per_symbol
    uncoded = settings.coderate is None
    ber = np.full_like(ebno_db, np.nan)
    identical = not any(map(np.ndim, (*family.parameters.values(), doppler)))
    matrix, mrc = settings.matrix, settings.combiner == "mrc"
    if matrix is not None and (np.ndim(family.mu) or not mrc):
        rms = math.sqrt(sum(general(settings.family).omega) if mrc else _drawn_power(settings))
        lcr = afd = np.full_like(level_db, np.nan)
    elif count == 1 or (identical and mrc and matrix is None):
        # The output is itself η-μ.
        output = family.replace(mu=count * family.mu, omega=count * family.omega)
        rms, moving = (
            math.sqrt(output.omega),
            {"max_doppler": doppler, "spectrum": settings.spectrum},
        )
        lcr = analytic.lcr(rms * 10 ** (level_db / 20), family=output, **moving)
        afd = analytic.afd(rms * 10 ** (level_db / 20), family=output, **moving)
        if uncoded:
            ber = analytic.ber(ebno_db, family=family, num_bits_per_symbol=bits, num_branches=count)
    else:
        options = {"family": settings.family, "method": settings.combiner, "correlation": matrix}
        moving = {"max_doppler": settings.max_doppler, "spectrum": settings.spectrum}
        rms = math.sqrt(analytic.combined_power(**options))
        lcr = analytic.combined_lcr(rms * 10 ** (level_db / 20), **options, **moving)
        afd = analytic.combined_afd(rms * 10 ** (level_db / 20), **options, **moving)
        if uncoded:
            ber = analytic.combined_ber(ebno_db, num_bits_per_symbol=bits, **options)
    return Theory(rms, ebno_db, np.asarray(ber), level_db, np.asarray(lcr), np.asarray(afd))


def _drawn_power(settings: Settings) -> float:
    """The mean square of the combiner's output, over block fading with seeds of its own."""
    channel = replace(channel_of(settings, MixingLog(silent=True)), max_doppler=0.0)
    shape, powers = [_DRAWS_AT_ONCE, settings.num_branches], []
    for seed in range(_DRAWS // _DRAWS_AT_ONCE):
        h = _internal.generate(seed, shape, 1, channel)
        powers.append(np.mean(np.asarray(combine(h, h, settings.combiner)[1], float) ** 2))
    return float(np.mean(powers))


def _with_curve(points: tuple[float, ...]) -> np.ndarray:
    low, high = min(points), max(points)
    margin = 1.0 if low == high else 0.0
    return np.append(points, np.linspace(low - margin, high + margin, _CURVE_POINTS))
