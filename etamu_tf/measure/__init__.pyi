from ._counting._crossings import (
    CrossingCounter as CrossingCounter,
    CrossingResult as CrossingResult,
    crossing_statistics as crossing_statistics,
)
from ._counting._durations import Durations as Durations
from ._counting._fades import (
    BurstCounter as BurstCounter,
    ErrorBursts as ErrorBursts,
    FadeCounter as FadeCounter,
    FadeDurations as FadeDurations,
    MeasuredChain as MeasuredChain,
    error_bursts as error_bursts,
    fade_durations as fade_durations,
    markov_chain as markov_chain,
)
from ._counting._phase import (
    PhaseCrossingResult as PhaseCrossingResult,
    phase_crossing_statistics as phase_crossing_statistics,
)
from ._fitting._file import load_family as load_family, load_fit as load_fit
from ._fitting._fit import fit as fit
from ._fitting._links_plot import plot_fits as plot_fits
from ._fitting._plot import plot_fit as plot_fit
from ._fitting._result import FitResult as FitResult, ModelComparison as ModelComparison
from ._reader._trace import Trace as Trace, read_trace as read_trace, read_traces as read_traces
