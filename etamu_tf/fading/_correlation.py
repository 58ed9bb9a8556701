"""From the user's matrix to the mixers of the Gaussians beneath the gains.

With `phase="model"` the matrix is the Gaussians' own. With `phase="uniform"` it is E[hᵢhⱼ*], and
the Gaussians get the matrix that leads to it:

1. Each antenna is given a fixed turn that makes its strongest entry with an earlier antenna real.
   Unequal parts carry a real correlation whole, but only a share of an imaginary one.
2. Gaussians with correlation ρ give gains with about ρ·(1 − a·√(1 − |ρ|²) − b·(1 − |ρ|²)), for the
   two losses a and b. This is solved for ρ entry by entry, and negative eigenvalues are removed.
3. In a locked block (see `_lock`) the carrier's amplitudes make up the rest, in the same way.

The losses are fitted to the output of `benchmarks/antennas.py`.
"""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._checks import known_value
from etamu_tf._tensors import nan_unless
from etamu_tf.fading import _lock
from etamu_tf.fading._arguments import CORRELATION_TOLERANCE, is_fixed
from etamu_tf.fading._lock import Coupling
from etamu_tf.fading._products import loop
from etamu_tf.fading._shape import Shape
from etamu_tf.fading._spectra import SPECTRA

# How far E[hᵢhⱼ*] may be off before a warning, in blocks of up to ¼ period and in longer ones.
_TOLERANCES = 0.05, 0.15
# The fitted losses are off by up to this much, so the warning comes that much earlier.
_MARGINS = 0.005, 0.035
# Antennas with weaker entries than this do not share a carrier.
_CONNECTED = 0.02
# Of the phase alone of a Gaussian: E[e^j(θᵢ − θⱼ)] is (π/4)·ρ for small ρ.
_PHASE_LOSS = 1 - math.pi / 4
_JAKES = SPECTRA["jakes"].rms_angular_frequency


class Loss(NamedTuple):
    """The share of a small correlation that each antenna loses, by cause."""

    phase: tf.Tensor  # the phase is all that follows the first of several clusters
    level: tf.Tensor  # below one cluster, a component is far from proportional to its Gaussian


def as_matrix(matrix: Any) -> tf.Tensor:
    if is_fixed(matrix):
        return tf.constant(np.asarray(matrix, np.complex128))
    return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)


def is_locked(span_angle: Any) -> Any:
    """Whether a block needs the lock, from the angle that the rms frequency covers in it."""
    return span_angle > _lock.SHORT_SPAN * _JAKES


def prepare(matrix: Any, shape: Shape | None, span_angle: Any) -> tuple[tf.Tensor, Coupling | None]:
    """The Gaussians' mixer [..., A, 2, A, 2] and, if there is a `shape` [..., A], the coupling.

    Known values are worked out once, outside the graph. An invalid traced matrix gives NaN.
    """
    given = [matrix] if shape is None else [matrix, *shape, span_angle]
    values: list[Any] = [known_value(x) for x in given]
    if any(value is None for value in values):
        tensors = [as_matrix(matrix), *(tf.cast(x, tf.float64) for x in given[1:])]
        return _prepare(*map(tf.stop_gradient, tensors))[:2]
    mixer, coupling, distance = _remembered(*((v.dtype.str, v.shape, v.tobytes()) for v in values))
    long = shape is not None and bool(values[-1] > _JAKES / 4)
    if distance > _TOLERANCES[long] - _MARGINS[long]:
        warnings.warn(
            f"the antenna correlation cannot be met at this eta and mu: the nearest E[h h*] that "
            f"the generator reaches is about {distance:.2f} off in its worst entry",
            stacklevel=2,
        )
    return mixer, coupling


