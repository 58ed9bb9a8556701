"""From the user's matrix to the roots that mix the Gaussians beneath the gains.

With `phase="model"` the matrix is the Gaussians' own. With `phase="uniform"` it is E[hᵢhⱼ*], and
the Gaussians get the matrix that leads to it:

1. Each antenna is given a fixed turn that makes its strongest entry with an earlier antenna real.
   Unequal parts carry a real correlation whole, but only a share of an imaginary one.
2. Gaussians with correlation ρ give gains with about ρ·(1 − a·√(1 − |ρ|²) − b·(1 − |ρ|²)), for the
   two losses a and b. This is solved for ρ entry by entry, and negative eigenvalues are removed.
3. In a locked block (see `_lock`) the carrier's amplitudes make up the rest, in the same way.

A Kronecker product of many antennas keeps its two factors apart, and each takes these steps alone.

The losses are fitted to the output of `benchmarks/antennas.py`.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.arguments import CORRELATION_TOLERANCE, as_matrix, once_per_value
from etamu_tf._core.checks import known_value
from etamu_tf._core.spectra import SPECTRA
from etamu_tf._core.tensors import nan_unless
from etamu_tf.fading._numerics._products import loop
from etamu_tf.fading._phase import _lock
from etamu_tf.fading._phase._lock import Coupling
from etamu_tf.fading._phase._shape import Shape

# How far E[hᵢhⱼ*] may be off before a warning, in blocks of up to ¼ period and in longer ones.
_TOLERANCES = 0.05, 0.15
# The fitted losses are off by up to this much, so the warning comes that much earlier.
_MARGINS = 0.005, 0.035
# Antennas with weaker entries than this do not share a carrier.
_CONNECTED = 0.02
# Of the phase alone of a Gaussian: E[e^j(θᵢ − θⱼ)] is (π/4)·ρ for small ρ.
_PHASE_LOSS = 1 - math.pi / 4
# Factors stay apart above this many pairs of antennas, or the second if each example has its own.
# Below that, the whole matrix costs about as little as the gains do.
_MOST_PAIRS, _MOST_OWN_PAIRS = 256, 16
# An entry that two factors share loses less than their two losses. With this share of the loss in
# each, no entry is off by more than 0.02.
_FACTOR_LOSS = 0.81
_JAKES = SPECTRA["jakes"].rms_angular_frequency


class Loss(NamedTuple):
    """The share of a small correlation that each antenna loses, by cause."""

    phase: tf.Tensor  # the phase is all that follows the first of several clusters
    level: tf.Tensor  # below one cluster, a part is far from proportional to its Gaussian


class Mixing(NamedTuple):
    roots: tuple[tf.Tensor, ...] = ()  # of the Gaussians' matrix or its factors, [..., A, A]
    coupling: Coupling | None = None


def prepare(
    factors: tuple[Any, ...], shape: Shape | None, span_angle: Any, carried: bool
) -> Mixing:
    """The mixing for the Kronecker product of `factors`; with a `shape` [..., A], a coupling too.

    `carried` says whether the antennas may follow a carrier. Known values are worked out once,
    outside the graph. An invalid traced matrix gives NaN.
    """
    given = () if shape is None else (*shape, span_angle)
    values: list[Any] = [known_value(x) for x in (*factors, *given)]
    if any(value is None for value in values):
        matrices = [tf.stop_gradient(as_matrix(x)) for x in factors]
        traced = [x for x, value in zip(matrices, values, strict=False) if value is None]
        tensors = [tf.stop_gradient(tf.cast(x, tf.float64)) for x in given]
        mixing, _ = _prepare(matrices, tensors, carried)
        first, *others = mixing.roots
        for matrix in traced:
            first *= tf.cast(nan_unless(_is_valid(matrix), tf.ones([], tf.float64)), first.dtype)
        return mixing._replace(roots=(first, *others))
    mixing, distance = _known(*values, count=len(factors), carried=carried)
    long = shape is not None and bool(values[-1] > _JAKES / 4)
    if distance > _TOLERANCES[long] - _MARGINS[long]:
        warnings.warn(
            f"the antenna correlation cannot be met at this eta and mu: the nearest E[h h*] that "
            f"the generator reaches is about {distance:.2f} off in its worst entry",
            stacklevel=2,
        )
    return mixing


@once_per_value
def _known(*arrays: np.ndarray, count: int, carried: bool) -> tuple[Mixing, float]:
    with tf.init_scope():
        given = [tf.constant(x, tf.float64) for x in arrays[count:]]
        mixing, distance = _prepare([as_matrix(x) for x in arrays[:count]], given, carried)
        return mixing, tf.get_static_value(distance) or 0.0


def _is_valid(matrix: tf.Tensor) -> tf.Tensor:
    gaps = tf.abs(_correlation_of(_root(matrix)) - matrix)
    return tf.reduce_all(gaps < 100 * CORRELATION_TOLERANCE, [-2, -1], keepdims=True)


def _prepare(
    matrices: list[tf.Tensor], given: list[tf.Tensor], carried: bool
) -> tuple[Mixing, Any]:
    """The mixing, and how far E[hᵢhⱼ*] will be off."""
    if not given:
        return Mixing(tuple(map(_root, matrices))), tf.constant(0.0)
    *parameters, span_angle = given
    shape, locked = Shape(*parameters), _lock.is_locked(span_angle)
    half_span = tf.where(locked, tf.constant(_JAKES / 8, tf.float64), span_angle / 2)
    if len(matrices) == 2 and (carried or not _stay_apart(matrices, shape)):
        matrices = [_kronecker(*matrices)]
    share = 1.0 if len(matrices) == 1 else _FACTOR_LOSS
    first, *others = (_solve(x, shape, half_span, locked, carried, share) for x in matrices)
    roots = tuple(x.root for x in (first, *others))
    angle, leader, distance = first.angle, first.leader, first.distance
    for second in others:
        angle = _flat_pairs(angle[..., None] + second.angle[..., None, :])
        leader = _flat_pairs(
            leader[..., None] * second.root.shape[-1] + second.leader[..., None, :]
        )
        distance = _joint_distance(first, second)
    return Mixing(roots, Coupling(angle, leader, first.carrier_roots, half_span, locked)), distance


def _stay_apart(factors: list[tf.Tensor], shape: Shape) -> bool:
    """Whether the product is large, and its antennas are alike, so that it has factors beneath."""
    leading = [x.shape[:-2] for x in factors] + [x.shape[:-1] for x in shape]
    own = any(x.num_elements() != 1 for x in leading)
    large = factors[0].shape[-1] * factors[1].shape[-1] > (_MOST_OWN_PAIRS if own else _MOST_PAIRS)
    return large and all(x.shape[-1:].num_elements() == 1 for x in shape)


class _Solution(NamedTuple):
    root: tf.Tensor
    carrier_roots: tuple[tf.Tensor, ...]
    angle: tf.Tensor
    leader: tf.Tensor
    distance: tf.Tensor
    strongest: tf.Tensor  # entry off the diagonal
    lift: tf.Tensor  # the largest imaginary part beneath, times √(1 − balance²)


def _solve(
    matrix: tf.Tensor, shape: Shape, half_span: Any, locked: Any, carried: bool, share: float
) -> _Solution:
    """The three steps for one matrix, which makes up for a `share` of the losses."""
    none = tf.zeros(matrix.shape[-1:], tf.float64)
    shape = Shape(*(x + none for x in shape))
    angle = _turns(matrix)
    wanted = matrix * _polar(angle[..., None, :] - angle[..., None])

    loss, imaginary = _start_loss(shape, half_span), _lock.reference_shape(shape, locked).balance
    imaginary = _pairs(imaginary)
    # In a locked block the carrier can carry the imaginary part instead.
    lifted = _scale(wanted, 1.0, 1 / tf.maximum(imaginary, tf.cast(locked, tf.float64) * 0.9 + 0.1))
    root = _root(_invert(lifted, Loss(*(share * x for x in loss))))
    beneath = _correlation_of(root)
    own = _scale(_shrink(beneath, loss), 1.0, imaginary)

    odds = _pairs(_lock.carrier_odds(shape))
    guided = _scale(own, (1 - odds) * _pairs(_guided_share(shape)))
    carrier_roots: tuple[tf.Tensor, ...] = ()
    if carried:
        ceiling = odds * _carrier_ceiling(shape, tf.abs(beneath))
        phase_loss = Loss(phase=none + _PHASE_LOSS, level=none)
        carrier = _root(_invert(_scale(wanted - guided, 1 / (ceiling + 1e-9)), phase_loss))
        guided += _scale(_shrink(_correlation_of(carrier), phase_loss), ceiling)
        carrier_roots = (carrier,)

    off_diagonal = 1 - tf.eye(matrix.shape[-1], dtype=tf.float64)
    swing = _pairs(_drift(shape, half_span)) * tf.minimum(tf.abs(wanted), 0.4)
    gaps = tf.where(locked, tf.abs(guided - wanted), tf.abs(own - wanted) + swing)
    lift = tf.abs(tf.math.imag(beneath)) * tf.sqrt(tf.maximum(1 - imaginary**2, 0))
    largest = (tf.reduce_max(x * off_diagonal) for x in (gaps, tf.abs(wanted), lift))
    return _Solution(root, carrier_roots, angle, _leaders(matrix), *largest)


def _joint_distance(a: _Solution, b: _Solution) -> tf.Tensor:
    """About the worst entry of the product. Two lifted imaginary parts leave a real error."""
    own = tf.maximum(a.distance, b.distance)
    shared = a.distance * b.strongest + b.distance * a.strongest + a.lift * b.lift
    return tf.maximum(own, shared)


def _kronecker(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    leading = tf.broadcast_dynamic_shape(tf.shape(first)[:-2], tf.shape(second)[:-2])
    known = tf.broadcast_static_shape(first.shape[:-2], second.shape[:-2])
    first, second = (
        tf.reshape(tf.broadcast_to(x, tf.concat([leading, x.shape[-2:]], 0)), [-1, *x.shape[-2:]])
        for x in (first, second)
    )
    sizes = [first.shape[-1] * second.shape[-1]] * 2
    pairs = first[:, :, None, :, None] * second[:, None, :, None, :]
    return tf.ensure_shape(tf.reshape(pairs, tf.concat([leading, sizes], 0)), [*known, *sizes])


def _flat_pairs(x: tf.Tensor) -> tf.Tensor:
    size = x.shape[-2] * x.shape[-1]
    flat = tf.reshape(x, tf.concat([tf.shape(x)[:-2], [size]], 0))
    return tf.ensure_shape(flat, [*x.shape[:-2], size])


def _start_loss(shape: Shape, half_span: tf.Tensor) -> Loss:
    """Of each antenna, averaged over a short block.

    One cluster loses nothing. With many, the envelope is steady and only the phase correlates.
    """
    n = shape.freedom
    many = _PHASE_LOSS * (1 - tf.maximum(n, 1) ** (0.9 * shape.balance - 1.85))
    return Loss(many + _drift(shape, half_span), 0.82 * tf.maximum(1 - n, 0) * tf.exp(-4.6 * n))


def _drift(shape: Shape, half_span: tf.Tensor) -> tf.Tensor:
    """The loss to phases that run apart, on either side of the block's middle."""
    return 0.21 * half_span**2 * (1 - shape.near_one_cluster(0.11))


