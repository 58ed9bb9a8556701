"""Fitting a family, the Doppler shift and shadowing to an envelope."""

import warnings
from typing import Any

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._core.settings.fit import fitted_family
from etamu_tf._family import Family
from etamu_tf._tensors import TensorLike
from etamu_tf.measure._counting import _tally
from etamu_tf.measure._fitting import (
    _diagnosis,
    _dips,
    _doppler,
    _envelope,
    _misfit,
    _sample,
    _shadowing,
)
from etamu_tf.measure._fitting._models import comparison
from etamu_tf.measure._fitting._result import FitResult
from etamu_tf.measure._fitting._shadowing import Shadowing, around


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

    The intervals allow for correlated samples. Reasons to distrust the fit are issued as warnings
    and kept in the result.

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
    checks.check_choice("family", wanted, (*checks.FITTED_FAMILIES, "best"))
    rate = None if sampling_frequency is None else float(sampling_frequency)
    measured, omega, outliers = _envelope.normalised(envelope, pool)
    rows = _shadowing.removed(measured, rate, shadowing_window)
    sample = _sample.reduce(rows, pool)

    fits, is_best = comparison.fit_all(sample, confidence, wanted), wanted == "best"

    def fitted(name: str) -> Family:
        """In the unit of the sample."""
        return fitted_family(name, fits[name].shape | {"omega": fits[name].power})

    name = comparison.best(sample, fits, confidence) if is_best else wanted.replace("-", "_")
    shape, region = fits[name].shape, fits[name].region()
    fading, omega = fitted(name), omega * fits[name].power
    models = comparison.against(sample, fits, name, confidence)

    crossings = _doppler.count(rows, sample)
    doppler = _doppler.per_sample(crossings, fading)
    max_doppler = doppler * rate if rate and doppler else None

    cdf_error, chance = _misfit.cdf_error(sample, fading), _misfit.chance_error(rows, pool)
    verdict = _misfit.judge(cdf_error, chance, fading, models, is_best)
    dips = _dips.find(rows, sample, fitted(comparison.likeliest(sample, fits, 2)), chance)
    window = shadowing_window * rate if shadowing_window and rate else None
    if window and rate:
        shadowing = _shadowing.estimate(measured, rows, rate, window, pool, confidence)
    else:
        # Pooled rows share their shadowing, so the first stands for all.
        apart = dips.rest[:1] if pool else dips.rest
        cycles = crossings.cycles * len(apart) / len(rows)
        signs = _misfit.of_shadowing(apart, cycles, rate, fits, verdict)
        shadowing = Shadowing({}, {}, tuple(signs))

    power_margin = _power_margin(measured, crossings.cycles, confidence, pool)
    power_margin = max(power_margin, shadowing.power_margin)
    intervals = region.intervals | {"omega": around(omega, power_margin)}
    if max_doppler:
        allowed = [fitted_family(name, x) for x in region.shapes]
        margin = _doppler.margin(crossings, sample, doppler, allowed, confidence)
        intervals["max_doppler"] = around(max_doppler, margin)

    doubts = (
        *outliers,
        *verdict.warnings,
        *dips.warnings,
        *shadowing.warnings,
        *_diagnosis.of_values(measured),
        *_diagnosis.of_length(sample, doppler, window),
        *(() if pool else _diagnosis.of_rows(rows)),
        *(_diagnosis.of_sampling(crossings, doppler) if rate else ()),
        *(_diagnosis.of_mu(shape["mu"]) if name == "eta_mu" else ()),
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    values: dict[str, Any] = {"eta": None, "mu": None, **shape, **shadowing.values}
    return FitResult(
        **values,
        family_name=name.replace("_", "-"),
        omega=omega,
        max_doppler=max_doppler,
        intervals=intervals | shadowing.intervals,
        alternative=region.alternative,
        ambiguous=region.ambiguous,
        models=models,
        cdf_error=cdf_error,
        adequate=False if dips.warnings else verdict.adequate,
        num_samples=int(sample.counts.sum()),
        independent_samples=sample.independent,
        sampling_frequency=rate,
        shadowing_window=None if shadowing_window is None else float(shadowing_window),
        confidence=float(confidence),
        notes=(*region.notes, *_diagnosis.of_rivals(name, models), *verdict.notes),
        warnings=doubts,
        pooled=bool(pool),
    )


def _power_margin(rows: np.ndarray, cycles: float, confidence: float, pool: bool) -> float:
    """The relative margin of the mean power. Its blocks are sized with the shadowing left in."""
    sample = _sample.reduce(rows, pool)
    sums, per_row = sample.sums(rows**2 - 1), cycles / len(rows)
    per_block = (per_row if pool else cycles) / sums.size
    memory = max(float(_tally.growth(per_row) / _tally.growth(per_block)), 1.0)
    error = np.sqrt(sample.variance_of_sum(sums) * memory) / sample.counts.sum()
    return float(sample.quantile(confidence) * error)
