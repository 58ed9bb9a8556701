"""Step 2 of a draw: choose a method, and cut the call into pieces.

The choice sets the samples. It never depends on the device, on the batch size, or on whether the
call is eager. Those set only the `Sizes`, which change the samples by no more than rounding.

Time is cut into *windows*, which are computed one after the other, and the groups into *tiles*,
which are computed side by side. On a CPU both are small enough for its caches. On a GPU they are as
large as the limit on memory allows, since each costs kernel launches.

A traced call gets a program that is cut to its own sizes. Eager calls share programs with room to
spare, so that a new batch size, speed or μ mostly compiles nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf.fading import _filtered_noise
from etamu_tf.fading._call import SHORT, Options, StaticCall
from etamu_tf.fading._filtered_noise import FilteredNoise, Reserve
from etamu_tf.fading._gaussian_clusters import GaussianClusters, Tones
from etamu_tf.fading._kicked_orbit import KickedOrbit
from etamu_tf.fading._windows import Sizes

# The cost of Gaussian clusters grows with their number, and that of the kicked orbit does not.
_MOST_WHOLE = 64
# Tones cost less than filtered noise up to this many, or up to the second number if each row has
# its own Doppler or the block has more than `_MOST_TONE_STEPS` samples.
_MOST_TONES, _FEW_TONES, _MOST_TONE_STEPS = 64, 8, 512


@dataclass(frozen=True)
class Plan:
    """All that is fixed in a compiled program. Equal plans share one."""

    options: Options
    method: Any  # a `_windows.Method`
    unrolls: bool  # whether the uniform phase needs more than a fixed rotation of the gain
    sizes: Sizes
    reserve: Any = None  # the `Reserve` that the method reads, if any


def choose(static: StaticCall) -> tuple[Plan, Plan | None]:
    """The plan; and if the span is not known, perhaps another for spans of up to `SHORT`."""
    plan = _plan(static)
    if static.span is not None or isinstance(plan.method, KickedOrbit):
        return plan, None
    short = _plan(replace(static, span=SHORT))
    return plan, None if short == plan else short


def _takes_gaussian_clusters(static: StaticCall) -> bool:
    """The table of docs/methods.md. Every other call takes the kicked orbit."""
    if static.options.correlated:
        return True
    if static.cells == 1 or static.dof is None:
        return False
    return bool(np.all((static.dof % 1 == 0) & (static.dof <= _MOST_WHOLE)))


def _plan(static: StaticCall) -> Plan:
    dof, reserve = static.dof, None
    method: GaussianClusters | KickedOrbit
    if not _takes_gaussian_clusters(static):
        line = static.least_dof < 1 if dof is None else dof.min() <= 1
        method = KickedOrbit(plane=dof is None or dof.max() > 1, line=line)
        window = window_for(static, "orbit")
    elif tones := _tones(static):
        method = GaussianClusters.of(dof, tones, *batches_for(static, False))
        window = window_for(static, "tones")
    else:
        reserve, window = filter_window_for(static)
        batches = batches_for(static, reserve is not None)
        method = GaussianClusters.of(dof, FilteredNoise(reserve), *batches)
    # One cluster is a complex Gaussian, which a fixed rotation makes circular.
    unrolls = static.options.uniform and (dof is None or bool(np.any(dof != 1)))
    sizes = sizes_for(static, window, method, unrolls)
    return Plan(static.options, method, unrolls, sizes, reserve)


def _tones(static: StaticCall) -> Tones | None:
    """Tones, if a few of them cover the block."""
    spectrum, longest = static.options.spectrum, with_room(static).span
    if static.stream or static.span is None or longest is None:
        return None
    few_steps = static.steps is not None and static.steps <= _MOST_TONE_STEPS
    most = _MOST_TONES if static.shared_step and few_steps else _FEW_TONES
    if Tones.count_for(spectrum, static.span, most) is None:
        return None
    return Tones(Tones.count_for(spectrum, longest, most) or most)


# The numbers of steps that shared programs are compiled for.
_LENGTHS = np.array([1, 16, 64, 256, *2 ** np.arange(10, 31)], np.int32)
# In Doppler periods: a slot of 1 ms at 3.5 GHz stays within this up to 150 km/h.
_SLOT_SPAN = 0.5
# By what draws the clusters, the fewest and the most cells of a window. The Doppler filter is long,
# and each window pays for all of it.
_CELLS = {"orbit": (64, 2048), "tones": (768, 2048), "filter": (768, 2**14)}
# The sizes for a CPU were the quickest on `benchmarks/generator.py`. Those for a GPU keep the
# scratch memory of `benchmarks/gpu` within four times the output plus 256 MB.
_WINDOW_CELLS = {False: 2**15, True: 2**19}  # over all rows; by whether there is a GPU
_WINDOW_SAMPLES = {False: 512, True: 2**16}  # at least, in a row
_TILE_BYTES = {False: 2**23, True: 2**28}
# A GPU's kernels are fewer and longer, and hold about this many times fewer numbers in memory.
_FUSED = 4
# A tile of this many samples or cells takes a few hundredths of a second, however few are needed.
_SMALL_WORK = {False: 2**21, True: 2**27}
# A slot of this many rows takes a CPU about as long as the rest of a call to a graph does.
_SHARED_ROWS = 1024
# Tiles are whole vectors of this many rows, where there are as many.
_LANES = 16
_USUAL_GROUPS, _USUAL_STEPS = 256, 256


def rounded_length(steps: Any) -> Any:
    if isinstance(steps, int):
        return int(_LENGTHS[np.searchsorted(_LENGTHS, steps)])
    return tf.reduce_min(tf.where(steps <= _LENGTHS, _LENGTHS, _LENGTHS[-1]))


def with_room(static: StaticCall) -> StaticCall:
    """For an eager call, the largest one that shares its program if that is sized by the span."""
    if not (static.eager and static.steps):
        return static
    steps, span, step = rounded_length(static.steps), static.span, static.step
    if span:
        span = _SLOT_SPAN * 2 ** max(0, math.ceil(math.log2(span / _SLOT_SPAN)))
        step = step and span / (steps if static.stream else steps - 1)
    room = replace(static, steps=steps, span=span, step=step, groups=None, eager=False)
    return replace(room, random_start=not static.at_rest)


def window_for(static: StaticCall, source: str, clusters: int = 1) -> Sizes:
    """For a `source` in `_CELLS`, which draws this many `clusters` at once."""
    gpu, room = static.options.on_gpu, with_room(static)
    if static.at_rest or (room.cells == 1 and room.steps):
        return Sizes(room.steps or _USUAL_STEPS, cells=1, covered=True, at_rest=static.at_rest)
    rows = (room.groups or _USUAL_GROUPS) * static.options.antennas
    most_cells = int(np.clip(_WINDOW_CELLS[gpu] // (rows * clusters), *_CELLS[source]))
    per_period = static.options.spectrum.cells_per_period

    is_slot = room.steps == _LENGTHS[1] and (static.span or 1) <= _SLOT_SPAN
    if room.step is None or (static.eager and not is_slot and source != "tones"):
        # These serve any Doppler. Above 4 cells a sample, short windows would hold too few samples.
        samples = min(room.steps or _USUAL_STEPS, 1024, 4 * most_cells)
        is_sparse = (static.step or 0) * per_period > 4
        return Sizes(samples, most_cells if is_sparse else samples // 4 + 4, covered=False)

    cells_per_sample = room.step * per_period
    most_samples = max(8 * most_cells, _WINDOW_SAMPLES[gpu])
    if source == "tones" and not gpu:
        most_samples = _WINDOW_SAMPLES[gpu]
    samples = int(np.clip(most_cells / max(cells_per_sample, 1e-9), 1, most_samples))
    samples = _even_part(room.steps, samples) if room.steps else min(samples, 1024)
    cells = int(samples * cells_per_sample) + 2
    # A shared program also serves calls of fewer and longer steps, so only its span is a bound.
    if room.cells and (samples == room.steps or static.eager):
        cells = room.cells
    return Sizes(samples, min(cells, 2 * most_cells), covered=cells <= 2 * most_cells)


def filter_window_for(static: StaticCall) -> tuple[Reserve | None, Sizes]:
    """For filtered noise. A stream's short call is one window, which reads the reserve."""
    clusters, room = 2 if static.dof is None else math.ceil(static.dof.max()), with_room(static)
    is_short = room.steps is not None and room.steps <= 2**16
    if static.has_reserve and static.dof is not None and is_short and room.cells and room.steps:
        reserve = Reserve(static.options, clusters, room.cells)
        if reserve.lasts_two_calls:
            return reserve, Sizes(room.steps, room.cells, covered=True)
    return None, window_for(static, "filter", 2 if static.eager else min(clusters, 8))


