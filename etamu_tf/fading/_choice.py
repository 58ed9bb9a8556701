"""The choice of method, made once per trace from what is known before the graph runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etamu_tf.fading._methods import Method, tones
from etamu_tf.fading._methods._clusters import Clusters
from etamu_tf.fading._methods._reserve import Reserve
from etamu_tf.fading._methods.change_of_clock import ChangeOfClock
from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.kicked_orbit import KickedOrbit
from etamu_tf.fading._methods.quantile_mapping import QuantileMapping
from etamu_tf.fading._phase._unrolling import Phase
from etamu_tf.fading._program._windows import Plan
from etamu_tf.fading._request import SLOT_SPAN, Request
from etamu_tf.fading._sizes import chunk_of, tile_for, window_for

# Within this many periods the kicked orbit keeps correlated antennas together at any n ≥ 1, and
# has nearly the autocorrelation of whole clusters.
BRIEF_SPAN = 1.0
# Above this n, long kicked orbits lose more than 0.1 of their power correlation, while quantile
# mapping is within 6% of the crossing rate from −10 dB up.
_MAPPED_FREEDOM = 4
# These set the speed alone.
_MOST_CLUSTERS = 64
_MOST_TRACED_CLUSTERS = 8
_MOST_TONES = 64
_FEW_TONES = 8
_MOST_TONE_STEPS = 512
_LONGEST_SHORT_CALL = 2**16
_LONG_ROW = 64
_SLOT_STEPS = 16


@dataclass(frozen=True)
class Choice:
    """A plan, and perhaps another.

    The other is for calls that cover more than `longest` periods or, if that is None, for the rows
    below one cluster.
    """

    usual: Plan
    other: Plan | None = None
    longest: float | None = None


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
    below_one = _mapped if request.correlated else _clocked
    if n is not None and n.max() < 1:
        return Choice(below_one(request))
    return Choice(_kicked(request), below_one(replace(request, has_reserve=False, groups=None)))


def _for_whole_clusters(request: Request, clusters: Clusters) -> Choice:
    # Beyond two clusters, the kicked orbit has not quite their power correlation.
    planar = clusters.equal and clusters.most <= 2
    if request.cells == 1 and (planar or not request.correlated):
        return Choice(_kicked(request, clusters.most if planar else None))
    gaussians = _gaussians(request, clusters)
    if request.span is None and not (request.stream or request.correlated):
        return Choice(_kicked(request), gaussians, BRIEF_SPAN)
    if request.has_reserve and request.steps and request.step is None:
        slot = replace(request, step=SLOT_SPAN / request.steps)
        if (short := _gaussians(slot, clusters)).reserve:
            return Choice(short, gaussians, SLOT_SPAN)
    return Choice(gaussians)


def _gaussians(
    request: Request, clusters: Clusters, then: Callable[[Method], Method] = lambda method: method
) -> Plan:
    """Tones where a few serve, and otherwise filtered noise."""
    spectrum, span, steps = request.spectrum, request.span, request.steps
    room = request.with_room()
    if span is not None and steps is not None and request.cells and room.cells:
        most = _MOST_TONES if request.shared_step else _FEW_TONES
        count = tones.count_for(spectrum, span, most)
        if count and (steps <= _MOST_TONE_STEPS or count <= _FEW_TONES):
            most = tones.count_for(spectrum, room.span or 0.0, most) or most
            method = tones.Tones(spectrum, clusters, most, room.cells)
            return _plan(request, then(method), chunk_of(request.length or steps), True)
    if (
        request.has_reserve
        and room.cells
        and 0 < (length := request.length or 0) <= _LONGEST_SHORT_CALL
    ):
        filtered = FilteredNoise.covering(spectrum, clusters, room.cells)
        reserve = Reserve(filtered.knots, request.dtype.real_dtype)
        if reserve.spare >= filtered.knots.positions:
            plan = _plan(request, then(replace(filtered, reserve=reserve)), length, True)
            return replace(plan, reserve=reserve)
    chunk, cells, covered = window_for(request, 2**15 // clusters.most, 768, 2**14)
    return _plan(request, then(FilteredNoise.covering(spectrum, clusters, cells)), chunk, covered)


def _kicked(request: Request, whole: int | None = None) -> Plan:
    at_rest = request.span == 0
    chunk, cells, covered = window_for(request, 2**15, 64, 2048)
    if request.length and (at_rest or (request.cells == 1 and not request.eager)):
        chunk, cells, covered = request.length, 1, True
    elif request.eager:
        whole = None
        # A slot's program needs no loop over windows, and so compiles sooner.
        if request.length == _SLOT_STEPS and (request.travel or 1) <= SLOT_SPAN:
            cells, covered = request.with_room().cells or cells, True
    aligned = request.correlated and not request.within(BRIEF_SPAN)
    if at_rest:
        cells, covered = 1, True
    n = request.freedom
    planar = whole == 2 or (not request.eager and n is not None and bool(n.min() > 1))
    method = KickedOrbit(request.spectrum, cells, aligned, whole, at_rest, planar)
    return _plan(request, method, chunk, covered)


def _clocked(request: Request) -> Plan:
    chunk, cells, _ = window_for(request, 2**15, 768, 2**13)
    freedom = None if request.eager else request.freedom
    method = ChangeOfClock.covering(request.spectrum, freedom, cells, request.span)
    return _plan(request, method, chunk, False)


def _mapped(request: Request) -> Plan:
    clusters = Clusters(_MOST_TRACED_CLUSTERS if request.unequal_antennas else 1, False)
    if request.freedom is not None:
        n = request.freedom
        if not request.unequal_antennas and n.min() < 1:
            n = np.ones(())
        clusters = Clusters.of(np.clip(np.round(n), 1, _MOST_CLUSTERS))
    return _gaussians(request, clusters, lambda method: QuantileMapping(method, clusters.most))


def _plan(request: Request, method: Method, chunk: int, covered: bool) -> Plan:
    numbers, phase = method.numbers(chunk), None
    if request.unrolls:
        scaled = isinstance(method, ChangeOfClock)
        phase = Phase(request.spectrum, request.span == 0, scaled)
        numbers += phase.numbers(method.cells, chunk)
    direct = isinstance(method, KickedOrbit) and method.cells == 1 and chunk >= _LONG_ROW
    # Such a block is mostly one kernel, which XLA spreads over the cores. Tiles would add a copy.
    whole = direct and chunk == request.length and not request.eager
    tile = None if whole else tile_for(request, numbers if direct else numbers + 4 * chunk)
    return Plan(method, phase, chunk, covered, direct, tile)
