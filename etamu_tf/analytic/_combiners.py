"""The statistics of the output of MRC, EGC and selection, over independent branches.

The first functions choose a method for each statistic:

- Selection needs only each branch's own CDF, density and LCR.
- MRC and EGC are sums, whose Laplace transform is the product of their terms'. `_laplace` inverts
  it. The transform is elementary if the powers are gamma variables. EGC over gamma components has
  its rule in `_eta_mu`. Any other sum is built here, from the branches' densities.

For a sum, the powers are scaled so that the level in question is 1.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._family import Family
from etamu_tf._tensors import nan_unless
from etamu_tf.analytic import _envelope
from etamu_tf.analytic._branches import Branches, log_mgf_of_sum
from etamu_tf.analytic._error_rates import ErrorRate, craig_rule, q_terms
from etamu_tf.analytic._eta_mu import egc_log_cdf, egc_log_lcr
from etamu_tf.analytic._family_base import Envelope
from etamu_tf.analytic._formulas import envelope_of, evaluate, formulas_of, require_eta_mu
from etamu_tf.analytic._laplace import (
    Line,
    discrete_transform,
    envelope_grid,
    find_line,
    fold_branches,
    log_cdf_of_gammas,
    log_inverse,
    log_lcr_of_gammas,
    with_sqrt_weight,
)
from etamu_tf.analytic._moments import moment
from etamu_tf.analytic._numerics import (
    SQRT_RATES,
    choose,
    log_grid,
    log_product,
    map_family,
    map_rows,
    stretched_grid,
)


def output_log_cdf(r: tf.Tensor, branches: Branches, method: str) -> tf.Tensor:
    """ln P(output < r), for `r` of shape [..., 1]."""
    if method == "selection":
        return tf.reduce_sum(_envelope.log_cdf(r, family=branches.family), -1)
    if method == "mrc":
        log = _log_cdf_of_sum(branches.relative_to(r * r), 2)
    else:
        log = _log_cdf_of_sum(branches.relative_to(r * r * branches.size), 1)
    return choose(log > 0, 0.0, log)


def output_log_lcr(r: tf.Tensor, branches: Branches, method: str) -> tuple[tf.Tensor, tf.Tensor]:
    """The LCR as a logarithm and a frequency that multiplies it."""
    if method == "selection":
        return _selection_log_lcr(r, branches)
    fastest = tf.stop_gradient(tf.reduce_max(branches.doppler, -1, keepdims=True))
    doppler = choose(fastest > 0, branches.doppler / choose(fastest > 0, fastest, 1.0), 1.0)
    power = 2 if method == "mrc" else 1
    family = _of_one_shape(branches.relative_to(r * r * (1 if power == 2 else branches.size)))
    envelope: Any = envelope_of(family)
    if power == 2 and (gammas := envelope.gammas()) is not None:
        copies = gammas.scale.shape[-1] // branches.size
        log = map_rows(log_lcr_of_gammas, tf.concat([doppler] * copies, -1), *gammas.given)
    elif envelope.HAS_GAMMA_COMPONENTS:
        log = map_rows(egc_log_lcr, *envelope.component_scales, family.mu, doppler)
    else:
        log = map_family(_log_lcr_from_densities, family, doppler, at_once=1, power=power)
    return log, fastest[..., 0]


def output_error_rate(
    ebno: tf.Tensor, branches: Branches, method: str, rate: ErrorRate
) -> tf.Tensor:
    """For a linear Eb/N0 at unit power, of shape [..., 1]."""
    if method == "mrc":
        return map_family(_mrc_error_rate, branches.relative_to(1 / ebno), rate=rate)
    if method == "egc":
        gains, weights = q_terms(rate, coarse=True)
        family = families.mapped(lambda _, x: x[..., None, :], branches.relative_to(1 / ebno))
        family = families.with_values(
            family, omega=family.omega * (2 * gains[:, None] / branches.size)
        )
        return tf.reduce_sum(weights * tf.exp(_log_cdf_of_sum(family, 1, noisy=True)), -1)
    reach, snr = branches.envelope.REACH, ebno * branches.max_omega
    return map_rows(
        _selection_error_rate, _selection_masses(branches)[1], snr, rate=rate, reach=reach
    )


def output_power(branches: Branches, method: str) -> tf.Tensor:
    if method == "selection":
        levels, masses = _selection_masses(branches)
        return tf.reduce_sum(masses * levels**2 * branches.max_omega, -1)
    power = tf.reduce_sum(branches.family.omega, -1)
    if method == "mrc":
        return power
    means = moment(1, family=branches.family)
    power += tf.reduce_sum(means, -1) ** 2 - tf.reduce_sum(means**2, -1)
    return power / branches.size


def _log_cdf_of_sum(family: Family, power: int, noisy: bool = False) -> tf.Tensor:
    """ln P(S < 1) for S = ΣRᵢ^power, or if `noisy` ln E[Q(S)]."""
    family = _of_one_shape(family)
    envelope: Any = envelope_of(family)
    if power == 2 and (gammas := envelope.gammas()) is not None:
        return map_rows(log_cdf_of_gammas, *gammas.given)
    if envelope.HAS_GAMMA_COMPONENTS:
        return map_rows(egc_log_cdf, *envelope.component_scales, family.mu, noisy=noisy)
    return map_family(_log_cdf_from_densities, family, at_once=1, power=power, noisy=noisy)


def _of_one_shape(family: Family) -> Family:
    return families.mapped(lambda _, x: x + tf.zeros_like(family.omega), family)


def _mrc_error_rate(family: Family, *, rate: ErrorRate) -> tf.Tensor:
    """The error rate, if the output power is Eb/N0."""
    rates, weights = craig_rule(rate)
    return tf.reduce_sum(weights * tf.exp(log_mgf_of_sum(family, rates)), -1)


# --------------------------------------------------------------------------------------------------
# Selection combining: the output is the largest envelope.
#
# It is continuous when the combiner switches, so it crosses a level exactly when one branch does
# while all the others are below that level.


def _selection_log_lcr(r: tf.Tensor, branches: Branches) -> tuple[tf.Tensor, tf.Tensor]:
    """The LCR as a logarithm and a frequency that multiplies it."""
    below = _envelope.log_cdf(r, family=branches.family)
    arguments = _envelope.crossing_arguments(r, branches.doppler)
    log_rate, frequency = (
        evaluate(_branch_lcr, branches.family, arguments, "crossing_rate", factor=factor)
        for factor in ("log", "frequency")
    )
    # The frequency stays outside the logarithm, so that a branch at rest has a gradient too.
    ratio = log_rate - below
    is_moving = (frequency > 0) | tf.reduce_all(frequency <= 0, -1, keepdims=True)
    peak = tf.reduce_max(choose(is_moving, ratio, -math.inf), -1, keepdims=True)
    peak = tf.stop_gradient(tf.maximum(peak, -1e300))
    total = tf.reduce_sum(frequency * tf.exp(tf.minimum(ratio - peak, 300)), -1)
    return tf.reduce_sum(below, -1) + peak[..., 0], total


def _selection_error_rate(
    mass: tf.Tensor, ebno: tf.Tensor, *, rate: ErrorRate, reach: float
) -> tf.Tensor:
    gains, weights = q_terms(rate)
    tails = tf.math.erfc(tf.sqrt(ebno * gains)[..., None] * _selection_grid(reach)[0]) / 2
    return tf.reduce_sum(weights * tf.linalg.matvec(tails, mass), -1)


@functools.cache
def _selection_grid(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Ninety levels for each factor of e."""
    return log_grid(1e-8, reach, round(90.45 * math.log(reach / 1e-8)), 27)