def batches_for(static: StaticCall, all_at_once: bool) -> tuple[int, int | None]:
    """The Gaussian clusters that are drawn at once, and how often; None for as often as μ asks."""
    if static.dof is None:
        return 2, None
    count = math.ceil(static.dof.max())
    if count <= 2 or all_at_once:
        return count, 1
    return (2, None) if static.eager else (_even_part(count, 8), math.ceil(count / 8))


def sizes_for(static: StaticCall, window: Sizes, method: Any, unrolls: bool) -> Sizes:
    """The `window` with the other sizes."""
    length, samples, cells = with_room(static).steps, window.samples, window.cells
    numbers = _numbers(static, method, samples, cells) + 4 * samples
    if unrolls:
        numbers += 12 if cells == 1 else 16 * cells + 6 * samples
    direct = isinstance(method, KickedOrbit) and cells == 1 and samples >= 64
    # A direct block is mostly one kernel, which XLA spreads over the cores. Tiles would add a copy.
    whole = direct and samples == length and not (static.shared or static.options.mixing == "gains")
    return replace(
        window,
        steps=None if static.eager else static.steps,
        length=length,
        fixed=window.covered and not static.shared,
        direct=direct,
        tile=None if whole else _tile(static, length, numbers),
    )


def _numbers(
    static: StaticCall, method: KickedOrbit | GaussianClusters, samples: int, cells: int
) -> int:
    """About how many numbers of a row the method holds in memory for one window."""
    if isinstance(method, KickedOrbit):
        plane = 20 if cells == 1 else 60 + 24 * cells + 6 * samples
        line = 40 + 70 * cells + 10 * samples
        return (plane if method.plane else 0) + (line if method.line else 0)
    source, clusters, spectrum = method.source, method.at_once, static.options.spectrum
    fraction = 16 * (samples + 2 * cells) + 60 if method.fraction else 0
    if isinstance(source, Tones):
        return fraction + 2 * (clusters + 1) * (samples + 2 * source.most + 2 * cells)
    noise = 256 if source.reserve else 4 * clusters * len(_filtered_noise.doppler_filter(spectrum))
    knots = _filtered_noise.positions_in(spectrum, cells) * spectrum.knots_per_noise
    return fraction + noise + 2 * (3 * clusters + 4) * knots + 4 * samples