def _guided_share(shape: Shape) -> tf.Tensor:
    """The share of their first correlation that gains keep which are locked to their cluster."""
    return 0.65 + 0.35 * shape.near_one_cluster(0.11)


def _carrier_ceiling(shape: Shape, size: tf.Tensor) -> tf.Tensor:
    """E[hᵢhⱼ*] on a carrier with equal amplitudes, where the Gaussians' correlation is `size`."""
    floor = _pairs(1 - 0.68 * tf.maximum(shape.dimension, 1) ** -0.85)
    power = _pairs(0.55 + 0.45 * tf.clip_by_value(shape.freedom - 1, 0, 1))
    return 1 - (1 - floor) * tf.maximum(1 - size * size, 0) ** power


def _shrink(beneath: tf.Tensor, loss: Loss) -> tf.Tensor:
    return _scale(beneath, _kept(tf.abs(beneath), loss))


def _kept(size: tf.Tensor, loss: Loss) -> tf.Tensor:
    regained = _pairs(loss.phase) * (1 - tf.sqrt(tf.maximum(1 - size * size, 0)))
    return _pairs(1 - loss.phase - loss.level) + regained + _pairs(loss.level) * size * size


def _invert(wanted: tf.Tensor, loss: Loss) -> tf.Tensor:
    """The entries that `_shrink` sends closest to `wanted`, by bisection; the diagonal is 1."""
    target = tf.abs(wanted) + 0 * _pairs(loss.phase)

    def halve(done: tf.Tensor, size: tf.Tensor) -> tf.Tensor:
        low = size * _kept(size, loss) < target
        return size + (2 * tf.cast(low, tf.float64) - 1) * 0.5 ** tf.cast(done + 2, tf.float64)

    size = loop(halve, 40, tf.zeros_like(target) + 0.5)
    entries = _scale(wanted, size / tf.maximum(target, 1e-300))
    eye = tf.eye(wanted.shape[-1], dtype=wanted.dtype)
    return entries * (1 - eye) + eye


