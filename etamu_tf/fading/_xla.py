"""Arithmetic and loops in the forms that XLA compiles well.

Nothing here knows about fading, and nothing changes a result by more than rounding. A reader of the
generator can take `once(x)` for x, and every other function for what its name says.

Time is the first axis and rows are the last, so that every kernel is wide across rows. On a CPU,
XLA vectorises `exp` and `log`, and calls the C library for `expm1`, `log1p` and `atan2` at ten
times the cost. The stand-ins for those are good to about 1e-6 in single precision.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._compat import tf_internals
from etamu_tf._compat.tf_internals import barrier, dot
from etamu_tf._tensors import on_gpu

# Releases before this one drop XLA's barriers before they fuse ops, and take three times as long.
_KEEPS_BARRIERS = tuple(map(int, tf.__version__.split(".")[:2])) >= (2, 22)


def once(*tensors: tf.Tensor) -> Any:
    """The tensor, or the tuple of tensors, unchanged.

    On a CPU, XLA would repeat cheap arithmetic in each loop that reads its result. An optimisation
    barrier makes it store that result. On a GPU a barrier would split a kernel in two, and
    arithmetic costs less than a launch, so there is none.
    """
    tensors = tensors if on_gpu() else tuple(written(tensors))
    return tensors[0] if len(tensors) == 1 else tensors


def written(tensors: Sequence[tf.Tensor]) -> list[tf.Tensor]:
    """The tensors behind a barrier, on any device."""
    dtypes = (x.dtype for x in tensors)
    hold = barrier if _KEEPS_BARRIERS or on_gpu() else _branch_for(*dtypes)
    pairs = zip(hold(*tensors), tensors, strict=True)
    return [tf.ensure_shape(new, old.shape) for new, old in pairs]


@tf.custom_gradient
def stored(x: tf.Tensor) -> Any:
    """`once` for a tensor that may need a gradient, which a barrier does not have."""
    return once(x), tf.identity


@functools.cache
def _branch_for(*dtypes: tf.DType) -> Callable[..., list[tf.Tensor]]:
    """XLA fuses nothing across a conditional, and does not see that this one is never true."""

    @tf.function(input_signature=[tf.TensorSpec(None, x) for x in dtypes], autograph=False)
    def branch(*tensors: tf.Tensor) -> list[tf.Tensor]:
        first = tf.math.real(tf.reshape(tensors[0], [-1])[:1])
        never = tf.reduce_sum(tf.cast(first, tf.float32)) < -math.inf
        return tf.cond(never, lambda: [x + x for x in tensors], lambda: list(tensors))

    return branch


# Up to this many entries, choosing among all of them is quicker than a gather.
_FEW_ENTRIES = 8
# A float32 sum of this many angles is good to 1e-6 of a cycle.
_BLOCK = 64


def stacked(parts: Sequence[tf.Tensor], axis: int = 0) -> tf.Tensor:
    """`tf.stack`. A GPU would write its result out, and need not do so for a choice among a few."""
    if not on_gpu():
        return tf.stack(parts, axis)
    chosen, *others = (tf.expand_dims(x, axis) for x in parts)
    after = chosen.shape.rank - 1 - axis % chosen.shape.rank
    index = tf.reshape(tf.range(len(parts)), [-1, *[1] * after])
    for number, part in enumerate(others, 1):
        chosen = tf.where(index == number, part, chosen)
    return chosen


def product(matrix: Any, x: tf.Tensor) -> tf.Tensor:
    """matrix [m, k] times x [k, ...]."""
    matrix = tf.convert_to_tensor(matrix, x.dtype)
    if on_gpu() and 0 < x.shape[0] <= _FEW_ENTRIES:  # a sum can join the kernel that reads it
        columns = tf.unstack(tf.reshape(matrix, [*matrix.shape, *[1] * (x.shape.rank - 1)]), axis=1)
        return tf.add_n(list(map(tf.multiply, columns, tf.unstack(x))))
    flat = dot(matrix, tf.reshape(x, [x.shape[0], -1]), [(1, 0)])
    return tf.reshape(flat, [matrix.shape[0], *x.shape[1:]])


def correlate(x: tf.Tensor, taps: np.ndarray, hop: int) -> tf.Tensor:
    """Slide taps [tap, phase] along x [length, ...]; gives [position·phase, ...].

    One matrix serves `hop` positions at a time.
    """
    width, phases = taps.shape
    positions = x.shape[0] - width + 1
    hop = min(hop, positions)
    matrix = np.zeros((hop, phases, hop + width - 1))
    for position in range(hop):
        matrix[position, :, position : position + width] = taps.T
    matrix = matrix.reshape(hop * phases, -1)
    if hop == positions:
        return product(matrix, x)
    index = np.arange(hop + width - 1)[:, None] + np.arange(0, positions, hop)
    frames = tf.gather(x, np.minimum(index, x.shape[0] - 1).astype(np.int32))
    return _in_order(product(matrix, frames))[: positions * phases]


def running_sum(x: tf.Tensor, dtype: tf.DType | None = None) -> tf.Tensor:
    """The sums of the first 0, 1, …, len(x) entries of x [entry, row], carried in `dtype`.

    A triangular matrix sums each block of entries, and the blocks' totals are summed in turn.
    """
    count, x = x.shape[0] + 1, once(x)
    if count <= _BLOCK:
        return tf.cast(product(np.tri(count, count - 1, -1), x), dtype or x.dtype)
    blocks = tf.reshape(tf.pad(x, [[1, -count % _BLOCK], [0, 0]]), [-1, _BLOCK, x.shape[1]])
    within = tf.cast(product(np.tri(_BLOCK), _swapped(blocks)), dtype or x.dtype)
    return _in_order(running_sum(within[-1, :-1]) + within)[:count]


@tf.custom_gradient
def cumulative(x: tf.Tensor) -> Any:
    """The cumulative sums along the last axis. Long ones are carried in float64."""
    steps = x.shape[-1]
    if steps is not None and steps <= _BLOCK:
        sums = dot(tf.reshape(x, [-1, steps]), tf.constant(np.tri(steps), x.dtype), [(1, 1)])
        sums = tf.ensure_shape(tf.reshape(sums, tf.shape(x)), x.shape)
    else:
        sums = tf.cumsum(tf.cast(x, tf.float64), -1)
    return sums, lambda upstream: tf.cast(tf.cumsum(upstream, -1, reverse=True), x.dtype)


def _in_order(x: tf.Tensor) -> tf.Tensor:
    """From [position in block, block, ...] to one axis."""
    return tf.reshape(_swapped(x), [-1, *x.shape[2:]])


def _swapped(x: tf.Tensor) -> tf.Tensor:
    return tf.transpose(x, [1, 0, *range(2, x.shape.rank)])


@tf.custom_gradient
def transposed(x: tf.Tensor) -> Any:
    """x with its axes reversed, for a compiled function that is differentiated.

    The gradient of `tf.transpose` reads the permutation from the forward function's outputs. XLA
    then takes all of that function's inputs for constants, and compiles again for each seed.
    """
    return tf.transpose(x), transposed


def take(table: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    """Entries of a table [entry, ..., row], by an index [time, row] that broadcasts to it.

    The table must have passed `once`. A table of one entry is returned as it is.
    """
    entries, *rest = table.shape
    index = index[(slice(None), *[None] * (table.shape.rank - index.shape.rank))]
    if entries == 1:
        return table
    if index.shape[1:].num_elements() == 1:
        return once(tf.gather(table, tf.reshape(index, [-1])))
    if entries <= _FEW_ENTRIES:
        chosen = table[:1]
        for entry in range(1, entries):
            chosen = tf.where(index >= entry, table[entry : entry + 1], chosen)
        return chosen
    size = math.prod(rest)
    # A gather vectorises if it reads a flat buffer and is a kernel of its own.
    flat = once(tf.reshape(table, [-1]))
    return once(tf.gather(flat, index * size + tf.reshape(tf.range(size), rest)))


def row_slices(x: tf.Tensor, first: tf.Tensor, length: int) -> tf.Tensor:
    """[row, length]: of each row of x, the entries from its own `first` on."""
    corners = once(tf.stack([tf.range(x.shape[0]), first], 1))
    return once(tf_internals.slices_from(x, corners, length))


def take_all(tables: Sequence[tf.Tensor], index: tf.Tensor) -> list[tf.Tensor]:
    """`take` from several tables that have not yet passed `once`."""
    return [take(table, index) for table in once(*tables)]


def loop(step: Callable[..., Any], count: Any, start: Any) -> Any:
    """Apply `step(index, values)` to `start`, `count` times. The shapes stay as they are."""

    def body(index: tf.Tensor, values: Any) -> Any:
        return index + 1, keep_shapes(step(index, values), start)

    return tf.while_loop(lambda index, _: index < count, body, (tf.constant(0), start))[1]


def or_zeros(needed: tf.Tensor, function: Callable[[], Any], rows: tf.Tensor) -> Any:
    """The function's result if it is `needed`, and otherwise zeros of its shapes at no cost."""
    results = []

    def run() -> Any:
        results.append(function())
        return results[0]

    def zeros_like(x: tf.Tensor) -> tf.Tensor:
        return tf.zeros([*x.shape[:-1], x.shape[-1] or rows], x.dtype)

    # TensorFlow traces the first branch first.
    return tf.cond(needed, run, lambda: tf.nest.map_structure(zeros_like, results[0]))


