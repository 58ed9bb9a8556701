"""The maximum of a likelihood of one or two parameters, and their profile-likelihood intervals.

The profile of a parameter is the likelihood at the best value of the other. Its interval holds the
values at which the profile's deviance from the maximum is not significant.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize

from etamu_tf.measure._fitting._models.estimate import Estimate, Region, Shape
from etamu_tf.measure._fitting._sample import Sample

Range = tuple[float, float]
LogPdf = Callable[..., np.ndarray]

_COARSE = 7


def estimate(
    sample: Sample,
    log_pdf: LogPdf,
    ranges: Mapping[str, Range],
    quantile: float,
    at_best_power: LogPdf | None = None,
) -> Estimate:
    """`log_pdf(**shape)` is at the sample's levels. The data allow a deviance of `quantile`².

    If `log_pdf` has the best Ω only at the maximum, the intervals need `at_best_power`.
    """
    profiled = at_best_power or log_pdf

    def best_given(log_pdf: LogPdf, fixed: Shape) -> Shape:
        free = next((name for name in ranges if name not in fixed), None)
        if free is None:
            return {name: fixed[name] for name in ranges}

        def height(value: float) -> float:
            return log_pdf(**best_given(log_pdf, fixed | {free: value})) @ sample.weights

        return best_given(log_pdf, fixed | {free: _highest(height, ranges[free])})

    def farthest(name: str, bound: float) -> Shape:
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
