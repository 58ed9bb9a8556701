from ._crossings import (
    CrossingCounter as CrossingCounter,
    CrossingResult as CrossingResult,
    PhaseCrossingResult as PhaseCrossingResult,
    crossing_statistics as crossing_statistics,
    phase_crossing_statistics as phase_crossing_statistics,
)
from ._durations import (
    BurstCounter as BurstCounter,
    ErrorBursts as ErrorBursts,
    FadeCounter as FadeCounter,
    FadeDurations as FadeDurations,
    MeasuredChain as MeasuredChain,
    error_bursts as error_bursts,
    fade_durations as fade_durations,
    markov_chain as markov_chain,
)
from ._error_rates import ErrorRates as ErrorRates, error_rates as error_rates
from ._fit import fit as fit
from ._fit_result import (
    FitResult as FitResult,
    ModelComparison as ModelComparison,
    load_family as load_family,
    load_fit as load_fit,
)
from ._plots import plot_fit as plot_fit, plot_fits as plot_fits
from ._run_lengths import Durations as Durations
from ._trace import Trace as Trace, read_trace as read_trace, read_traces as read_traces