def _branch_lcr(envelope: Envelope, r: tf.Tensor, doppler: tf.Tensor, *, factor: str) -> tf.Tensor:
    term, frequency = envelope.crossing_rate(r, doppler)
    return log_product(*term) if factor == "log" else frequency + tf.zeros_like(r)


def _selection_masses(branches: Branches) -> tuple[np.ndarray, tf.Tensor]:
    """Levels, and weights [..., levels] that average a smooth function of the output.

    The levels are relative to the strongest branch's rms value.
    """
    masses = map_family(_masses_of_maximum, branches.relative_to(branches.max_omega), at_once=1)
    return _selection_grid(formulas_of(branches.family).REACH)[0], masses


def _masses_of_maximum(family: Family) -> tf.Tensor:
    levels, weights = _selection_grid(formulas_of(family).REACH)
    family = families.mapped(lambda _, x: x[..., None], family)
    below = _envelope.log_cdf(levels, family=family)
    others = tf.reduce_sum(below, -2, keepdims=True) - below
    mass = weights * tf.reduce_sum(tf.exp(_envelope.log_pdf(levels, family=family) + others), -2)
    return nan_unless(tf.abs(tf.reduce_sum(mass, -1, keepdims=True) - 1) < 1e-6, mass)


# --------------------------------------------------------------------------------------------------
# Sums S = ΣRᵢ^p of independent branches of any family: p = 1 for EGC, and p = 2 for MRC.
#
# Each branch becomes a discrete measure over its term y = R^p, placed where the tilted density has
# its mass. Here the family's own density gives that measure, and also the estimates that place it.
# The slope of R must have a variance that depends on R alone.
#
# The family's values are [rows, branches].


