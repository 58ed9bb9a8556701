"""Fitting every model, choosing among the families, and comparing the others with one."""

import dataclasses

from scipy import stats

from etamu_tf._core import checks
from etamu_tf.measure._fitting._models import _ridge, eta_mu, others
from etamu_tf.measure._fitting._models.estimate import Estimate
from etamu_tf.measure._fitting._result import ModelComparison
from etamu_tf.measure._fitting._sample import Sample

_FAMILIES = [name.replace("-", "_") for name in checks.FITTED_FAMILIES]


def fit_all(sample: Sample, confidence: float) -> dict[str, Estimate]:
    quantile = sample.quantile(confidence)
    found = {"nakagami": others.nakagami(sample, quantile)}
    if (m := found["nakagami"].shape["m"]) > _ridge.MAX_MU:
        raise ValueError(
            f"envelope hardly fades (Nakagami m = {m:.3g}); "
            f"the largest m that can be fitted is {_ridge.MAX_MU:g}"
        )
    found |= eta_mu.estimates(sample, m, quantile) | others.estimates(sample, quantile)
    return {name: found[name] for name in checks.MODEL_NAMES}


def likeliest(sample: Sample, fits: dict[str, Estimate], count: int) -> str:
    """Of the families with this many parameters apart from Ω."""
    names = [name for name in _FAMILIES if len(fits[name].shape) == count]
    return max(names, key=lambda name: fits[name].log_pdf @ sample.weights)


def best(sample: Sample, fits: dict[str, Estimate], confidence: float) -> str:
    """The likeliest family of one parameter, unless one of two is significantly likelier."""
    simple, general = likeliest(sample, fits, 1), likeliest(sample, fits, 2)
    if _compared(sample, fits[general], fits[simple], confidence).verdict == "worse":
        return general
    # Chance gives Rayleigh fading a K of some tenths, which would raise the Doppler shift.
    rayleigh = _compared(sample, fits[simple], fits["rayleigh"], confidence)
    return simple if rayleigh.verdict == "worse" else "nakagami"


def against(
    sample: Sample, fits: dict[str, Estimate], chosen: str, confidence: float
) -> dict[str, ModelComparison]:
    """Each of the other models beside the chosen one."""
    rivals = (name for name in fits if name != chosen)
    models = {name: _compared(sample, fits[chosen], fits[name], confidence) for name in rivals}
    # Rayleigh is a case of all but the lognormal, so none of those is worse if it is not.
    if models["rayleigh"].verdict != "worse":
        for name in (x for x in models if models[x].verdict == "worse" and x != "lognormal"):
            models[name] = dataclasses.replace(models[name], verdict="as good")
    return models


def _compared(sample: Sample, own: Estimate, rival: Estimate, confidence: float) -> ModelComparison:
    deviance = float(sample.deviance(own.log_pdf - rival.log_pdf))
    dof = max(abs(len(own.shape) - len(rival.shape)), 1)
    limit = dof * stats.f.ppf(confidence, dof, len(sample.counts) - 1)
    verdict = "worse" if deviance > limit else "better" if deviance < -limit else "as good"
    return ModelComparison(rival.shape, deviance, verdict)
