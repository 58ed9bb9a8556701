"""What the compiled program does across the antennas of a group, which are neighbouring rows."""

import math
from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from etamu_tf.fading._numerics import _random
from etamu_tf.fading._numerics._xla import barrier, dot

# Two antennas with the correlation ρ share their leader with a probability of about
# k·|ρ|²/(1 + (k − 1)·|ρ|²). With this k, the powers of two fractional clusters have a correlation
# coefficient near |ρ|². It is fitted by benchmarks/constants/sharing.py.
SHARING = 4.0


def mix(roots: Sequence[tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    """Multiply each group's complex vector in x [..., 2, row] by the product of the `roots`.

    The axis of size 2 holds the real and the imaginary part. Each root is a Kronecker factor
    [group or 1, A, A]. The result is differentiable in x.
    """
    if not roots:
        return x

    @tf.custom_gradient
    def linear(x: tf.Tensor) -> Any:
        return _mixed(roots, x), lambda upstream: mix([*map(tf.linalg.adjoint, roots)], upstream)

    return linear(x)


def _mixed(roots: Sequence[tf.Tensor], x: tf.Tensor) -> tf.Tensor:
    shape = [tf.shape(x)[axis] if n is None else n for axis, n in enumerate(x.shape)]
    antennas = after = math.prod(root.shape[-1] for root in roots)
    for root in roots:
        count, re, im = root.shape[-1], tf.math.real(root), tf.math.imag(root)
        before, after = antennas // after, after // count
        # [group, 2, antenna, 2, antenna]
        (real,) = barrier(tf.stack([tf.stack([re, -im], -2), tf.stack([im, re], -2)], 1))
        grouped = tf.reshape(x, [-1, 2, shape[-1] // antennas, before, count, after])
        if root.shape[0] == 1:
            mixed = tf.transpose(dot(real[0], grouped, [(2, 1), (3, 4)]), [2, 0, 3, 4, 1, 5])
        else:
            mixed = dot(real, grouped, [(3, 1), (4, 4)], [(0, 2)])
            mixed = tf.transpose(mixed, [3, 1, 0, 4, 2, 5])
        (x,) = barrier(tf.ensure_shape(tf.reshape(mixed, shape), x.shape))
    return x


def of_first(x: tf.Tensor, antennas: int) -> tf.Tensor:
    """x [..., row], with each group's first row in place of the others."""
    return tf.repeat(x[..., ::antennas], antennas, x.shape.rank - 1)


def sharing_weight(square: Any) -> Any:
    """w(ρ), from |ρ|². It is the probability that a lone pair of antennas shares its leader."""
    return SHARING * square / (1 + (SHARING - 1) * square)


def leaders(matrices: Sequence[tf.Tensor], keys: _random.Keys) -> tuple[tf.Tensor, tf.Tensor]:
    """For each row, the row whose non-Gaussian random numbers it uses, and a flag. Both are [row].

    A matrix can correlate Gaussians, but not such numbers as the age of a fractional cluster. These
    are shared instead, the more often the stronger the correlation. Each antenna k draws a
    threshold and a priority, and offers itself to the antennas i whose weight w(ρᵢₖ) is above that
    threshold. Each antenna follows the offer with the best priority, which may be its own.

    The flag says that the entry between the two is nearer to imaginary than to real, so that the
    row's in-phase component correlates with its leader's quadrature component.
    """
    antennas = after = math.prod(matrix.shape[-1] for matrix in matrices)
    groups = (keys[0].shape[0] or tf.size(keys[0])) // antennas
    leader, crossed = antennas * tf.range(groups)[:, None], tf.zeros([groups, 1], tf.bool)
    for factor, matrix in enumerate(matrices):
        count = matrix.shape[-1]
        after, bits = after // count, count.bit_length() + 1
        threshold, priority = (  # [k, group, 1]
            tf.transpose(tf.reshape(x, [groups, antennas])[:, : count * after : after])[..., None]
            for x in (_random.uniform(keys, _random.Use.LEADER, 2 * factor + i) for i in (0, 1))
        )
        re, im = (tf.transpose(f(matrix), [2, 0, 1]) ** 2 for f in (tf.math.real, tf.math.imag))
        weight = sharing_weight(re + im)
        offered = weight + tf.eye(count, dtype=re.dtype)[:, None] > tf.cast(threshold, re.dtype)
        # One integer holds the priority, k and the flag, so that a minimum finds all three.
        offer = tf.cast(priority * 2.0 ** (30 - bits), tf.int32) * 2**bits
        offer += 2 * tf.range(count)[:, None, None] + tf.cast(im > re, tf.int32)
        best = tf.reduce_min(tf.where(offered, offer, 2**30), 0)[:, None] % 2**bits
        leader = tf.reshape(leader[..., None] + best // 2 * after, [groups, -1])
        crossed = tf.reshape(crossed[..., None] ^ (best % 2 == 1), [groups, -1])
    return barrier(tf.reshape(leader, [-1]), tf.reshape(crossed, [-1]))