def _turns(matrix: tf.Tensor) -> tf.Tensor:
    """[..., A]: the angles summed along each antenna's chain of strongest earlier partners."""
    count = matrix.shape[-1]
    earlier = tf.constant(np.tri(count, k=-1))
    partner = tf.one_hot(tf.argmax(tf.abs(matrix) * earlier, -1), count, dtype=tf.float64) * earlier
    angle = tf.reduce_sum(partner * tf.math.angle(matrix), -1, keepdims=True)
    for _ in range((count - 1).bit_length()):
        angle, partner = angle + partner @ angle, partner @ partner
    return angle[..., 0]


def _leaders(matrix: tf.Tensor) -> tf.Tensor:
    count = matrix.shape[-1]
    connected = tf.cast(tf.abs(matrix) > _CONNECTED, tf.float32)
    for _ in range((count - 1).bit_length()):
        connected = tf.minimum(connected @ connected, 1)
    return tf.argmax(connected * tf.range(count, 0, -1, dtype=tf.float32), -1, tf.int32)


def _root(matrix: tf.Tensor) -> tf.Tensor:
    """The root of the nearest semidefinite matrix, with unit rows.

    An eigendecomposition also serves fully correlated antennas, where Cholesky's method fails.
    """
    # A known matrix goes to LAPACK, which is many times quicker for large ones.
    values, vectors = (np if tf.executing_eagerly() else tf).linalg.eigh(matrix)
    sizes = tf.sqrt(tf.maximum(tf.math.real(values), 0))[..., None, :]
    root = tf.matmul(_scale(vectors, sizes), vectors, adjoint_b=True)
    return _scale(root, 1 / tf.norm(tf.abs(root), axis=-1, keepdims=True))


def _correlation_of(root: tf.Tensor) -> tf.Tensor:
    return tf.matmul(root, root, adjoint_b=True)


def _pairs(x: tf.Tensor) -> tf.Tensor:
    """The geometric mean for each pair of antennas."""
    return tf.sqrt(x[..., None] * x[..., None, :])


def _scale(z: tf.Tensor, real: Any, imaginary: Any = None) -> tf.Tensor:
    imaginary = real if imaginary is None else imaginary
    re, im = tf.math.real(z) * real, tf.math.imag(z) * imaginary
    return tf.complex(re + 0 * im, im + 0 * re)


def _polar(angle: tf.Tensor) -> tf.Tensor:
    return tf.complex(tf.cos(angle), tf.sin(angle))
