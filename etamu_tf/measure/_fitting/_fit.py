"""Fitting η, μ, Ω and the Doppler shift to an envelope."""

import dataclasses
import warnings

import numpy as np
from scipy import ndimage, stats

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike
from etamu_tf.measure._counting import _tally
from etamu_tf.measure._fitting import _diagnosis, _doppler, _likelihood, _misfit, _rivals, _sample
from etamu_tf.measure._fitting._likelihood import Likelihood, Ridge
from etamu_tf.measure._fitting._misfit import MIN_WINDOW_SAMPLES
from etamu_tf.measure._fitting._result import FitResult, ModelComparison
from etamu_tf.measure._fitting._sample import Sample
from etamu_tf.measure._reader._table import MIN_SAMPLES

# Below this η the weaker component shows only in fades under about −13 dB.
_NEAR_ZERO = 0.05


def fit(
    envelope: TensorLike,
    sampling_frequency: float | None = None,
    *,
    shadowing_window: float | None = None,
    confidence: float = 0.95,
    pool: bool = False,
) -> FitResult:
    """Fit η, μ and Ω by maximum likelihood, and the Doppler shift from the level crossings.

    The intervals allow for correlated samples. Reasons to distrust the fit are issued as warnings
    and kept in the result.

    Args:
        envelope: Linear amplitudes or complex gains [..., time], at least 100 in all. Rows are
            pooled as independent realisations of one channel. The masked samples of a masked array
            are skipped, and no crossing is counted across one.
        sampling_frequency: In Hz. Without it the Doppler shift stays unknown.
        shadowing_window: In seconds. If given, the power is first divided by its moving average
            over this time, which should span 40 Doppler periods or more.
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
    rate = None if sampling_frequency is None else float(sampling_frequency)
    measured, omega = normalised(envelope, pool)
    rows = without_shadowing(measured, rate, shadowing_window)
    sample = _sample.reduce(rows, pool)
    quantile = sample.quantile(confidence)

    likelihood, m = Likelihood(sample), _rivals.nakagami_m(sample)
    if m > _likelihood.MAX_MU:
        raise ValueError(
            f"envelope hardly fades (Nakagami m = {m:.3g}); "
            f"the largest m that can be fitted is {_likelihood.MAX_MU:g}"
        )
    ridge = likelihood.ridge(m, quantile**2)
    tops = _likelihood.summits(ridge, sample)
    deviance = sample.deviance(ridge.log_pdf[tops[0]] - ridge.log_pdf)
    highest, allowed = tops[0], 1 + np.flatnonzero(deviance[1:] <= quantile**2)
    best, other = _optima(ridge, tops, allowed)
    eta, mu = float(ridge.eta[best]), float(ridge.mu[best])

    crossings = _doppler.count(rows, sample)
    intervals = _eta_mu_intervals(ridge, deviance, quantile)
    intervals["omega"] = _around(omega, _power_margin(measured, crossings.cycles, confidence, pool))
    doppler = _doppler.per_sample(crossings, eta, mu)
    max_doppler = doppler * rate if rate and doppler else None
    if max_doppler:
        others = [
            _doppler.per_sample(crossings, ridge.eta[i], ridge.mu[i])
            for i in allowed[np.linspace(0, allowed.size - 1, 5).astype(int)]
        ]
        counting = np.sqrt(sample.variance_of_sum(crossings.per_block)) / crossings.per_block.sum()
        shape = np.max(np.abs(np.log(np.divide(others, doppler))))
        intervals["max_doppler"] = _around(max_doppler, np.hypot(quantile * counting, shape))

    alternative = None
    if other is not None:
        trails = sample.deviance(ridge.log_pdf[best] - ridge.log_pdf[other])
        fields = {"eta": ridge.eta[other], "mu": ridge.mu[other], "deviance": trails}
        alternative = {name: float(value) for name, value in fields.items()}
    rival_allowed = other is not None and deviance[other] <= quantile**2
    ambiguous = bool(rival_allowed or intervals["eta"][1] > 10 * intervals["eta"][0])
    models = _compare(sample, likelihood, m, ridge.log_pdf[highest], confidence)
    cdf_error = _misfit.cdf_error(sample, eta, mu)
    verdict = _misfit.judge(cdf_error, _misfit.chance_error(rows, pool), models)
    window = shadowing_window * rate if shadowing_window and rate else None
    doubts = (
        *_diagnosis.of_values(measured),
        *_diagnosis.of_length(sample, doppler, window),
        *(() if pool else _diagnosis.of_rows(rows)),
        *(_diagnosis.of_sampling(crossings, doppler) if rate else ()),
        *_diagnosis.of_mu(mu),
    )
    notes = _diagnosis.notes(ambiguous, alternative if rival_allowed else None, models)
    result = FitResult(
        eta=eta,
        mu=mu,
        omega=omega,
        max_doppler=max_doppler,
        intervals=intervals,
        alternative=alternative,
        ambiguous=ambiguous,
        models=models,
        cdf_error=cdf_error,
        num_samples=int(sample.counts.sum()),
        independent_samples=sample.independent,
        sampling_frequency=rate,
        shadowing_window=None if shadowing_window is None else float(shadowing_window),
        confidence=float(confidence),
        notes=(*notes, *verdict.notes),
        warnings=doubts,
        pooled=bool(pool),
    )
    shadowing = () if window else _misfit.of_shadowing(rows, crossings.cycles, result, verdict)
    result = dataclasses.replace(result, warnings=(*verdict.warnings, *shadowing, *doubts))
    for doubt in result.warnings:
        warnings.warn(doubt, stacklevel=2)
    return result


def _optima(ridge: Ridge, tops: list[int], allowed: np.ndarray) -> tuple[int, int | None]:
    """The optimum to report, and the other. Of those that the data allow, it has the largest η.

    η → 0 is Nakagami-m, which η = 1 gives too, and without confining the gain to one axis. So η = 1
    also stands in for an optimum near 0 that has no twin.
    """
    balanced = ridge.eta.size - 1
    best = max([tops[0], *(top for top in tops if top in allowed)])
    if ridge.eta[best] < _NEAR_ZERO and balanced in allowed:
        best = balanced
    return best, next((top for top in tops if top != best), None)


def normalised(envelope: TensorLike, pool: bool) -> tuple[np.ndarray, float]:
    """Checked amplitudes [rows, time] of unit mean power, and the power that they had.

    A masked sample becomes NaN. With `pool`, each row has unit power by itself.
    """
    envelope, present = _tally.unmasked(envelope)
    values = checks.known_value(_tally.as_series("envelope", envelope))
    if values is None:
        raise TypeError("envelope must have a known value; call fit outside tf.function")
    values = np.abs(values.astype(complex)) if np.iscomplexobj(values) else values.astype(float)
    checks.check("envelope", values, _diagnosis.AMPLITUDE)
    if present is not None:
        values = np.where(present, values, np.nan)
    if (count := np.sum(~np.isnan(values))) < MIN_SAMPLES:
        raise ValueError(f"envelope must have at least {MIN_SAMPLES} samples; got {count}")
    peak = np.nanmax(values)
    if peak - np.nanmin(values) <= 1e-6 * peak:
        raise ValueError(f"envelope is constant ({peak:g}), so it shows no fading")
    rows = values.reshape(-1, values.shape[-1]) / peak
    power = np.nanmean(rows**2)
    omega = float(power) * float(peak) * float(peak)
    checks.check("the mean power of envelope", omega, checks.POSITIVE)
    if pool:
        power = np.nansum(rows**2, 1) / np.maximum(np.sum(~np.isnan(rows), 1), 1)
        checks.check("the power of each pooled row", power, checks.POSITIVE)
        power = power[:, None]
    return rows / np.sqrt(power), omega


def without_shadowing(rows: np.ndarray, rate: float | None, window: float | None) -> np.ndarray:
    """`rows` over their moving rms, at unit mean power again."""
    if window is None:
        return rows
    checks.check("shadowing_window", window, checks.POSITIVE)
    if rate is None:
        raise ValueError("shadowing_window is in seconds, so it needs a sampling frequency")
    if not MIN_WINDOW_SAMPLES <= window * rate <= rows.shape[1]:
        raise ValueError(
            f"shadowing_window must be from {MIN_WINDOW_SAMPLES / rate:g} s "
            f"({MIN_WINDOW_SAMPLES} samples) to {rows.shape[1] / rate:g} s (the whole trace); "
            f"got {window:g}"
        )
    present = ~np.isnan(rows)
    total, share = (
        ndimage.uniform_filter1d(x, round(window * rate), mode="reflect")
        for x in (np.nan_to_num(rows**2), present.astype(float))
    )
    local = np.divide(total, share, out=np.ones_like(total), where=present)
    # The running sum's rounding error is relative to the strongest stretch of the trace.
    if local.min() < 1e-12 * local.max():
        raise ValueError(
            f"envelope is zero, or 120 dB below its peak, for a whole shadowing_window of "
            f"{window:g} s near sample {np.argmin(local) % rows.shape[1]}; cut that stretch out"
        )
    power = rows**2 / local
    return np.sqrt(power / np.nanmean(power))


def _around(value: float, log_margin: float) -> tuple[float, float]:
    return float(value * np.exp(-log_margin)), float(value * np.exp(log_margin))


def _eta_mu_intervals(
    ridge: Ridge, deviance: np.ndarray, quantile: float
) -> dict[str, tuple[float, float]]:
    """The extent of the region whose deviance is below `quantile`²."""
    inside = deviance <= quantile**2
    eta, mu = ridge.eta[inside], ridge.mu[inside]
    margin = ridge.log_mu_error[inside] * np.sqrt(quantile**2 - np.maximum(deviance[inside], 0))
    return {
        "eta": (0.0 if inside[1] else float(eta[0]), float(eta[-1])),
        "mu": (float(np.min(mu * np.exp(-margin))), float(np.max(mu * np.exp(margin)))),
    }


def _power_margin(rows: np.ndarray, cycles: float, confidence: float, pool: bool) -> float:
    """The relative margin of the mean power. Its blocks are sized with the shadowing left in."""
    sample = _sample.reduce(rows, pool)
    sums, per_row = sample.sums(rows**2 - 1), cycles / len(rows)
    per_block = (per_row if pool else cycles) / sums.size
    memory = max(float(_tally.growth(per_row) / _tally.growth(per_block)), 1.0)
    error = np.sqrt(sample.variance_of_sum(sums) * memory) / sample.counts.sum()
    return float(sample.quantile(confidence) * error)


def _compare(
    sample: Sample, likelihood: Likelihood, m: float, log_pdf: np.ndarray, confidence: float
) -> dict[str, ModelComparison]:
    r, k = sample.levels, _rivals.rice_k(sample)
    hoyt_eta, hoyt_log_pdf = likelihood.hoyt()
    rivals = {
        "rayleigh": ({}, _rivals.nakagami_log_pdf(r, 1.0)),
        "hoyt": ({"q": hoyt_eta**0.5}, hoyt_log_pdf),
        "nakagami": ({"m": m}, _rivals.nakagami_log_pdf(r, m)),
        "rice": ({"k": k}, _rivals.rice_log_pdf(r, k)),
        "lognormal": _rivals.lognormal(sample),
        "alpha_mu": _rivals.alpha_mu(sample),
    }
    models = {}
    for name, (parameters, rival) in rivals.items():
        deviance = float(sample.deviance(log_pdf - rival))
        fewer = max(2 - len(parameters), 1)
        limit = fewer * stats.f.ppf(confidence, fewer, len(sample.counts) - 1)
        verdict = "worse" if deviance > limit else "better" if deviance < -limit else "as good"
        models[name] = ModelComparison(parameters, deviance, verdict)
    # Rayleigh is a case of all but the lognormal, so none of those is worse if it is not.
    if models["rayleigh"].verdict != "worse":
        for name in (x for x in models if models[x].verdict == "worse" and x != "lognormal"):
            models[name] = dataclasses.replace(models[name], verdict="as good")
    return models
