"""Maximum-likelihood fits to a sample of unit mean power, for all models but η-μ and Hoyt.

A model has at most two shape parameters. The profile of one is the likelihood at the best value of
the other. Its interval holds the values at which the profile's deviance from the maximum is not
significant.

The densities are written for SciPy, so that no fit waits for a program to compile.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from etamu_tf._fitting.sample import Sample

ShapeParameters = dict[str, float]  # a model's parameters, apart from Ω

Range = tuple[float, float]
LogPdf = Callable[..., np.ndarray]

# Where the search of `eta_mu` ends. It stands here so that `models` need not load TensorFlow.
ETA_MU_MAX_MU = 500.0
_COARSE = 7

# In the logarithm of the rms.
_DIFFERENCE, _LONGEST_STEP = 1e-3, 0.3


class Region(NamedTuple):
    """The parameters that the data allow."""

    intervals: dict[str, tuple[float, float]]
    shapes: list[ShapeParameters]  # a few, from one end of the region to the other
    alternative: dict[str, float] | None = None
    ambiguous: bool = False
    notes: tuple[str, ...] = ()


class Estimate(NamedTuple):
    shape: ShapeParameters
    log_pdf: np.ndarray  # [bins], at the highest likelihood
    # Only the model that is reported needs its region, so that is computed on demand.
    region: Callable[[], Region] = lambda: Region({}, [])
    power: float = 1.0  # Ω over the sample's mean power


@dataclasses.dataclass(frozen=True)
class Problem:
    """What each model is fitted to. The data allow a deviance of up to `quantile`²."""

    sample: Sample
    quantile: float

    @functools.cached_property
    def nakagami(self) -> Estimate:
        """Its m tells how deep the fading is, and starts the search of η-μ."""
        log_pdf = functools.partial(nakagami_log_pdf, self.sample.levels)
        return _estimate(self, log_pdf, {"m": (0.02, 1e9)})


# The maximum, and the profile-likelihood intervals


def _estimate(
    problem: Problem,
    log_pdf: LogPdf,
    ranges: Mapping[str, Range],
    at_best_power: LogPdf | None = None,
) -> Estimate:
    """`log_pdf(**shape)` is at the sample's levels, and each parameter is sought in its range.

    If `log_pdf` has the best Ω only at the maximum, the intervals need `at_best_power`.
    """
    from scipy import optimize

    sample, quantile = problem.sample, problem.quantile
    profiled = at_best_power or log_pdf

    def best_given(log_pdf: LogPdf, fixed: ShapeParameters) -> ShapeParameters:
        free = next((name for name in ranges if name not in fixed), None)
        if free is None:
            return {name: fixed[name] for name in ranges}

        def height(value: float) -> float:
            return log_pdf(**best_given(log_pdf, fixed | {free: value})) @ sample.weights

        return best_given(log_pdf, fixed | {free: _highest(height, ranges[free])})

    def farthest(name: str, bound: float) -> ShapeParameters:
        """The shape at the end of this parameter's interval that lies towards `bound`."""
        forth, back = _scale(ranges[name])

        def excess(position: float) -> float:
            profile = profiled(**best_given(profiled, {name: back(position)}))
            return float(np.sqrt(np.maximum(sample.deviance(top - profile), 0)) - quantile)

        if excess(forth(bound)) > 0:
            bound = back(optimize.brentq(excess, forth(best[name]), forth(bound), xtol=1e-5))
        return best_given(profiled, {name: bound})

    def region() -> Region:
        ends = {name: [farthest(name, bound) for bound in ranges[name]] for name in ranges}
        intervals = {name: (low[name], high[name]) for name, (low, high) in ends.items()}
        notes = [
            f"The interval of {name} ends at {bound:g}, as the search does; the data set no limit."
            for name in ranges
            for bound in ranges[name]
            if bound and bound in intervals[name]
        ]
        return Region(intervals, [x for pair in ends.values() for x in pair], notes=tuple(notes))

    best = best_given(log_pdf, {})
    top = log_pdf(**best)
    return Estimate(best, top, region)


def _highest(height: Callable[[float], float], limits: Range) -> float:
    """A coarse search comes first, as the maximum may be at an end, or beyond a level stretch."""
    from scipy import optimize

    forth, back = _scale(limits)
    inner = np.linspace(forth(limits[0]), forth(limits[1]), _COARSE)[1:-1]
    grid = [limits[0], *map(back, inner), limits[1]]
    heights = [height(x) for x in grid]
    i = int(np.argmax(heights))
    bracket = forth(grid[max(i - 1, 0)]), forth(grid[min(i + 1, _COARSE - 1)])
    found = optimize.minimize_scalar(
        lambda x: -height(back(x)), bounds=bracket, options={"xatol": 1e-6}
    )
    return back(found.x) if -found.fun > heights[i] + 1e-12 else float(grid[i])


