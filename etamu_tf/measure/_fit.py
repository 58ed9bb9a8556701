"""Fitting a family, the Doppler shift and shadowing to an envelope."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf._fitting import diagnosis, doppler_shift, models, shadowing
from etamu_tf._fitting.sample import binned, normalised
from etamu_tf._fitting.shadowing import Shadowing, log_interval
from etamu_tf._fitting.stored import fitted_family
from etamu_tf._tensors import TensorLike
from etamu_tf.measure import _tally
from etamu_tf.measure._fit_result import FitResult, ModelComparison

_AMPLITUDE = dataclasses.replace(
    checks.NON_NEGATIVE, text="a finite linear amplitude >= 0 (from decibels: 10**(x/20))"
)


def fit(
    envelope: TensorLike,
    sampling_frequency: float | None = None,
    *,
    family: str = "eta-mu",
    shadowing_window: float | None = None,
    confidence: float = 0.95,
    pool: bool = False,
) -> FitResult:
    """Fit a family by maximum likelihood, and the Doppler shift from the level crossings.

    Reasons to distrust the fit are issued as warnings and kept in the result.

    - Ranges. η is sought from 1e-4 to 1, κ up to 1,000, K up to 10,000 and α from 0.25 to 20. In
      mild fading an interval may reach such an end. A trace is refused above a Nakagami m of 500
      for η-μ, or 5,000 otherwise. Ω is the measured mean power, except in α-μ.
    - Intervals. The trace is cut into 4 to 64 nearly independent blocks, whose scatter scales the
      likelihood ratio, and gives the errors of Ω and the Doppler. Those of the shadowing follow
      from the number of its correlation times. No model ranks behind one of its special cases.
    - The Doppler shift comes from the crossings of seven levels, from the 20% to the 80% quantile.
    - Spikes and dips. Let d be the distance in dB from the median to the 90% quantile. A brief run
      over 5d and 6 dB above the median, with neighbours under half as high, is a spike. A dip lies
      as far below, by the 10% quantile, and stays in the fit. Dips are named if the likeliest
      family gives so many with a probability under 0.1%, or if they are isolated and it fits
      poorly.
    - The test of the fit. A CDF error up to 0.02 is `adequate`. A larger one is not, if it exceeds
      Lilliefors's 1% point, 1.03/√n, and otherwise the trace is too short to tell. n counts
      independent samples, by the correlation length of whether the level is in the second or the
      fourth of the bands between the 15%, 50% and 85% quantiles. The envelope's own would include
      slow errors that the parameters absorb.
    - Shadowing is suspected if the local power changes more slowly or widely than fading explains,
      or if the fit is poor and the levels are nearly lognormal, with α < 0.8. The warning suggests
      a window. With no sampling frequency it suggests 1, and times are then in samples.
    - Under a `shadowing_window`, the fading gets back the variance that the moving average took,
      and σ is scaled up for a short trace. The window counts recorded time only.

    Args:
        envelope: Linear amplitudes or complex gains [..., time], at least 100 in all. Rows are
            pooled as independent realisations of one channel. The masked samples of a masked array
            are skipped, and no crossing is counted across one. So are isolated spikes, with a
            warning.
        sampling_frequency: In Hz. Without it the Doppler shift stays unknown.
        family: "eta-mu", "kappa-mu", "alpha-mu", "rice" or "nakagami". Or "best", for the likeliest
            of them; Rice and Nakagami-m are then preferred unless they fit significantly worse.
        shadowing_window: In seconds. If given, the power is first divided by its moving average
            over this time, which should span 40 Doppler periods or more. The result then has the
            σ and the correlation time of that shadowing.
        confidence: The probability that an interval covers the true value, between 0 and 1.
        pool: Whether the rows are subcarriers or antennas, recorded at the same times. Each is then
            scaled to its own power, and the intervals allow for their correlation.

    Returns:
        A `FitResult`.

    Raises:
        ValueError: If there are too few samples, a sample is negative or not finite, the envelope
            hardly fades, or a setting is outside its range.
        TypeError: If it is called inside a `tf.function`.

    >>> rng = np.random.default_rng(1)
    >>> power = rng.gamma(1.5, 0.2 / 1.8, 100_000) + rng.gamma(1.5, 1 / 1.8, 100_000)
    >>> result = fit(np.sqrt(power))
    >>> round(result.eta, 1), round(result.mu, 1), round(result.omega, 1)
    (0.2, 1.5, 1.0)
    """
    _tally.check_settings(1.0 if sampling_frequency is None else sampling_frequency, confidence)
    wanted = family.replace("_", "-") if isinstance(family, str) else family
    checks.check_choice("family", wanted, (*models.FITTED_FAMILIES, "best"))
    rate = None if sampling_frequency is None else float(sampling_frequency)
    measured, omega, outliers = normalised(amplitudes(envelope), pool)
    rows = shadowing.removed(measured, rate, shadowing_window)
    sample = binned(rows, pool)

    named = None if wanted == "best" else wanted.replace("-", "_")
    fits = models.fit_all(sample, confidence, named)

    def fitted(name: str) -> Family:
        """In the unit of the sample."""
        return fitted_family(name, fits[name].shape | {"omega": fits[name].power})

    name = named or models.best(sample, fits, confidence)
    shape, region = fits[name].shape, fits[name].region()
    fading, omega = fitted(name), omega * fits[name].power
    rivals = models.against(sample, fits, name, confidence)

    crossings = doppler_shift.count(rows, sample)
    doppler = doppler_shift.per_sample(crossings, fading)
    max_doppler = doppler * rate if rate and doppler else None

    cdf_error, chance = diagnosis.cdf_error(sample, fading), diagnosis.chance_error(rows, pool)
    verdict = diagnosis.judge(cdf_error, chance, fading, rivals, named is None)
    dips = diagnosis.find_dips(rows, sample, fitted(models.likeliest(sample, fits, 2)), chance)
    window = shadowing_window * rate if shadowing_window and rate else None
    if window and rate:
        slow = shadowing.estimate(measured, rows, rate, window, pool, confidence)
    else:
        # Pooled rows share their shadowing, so the first stands for all.
        apart = dips.rest[:1] if pool else dips.rest
        cycles = crossings.cycles * len(apart) / len(rows)
        signs = diagnosis.signs_of_shadowing(
            apart, _power_drifts(apart, cycles), rate, fits, verdict
        )
        slow = Shadowing({}, {}, tuple(signs))

    power_margin = _power_margin(measured, crossings.cycles, confidence, pool)
    power_margin = max(power_margin, slow.power_margin)
    intervals = region.intervals | {"omega": log_interval(omega, power_margin)}
    if max_doppler:
        allowed = [fitted_family(name, x) for x in region.shapes]
        margin = doppler_shift.margin(crossings, sample, doppler, allowed, confidence)
        intervals["max_doppler"] = log_interval(max_doppler, margin)

    doubts = (
        *outliers,
        *verdict.warnings,
        *dips.warnings,
        *slow.warnings,
        *diagnosis.value_warnings(measured),
        *diagnosis.length_warnings(sample, doppler, window),
        *(() if pool else diagnosis.row_warnings(rows)),
        *(diagnosis.sampling_warnings(crossings, doppler) if rate else ()),
        *diagnosis.range_warnings(name, shape),
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    values: dict[str, Any] = {"eta": None, "mu": None, **shape, **slow.values}
    return FitResult(
        **values,
        family_name=name.replace("_", "-"),
        omega=omega,
        max_doppler=max_doppler,
        intervals=intervals | slow.intervals,
        alternative=region.alternative,
        ambiguous=region.ambiguous,
        models={x: ModelComparison(fits[x].shape, *rivals[x]) for x in rivals},
        cdf_error=cdf_error,
        adequate=False if dips.warnings else verdict.adequate,
        num_samples=int(sample.counts.sum()),
        independent_samples=sample.independent,
        sampling_frequency=rate,
        shadowing_window=None if shadowing_window is None else float(shadowing_window),
        confidence=float(confidence),
        notes=(*region.notes, *diagnosis.rival_notes(name, rivals), *verdict.notes),
        warnings=doubts,
        pooled=bool(pool),
    )


def amplitudes(envelope: TensorLike) -> np.ndarray:
    """The caller's envelope as [rows, time], with NaN for a masked sample."""
    envelope, present = _tally.unmasked(envelope)
    values = checks.known_value(_tally.as_series("envelope", envelope))
    if values is None:
        raise TypeError("envelope must have a known value; call fit outside tf.function")
    values = np.abs(values.astype(complex)) if np.iscomplexobj(values) else values.astype(float)
    checks.check("envelope", values, _AMPLITUDE)
    if present is not None:
        values = np.where(present, values, np.nan)
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])


def _power_drifts(rows: np.ndarray, cycles: float) -> bool:
    """Without shadowing, a mean over K cycles has about g(K)/10K of the power's variance.

    Here g is `variance_growth`, and `cycles` counts the fades of all rows.
    """
    power = rows[~np.isnan(rows)] ** 2
    means = [part.mean() for part in np.array_split(power, min(16, power.size))]
    cycles /= len(means)
    expected = power.var() * float(_tally.variance_growth(cycles)) / (10 * max(cycles, 1e-9))
    return bool(cycles >= 5 and np.var(means, ddof=1) > 4 * expected)


def _power_margin(rows: np.ndarray, cycles: float, confidence: float, pool: bool) -> float:
    """The relative margin of the mean power. Its blocks are sized with the shadowing left in."""
    sample = binned(rows, pool)
    sums, per_row = sample.sums(rows**2 - 1), cycles / len(rows)
    per_block = (per_row if pool else cycles) / sums.size
    memory = max(float(_tally.variance_growth(per_row) / _tally.variance_growth(per_block)), 1.0)
    error = np.sqrt(sample.variance_of_sum(sums) * memory) / sample.counts.sum()
    return float(sample.quantile(confidence) * error)