# The estimates come from this many levels, from e⁻²² of the lesser of 1 and the rms up to 60.
_ROUGH = np.linspace(0, 1, 2048)


class _Measure(NamedTuple):
    log_y: tf.Tensor  # [rows, branches, y]
    mass: tf.Tensor  # likewise, weighted by exp(−shift·y) and scaled to a total of 1
    log_scale: tf.Tensor  # [rows]: ln of the product of the totals before scaling


def _log_cdf_from_densities(family: Family, *, power: int, noisy: bool) -> tf.Tensor:
    """ln P(S < 1), or if `noisy` ln E[Q(S)]."""
    line, measure = _discretise(family, power, cumulative=True, noisy=noisy)
    factors = discrete_transform(line, tf.exp(measure.log_y), measure.mass[..., None])[..., 0]
    transform = fold_branches(tf.multiply, factors)
    return measure.log_scale + log_inverse(line, transform, cumulative=True, noisy=noisy)


def _log_lcr_from_densities(family: Family, doppler: tf.Tensor, *, power: int) -> tf.Tensor:
    """ln of the crossing rate of S at 1, which is E[√V·δ(S − 1)], where V is Σ (LCR/density)²."""
    line, measure = _discretise(family, power, cumulative=False)
    envelope, log_r = envelope_of(family).mapped(lambda x: x[..., None]), measure.log_y / power
    rate, _ = envelope.crossing_rate(tf.exp(log_r), tf.ones_like(log_r))
    log_ratio = rate.log_smooth - envelope.density(tf.exp(log_r)).log_smooth
    log_ratio += (power - envelope.fade_order) * log_r + math.log(power)
    # Where the density is as good as zero, rounding may have left anything in that ratio.
    log_ratio = tf.where(measure.mass > 0, tf.clip_by_value(log_ratio, -150, 150), 0)
    variance = tf.square(doppler[..., None] * tf.exp(log_ratio))
    typical = tf.reduce_sum(tf.reduce_sum(measure.mass * tf.sqrt(variance), -1) ** 2, -1)
    typical = tf.stop_gradient(typical)
    variance = (variance / typical[:, None, None])[..., None]
    damped = measure.mass[..., None] * tf.exp(-variance * SQRT_RATES)
    both = discrete_transform(
        line, tf.exp(measure.log_y), tf.concat([damped, damped * variance], -1)
    )
    log_scale = measure.log_scale + tf.math.log(typical) / 2
    return log_scale + log_inverse(line, with_sqrt_weight(both), cumulative=False)


def _log_density(family: Family, log_y: tf.Tensor, power: int) -> tf.Tensor:
    """Of ln y, at values [rows, branches, y]."""
    family = families.mapped(lambda _, x: x[..., None], family)
    arguments = {"r": (log_y / power, checks.FINITE)}
    return evaluate(_of_log_level, family, arguments, "density") - math.log(power)


def _of_log_level(envelope: Envelope, log_r: tf.Tensor) -> tf.Tensor:
    return envelope.density(tf.exp(log_r)).log_smooth + envelope.order * log_r


def _discretise(
    family: Family, power: int, *, cumulative: bool, noisy: bool = False
) -> tuple[Line, _Measure]:
    fixed = families.mapped(lambda _, x: tf.stop_gradient(x), family)
    line, low, high, spread = _line_and_windows(fixed, power, cumulative, noisy)
    log_y, log_dy, resolved = envelope_grid(line, low, high, 1 / (8 * spread**2))
    y = tf.exp(log_y)
    log_mass = _log_density(family, log_y, power) + log_dy - line.shift[..., None] * y
    total = tf.stop_gradient(tf.reduce_logsumexp(log_mass, -1, keepdims=True))
    log_scale = nan_unless(resolved, tf.reduce_sum(total, [1, 2]))
    return line, _Measure(log_y, tf.exp(log_mass - total), log_scale)


