"""Change of clock: a part for n < 1, from one Gaussian parent.

A parent process C with a Gaussian slope crosses a level in proportion to its density there. Send
each level c to the level s whose wanted density stands in the same ratio to its peak, and let time
run at dt/dτ = ds/dc. The result has the wanted density and the parent's slope.

For n < 1 the density of χ is unbounded: the part should cross zero infinitely often, which no
continuous process can. So s gets a bounded density, and `_soften` turns s into a χ variate. Above
a small knee that is nearly the identity, so crossing rates there stay nearly exact.

The parent lives on knots. Each part remembers the stride at which its window starts, and the
time from there to the window's first cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import special

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._methods import Path, Rows, Times, Window
from etamu_tf.fading._methods._knots import KNOTS_PER_CELL, Knots
from etamu_tf.fading._methods._ranks import Ranks
from etamu_tf.fading._numerics._elementary import Grid, expm1, log1p, power
from etamu_tf.fading._numerics._plane import sign
from etamu_tf.fading._numerics._products import barrier, hermite, loop, running_sum, take

# At this knee the crossing rate for n = 0.6 is within 3% from −20 dB up.
_KNEE = 0.02
_WIDEST_KNEE = 0.3
# Even at the least dt/dτ, 0.018, this many knots last for a cell. A window that holds two cells
# always advances.
_KNOTS_FOR_A_CELL = 144
# A window starts on every 24th knot, which is a whole number of positions in every spectrum.
_STRIDE = 24
# The root of the parent's size, for a table of `_match` that is good to about 1e-5.
_ROOT_SIZE = Grid(-0.003, 3.0, 1002)


@dataclass(frozen=True)
class ChangeOfClock:
    knots: Knots
    cells: int
    fills_window = False

    @classmethod
    def covering(
        cls, spectrum: Spectrum, freedom: np.ndarray | None, cells: int, span: float | None
    ) -> "ChangeOfClock":
        """A window that mostly lasts for `cells`, in a block of `span` periods."""
        pace = _fastest_pace(np.array([0.6]) if freedom is None else freedom)
        mean = KNOTS_PER_CELL * cells * pace
        fewest = _KNOTS_FOR_A_CELL * min(cells, 2)
        count = max(mean + 4 * math.sqrt(mean * pace) + 2 * _STRIDE, fewest)
        positions = math.ceil(count / _STRIDE) * _STRIDE // spectrum.knots_per_noise
        # The clock blurs the far side lobes, so a short filter serves.
        periods = 64 if span is None or span > 2 else 32 if span > 1 else 16
        return cls(Knots(spectrum, 1, positions, periods), cells)

    def numbers(self, samples: int) -> int:
        return 2 * self.knots.filter_numbers + self.knots.numbers + 8 * samples

    def path(self, rows: Rows, dtype: tf.DType) -> Path:
        # The margin below 1 is one that single precision resolves.
        freedom = tf.minimum(rows.freedom, 1 - 1e-7)
        n = tf.cast(freedom, dtype)
        # The clock lingers on some levels, so the parent must start from the preimage of a χ
        # variate, not from its own law. Its sign, its slope and the rest stay as drawn.
        drawn = self.knots.at_zero(rows.keys, dtype)[0]
        shift = sign(drawn) * _parent_level(2 * Ranks(freedom, dtype).log_chi(drawn), n) - drawn
        match = _matcher(n)

        def window(memory: list[tf.Tensor], first: tf.Tensor, wanted: tf.Tensor) -> Window:
            stride, lag = memory
            parent, slope = self._parent(rows, stride, shift)
            level, rate = barrier(*match(parent))
            (durations,) = barrier(_durations(parent, slope, level, rate)[: 1 - _STRIDE])
            (ends,) = barrier(running_sum(durations, _STRIDE, tf.float64))

            def sample(times: Times) -> tuple[tf.Tensor, tf.Tensor]:
                return _soften(*_interpolate(level, slope, durations, ends, lag, times), n)

            def vectors() -> tuple[tf.Tensor, tf.Tensor]:
                one = tf.ones([1], tf.float64)
                place, velocity = sample(Times(one / 2, one, self.cells))
                return place[:, None], velocity[:, None] / self.knots.spectrum.cell_angle

            held = tf.cast(tf.reduce_min(ends[-1] - lag, 0) / KNOTS_PER_CELL, tf.int32)
            last = tf.minimum(wanted, tf.minimum(tf.maximum(held, 2), self.cells) - 1)
            later = lag + KNOTS_PER_CELL * tf.cast(last, tf.float64)
            marks = ends[_STRIDE - 1 :: _STRIDE]
            passed = tf.cast(marks <= later, tf.float64)
            moved = [stride + tf.reduce_sum(passed, 0), later - tf.reduce_max(passed * marks, 0)]
            return Window(sample, vectors, last, moved)

        return Path([tf.zeros_like(drawn, tf.float64)] * 2, window)

    def _parent(self, rows: Rows, stride: tf.Tensor, shift: tf.Tensor) -> tuple[tf.Tensor, ...]:
        """Values and slopes [knot, 2, row] of the parent whose first value is larger by `shift`."""
        knots, dtype = self.knots, shift.dtype
        first = tf.cast(stride, tf.int64) * (_STRIDE // knots.spectrum.knots_per_noise)
        # Each part reads the noise at its own position.
        keys = tf.tile(rows.keys[0], [2]), tf.tile(rows.keys[1], [2])
        both = knots.coloured(keys, tf.reshape(first, [-1]), knots.needed, dtype)[:, 0]
        in_phase, quadrature = tf.split(both, 2, -1)
        coloured = tf.stack([in_phase[:, 0], quadrature[:, 1]], 1)
        both = knots.interpolate(coloured + shift * knots.echo(first, dtype))
        return both[:, 0], barrier(both[:, 1])[0]


def _interpolate(
    level: tf.Tensor,
    slope: tf.Tensor,
    durations: tf.Tensor,
    ends: tf.Tensor,
    lag: tf.Tensor,
    times: Times,
) -> tuple[tf.Tensor, tf.Tensor]:
    """s and its slope per cell at `times`, from knots that lie `durations` apart."""
    first, step = lag + KNOTS_PER_CELL * times.first, KNOTS_PER_CELL * times.step
    (time,) = barrier(first + step * tf.range(times.length, dtype=tf.float64)[:, None, None])
    knot = _count_passed(ends, time)
    width = tf.maximum(take(durations, knot), 1e-30)
    u = tf.clip_by_value(1 - tf.cast(take(ends, knot) - time, level.dtype) / width, 0, 1)
    u, width = barrier(u, width)
    values = take(level, knot), take(level, knot + 1)
    value, rise = hermite(u, *values, take(slope, knot) * width, take(slope, knot + 1) * width)
    return value, KNOTS_PER_CELL * rise / width


def _count_passed(ends: tf.Tensor, time: tf.Tensor) -> tf.Tensor:
    """For each time, the `ends` that are no later, short of the last; by bisection."""
    most = ends.shape[0] - 1
    rounds = most.bit_length()

    def halve(done: tf.Tensor, count: tf.Tensor) -> tf.Tensor:
        more = tf.minimum(count + tf.bitwise.right_shift(1 << rounds - 1, done), most)
        return tf.where(take(ends, more - 1) <= time, more, count)

    return loop(halve, rounds, tf.zeros(time.shape, tf.int32))


def _fastest_pace(freedom: np.ndarray) -> float:
    """The largest mean dτ/dt among the rows: the ratio of the two densities' peaks."""
    n = np.unique(np.minimum(freedom, 1))
    knee = np.minimum(_KNEE * np.maximum(1, (0.6 / n) ** 2), _WIDEST_KNEE)
    log_peak = (n - 1) * np.log(knee / math.sqrt(2)) - np.log(n) - special.gammaln(n / 2)
    return math.sqrt(math.pi) * float(np.exp(log_peak).max())