def keep_shapes(values: Any, like: Any) -> Any:
    return tf.nest.map_structure(lambda x, old: tf.ensure_shape(x, old.shape), values, like)


@dataclass(frozen=True)
class Complex:
    """A complex number as a pair of real tensors, whose arithmetic XLA vectorises."""

    re: Any
    im: Any

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.re, self.im

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def power(self) -> tf.Tensor:
        return self.re * self.re + self.im * self.im

    def magnitude(self) -> tf.Tensor:
        """Also where the power underflows, and with a finite gradient."""
        tiny, power = 1e-36 if self.re.dtype == tf.float32 else 1e-300, self.power()
        crude = tf.abs(self.re) + tf.abs(self.im)
        return tf.where(power < tiny, crude, tf.sqrt(tf.maximum(power, tiny)))

    def unit(self) -> "Complex":
        """The number of magnitude 1 in the same direction; 1 where there is no direction."""
        square = self.power()
        scale = tf.math.rsqrt(tf.maximum(square, 1e-36))
        return where(
            square > 1e-36, self * scale, Complex(tf.ones_like(scale), tf.zeros_like(scale))
        )

    def once(self) -> "Complex":
        """For components that share much work. A kernel has one output, which may be complex."""
        both = once(tf.complex(self.re, self.im))
        return Complex(tf.math.real(both), tf.math.imag(both))