def _line_and_windows(family: Family, power: int, cumulative: bool, noisy: bool) -> Any:
    """The line, each branch's window of y, and the width of its peak in ln y."""
    first = tf.minimum(tf.math.log(family.omega) * (power / 2), 0.0)[..., None] - 22
    log_y = first + (math.log(60) - first) * _ROUGH
    log_mass, y = _log_density(family, log_y, power), tf.exp(log_y)

    def cumulants(s: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """From s [rows, n] to [rows, n, branches], less a constant."""
        terms = log_mass[:, None] - s[..., None, None] * y[:, None]
        return tf.reduce_logsumexp(terms, -1), tf.reduce_sum(tf.nn.softmax(terms) * y[:, None], -1)

    lowest = tf.zeros_like(family.omega[:, :1]) - 1e4
    line = find_line(cumulants, lowest, cumulative=cumulative, noisy=noisy)
    shares = tf.nn.softmax(log_mass - line.shift[..., None] * y)
    low = tf.reduce_max(tf.where(tf.cumsum(shares, -1) < 1e-17, y, 0), -1)
    high = tf.reduce_min(tf.where(tf.cumsum(shares, -1, reverse=True) < 1e-17, y, 60), -1)
    # Far below every scale of the problem the density is a power of y, which long steps resolve.
    finest = tf.abs(line.shift) + line.frequencies[:, -1:] + tf.exp(-first[..., 0] - 22)
    low = tf.maximum(low, 0.01 / finest)
    # The steepest curvature of the logarithm, where it has mass, gives the narrowest feature.
    bend = -(log_mass[..., 2:] - 2 * log_mass[..., 1:-1] + log_mass[..., :-2])
    bend = tf.reduce_sum(tf.where(shares[..., 1:-1] > 0, shares[..., 1:-1] * bend, 0), -1)
    bend = bend / (log_y[..., 1] - log_y[..., 0]) ** 2 + line.shift * tf.reduce_sum(shares * y, -1)
    return line, low, tf.minimum(high, low + line.period), tf.math.rsqrt(tf.maximum(bend, 1e-3))


# --------------------------------------------------------------------------------------------------
# The capacity: the mean of ln(1 + snr·output²) for each combiner.
#
# For the two sums it is an integral of 1 − L(s), where L is the Laplace transform, against a kernel
# that alone depends on the SNR. So a whole curve needs one transform.


_S, _DS = log_grid(1e-9, 1e8, 240, 12)
_LEVEL_NODES, _LEVEL_WEIGHTS = stretched_grid(260, 22)


def capacity_in_nats(snr: tf.Tensor, branches: Branches, method: str) -> tf.Tensor:
    """For a linear `snr` at unit power, of shape [..., 1]."""
    snr *= branches.max_omega
    if method == "selection":
        levels, masses = _selection_masses(branches)
        terms = masses * tf.math.log1p(snr * levels**2)
    elif method == "mrc":
        # ln(1 + snr·P) = ∫ (1 − exp(−tP))·exp(−t/snr) dt/t, with t = s².
        rest = -tf.math.expm1(log_mgf_of_sum(branches.relative_to(branches.max_omega), _S**2))
        terms = 2 * _DS / _S * rest * tf.exp(-(_S**2) / snr)
    else:
        require_eta_mu(branches.family, "the capacity after EGC")
        # ln(1 + snr·S²) = 2·Re ln(1 + i·√snr·S): the same integral, along t = (1 + i)·s.
        rest = map_family(
            _egc_transform_complement,
            branches.relative_to(branches.max_omega * branches.size),
            at_once=1,
        )
        real, imag = tf.unstack(rest, axis=-1)
        z = _S * tf.math.rsqrt(snr)
        terms = 2 * _DS / _S * tf.exp(-z) * (real * tf.cos(z) - imag * tf.sin(z))
    return tf.reduce_sum(terms, -1)


def _egc_transform_complement(family: Family) -> tf.Tensor:
    """The real and imaginary parts of 1 − E[exp(−(1 + i)·s·ΣR)], as [rows, len(_S), 2]."""
    family = families.mapped(lambda _, x: x[..., None], family)
    fixed_mu = tf.stop_gradient(family.mu)
    low = tf.maximum(-0.5 - 20 / fixed_mu, math.log(1e-8))
    span = tf.math.log(2 + 60 / fixed_mu) / 2 - low
    y = tf.stop_gradient(tf.sqrt(family.omega)) * tf.exp(low + span * _LEVEL_NODES)
    mass = tf.exp(_envelope.log_pdf(y, family=family) + tf.math.log(y * span * _LEVEL_WEIGHTS))

    z = tf.minimum(_S[:, np.newaxis] * y[:, :, None], 50)
    real = 2 * tf.sin(z / 2) ** 2 - tf.math.expm1(-z) * tf.cos(z)
    parts = (tf.linalg.matvec(part, mass) for part in (real, tf.exp(-z) * tf.sin(z)))
    total = fold_branches(lambda p, q: p + q - p * q, tf.complex(*parts))
    return tf.stack([tf.math.real(total), tf.math.imag(total)], -1)
