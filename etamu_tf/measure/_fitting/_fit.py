"""Fitting η, μ, Ω and the Doppler shift to an envelope."""

import warnings

import numpy as np
from scipy import ndimage, stats

from etamu_tf._core import checks
from etamu_tf._core.tensors import TensorLike
from etamu_tf.measure._counting import _tally
from etamu_tf.measure._fitting import _diagnosis, _doppler, _likelihood, _rivals, _sample
from etamu_tf.measure._fitting._likelihood import Likelihood, Ridge
from etamu_tf.measure._fitting._result import FitResult, ModelComparison
from etamu_tf.measure._fitting._sample import Sample
from etamu_tf.measure._reader._table import MIN_SAMPLES

_MIN_WINDOW_SAMPLES = 10


def fit(
    envelope: TensorLike,
    sampling_frequency: float | None = None,
    *,
    shadowing_window: float | None = None,
    confidence: float = 0.95,
) -> FitResult:
    """Fit η, μ and Ω by maximum likelihood, and the Doppler shift from the level crossings.

    The intervals allow for correlated samples. Reasons to distrust the fit are issued as warnings
    and kept in the result.

    Args:
        envelope: Linear amplitudes or complex gains [..., time], at least 100 in all. Rows are
            pooled as independent realisations of one channel.
        sampling_frequency: In Hz. Without it the Doppler shift stays unknown.
        shadowing_window: In seconds. If given, the power is first divided by its moving average
            over this time, which should span 40 Doppler periods or more.
        confidence: The probability that an interval covers the true value.

    >>> rng = np.random.default_rng(1)
    >>> power = rng.gamma(1.5, 0.2 / 1.8, 100_000) + rng.gamma(1.5, 1 / 1.8, 100_000)
    >>> result = fit(np.sqrt(power))
    >>> round(result.eta, 1), round(result.mu, 1), round(result.omega, 1)
    (0.2, 1.5, 1.0)
    """
    _tally.check_settings(1.0 if sampling_frequency is None else sampling_frequency, confidence)
    rate = None if sampling_frequency is None else float(sampling_frequency)
    measured, omega = normalised(envelope)
    rows = without_shadowing(measured, rate, shadowing_window)
    sample = _sample.reduce(rows)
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
    balanced = ridge.eta.size - 1
    if tops[0] == 0 or (tops[0] == 1 and deviance[balanced] < 1):
        # η → 0 is Nakagami-m, which η = 1 gives too, and without confining the gain to one axis.
        tops = [balanced, tops[0]]
    best, allowed = tops[0], 1 + np.flatnonzero(deviance[1:] <= quantile**2)
    eta, mu = float(ridge.eta[best]), float(ridge.mu[best])

    crossings = _doppler.count(rows, sample)
    intervals = _shape_intervals(ridge, deviance, quantile)
    intervals["omega"] = _around(omega, _power_margin(measured, crossings.cycles, confidence))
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
    if len(tops) > 1:
        fields = {"eta": ridge.eta, "mu": ridge.mu, "deviance": deviance}
        alternative = {name: float(values[tops[1]]) for name, values in fields.items()}
    rival_allowed = len(tops) > 1 and deviance[tops[1]] <= quantile**2
    ambiguous = bool(rival_allowed or intervals["eta"][1] > 10 * intervals["eta"][0])
    models = _compare(sample, likelihood, m, ridge.log_pdf[best], confidence)
    cdf_error = _diagnosis.cdf_error(sample, eta, mu)
    window = shadowing_window * rate if shadowing_window and rate else None
    doubts = (
        *_diagnosis.of_values(measured),
        *_diagnosis.of_length(rows, sample, crossings, doppler, window),
        *(_diagnosis.of_sampling(crossings, doppler) if rate else ()),
        *_diagnosis.of_model(sample, mu, cdf_error),
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return FitResult(
        eta=eta,
        mu=mu,
        omega=omega,
        max_doppler=max_doppler,
        intervals=intervals,
        alternative=alternative,
        ambiguous=ambiguous,
        models=models,
        cdf_error=cdf_error,
        num_samples=rows.size,
        independent_samples=sample.independent,
        sampling_frequency=rate,
        shadowing_window=None if shadowing_window is None else float(shadowing_window),
        confidence=float(confidence),
        notes=tuple(_diagnosis.notes(ambiguous, alternative if rival_allowed else None, models)),
        warnings=doubts,
    )


def normalised(envelope: TensorLike) -> tuple[np.ndarray, float]:
    """Checked amplitudes [rows, time] of unit mean power, and the power that they had."""
    values = checks.known_value(_tally.as_series("envelope", envelope))
    if values is None:
        raise TypeError("envelope must have a known value; call fit outside tf.function")
    values = np.abs(values.astype(complex)) if np.iscomplexobj(values) else values.astype(float)
    checks.check("envelope", values, _diagnosis.AMPLITUDE)
    if values.size < MIN_SAMPLES:
        raise ValueError(f"envelope must have at least {MIN_SAMPLES} samples; got {values.size}")
    peak = values.max()
    if np.ptp(values) <= 1e-6 * peak:
        raise ValueError(f"envelope is constant ({peak:g}), so it shows no fading")
    rows = values.reshape(-1, values.shape[-1]) / peak
    power = np.mean(rows**2)
    omega = float(power) * float(peak) * float(peak)
    checks.check("the mean power of envelope", omega, checks.POSITIVE)
    return rows / np.sqrt(power), omega


def without_shadowing(rows: np.ndarray, rate: float | None, window: float | None) -> np.ndarray:
    """`rows` over their moving rms, at unit mean power again."""
    if window is None:
        return rows
    checks.check("shadowing_window", window, checks.POSITIVE)
    if rate is None:
        raise ValueError("shadowing_window is in seconds, so it needs a sampling frequency")
    if not _MIN_WINDOW_SAMPLES <= window * rate <= rows.shape[1]:
        raise ValueError(
            f"shadowing_window must be from {_MIN_WINDOW_SAMPLES / rate:g} s "
            f"({_MIN_WINDOW_SAMPLES} samples) to {rows.shape[1] / rate:g} s (the whole trace); "
            f"got {window:g}"
        )
    local = ndimage.uniform_filter1d(rows**2, round(window * rate), mode="reflect")
    # The running sum's rounding error is relative to the strongest stretch of the trace.
    if local.min() < 1e-12 * local.max():
        raise ValueError(
            f"envelope is zero, or 120 dB below its peak, for a whole shadowing_window of "
            f"{window:g} s near sample {np.argmin(local) % rows.shape[1]}; cut that stretch out"
        )
    power = rows**2 / local
    return np.sqrt(power / power.mean())


def _around(value: float, log_margin: float) -> tuple[float, float]:
    return float(value * np.exp(-log_margin)), float(value * np.exp(log_margin))


def _shape_intervals(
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


def _power_margin(rows: np.ndarray, cycles: float, confidence: float) -> float:
    """The relative margin of the mean power. Its blocks are sized with the shadowing left in."""
    sample = _sample.reduce(rows)
    sums = np.add.reduceat(rows.ravel() ** 2 - 1, sample.edges[:-1])
    memory = max(float(_tally.growth(cycles / len(rows)) / _tally.growth(cycles / sums.size)), 1.0)
    error = np.sqrt(sample.variance_of_sum(sums) * memory) / rows.size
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
    }
    models = {}
    for name, (parameters, rival) in rivals.items():
        deviance = float(sample.deviance(log_pdf - rival))
        fewer = 2 - len(parameters)
        limit = fewer * stats.f.ppf(confidence, fewer, len(sample.counts) - 1)
        verdict = "worse" if deviance > limit else "better" if deviance < -limit else "as good"
        models[name] = ModelComparison(parameters, deviance, verdict)
    if "worse" in (models["hoyt"].verdict, models["nakagami"].verdict):
        # Rayleigh is a special case of both.
        models["rayleigh"] = ModelComparison({}, models["rayleigh"].deviance, "worse")
    return models
