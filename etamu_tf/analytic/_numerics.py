"""The numerical methods that know no family. All work in float64, and keep their gradients.

In order: products of powers with their limits at zero, roots by Newton's method, trapezoid rules
with long tails, integrals of peaked functions, and evaluation in chunks of bounded memory.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._family import Family, Structure, split
from etamu_tf._tensors import as_real, on_gpu

# --------------------------------------------------------------------------------------------------
# Products exp(log_smooth)·Π baseᵖᵒʷᵉʳ, with the right limits where a base is zero.
#
# Every density and rate is such a product. Keeping the powers apart from the smooth part gives
# values and gradients at r = 0 without ever forming 0·∞.


_LOG_LARGEST = 709.78


class Power(NamedTuple):
    base: tf.Tensor
    exponent: tf.Tensor | float


def choose(condition: tf.Tensor, yes: tf.Tensor | float, no: tf.Tensor | float) -> tf.Tensor:
    """`tf.where` in float64, also for Python numbers."""
    return tf.where(condition, _float64(yes), _float64(no))


def product(log_smooth: tf.Tensor, *powers: Power) -> tf.Tensor:
    """The product itself. A factor of zero wins over an infinite one."""
    log, factor, infinite = log_smooth, _float64(1.0), tf.constant(False)
    for base, exponent in powers:
        exponent = _float64(exponent)
        zero = tf.equal(base, 0)
        log += exponent * tf.math.log(choose(zero, 1.0, base))
        factor *= choose(zero & (exponent > 0), _vanishing(base, zero, exponent), 1.0)
        infinite |= zero & (exponent < 0)
    infinite |= log > _LOG_LARGEST
    finite = tf.exp(choose(infinite, 0.0, log)) * factor
    return choose(infinite & (factor > 0), math.inf, finite)


def log_product(log_smooth: tf.Tensor, *powers: Power) -> tf.Tensor:
    """The logarithm of `product`."""
    log, vanishes = log_smooth, tf.constant(False)
    for base, exponent in powers:
        exponent = _float64(exponent)
        zero = tf.equal(base, 0)
        vanishes |= zero & (exponent > 0)
        log_base = tf.math.log(choose(zero & tf.equal(exponent, 0), 1.0, base))
        # An infinite element that the loss does not use must not spoil the exponent's gradient.
        log += tf.math.multiply_no_nan(log_base, exponent)
    return choose(vanishes & tf.math.is_nan(log), -math.inf, log)


def _vanishing(base: tf.Tensor, zero: tf.Tensor, exponent: tf.Tensor) -> tf.Tensor:
    """Zero where the base is, with the slope that baseᵉˣᵖᵒⁿᵉⁿᵗ has there: ∞, 1 or 0."""
    steep = zero & (exponent > 0) & (exponent < 1)
    whole = choose(tf.equal(exponent, 1), 1.0, choose(tf.equal(exponent, 2), base, 0.0))
    return choose(steep, tf.sqrt(choose(steep, base, 1.0)), whole * base)


def _float64(value: tf.Tensor | float) -> tf.Tensor:
    return tf.convert_to_tensor(value, tf.float64)


# --------------------------------------------------------------------------------------------------
# Roots of increasing functions by Newton's method, with their derivatives.


# From x to the function's value over its slope there.
Step = Callable[[tf.Tensor], tf.Tensor]

_MAX_NEWTON_STEPS = 100
_CLOSE = 1e-5


class Bracket(NamedTuple):
    low: tf.Tensor
    guess: tf.Tensor
    high: tf.Tensor
    steepness: tf.Tensor  # the inverse of the distance over which the function's slope changes


def find_root(search_step: Step, newton_step: Step, bracket: Bracket) -> tf.Tensor:
    """The root, with its first three derivatives.

    The search is not differentiated: `search_step` is `newton_step` with its parameters held
    constant. A step that would leave the bracket halves it instead.
    """
    start = tf.maximum(tf.minimum(bracket.guess, bracket.high), bracket.low)
    low, high = (tf.broadcast_to(end, tf.shape(start)) for end in (bracket.low, bracket.high))

    def advance(
        x: tf.Tensor, low: tf.Tensor, high: tf.Tensor, _: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        step = search_step(x)
        low, high = choose(step < 0, x, low), choose(step > 0, x, high)
        moving = tf.abs(step) * bracket.steepness > _CLOSE
        guess = x - step
        lost = moving & ((guess < low) | (guess > high))
        return choose(lost, (low + high) / 2, guess), low, high, moving

    x, _, _, moving = tf.while_loop(
        lambda *state: tf.reduce_any(state[-1]),
        advance,
        (start, low, high, tf.ones_like(start, tf.bool)),
        shape_invariants=(tf.TensorShape(None),) * 4,
        maximum_iterations=_MAX_NEWTON_STEPS,
    )
    root = tf.stop_gradient(tf.ensure_shape(choose(moving, math.nan, x), start.shape))
    # Each Newton step from the root doubles the number of right Taylor terms.
    root -= newton_step(root)
    return root - newton_step(root)


# --------------------------------------------------------------------------------------------------
# Trapezoid rules for integrands with slow tails.


_TAIL_STEPS = 3.0  # Outside the core, the step grows by a factor e in this many nodes.


def stretched_grid(core: int, below: int, above: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Trapezoid nodes and weights: `core` even steps on [0, 1], then ever longer ones outside."""
    j = np.arange(-below, core + above)
    left = np.exp(-j / _TAIL_STEPS)
    right = np.exp((j - core + 1) / _TAIL_STEPS) if above else 0.0
    return (j + _TAIL_STEPS * (right - left)) / (core - 1), (1 + left + right) / (core - 1)