def _tile(static: StaticCall, length: int | None, numbers: int) -> int:
    """The groups in a tile, if each row needs this many `numbers` at once."""
    gpu, antennas, groups = static.options.on_gpu, static.options.antennas, static.groups
    budget = _TILE_BYTES[gpu] // static.options.dtype.real_dtype.size
    if gpu and groups and length and not static.eager:
        budget += 8 * groups * antennas * length  # four times the output
    budget *= _FUSED if gpu else 1
    unit = _LANES // math.gcd(_LANES, antennas)
    most = budget // (antennas * numbers + static.matrix_numbers)
    most = max(most - most % unit, unit if numbers * _LANES <= 4 * budget and not gpu else 1)
    if groups and not static.eager:
        return _even_part(groups, most) if gpu else _fitted(groups, most, unit)
    # The tile serves any number of groups, so it must not be much work for a few.
    cells = (static.step or 0) * static.options.spectrum.cells_per_period
    work = antennas * (length or _USUAL_STEPS) * max(1, cells / 2)
    wide = 4 ** math.ceil(math.log2(min(groups or unit, 4 * unit)) / 2)
    if static.shared and not (static.eager or gpu):
        most = min(most, max(_SHARED_ROWS // antennas, 1))
    tile = 2 ** int(math.log2(min(most, max(_SMALL_WORK[gpu] / work, wide))))
    # Arrays whose rows are a large power of two apart compete for the same sets of a CPU's cache.
    return tile + unit if tile * antennas >= 256 and not gpu else tile


def _fitted(groups: int, most: int, unit: int) -> int:
    """Two or more equal tiles of whole units, which divide `groups` if any near size does."""
    if groups < 2 * unit:
        return min(groups, most)
    even = _even_part(groups, min(most, math.ceil(groups / 2)))
    even = min(most, math.ceil(even / unit) * unit)
    return next((n for n in range(even, even * 2 // 3, -unit) if groups % n == 0), even)


def _even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts, of at most `most` each, that cover `total`."""
    return math.ceil(total / math.ceil(total / most))
