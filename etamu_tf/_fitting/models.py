"""The models that are fitted to a trace: their table, and their comparison.

To add a family, write its fit in `likelihood` and list it in `MODELS`. A parameter with a new name
also goes into `FITTED_PARAMETERS` and `measure.FitResult`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from etamu_tf._fitting import likelihood
from etamu_tf._fitting.likelihood import ETA_MU_MAX_MU, Estimate, LogPdf, Problem

if TYPE_CHECKING:
    from etamu_tf._fitting.sample import Sample

# This is the m of Rice fading with K = 10,000, where the search for K ends.
_MAX_M = 5000.0
_VERDICTS = ("better", "as good", "worse")


class Model(NamedTuple):
    title: str  # in print
    fit: Callable[[Problem], Estimate]
    special_cases: tuple[str, ...] = ()  # all of them
    is_family: bool = True  # whether it can be the result of a fit, or is only compared with that
    is_eponym: bool = False  # whether its title keeps its capital within a sentence
    has_line_of_sight: bool = False
    mimics_shadowing: bool = False  # whether the lognormal is one of its limits
    max_m: float = _MAX_M  # the Nakagami m of the steadiest envelope that it can be fitted to
    tested_mu: tuple[float, float] | None = None  # a fitted μ outside this range draws a warning
    plotted_log_pdf: LogPdf | None = None  # if `plot_fit` draws it beside the fitted family

    @property
    def in_sentence(self) -> str:
        return self.title if self.is_eponym else self.title.lower()


# These two load TensorFlow, and so import their module only when they are called.
def _fit_eta_mu(problem: Problem) -> Estimate:
    from etamu_tf._fitting import eta_mu

    return eta_mu.fit_eta_mu(problem)


def _fit_hoyt(problem: Problem) -> Estimate:
    from etamu_tf._fitting import eta_mu

    return eta_mu.fit_hoyt(problem)


# In the order in which a fit lists them. A family has the name of its constructor.
MODELS = {
    "rayleigh": Model("Rayleigh", likelihood.fit_rayleigh, is_family=False, is_eponym=True),
    "hoyt": Model("Hoyt", _fit_hoyt, ("rayleigh",), is_family=False, is_eponym=True),
    "nakagami": Model(
        "Nakagami-m",
        lambda problem: problem.nakagami,
        ("rayleigh",),
        is_eponym=True,
        plotted_log_pdf=likelihood.nakagami_log_pdf,
    ),
    "rice": Model(
        "Rice",
        likelihood.fit_rice,
        ("rayleigh",),
        is_eponym=True,
        has_line_of_sight=True,
        plotted_log_pdf=likelihood.rice_log_pdf,
    ),
    "lognormal": Model("Lognormal", likelihood.fit_lognormal, is_family=False),
    "alpha_mu": Model(
        "Alpha-mu", likelihood.fit_alpha_mu, ("rayleigh", "nakagami"), mimics_shadowing=True
    ),
    "kappa_mu": Model(
        "Kappa-mu",
        likelihood.fit_kappa_mu,
        ("rayleigh", "nakagami", "rice"),
        has_line_of_sight=True,
    ),
    "eta_mu": Model(
        "Eta-mu",
        _fit_eta_mu,
        ("rayleigh", "nakagami", "hoyt"),
        max_m=ETA_MU_MAX_MU,
        tested_mu=(0.1, 50),
    ),
}
_FAMILIES = [name for name in reversed(MODELS) if MODELS[name].is_family]
# As users write them, and as a stored fit has them.
FITTED_FAMILIES = tuple(name.replace("_", "-") for name in _FAMILIES)
# All that a fit may give an interval for, in the order of its tables.
FITTED_PARAMETERS = ["eta", "kappa", "alpha", "mu", "k", "m", "omega", "max_doppler"]
FITTED_PARAMETERS += ["sigma_db", "shadowing_time"]


class Comparison(NamedTuple):
    deviance: float  # by which the rival trails
    verdict: str  # on the rival: "better", "as good" or "worse"


def fit_all(sample: Sample, confidence: float, wanted: str | None) -> dict[str, Estimate]:
    """`wanted` is the family that will be reported, or None for the best."""
    problem = Problem(sample, sample.quantile(confidence))
    m = problem.nakagami.shape["m"]
    if m > (MODELS[wanted].max_m if wanted else _MAX_M):
        raise ValueError(
            f"envelope hardly fades (Nakagami m = {m:.4g}); the largest m that can be fitted is "
            f"{ETA_MU_MAX_MU:g} for eta-mu, and {_MAX_M:g} for the other families, such as rice"
        )
    return {name: model.fit(problem) for name, model in MODELS.items()}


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
) -> dict[str, Comparison]:
    """Each of the other models beside the chosen one."""
    alone = {name: _compared(sample, fits[chosen], fits[name], confidence) for name in fits}
    # Each deviance has its own scale for the correlation between samples, which can put a model
    # behind its special case. It can always fit as that case does, so it takes the better result.
    models = {}
    for name in (name for name in fits if name != chosen):
        cases = [alone[case] for case in (name, *MODELS[name].special_cases)]
        verdict = min((case.verdict for case in cases), key=_VERDICTS.index)
        models[name] = Comparison(min(x.deviance for x in cases), verdict)
    return models


def _compared(sample: Sample, own: Estimate, rival: Estimate, confidence: float) -> Comparison:
    from scipy import stats

    deviance = float(sample.deviance(own.log_pdf - rival.log_pdf))
    dof = max(abs(len(own.shape) - len(rival.shape)), 1)
    limit = dof * stats.f.ppf(confidence, dof, len(sample.counts) - 1)
    verdict = "worse" if deviance > limit else "better" if deviance < -limit else "as good"
    return Comparison(deviance, verdict)