def where(condition: Any, a: Complex, b: Complex) -> Complex:
    return Complex(tf.where(condition, a.re, b.re), tf.where(condition, a.im, b.im))


def orbit(position: Any, velocity: Any, phasor: Complex) -> tuple[Any, Any]:
    """Position and velocity on one tone, after its phase has grown by the angle of `phasor`."""
    return position * phasor.re + velocity * phasor.im, velocity * phasor.re - position * phasor.im


def polar(angle: Any) -> Complex:
    if isinstance(angle, float):
        return Complex(math.cos(angle), math.sin(angle))
    return Complex(tf.cos(angle), tf.sin(angle))


def small_polar(angle: tf.Tensor, extra_terms: int = 0) -> Complex:
    """`polar` by Taylor polynomials, which vectorise: to rounding up to 0.3, and 1e-3 up to π/2."""
    terms = (4 if angle.dtype == tf.float32 else 7) + extra_terms
    square = -angle * angle
    cos, sin = (
        tf.math.polyval(
            [
                tf.constant(1 / math.factorial(2 * k + odd), angle.dtype)
                for k in reversed(range(terms))
            ],
            square,
        )
        for odd in (0, 1)
    )
    return Complex(cos, angle * sin)


def past_quarters(quarters: tf.Tensor, angle: tf.Tensor) -> Complex:
    """`polar` of an int32 number of quarter cycles and an `angle` within ±π/4, to rounding."""
    near = small_polar(angle, 1 if angle.dtype == tf.float32 else 2)
    near = where(tf.bitwise.bitwise_and(quarters, 1) > 0, Complex(-near.im, near.re), near)
    return where(tf.bitwise.bitwise_and(quarters, 2) > 0, Complex(-near.re, -near.im), near)