def _scale(limits: Range) -> tuple[Callable[[float], float], Callable[[float], float]]:
    """To a logarithmic scale, and back. A parameter that may be 0 has ln(1 + x)."""
    shift = 0.0 if limits[0] else 1.0
    return lambda x: float(np.log(x + shift)), lambda x: float(np.exp(x) - shift)


# The models. The generator and the analytic ops cover the ranges that are searched.


def fit_rayleigh(problem: Problem) -> Estimate:
    return Estimate({}, nakagami_log_pdf(problem.sample.levels, 1.0))


def fit_rice(problem: Problem) -> Estimate:
    return _with_line_of_sight(problem, rice_log_pdf, {"k": (0.0, 1e4)})


def fit_kappa_mu(problem: Problem) -> Estimate:
    return _with_line_of_sight(problem, _kappa_mu_log_pdf, {"kappa": (0.0, 1e3), "mu": (0.05, 1e3)})


def fit_lognormal(problem: Problem) -> Estimate:
    from scipy import stats

    r, weights = problem.sample.levels, problem.sample.weights
    mean = np.log(r) @ weights
    sigma = np.sqrt((np.log(r) - mean) ** 2 @ weights)
    log_pdf = stats.lognorm.logpdf(r, sigma, scale=np.exp(mean))
    return Estimate({"sigma_db": float(20 / np.log(10) * sigma)}, log_pdf)


def fit_alpha_mu(problem: Problem) -> Estimate:
    """As α goes to 0, α-μ becomes the lognormal."""
    log_r, weights = np.log(problem.sample.levels), problem.sample.weights

    def log_pdf(alpha: float, mu: float) -> np.ndarray:
        """x = μ·r^α/E[r^α] is a gamma variate of the shape μ."""
        power = np.exp(alpha * (log_r - log_r[-1]))
        rate = mu / (power @ weights)
        log_x = alpha * (log_r - log_r[-1]) + np.log(rate)
        return np.log(alpha) - log_r + mu * log_x - rate * power - special.gammaln(mu)

    found = _estimate(problem, log_pdf, {"alpha": (0.25, 20.0), "mu": (0.02, 1e3)})
    # In the other families, the likeliest Ω is the mean power itself.
    alpha, mu = found.shape.values()
    log_scale = special.logsumexp(alpha * log_r, b=weights / mu) / alpha
    power = float(np.exp(2 * log_scale + special.gammaln(mu + 2 / alpha) - special.gammaln(mu)))
    return found._replace(power=power)


def _with_line_of_sight(problem: Problem, log_pdf: LogPdf, ranges: dict[str, Range]) -> Estimate:
    """At the maximum, Ω is the mean power. At a nearby κ, one step of Newton's method finds it."""
    levels, to_bins = problem.sample.spline
    weights = to_bins @ problem.sample.weights

    def at_mean_power(**shape: float) -> np.ndarray:
        return log_pdf(levels, **shape) @ to_bins

    def at_best_power(**shape: float) -> np.ndarray:
        shifts = _DIFFERENCE * np.array([[-1], [0], [1]])
        low, middle, high = (log_pdf(levels * np.exp(shifts), **shape) + shifts) @ weights
        step = _DIFFERENCE * (high - low) / 2 / abs(high - 2 * middle + low)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        return (log_pdf(levels * np.exp(step), **shape) + step) @ to_bins

    return _estimate(problem, at_mean_power, ranges, at_best_power)


def nakagami_log_pdf(r: np.ndarray, m: float) -> np.ndarray:
    return np.log(2) + m * np.log(m) - special.gammaln(m) + (2 * m - 1) * np.log(r) - m * r**2


def rice_log_pdf(r: np.ndarray, k: float) -> np.ndarray:
    """Written with the scaled Bessel function: SciPy's own underflows in the tails at large K."""
    direct, scaled = np.sqrt(k), np.sqrt(k + 1) * r
    bessel = np.log(special.i0e(2 * direct * scaled))
    return np.log(2 * (k + 1) * r) - (scaled - direct) ** 2 + bessel


def _kappa_mu_log_pdf(r: np.ndarray, kappa: float, mu: float) -> np.ndarray:
    """With y = μ(1 + κ)r², it is Nakagami's density of y, times exp(−μκ)·₀F₁(; μ; μκy)."""
    z = mu * kappa * mu * (1 + kappa) * r**2
    with np.errstate(all="ignore"):
        bessel = special.ive(mu - 1, 2 * np.sqrt(z))
        log_series = np.log(bessel) + 2 * np.sqrt(z) + (1 - mu) / 2 * np.log(z)
    log_series += special.gammaln(mu)
    # The Bessel function underflows where z is small beside μ², and the series is moderate there.
    small = (z < 1e-30) | (bessel < 1e-250)
    log_series[small] = np.log(special.hyp0f1(mu, z[small]))
    scale = np.sqrt(1 + kappa)
    return nakagami_log_pdf(scale * r, mu) + np.log(scale) - mu * kappa + log_series
