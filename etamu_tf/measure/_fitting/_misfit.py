"""Whether the fitted family describes a trace, and whether shadowing is why it does not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from etamu_tf._checks import in_sentence
from etamu_tf._family import Family
from etamu_tf.measure._counting import _tally
from etamu_tf.measure._fitting import _diagnosis, _doppler, _envelope
from etamu_tf.measure._fitting._models.estimate import Estimate
from etamu_tf.measure._fitting._result import ModelComparison
from etamu_tf.measure._fitting._sample import Sample, correlation_length, rows_alike
from etamu_tf.measure._fitting._shadowing import MIN_WINDOW_SAMPLES

# CDF errors: one up to the first is of no account, and one from the second is never just a note.
_SMALL, _LARGE = 0.02, 0.1
# Sampling alone seldom leaves an error above this over √(independent samples). It is the 1% point
# of Lilliefors's test for two fitted parameters. `benchmarks/fit_warnings.py` counts how seldom.
_CHANCE = 1.03
# Shadowing moves the levels towards the lognormal, which is α-μ at α = 0. Nakagami-m has α = 2.
_SHADOWED_ALPHA = 0.8
# A trace of fewer correlation lengths than this gives any α.
_FEW_CORRELATION_LENGTHS = 10
# A moving average over this many Doppler periods leaves the fading in.
_WINDOW_PERIODS = 40
# Judgements: a memory this long is not the fading's, and a median swing this small may be noise.
_SLOW_PERIODS, _NOISE_DB = 3.0, 1.0


class Verdict(NamedTuple):
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    adequate: bool | None = True  # None if the trace is too short to tell
    # α-μ can mimic shadowing, and then passes the test of its CDF.
    lognormal_serves: bool = False


def cdf_error(sample: Sample, family: Family) -> float:
    """The largest difference between the CDFs, taken at the middle of each measured step."""
    r = np.geomspace(sample.levels[0], sample.levels[-1], _doppler.GRID)
    cdf = _doppler.curves(r, family)[1]
    measured = np.cumsum(sample.weights) - sample.weights / 2
    return float(np.max(np.abs(measured - np.interp(np.log(sample.levels), np.log(r), cdf))))


def chance_error(rows: np.ndarray, pooled: bool) -> float:
    """The CDF error that sampling alone seldom exceeds.

    The fit takes up the sampling error of the mean and the spread. What remains is that of a
    function which changes sign several times over the levels, and so has a shorter memory.
    """
    bands = np.searchsorted(np.nanquantile(rows, [0.15, 0.5, 0.85]), rows) % 2
    signs = np.where(np.isnan(rows), np.nan, bands)
    # Coarse values may all fall in one band.
    signs = signs if np.nanmin(signs) < np.nanmax(signs) else rows
    alike = max(rows_alike(signs), 1.0) if pooled else 1.0
    return _CHANCE * np.sqrt(correlation_length(signs) * alike / np.sum(~np.isnan(rows)))


def is_poor(error: float, chance: float) -> bool:
    return error > max(_SMALL, chance)


def judge(
    error: float, chance: float, family: Family, models: dict[str, ModelComparison], is_best: bool
) -> Verdict:
    """`is_best` says that the family was chosen as the best of all."""
    serves = family.name == "alpha_mu" and models["lognormal"].verdict != "worse"
    if error <= _SMALL:
        return Verdict(lognormal_serves=serves)
    name, gap = in_sentence(family.name), f"its CDF is up to {error:.3f} from the measured one"
    if is_poor(error, chance):
        *shape, _ = family.parameters
        text = f"The {name} model fits poorly: {gap}, so {' and '.join(shape)} "
        text += f"{'do' if len(shape) > 1 else 'does'} not describe this trace."
        if better := _diagnosis.fitting(models, "better"):
            text += f" {better} better."
        return Verdict(("None of the families fits. " * is_best + text,), adequate=False)
    text = (
        f"The trace is too short to tell whether {name} describes it: {gap}, and chance can give "
        f"{min(chance, 1):.3f}."
    )
    return Verdict((text,), (), None) if error >= _LARGE else Verdict((), (text,), None, serves)


def of_shadowing(
    rows: np.ndarray, cycles: float, rate: float | None, fits: dict[str, Estimate], verdict: Verdict
) -> Iterator[str]:
    """`cycles` counts the fades of all rows."""
    levels, poor = _Levels(rows), verdict.adequate is False
    like_lognormal = fits["alpha_mu"].shape["alpha"] < _SHADOWED_ALPHA
    # Below μ = ½ the fading itself may come in slow bursts, so the CDF must be in doubt as well.
    enough = rows.size > _FEW_CORRELATION_LENGTHS * levels.memory
    suspect = fits["eta_mu"].shape["mu"] >= 0.5 or poor or (like_lognormal and enough)
    if drifts := suspect and (levels.have_two_time_scales() or _drifts(rows, cycles)):
        sign = "The mean power drifts by more than fading explains"
    elif like_lognormal and (verdict.warnings or verdict.lognormal_serves):
        sign = "The levels are spread as a lognormal's are"
    else:
        return
    text = f"{sign}, so shadowing or a changing path loss is likely. Left in, it pulls mu down."
    if rows.shape[1] < 2 * MIN_WINDOW_SAMPLES:
        yield text
        return
    if not drifts and levels.memory < MIN_WINDOW_SAMPLES:
        yield (
            f"{text} The samples are independent, or correlated over fewer than "
            f"{MIN_WINDOW_SAMPLES} samples, so no shadowing window can help."
        )
        return
    samples, periods = levels.window()
    flags = "--sampling-frequency 1 " if rate is None else ""
    text += f" Try {flags}--shadowing-window {_rounded(samples / (rate or 1)):g}"
    text += " (shadowing_window in Python, in seconds)."
    if rate is None:
        text += (
            " That counts a sample as a second, so max_doppler is then in cycles per sample. If "
            "you know the true sampling frequency, give it, and divide the window by it."
        )
    if periods < 0.75 * _WINDOW_PERIODS:
        text += " The mean changes too fast for any window to leave all of the fading in."
    yield text


def _drifts(rows: np.ndarray, cycles: float) -> bool:
    """Without shadowing, a mean over K cycles has about growth(K)/10K of the power's variance."""
    power = rows[~np.isnan(rows)] ** 2
    means = [part.mean() for part in np.array_split(power, min(16, power.size))]
    cycles /= len(means)
    expected = power.var() * float(_tally.growth(cycles)) / (10 * max(cycles, 1e-9))
    return bool(cycles >= 5 and np.var(means, ddof=1) > 4 * expected)


