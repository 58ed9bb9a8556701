"""What a fit says in words: reasons to distrust it, and what the data leave open."""

from collections.abc import Iterator

import numpy as np

from etamu_tf._checks import MODEL_NAMES, in_sentence
from etamu_tf.measure._fitting._doppler import Crossings
from etamu_tf.measure._fitting._result import ModelComparison
from etamu_tf.measure._fitting._sample import Sample, correlation_length, rows_alike


def of_values(rows: np.ndarray) -> Iterator[str]:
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


def of_length(sample: Sample, doppler: float, window: float | None) -> Iterator[str]:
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


def of_rows(rows: np.ndarray) -> Iterator[str]:
    """Over 30 independent instants, independent rows pass twice their due only once in 1,000."""
    if len(rows) > 1 and rows_alike(rows) > 2 and rows.shape[1] > 30 * correlation_length(rows):
        yield (
            "The rows are correlated with each other, so the intervals are too narrow. For "
            "subcarriers or antennas, pass pool=True."
        )


def of_sampling(crossings: Crossings, doppler: float) -> Iterator[str]:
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


def of_mu(mu: float) -> Iterator[str]:
    if not 0.1 <= mu <= 50:
        yield f"mu = {mu:.3g} is outside 0.1 to 50, the range in which the formulas are tested."


def of_rivals(chosen: str, models: dict[str, ModelComparison]) -> Iterator[str]:
    for verdict, words in (("better", "better than"), ("as good", "as well as")):
        if subject := fitting(models, verdict):
            yield f"{subject} {words} {in_sentence(chosen)}."
    if chosen not in ("rice", "kappa_mu") and models["rice"].verdict == "better":
        yield (
            f"{MODEL_NAMES[chosen]} has no line of sight; with one, a fitted Doppler shift is "
            "below the true one."
        )


def fitting(models: dict[str, ModelComparison], verdict: str) -> str:
    """Such as "Rice, Alpha-mu fit", for the models with this verdict; or "" if there are none."""
    names = [MODEL_NAMES[name] for name, model in models.items() if model.verdict == verdict]
    return f"{', '.join(names)} fit{'s' * (len(names) == 1)}" if names else ""