@functools.lru_cache(maxsize=8)
def _remembered(*arrays: tuple[str, tuple[int, ...], bytes]) -> tuple[Any, Any, float]:
    matrix, *rest = (np.frombuffer(data, kind).reshape(shape) for kind, shape, data in arrays)
    with tf.init_scope():
        given = (tf.constant(x, tf.float64) for x in rest)
        mixer, coupling, distance = _prepare(as_matrix(matrix), *given)
        return mixer, coupling, tf.get_static_value(distance) or 0.0


def _prepare(matrix: tf.Tensor, *given: tf.Tensor) -> tuple[tf.Tensor, Coupling | None, Any]:
    mixer = _mixer(matrix)
    valid = tf.reduce_all(
        tf.abs(_correlation_of(mixer) - matrix) < 100 * CORRELATION_TOLERANCE, [-2, -1]
    )[..., None, None, None, None]
    if not given:
        return nan_unless(valid, mixer), None, tf.constant(0.0)
    *parameters, span_angle = given
    shape = Shape(*(x + tf.zeros(matrix.shape[-1:], tf.float64) for x in parameters))
    locked = is_locked(span_angle)
    angle = _turns(matrix)
    wanted = matrix * _polar(angle[..., None, :] - angle[..., None])
    half_span = tf.where(locked, tf.constant(_JAKES / 8, tf.float64), span_angle / 2)

    loss, imaginary = _start_loss(shape, half_span), _lock.reference_shape(shape, locked).balance
    imaginary = _pairs(imaginary)
    # In a locked block the carrier can carry the imaginary part instead.
    lifted = _scale(wanted, 1.0, 1 / tf.maximum(imaginary, tf.cast(locked, tf.float64) * 0.9 + 0.1))
    mixer = _mixer(_invert(lifted, loss))
    beneath = _correlation_of(mixer)
    own = _scale(_shrink(beneath, loss), 1.0, imaginary)

    odds = _pairs(_lock.carrier_odds(shape))
    guided = _scale(own, (1 - odds) * _pairs(_guided_share(shape)))
    ceiling = odds * _carrier_ceiling(shape, tf.abs(beneath))
    none = tf.zeros(matrix.shape[-1:], tf.float64)
    phase_loss = Loss(phase=none + _PHASE_LOSS, level=none)
    carrier_mixer = _mixer(_invert(_scale(wanted - guided, 1 / (ceiling + 1e-9)), phase_loss))
    carried = guided + _scale(_shrink(_correlation_of(carrier_mixer), phase_loss), ceiling)

    off_diagonal = 1 - tf.eye(matrix.shape[-1], dtype=tf.float64)
    swing = _pairs(_drift(shape, half_span)) * tf.minimum(tf.abs(wanted), 0.4)
    gaps = tf.where(locked, tf.abs(carried - wanted), tf.abs(own - wanted) + swing)
    distance = tf.reduce_max(gaps * off_diagonal)
    coupling = Coupling(angle, _leaders(matrix), carrier_mixer, half_span, locked)
    return nan_unless(valid, mixer), coupling, distance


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


def _mixer(matrix: tf.Tensor) -> tf.Tensor:
    """A real root of the nearest semidefinite matrix, over (antenna, part), with unit rows.

    An eigendecomposition also serves fully correlated antennas, where Cholesky's method fails.
    """
    re, im = tf.math.real(matrix), tf.math.imag(matrix)
    blocks = tf.stack([tf.stack([re, -im], -1), tf.stack([im, re], -1)], -3)
    size = 2 * matrix.shape[-1]
    values, vectors = tf.linalg.eigh(
        tf.reshape(blocks, tf.concat([tf.shape(matrix)[:-2], [size, size]], 0))
    )
    root = tf.matmul(
        vectors * tf.sqrt(tf.maximum(values, 0))[..., None, :], vectors, adjoint_b=True
    )
    root /= tf.norm(root, axis=-1, keepdims=True)
    return tf.ensure_shape(tf.reshape(root, tf.shape(blocks)), blocks.shape)


def _correlation_of(mixer: tf.Tensor) -> tf.Tensor:
    root = tf.complex(mixer[..., 0, :, 0], mixer[..., 1, :, 0])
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