def log_grid(
    low: float, high: float, core: int, below: int, above: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an integral over x > 0: a `stretched_grid` in ln x."""
    nodes, weights = stretched_grid(core, below, above)
    span = math.log(high / low)
    x = low * np.exp(span * nodes)
    return x, span * weights * x


# √V = Σ weight·V·exp(−rate·V) for V near 1 or far below it. This turns the root of a sum over
# branches into products, which a Laplace transform can take one branch at a time.
SQRT_RATES, _SQRT_STEPS = log_grid(2.5e-3, 2.5e7, 46, 10, 8)
SQRT_WEIGHTS = _SQRT_STEPS / np.sqrt(math.pi * SQRT_RATES)


# --------------------------------------------------------------------------------------------------
# Integrals of a positive function with one or two peaks, which may be narrow and far apart.
#
# The caller gives the logarithm of the integrand, and its edges: the points near which it may
# change quickly, each with the distance over which it does. The rule is built in three steps.
#
# 1. A coarse scan brackets the first and the last peak. Each bracket shrinks to fit its peak.
# 2. The range is cut at the peaks, at the edges, and halfway between neighbours. Each segment
#    thus starts at a peak or an edge, and is mapped as x = start ± width·sinh(t), so that its nodes
#    spread out from there. A second scan drops the far end of a segment if nothing is left there.
# 3. Each segment gets a Gauss-Legendre rule in t.
#
# The nodes are constants to the gradient, so derivatives are sums by the same rule.


LogIntegrand = Callable[[tf.Tensor], tf.Tensor]

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# For two peaks and two edges, with a segment on either side of each.
PEAK_NODES = 8 * _POINTS.size
_SCAN = np.linspace(0, 1, 7)
# The integrand counts where it is within e⁻⁴⁰ of its peak.
_DEPTH = 40.0
# A bracket fits its peak when the logarithm varies by less than this inside it.
_FITS = 8.0
_MAX_SHRINKS = 40


class Edge(NamedTuple):
    position: tf.Tensor | float
    width: tf.Tensor | float


class Span(NamedTuple):
    low: tf.Tensor
    high: tf.Tensor
    edges: Sequence[Edge]
    guesses: Sequence[Edge] = ()  # further points near which to look closely for a peak


def peak_rule(log_f: LogIntegrand, span: Span) -> tuple[tf.Tensor, tf.Tensor]:
    """The nodes and the logarithms of their weights, on a new last axis, as `log_f` takes them."""
    span = tf.nest.map_structure(lambda x: tf.stop_gradient(as_real("span", x)), span)

    def sampled(x: tf.Tensor) -> tf.Tensor:
        """`log_f` at points [..., segments, n]."""
        values = tf.maximum(tf.stop_gradient(log_f(_joined(x))), -1e300)
        return tf.reshape(values, tf.concat([tf.shape(values)[:-1], tf.shape(x)[-2:]], 0))

    start, scale, end = _segments(span._replace(edges=[*span.edges, *span.guesses]))
    # Every other segment runs backwards. Reversing those puts all the points in ascending order.
    x = start + scale * tf.sinh(end * choose(scale < 0, 1 - _SCAN, _SCAN))
    peaks = _peaks(sampled, _joined(x), _joined(sampled(x)))

    start, scale, end = _segments(span._replace(edges=[*span.edges, *peaks]))
    values = sampled(start + scale * tf.sinh(end * _SCAN))
    counts = values >= tf.reduce_max(values, [-2, -1], keepdims=True) - _DEPTH
    end *= tf.minimum(tf.reduce_max(choose(counts, _SCAN, 0.0), -1, keepdims=True) + _SCAN[1], 1)

    t = end * ((_POINTS + 1) / 2)
    weights = tf.abs(scale) * tf.cosh(t) * end * (_WEIGHTS / 2)
    return _joined(start + scale * tf.sinh(t)), tf.math.log(_joined(weights))


def log_peak_integral(log_f: LogIntegrand, span: Span) -> tf.Tensor:
    x, log_weights = peak_rule(log_f, span)
    return tf.reduce_logsumexp(log_f(x) + log_weights, -1)


def _segments(span: Span) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Each segment [..., segments, 1] as x = start + scale·sinh(t), for t from 0 to `end`."""
    zeros = sum(map(tf.zeros_like, tf.nest.flatten(span)))
    cuts = [tf.minimum(tf.maximum(x, span.low), span.high) + zeros for x, _ in span.edges]
    for i, j in itertools.combinations(range(len(cuts)), 2):
        cuts[i], cuts[j] = tf.minimum(cuts[i], cuts[j]), tf.maximum(cuts[i], cuts[j])
    ends = [
        span.low + zeros,
        *((a + b) / 2 for a, b in itertools.pairwise(cuts)),
        span.high + zeros,
    ]
    start = tf.stack([cut for cut in cuts for _ in range(2)], -1)
    length = tf.abs(
        tf.stack([end for pair in itertools.pairwise(ends) for end in pair], -1) - start
    )
    # A narrow edge close by also sets the width at the start of a segment.
    widths = (
        tf.expand_dims(width, -1) + tf.abs(start - tf.expand_dims(x, -1)) for x, width in span.edges
    )
    width = functools.reduce(tf.minimum, widths)
    scale = width * np.tile([-1.0, 1.0], len(cuts))
    return start[..., None], scale[..., None], tf.asinh(length / width)[..., None]


def _peaks(sampled: LogIntegrand, x: tf.Tensor, values: tf.Tensor) -> list[Edge]:
    """The first and the last peak, from a scan. The last is the first of the mirror image."""
    mirror = np.array([[1.0], [-1.0]])
    x, values = (tf.stack([y, y[..., ::-1]], -2) for y in (x, values))
    low, high = _first_peak(mirror * x, values)

    def shrink(low: tf.Tensor, high: tf.Tensor, *_: tf.Tensor) -> tuple[tf.Tensor, ...]:
        x = low + (high - low) * _SCAN
        values = sampled(mirror * x)
        top = tf.reduce_max(values, -1, keepdims=True)
        drop = top - tf.reduce_min(values, -1, keepdims=True)
        wide = drop > _FITS + 1e-11 * tf.abs(top)
        new_low, new_high = _first_peak(x, values)
        return choose(wide, new_low, low), choose(wide, new_high, high), drop, wide

    found = tf.while_loop(
        lambda *state: tf.reduce_any(state[-1]),
        shrink,
        (low, high, tf.zeros_like(low), tf.ones_like(low, tf.bool)),
        shape_invariants=(tf.TensorShape(None),) * 4,
        maximum_iterations=_MAX_SHRINKS,
    )
    low, high, drop = (tf.stop_gradient(tf.ensure_shape(y, low.shape)) for y in found[:3])
    # The width is that of a parabola with this drop, since a bracket may be far narrower.
    middle, width = mirror * (low + high) / 2, (high - low + 1e-12) * tf.math.rsqrt(drop + 1e-12)
    return [Edge(middle[..., i, 0], width[..., i, 0]) for i in range(2)]


def _first_peak(x: tf.Tensor, values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The bracket from the last rise before the first fall to that fall, for ascending x."""
    left, right, change = x[..., :-1], x[..., 1:], values[..., 1:] - values[..., :-1]
    rounding = 1e-6 + 1e-13 * tf.abs(tf.maximum(values[..., 1:], values[..., :-1]))
    high = tf.reduce_min(choose(change < -rounding, right, x[..., -1:]), -1, keepdims=True)
    rises = (change > rounding) & (left < high)
    return tf.reduce_max(choose(rises, left, x[..., :1]), -1, keepdims=True), high


def _joined(x: tf.Tensor) -> tf.Tensor:
    """With the last two axes as one."""
    shape = tf.shape(x)
    return tf.reshape(x, tf.concat([shape[:-2], [shape[-2] * shape[-1]]], 0))


# --------------------------------------------------------------------------------------------------
# Evaluation of a costly function a few rows at a time, so that memory stays bounded.
#
# A row holds the arguments of one result, and a chunk is the rows that are evaluated together.


Kernel = Callable[..., tf.Tensor]

# A chunk costs a GPU all of the kernel's launches, so there it has this many times the rows.
_GPU_FACTOR = 16


def map_rows(
    kernel: Kernel, *tensors: tf.Tensor, at_once: int = 4, **options: Hashable
) -> tf.Tensor:
    """`kernel(*tensors, **options)` for float64 tensors [..., n] whose leading axes broadcast.

    The kernel takes matrices [at_once, n], treats each row on its own, and returns a number or a
    vector for each. The gradient repeats it chunk by chunk instead of storing the forward pass.
    """
    at_once *= _GPU_FACTOR if on_gpu() else 1
    widths = tuple(tensor.shape[-1] for tensor in tensors)
    zeros = sum(tf.zeros_like(tensor[..., :1]) for tensor in tensors)
    joined = tf.concat([tensor + zeros for tensor in tensors], -1)
    rows = tf.reshape(joined, [-1, sum(widths)])
    result = _program(kernel, widths, at_once, **options)(rows)
    shaped = tf.reshape(result, tf.concat([tf.shape(joined)[:-1], tf.shape(result)[1:]], 0))
    shaped.set_shape(joined.shape[:-1].concatenate(result.shape[1:]))
    return shaped


def map_family(
    kernel: Kernel, family: Family, *others: tf.Tensor, at_once: int = 4, **options: Hashable
) -> tf.Tensor:
    """As `map_rows`, for a kernel that takes a family before the `others`."""
    structure, values = split(family)
    options |= {"inner": kernel, "of": structure}
    return map_rows(_of_family, *values, *others, at_once=at_once, **options)


def _of_family(*tensors: tf.Tensor, inner: Kernel, of: Structure, **options: Hashable) -> tf.Tensor:
    count = len(of.names)
    return inner(of.filled(tensors[:count]), *tensors[count:], **options)


@functools.cache
def _program(kernel: Kernel, widths: tuple[int, ...], at_once: int, **options: Any) -> Kernel:
    """One graph for any number of rows."""
    width = sum(widths)

    def forward(chunk: tf.Tensor) -> tf.Tensor:
        return kernel(*tf.split(chunk, widths, -1), **options)

    def backward(pair: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        chunk, upstream = pair
        with tf.GradientTape() as tape:
            tape.watch(chunk)
            value = forward(chunk)
        return tape.gradient(value, chunk, upstream)

    @tf.custom_gradient
    def evaluate(chunks: tf.Tensor) -> tuple[tf.Tensor, Kernel]:
        def gradient(upstream: tf.Tensor) -> tf.Tensor:
            return _loop(backward, (chunks, tf.convert_to_tensor(upstream)))

        return _loop(forward, tf.stop_gradient(chunks)), gradient

    @tf.function(input_signature=[tf.TensorSpec([None, width], tf.float64)], autograph=False)
    def program(rows: tf.Tensor) -> tf.Tensor:
        count = tf.shape(rows)[0]
        size = tf.maximum((count + at_once - 1) // at_once, 1) * at_once
        # Copies of the last row fill the last chunk. A row of ones stands in if there is none.
        index = tf.minimum(tf.range(size), tf.maximum(count - 1, 0))
        filled = tf.gather(tf.pad(rows, [[0, 1], [0, 0]], constant_values=1), index)
        result = evaluate(tf.reshape(filled, [-1, at_once, width]))
        return tf.reshape(result, [size, *result.shape[2:]])[:count]

    with tf.init_scope():
        return program.get_concrete_function()


def _loop(function: Kernel, chunks: Any) -> tf.Tensor:
    return tf.map_fn(function, chunks, fn_output_signature=tf.float64, parallel_iterations=1)
