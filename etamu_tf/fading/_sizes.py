"""The sizes of windows and tiles. They set speed and memory, and never the gains."""

import math

import tensorflow as tf

from etamu_tf.fading._request import Request

# The numbers that a tile holds at once. This was the quickest on `benchmarks/generator.py`.
_TILE_NUMBERS = 2**21
# A GPU needs far wider kernels. The factor is a judgement, and has not been measured.
_GPU_FACTOR = 64
# Tiles are whole vectors of this many rows, where there are as many.
_LANES = 16
# A tile of this many samples or cells takes a few hundredths of a second, however few are needed.
_SMALL_WORK = 2**21
# Cells per sample. Slots stay below this up to 3.5 kHz of Doppler at 14 kHz.
_SPARSE_CELLS = 4
_USUAL_GROUPS = 256
_USUAL_CHUNK, _LONG_CHUNK = 256, 1024
# With thousands of samples a cell, chunks of 512 were quicker than those of 1,024 and 4,096.
_CACHED_CHUNK = 512


def window_for(request: Request, budget: int, fewest: int, most: int) -> tuple[int, int, bool]:
    """Samples per chunk, cells per window, and whether a window is sure to hold a chunk.

    Windows have about `budget` cells over all rows. One that falls short is followed by another.
    """
    groups = _USUAL_GROUPS if request.eager or not request.groups else request.groups
    most = min(max(budget // (groups * request.antennas), fewest), most)
    steps = request.length
    per_sample = (request.step or 0) * request.spectrum.cells_per_period
    if request.step is None or request.eager:
        chunk = min(steps or _USUAL_CHUNK, _LONG_CHUNK, 4 * most)
        # Sparse samples would take many short windows, each of which may pay for a whole filter.
        sparse = per_sample > _SPARSE_CELLS
        return chunk, most if sparse else chunk // 4 + 4, False
    chunk = int(min(max(8 * most, _CACHED_CHUNK), max(1, most / max(per_sample, 1e-9))))
    chunk = min(chunk, _LONG_CHUNK) if steps is None else _even_part(steps, chunk)
    cells = request.cells if chunk == steps and request.cells else int(chunk * per_sample) + 2
    return chunk, min(cells, 2 * most), cells <= 2 * most


def chunk_of(steps: int) -> int:
    """Samples per chunk, for a method whose window holds the whole block."""
    return _even_part(steps, _CACHED_CHUNK)


def tile_for(request: Request, numbers: int) -> int:
    """The groups in a tile, if each row needs `numbers` numbers at once."""
    budget = _TILE_NUMBERS * (_GPU_FACTOR if tf.config.get_visible_devices("GPU") else 1)
    unit = _LANES // math.gcd(_LANES, request.antennas)
    most = budget // (request.antennas * numbers + request.matrix_numbers)
    most = max(most - most % unit, unit if numbers * _LANES <= 4 * budget else 1)
    groups = request.groups
    if groups and not request.eager:
        return _fitted(groups, most, unit)
    # The tile serves any number of groups, so it must not be much work for a few.
    cells = (request.step or 0) * request.spectrum.cells_per_period
    work = request.antennas * (request.length or _USUAL_CHUNK) * max(1, cells / 2)
    wide = _power_of_four(min(groups or unit, 4 * unit))
    return 2 ** int(math.log2(min(most, max(_SMALL_WORK / work, wide))))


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


def _power_of_four(least: float) -> int:
    return 4 ** math.ceil(math.log2(least) / 2)
