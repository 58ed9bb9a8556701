"""What a fit says in words: reasons to distrust it, and what the data leave open."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from etamu_tf._family import Family
from etamu_tf._fitting import doppler_shift
from etamu_tf._fitting.doppler_shift import Crossings
from etamu_tf._fitting.likelihood import Estimate
from etamu_tf._fitting.models import MODELS, Comparison
from etamu_tf._fitting.sample import Sample, correlation_length, decibels, described, rows_alike
from etamu_tf._fitting.shadowing import MIN_WINDOW_SAMPLES
from etamu_tf._reader import outliers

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

# Dips are named if the likeliest family gives so many less often than this.
_BY_CHANCE = 1e-3


def value_warnings(rows: np.ndarray) -> Iterator[str]:
    rows = rows[~np.isnan(rows)]
    values, counts = np.unique(rows, return_counts=True)
    if values[0] == 0:
        yield (
            f"{counts[0]} sample(s) are exactly zero and count as half the smallest other value. "
            "If they are lost samples, remove them: they pull mu down."
        )
    common = int(np.argmax(counts))
    if counts[common] > 0.03 * rows.size and values.size > 2 and values[common] > 0:
        nearby = values[max(common - 1, 0) : common + 2]
        step = np.min(20 * np.diff(np.log10(nearby[nearby > 0])))
        yield (
            f"The values are coarsely quantised or clipped: {values.size} distinct levels, one of "
            f"them with {counts[common] / rows.size:.0%} of the samples and {step:.2g} dB from the "
            "next. The intervals do not allow for this."
        )
    elif values.size == 2:
        yield "The values are coarsely quantised: there are only 2 distinct levels."


def length_warnings(sample: Sample, doppler: float, window: float | None) -> Iterator[str]:
    """`doppler` is per sample, and `window` in samples."""
    if sample.independent < 100:
        yield (
            f"The trace is worth only about {sample.independent:.0f} independent samples, so even "
            "the intervals are rough. It is too short, or slow shadowing dominates it."
        )
    if window is not None and window * doppler < 30:
        yield (
            f"The shadowing window spans only {window * doppler:.3g} Doppler periods, so it "
            "removes fading too: mu comes out high, and sigma_db is rough. Use 40 or more."
        )


def row_warnings(rows: np.ndarray) -> Iterator[str]:
    """Over 30 independent instants, independent rows pass twice their due only once in 1,000."""
    if len(rows) > 1 and rows_alike(rows) > 2 and rows.shape[1] > 30 * correlation_length(rows):
        yield (
            "The rows are correlated with each other, so the intervals are too narrow. For "
            "subcarriers or antennas, pass pool=True."
        )


def sampling_warnings(crossings: Crossings, doppler: float) -> Iterator[str]:
    lost = 1 - crossings.kept_at_half_rate
    if doppler == 0:
        yield "The envelope never crosses a level upwards, so the Doppler shift is unknown."
    elif doppler > 0.1:
        yield (
            f"The trace is undersampled, or noise dominates it: there are only {1 / doppler:.1f} "
            "samples per Doppler period, and 10 are needed. Do not rely on max_doppler."
        )
    elif lost > 0.05 + 10 * doppler**2 and lost * crossings.per_block.sum() > 10:
        yield (
            f"The envelope is not smooth: dropping every other sample loses {lost:.0%} of the "
            "crossings. Noise or quantisation adds crossings, so max_doppler is too high."
        )


def range_warnings(chosen: str, shape: dict[str, float]) -> Iterator[str]:
    if (tested := MODELS[chosen].tested_mu) and not tested[0] <= shape["mu"] <= tested[1]:
        yield (
            f"mu = {shape['mu']:.3g} is outside {tested[0]:g} to {tested[1]:g}, the range in which "
            "the formulas are tested."
        )


def rival_notes(chosen: str, models: dict[str, Comparison]) -> Iterator[str]:
    for verdict, words in (("better", "better than"), ("as good", "as well as")):
        if subject := _named_with_verdict(models, verdict):
            yield f"{subject} {words} {MODELS[chosen].in_sentence}."
    if not MODELS[chosen].has_line_of_sight and models["rice"].verdict == "better":
        yield (
            f"{MODELS[chosen].title} has no line of sight; with one, a fitted Doppler shift is "
            "below the true one."
        )


def _named_with_verdict(models: dict[str, Comparison], verdict: str) -> str:
    """Such as "Rice, Alpha-mu fit", for the models with this verdict; or "" if there are none."""
    names = [MODELS[name].title for name, model in models.items() if model.verdict == verdict]
    return f"{', '.join(names)} fit{'s' * (len(names) == 1)}" if names else ""


# Whether the fitted family describes the trace, and whether shadowing is why it does not


class Verdict(NamedTuple):
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    adequate: bool | None = True  # None if the trace is too short to tell
    # α-μ can mimic shadowing, and then passes the test of its CDF.
    lognormal_serves: bool = False


def cdf_error(sample: Sample, family: Family) -> float:
    """The largest difference between the CDFs, taken at the middle of each measured step."""
    r = np.geomspace(sample.levels[0], sample.levels[-1], doppler_shift.GRID)
    cdf = doppler_shift.curves(r, family)[1]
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


def _is_poor(error: float, chance: float) -> bool:
    return error > max(_SMALL, chance)


def judge(
    error: float, chance: float, family: Family, models: dict[str, Comparison], is_best: bool
) -> Verdict:
    """`is_best` says that the family was chosen as the best of all."""
    serves = MODELS[family.name].mimics_shadowing and models["lognormal"].verdict != "worse"
    if error <= _SMALL:
        return Verdict(lognormal_serves=serves)
    name, gap = (
        MODELS[family.name].in_sentence,
        f"its CDF is up to {error:.3f} from the measured one",
    )
    if _is_poor(error, chance):
        *shape, _ = family.parameters
        text = f"The {name} model fits poorly: {gap}, so {' and '.join(shape)} "
        text += f"{'do' if len(shape) > 1 else 'does'} not describe this trace."
        if better := _named_with_verdict(models, "better"):
            text += f" {better} better."
        return Verdict(("None of the families fits. " * is_best + text,), adequate=False)
    text = (
        f"The trace is too short to tell whether {name} describes it: {gap}, and chance can give "
        f"{min(chance, 1):.3f}."
    )
    return Verdict((text,), (), None) if error >= _LARGE else Verdict((), (text,), None, serves)


def signs_of_shadowing(
    rows: np.ndarray,
    power_drifts: bool,
    rate: float | None,
    fits: dict[str, Estimate],
    verdict: Verdict,
) -> Iterator[str]:
    """`power_drifts` says that the mean power varies by more than fading explains."""
    levels, poor = _Levels(rows), verdict.adequate is False
    like_lognormal = fits["alpha_mu"].shape["alpha"] < _SHADOWED_ALPHA
    # Below μ = ½ the fading itself may come in slow bursts, so the CDF must be in doubt as well.
    enough = rows.size > _FEW_CORRELATION_LENGTHS * levels.memory
    suspect = fits["eta_mu"].shape["mu"] >= 0.5 or poor or (like_lognormal and enough)
    if drifts := suspect and (levels.have_two_time_scales() or power_drifts):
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
    window = float(f"{samples / (rate or 1):.2g}")
    text += f" Try {flags}--shadowing-window {window:g}"
    text += " (shadowing_window in Python, in seconds)."
    if rate is None:
        text += (
            " That counts a sample as a second, so max_doppler is then in cycles per sample. If "
            "you know the true sampling frequency, give it, and divide the window by it."
        )
    if periods < 0.75 * _WINDOW_PERIODS:
        text += " The mean changes too fast for any window to leave all of the fading in."
    yield text


class _Levels:
    """The envelope in decibels, parted into a moving average and the fading about it."""

    def __init__(self, rows: np.ndarray) -> None:
        levels = decibels(rows)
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


# Occasional dips of a steady link, which are the fades of no family


class Dips(NamedTuple):
    rest: np.ndarray  # the rows, with NaN in the dips
    warnings: tuple[str, ...] = ()


def find_dips(rows: np.ndarray, sample: Sample, likeliest: Family, chance: float) -> Dips:
    """A few dips hardly show in the CDF error, but they are all of such a link's outage."""
    with np.errstate(divide="ignore"):
        depths = np.where(rows > 0, -20 * np.log10(rows), np.nan)
    median, reach = outliers.extent(depths)
    dips = depths > median + reach
    if not dips.any():
        return Dips(rows)
    level = np.full(doppler_shift.GRID, 10 ** (-(median + reach) / 20))
    expected = sample.counts.sum() * doppler_shift.curves(level, likeliest)[1, 0]
    # Pooled rows may all dip at once, and then count once.
    count = outliers.count_runs(np.any(dips, 0, keepdims=True).ravel())
    if stats.poisson.sf(count - 1, expected) > _BY_CHANCE:
        # A fit may also explain the dips at the cost of all other levels.
        poor = _is_poor(cdf_error(sample, likeliest), chance)
        dips = outliers.spikes(depths.ravel()).reshape(rows.shape) & poor
    if not dips.any():
        return Dips(rows)
    warning = (
        "None of the families describes the dips of this trace, so do not rely on the fitted "
        f"outage: {described(dips, median - depths)}."
    )
    return Dips(np.where(dips, np.nan, rows), (warning,))
