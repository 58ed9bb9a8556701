"""A link's channel, and what theory predicts for it."""

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import analytic
from etamu_tf._checks import NotCovered
from etamu_tf._family import Family, declared, definition_of, general, mapped, without
from etamu_tf._link.settings import Settings
from etamu_tf.combining import combine
from etamu_tf.fading import _generate
from etamu_tf.fading._channel import Channel, Mixing, MixingLog, factors_of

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


def channel_of(settings: Settings, log: MixingLog) -> Channel:
    family, max_doppler = settings.channel
    return Channel(
        family,
        max_doppler,
        settings.sampling_frequency,
        spectrum=settings.spectrum,
        factors=factors_of(settings.matrix),
        mixing=Mixing("clusters", log),
        antenna_axes=(-1,),
    )


def predict(settings: Settings) -> Theory:
    """Where no formula covers the link, its curves are NaN."""
    # After EGC, each BER of PSK takes about a second.
    is_slow = settings.combiner == "egc" and settings.modulation == "psk"
    ebno_db = _with_curve(settings.ebno_db, _CURVE_POINTS // 4 if is_slow else _CURVE_POINTS)
    level_db = _with_curve(settings.levels_db, _CURVE_POINTS)
    output = _output_of(settings)
    ops: tuple[Any, ...]
    model: dict[str, Any]
    if output is not None:
        ops, model = (analytic.lcr, analytic.afd, analytic.ber), {"family": output}
        doppler, power = settings.channel[1], output.omega
    else:
        ops = analytic.combined_lcr, analytic.combined_afd, analytic.combined_ber
        model = {
            "family": settings.family,
            "method": settings.combiner,
            "correlation": settings.matrix,
        }
        doppler, power = settings.max_doppler, _power(settings, model)

    def curve(op: Any, points: np.ndarray, **options: Any) -> np.ndarray:
        if output is not None or not _shares_shadowing(settings):
            with contextlib.suppress(NotCovered):
                return np.asarray(op(points, **model, **options))
        return np.full_like(points, np.nan)

    rms, moving = math.sqrt(power), {"max_doppler": doppler, "spectrum": settings.spectrum}
    lcr, afd = (curve(op, rms * 10 ** (level_db / 20), **moving) for op in ops[:2])
    ber = np.full_like(ebno_db, np.nan)
    if settings.coderate is None:
        ber = curve(
            ops[2],
            ebno_db,
            num_bits_per_symbol=settings.num_bits_per_symbol,
            modulation=settings.modulation,
        )
    return Theory(rms, ebno_db, ber, level_db, lcr, afd)


def _output_of(settings: Settings) -> Family | None:
    """The family of the combiner's output, if it has one."""
    (family, doppler), count = settings.channel, settings.num_branches
    family = general(family)
    if count == 1:
        return family
    identical = not any(
        np.ndim(x) for x in (*without(family, "dominant_phase").parameters.values(), doppler)
    )
    adds = definition_of(family).additive and settings.combiner == "mrc"
    if not (identical and adds and settings.matrix is None):
        return None
    # The branches share their shadowing, so that stays as it is.
    first = mapped(lambda _, x: np.ravel(x)[0], family)
    return first.replace(mu=count * family.mu, omega=count * family.omega)


def _shares_shadowing(settings: Settings) -> bool:
    """The combiner ops take their branches for independent."""
    return any(parameter.shared for parameter in declared(settings.family))


def _power(settings: Settings, model: dict[str, Any]) -> float:
    """The mean square of the combiner's output: from a formula, or else over block fading."""
    if settings.combiner == "mrc":
        return float(np.sum(general(settings.family).omega))
    if not _shares_shadowing(settings):
        with contextlib.suppress(NotCovered):
            return float(analytic.combined_power(**model))
    channel = replace(channel_of(settings, MixingLog(silent=True)), max_doppler=0.0)
    shape, powers = [_DRAWS_AT_ONCE, settings.num_branches], []
    for seed in range(_DRAWS // _DRAWS_AT_ONCE):
        h = _generate.draw_block(seed, shape, 1, channel)
        powers.append(np.mean(np.asarray(combine(h, h, settings.combiner)[1], float) ** 2))
    return float(np.mean(powers))


def _with_curve(points: tuple[float, ...], count: int) -> np.ndarray:
    low, high = min(points), max(points)
    margin = 1.0 if low == high else 0.0
    return np.append(points, np.linspace(low - margin, high + margin, count))