def fraction_of(cycles: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """A float64 phase without its whole cycles, which would take up the digits of `dtype`."""
    return tf.cast(cycles - tf.floor(cycles), dtype)


def rotation(cycles: tf.Tensor) -> Complex:
    """`polar` of 2π·cycles, at a third of the cost of XLA's sine and cosine."""
    quarters = tf.floor(4 * cycles + 0.5)
    return past_quarters(tf.cast(quarters, tf.int32), 2 * math.pi * (cycles - quarters / 4))


def sign(x: tf.Tensor) -> tf.Tensor:
    """±1, never 0."""
    return tf.where(x < 0, tf.constant(-1, x.dtype), tf.constant(1, x.dtype))


# Below this, five terms of a series are closer than the direct formula is after rounding.
_SERIES_END = 0.1


def horner(x: tf.Tensor, coefficients: Sequence[Any]) -> tf.Tensor:
    """The polynomial with the highest power's coefficient first."""
    total, *others = coefficients
    for coefficient in others:
        total = x * total + coefficient
    return total


def hermite(
    u: Any, y0: tf.Tensor, y1: tf.Tensor, d0: tf.Tensor, d1: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Value and slope at u of the cubic with values y and slopes d at u = 0 and u = 1."""
    rise = y1 - y0
    square, cube = 3 * rise - 2 * d0 - d1, d0 + d1 - 2 * rise
    return y0 + u * (d0 + u * (square + u * cube)), d0 + u * (2 * square + 3 * u * cube)


def expm1(x: tf.Tensor) -> tf.Tensor:
    if x.dtype == tf.float64:
        return tf.math.expm1(x)
    series = x * horner(x, [1 / math.factorial(k) for k in range(5, 0, -1)])
    return tf.where(tf.abs(x) < _SERIES_END, series, tf.exp(x) - 1)


def log_of(x: tf.Tensor, rest: tf.Tensor) -> tf.Tensor:
    """ln x for x from 0 to 1, which keeps its relative precision near 1 through rest = 1 − x."""
    if x.dtype == tf.float64:
        return tf.where(x < rest, tf.math.log(tf.maximum(x, 1e-300)), tf.math.log1p(-rest))
    series = -rest * horner(rest, [1 / k for k in range(6, 0, -1)])
    return tf.where(rest < _SERIES_END, series, tf.math.log(tf.maximum(x, 1e-36)))


def atan2(y: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    if x.dtype == tf.float64:
        return tf.atan2(y, x)
    low, high = tf.minimum(tf.abs(x), tf.abs(y)), tf.maximum(tf.abs(x), tf.abs(y))
    # Counted from the axis or from the diagonal, the tangent is within tan(π/8).
    diagonal = low > math.tan(math.pi / 8) * high
    tangent = tf.where(diagonal, low - high, low) / tf.where(diagonal, low + high, high + 1e-37)
    angle = tangent * horner(-tangent * tangent, [1 / k for k in range(15, 0, -2)])
    angle = tf.where(diagonal, angle + math.pi / 4, angle)
    angle = tf.where(tf.abs(y) > tf.abs(x), math.pi / 2 - angle, angle)
    angle = tf.where(x < 0, math.pi - angle, angle)
    return tf.where(y < 0, -angle, angle)