def _matcher(n: tf.Tensor) -> Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]:
    """`_match`, from a table if all rows share n."""
    if n.shape != [1]:
        return lambda gaussian: _match(gaussian, n)
    size = tf.constant(np.maximum(np.linspace(*_ROOT_SIZE) ** 2, 1e-9), n.dtype)
    level, rate = _match(size, n)
    ratio_at, rate_at = map(_ROOT_SIZE.interpolant, barrier(level / size, rate))

    def match(gaussian: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        (root,) = barrier(tf.sqrt(tf.abs(gaussian)))
        return gaussian * ratio_at(root), rate_at(root)

    return match


def _match(gaussian: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Map a Gaussian level to the signed level s. Gives s and ds/dc."""
    knee = _knee(n)
    square = tf.maximum(gaussian * gaussian, 1e-20)
    ceiling = tf.minimum(square / (1 - n), log1p(square / knee**2 + 1 / n))

    def newton(v: tf.Tensor) -> tuple[tf.Tensor]:
        value, slope = _parent_square(v, n)
        return (tf.clip_by_value(v - (value - square) / slope, v / 8, ceiling),)

    (v,) = tf.while_loop(lambda _: True, newton, (ceiling,), maximum_iterations=8)
    u = expm1(v)
    rate = knee * (1 + u) * tf.sqrt(square / u) / _parent_square(v, n)[1]
    return tf.sign(gaussian) * knee * tf.sqrt(u), rate


def _soften(level: tf.Tensor, slope: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """x = s·(s²/(s² + knee²))^((1−n)/2n), and its slope."""
    square = tf.maximum(level * level, 1e-30)
    share = square / (square + _knee(n) ** 2)
    factor = power(share, (1 - n) / (2 * n))
    return level * factor, slope * factor * (1 + (1 - n) / n * (1 - share))


def _parent_level(log_square: tf.Tensor, n: tf.Tensor) -> tf.Tensor:
    """The Gaussian level that `_match` and `_soften` send to x, from ln x²."""
    wanted = log_square - 2 * tf.math.log(_knee(n))

    def newton(log_u: tf.Tensor) -> tuple[tf.Tensor]:
        value = log_u - (1 - n) / n * _softplus(-log_u)
        return (log_u - (value - wanted) / (1 + (1 - n) / n / (1 + tf.exp(log_u))),)

    start = tf.maximum(wanted, n * wanted)
    (log_u,) = tf.while_loop(lambda _: True, newton, (start,), maximum_iterations=30)
    return tf.sqrt(_parent_square(_softplus(log_u), n)[0])


def _softplus(x: tf.Tensor) -> tf.Tensor:
    return tf.maximum(x, 0) + log1p(tf.exp(-tf.abs(x)))


def _durations(
    parent: tf.Tensor, parent_slope: tf.Tensor, level: tf.Tensor, rate: tf.Tensor
) -> tf.Tensor:
    """The mean of dt/dτ between neighbouring knots; `parent_slope` is per knot.

    Δs/Δc is exact for a straight parent however sharply the rate changes. The second factor
    allows for the parent's bend, which makes the rule fourth order.
    """

    def change(x: tf.Tensor) -> tf.Tensor:
        return x[1:] - x[:-1]

    rise, total = change(parent), rate[1:] + rate[:-1]
    inverse = rise / (rise * rise + 1e-8)
    straight = tf.where(tf.abs(rise) < 0.01, total / 2, change(level) / rise)
    bend = change(parent_slope) * inverse * change(rate) / (6 * total + 1e-30)
    return tf.maximum(straight, 0) * tf.clip_by_value(1 - bend, 0.25, 4)


def _knee(n: tf.Tensor) -> tf.Tensor:
    """Widens below n = 0.6, where a narrow knee would cost many parent periods per period."""
    return tf.minimum(_KNEE * tf.maximum(tf.square(0.6 / n), 1), _WIDEST_KNEE)


def _parent_square(v: tf.Tensor, n: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """c² = −2 ln(density of s over its peak) and its slope in v = ln(1 + s²/knee²)."""
    u = expm1(v)
    scaled = _knee(n) ** 2 * tf.exp((n - 1) / n * log1p(1 / u))
    value = scaled * u + (1 - n) * v + 2 * log1p((1 - n) * u / (1 + n * u))
    return value, scaled * (u + 1 / n) + (1 - n) * (1 + 2 / (1 + n * u))
