"""The choice of method, made once per trace from what is known before the graph runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from etamu_tf.fading._correlation import is_locked
from etamu_tf.fading._methods import Method, tones
from etamu_tf.fading._methods._clusters import Clusters
from etamu_tf.fading._methods.change_of_clock import ChangeOfClock
from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.kicked_orbit import KickedOrbit
from etamu_tf.fading._methods.quantile_mapping import QuantileMapping
from etamu_tf.fading._phase import Phase
from etamu_tf.fading._spectra import Spectrum
from etamu_tf.fading._walk import Walk

# Within this many periods the kicked orbit keeps correlated antennas together at any n ≥ 1, and
# has nearly the autocorrelation of whole clusters.
BRIEF_SPAN = 1.0
# Above this n, long kicked orbits lose more than 0.1 of their power correlation, while quantile
# mapping is within 5% of the crossing rate from −10 dB up.
_MAPPED_FREEDOM = 4
# These set the speed alone.
_MOST_CLUSTERS = 64
_MOST_TRACED_CLUSTERS = 8
_MOST_TONES = 64
_FEW_TONES = 8
_MOST_TONE_STEPS = 512
_TILE_NUMBERS = 2**21


@dataclass(frozen=True)
class Request:
    """None stands for a traced value."""

    spectrum: Spectrum
    freedom: np.ndarray | None  # n = 2μ
    step: float | None  # the most Doppler periods per sample
    shared_step: bool
    steps: int | None
    groups: int | None
    antennas: int
    correlated: bool
    unequal_antennas: bool  # whether μ may differ between correlated antennas
    stream: bool
    uniform: bool

    @property
    def span(self) -> float | None:
        """The block's length in Doppler periods."""
        if self.stream:
            return None
        if self.steps == 1 or self.step == 0:
            return 0.0
        return None if self.steps is None or self.step is None else (self.steps - 1) * self.step

    def within(self, periods: float) -> bool:
        return self.span is not None and self.span <= periods

    @property
    def cells(self) -> int | None:
        """The cells that the block reaches into."""
        return None if self.span is None else int(self.span * self.spectrum.cells_per_period) + 1


@dataclass(frozen=True)
class Choice:
    """A walk, and perhaps another for the rows that are `long` or `below_one`."""

    usual: Walk
    other: Walk | None = None
    other_for: Literal["long", "below_one"] | None = None


def choose(request: Request) -> Choice:
    n = request.freedom
    if n is not None and np.all(n == np.round(n)) and n.max() <= _MOST_CLUSTERS:
        return _for_whole_clusters(request, Clusters.of(n))
    many = request.correlated and n is not None and n.min() > _MAPPED_FREEDOM
    if many and (request.span == 0 or not request.within(BRIEF_SPAN)):
        return Choice(_mapped(request))
    if request.span == 0 or (n is not None and n.min() >= 1):
        return Choice(_kicked(request))
    # Separate clocks pull correlated antennas apart within a quarter of a period.
    below_one = _mapped(request) if request.correlated else _clocked(request)
    if n is not None and n.max() < 1:
        return Choice(below_one)
    return Choice(_kicked(request), below_one, "below_one")


def _for_whole_clusters(request: Request, clusters: Clusters) -> Choice:
    # Beyond two clusters, the kicked orbit has not quite their power correlation.
    planar = clusters.equal and clusters.most <= 2
    if request.cells == 1 and (planar or not request.correlated):
        return Choice(_kicked(request, clusters.most if planar else None))
    gaussians = _gaussians(request, clusters, lambda method: method)
    if request.span is None and not (request.stream or request.correlated):
        return Choice(_kicked(request), gaussians, "long")
    return Choice(gaussians)


def _gaussians(request: Request, clusters: Clusters, then: Callable[[Method], Method]) -> Walk:
    """Tones where a few serve, and otherwise filtered noise."""
    span, steps = request.span, request.steps
    if span is not None and steps is not None and request.cells:
        most = _MOST_TONES if request.shared_step else _FEW_TONES
        if count := tones.count_for(request.spectrum, span, most):
            method = tones.Tones(request.spectrum, clusters, count, request.cells)
            small = request.antennas * method.numbers(steps) <= _TILE_NUMBERS
            if steps <= _MOST_TONE_STEPS or (count <= _FEW_TONES and small):
                return _walk(request, then(method), None)
    chunk, cells = _window(request, 2**15 // clusters.most, 1536, 2**14)
    return _walk(request, then(FilteredNoise.covering(request.spectrum, clusters, cells)), chunk)


def _kicked(request: Request, whole: int | None = None) -> Walk:
    chunk, cells = _window(request, 2**15, 64, 2048)
    if request.cells and (
        request.cells == 1 or (chunk == request.steps and request.cells <= cells)
    ):
        chunk, cells = None, request.cells
    aligned = request.correlated and not request.within(BRIEF_SPAN)
    method = KickedOrbit(request.spectrum, cells, aligned, whole, at_rest=request.span == 0)
    return _walk(request, method, chunk)


def _clocked(request: Request) -> Walk:
    chunk, cells = _window(request, 2**15, 768, 2**13)
    method = ChangeOfClock.covering(request.spectrum, request.freedom, cells, request.span)
    return _walk(request, method, chunk)


def _mapped(request: Request) -> Walk:
    clusters = Clusters(_MOST_TRACED_CLUSTERS if request.unequal_antennas else 1, False)
    if request.freedom is not None:
        n = request.freedom
        if not request.unequal_antennas and n.min() < 1:
            n = np.ones(())
        clusters = Clusters.of(np.clip(np.round(n), 1, _MOST_CLUSTERS))
    return _gaussians(request, clusters, lambda method: QuantileMapping(method, clusters.most))


def _window(request: Request, budget: int, fewest: int, most: int) -> tuple[int | None, int]:
    """Samples and cells per window, with about `budget` cells over all rows.

    They set the speed alone: a window that falls short is followed by another.
    """
    most = int(np.clip(budget // ((request.groups or 32) * request.antennas), fewest, most))
    steps = request.steps
    if request.step is None:
        chunk = min(steps or 256, 1024)
        return chunk, min(chunk // 4 + 4, most)
    per_sample = request.step * request.spectrum.cells_per_period
    chunk = int(min(max(8 * most, 4096), max(1, most / max(per_sample, 1e-9))))
    chunk = min(chunk, 1024) if steps is None else _even_part(steps, chunk)
    return chunk, min(math.ceil(chunk * per_sample), 2 * most) + 1


def _keeps_direction(request: Request) -> bool:
    """One cluster needs only a fixed turn. So do fewer, where antennas must stay together."""
    n = request.freedom
    return n is not None and bool(np.all(n <= 1 if request.correlated else n == 1))


def _walk(request: Request, method: Method, chunk: int | None) -> Walk:
    samples = chunk or request.steps or 256
    numbers, phase = method.numbers(samples), None
    if request.uniform and not _keeps_direction(request):
        span = math.inf if request.span is None else request.span
        may_lock = request.correlated and is_locked(span * request.spectrum.rms_angular_frequency)
        phase = Phase(request.spectrum, span == 0, may_lock, isinstance(method, ChangeOfClock))
        numbers += phase.numbers(method.cells, samples)
    most = max(1, _TILE_NUMBERS // (request.antennas * numbers))
    return Walk(method, phase, chunk, _even_part(request.groups, most) if request.groups else most)


def _even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts, of at most `most` each, that cover `total`."""
    return math.ceil(total / math.ceil(total / most))
