"""Fitting every model, choosing among the families, and comparing the others with one."""

from scipy import stats

from etamu_tf import _checks as checks
from etamu_tf.measure._fitting._models import _ridge, eta_mu, others
from etamu_tf.measure._fitting._models.estimate import Estimate
from etamu_tf.measure._fitting._result import ModelComparison
from etamu_tf.measure._fitting._sample import Sample

_FAMILIES = [name.replace("-", "_") for name in checks.FITTED_FAMILIES]
# Every special case of each model.
_SPECIAL_CASES = {
    "hoyt": ("rayleigh",),
    "nakagami": ("rayleigh",),
    "rice": ("rayleigh",),
    "eta_mu": ("rayleigh", "nakagami", "hoyt"),
    "kappa_mu": ("rayleigh", "nakagami", "rice"),
    "alpha_mu": ("rayleigh", "nakagami"),
}
_VERDICTS = ("better", "as good", "worse")
# This is the m of Rice fading with K = 10,000, where the search for K ends.
_MAX_M = 5000.0


def fit_all(sample: Sample, confidence: float, wanted: str) -> dict[str, Estimate]:
    """`wanted` is the family that will be reported, or "best"."""
    quantile = sample.quantile(confidence)
    found = {"nakagami": others.nakagami(sample, quantile)}
    m = found["nakagami"].shape["m"]
    if m > (_ridge.MAX_MU if wanted == "eta-mu" else _MAX_M):
        raise ValueError(
            f"envelope hardly fades (Nakagami m = {m:.4g}); the largest m that can be fitted is "
            f"{_ridge.MAX_MU:g} for eta-mu, and {_MAX_M:g} for the other families, such as rice"
        )
    found |= others.estimates(sample, quantile)
    if m <= _ridge.MAX_MU:
        found |= eta_mu.estimates(sample, m, quantile)
    else:
        # Beyond the range of their search, η-μ and Hoyt are compared at η = 1.
        found["eta_mu"] = Estimate({"eta": 1.0, "mu": m / 2}, found["nakagami"].log_pdf)
        found["hoyt"] = Estimate({"q": 1.0}, found["rayleigh"].log_pdf)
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
    alone = {name: _compared(sample, fits[chosen], fits[name], confidence) for name in fits}
    # Each deviance has its own scale for the correlation between samples, which can put a model
    # behind its special case. It can always fit as that case does, so it takes the better result.
    models = {}
    for name in (name for name in fits if name != chosen):
        cases = [alone[case] for case in (name, *_SPECIAL_CASES.get(name, ()))]
        verdict = min((case.verdict for case in cases), key=_VERDICTS.index)
        models[name] = ModelComparison(fits[name].shape, min(x.deviance for x in cases), verdict)
    return models


def _compared(sample: Sample, own: Estimate, rival: Estimate, confidence: float) -> ModelComparison:
    deviance = float(sample.deviance(own.log_pdf - rival.log_pdf))
    dof = max(abs(len(own.shape) - len(rival.shape)), 1)
    limit = dof * stats.f.ppf(confidence, dof, len(sample.counts) - 1)
    verdict = "worse" if deviance > limit else "better" if deviance < -limit else "as good"
    return ModelComparison(rival.shape, deviance, verdict)