class _Levels:
    """The envelope in decibels, parted into a moving average and the fading about it."""

    def __init__(self, rows: np.ndarray) -> None:
        levels = _envelope.decibels(rows)
        self._present = ~np.isnan(levels)
        self._levels = np.nan_to_num(levels - np.nanmean(levels))
        self.memory = correlation_length(levels) if np.any(self._levels) else 1.0

    def have_two_time_scales(self) -> bool:
        """Whether the levels fade several times within their own memory, by more than noise does.

        The memory of fading alone is about half a Doppler period.
        """
        fast = self._about_mean(self.memory / 2)
        deep = np.median(np.abs(fast[self._present])) > _NOISE_DB
        return bool(deep and self.memory > _SLOW_PERIODS * self._period(fast))

    def window(self) -> tuple[float, float]:
        """A window to try, in samples and in Doppler periods."""
        length = self._levels.shape[1]
        samples = float(length)
        for _ in range(3):
            period = self._period(self._about_mean(samples))
            samples = min(_WINDOW_PERIODS * period, length)
        # The window must also be shorter than the shadowing's own changes, where those stand out.
        if self.have_two_time_scales():
            slow = self._levels - self._about_mean(_SLOW_PERIODS * period)
            samples = min(samples, correlation_length(slow) / 2)
        elif samples > length / 2:
            samples = min(samples, self.memory / 2)
        # With room for rounding to two digits.
        samples = float(np.clip(samples, 1.1 * MIN_WINDOW_SAMPLES, 0.9 * length))
        return samples, samples / period

    def _about_mean(self, samples: float) -> np.ndarray:
        return self._levels - ndimage.uniform_filter1d(self._levels, max(round(samples), 1))

    def _period(self, fast: np.ndarray) -> float:
        """In samples. Fading crosses its local mean upwards about once a Doppler period."""
        above, present = fast > 0, self._present
        rises = np.sum(above[:, 1:] & ~above[:, :-1] & present[:, 1:] & present[:, :-1])
        return float(np.sum(present) / max(rises, 1))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
