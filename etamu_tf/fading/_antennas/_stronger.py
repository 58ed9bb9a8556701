"""The stronger matrix that correlated clusters get under the uniform phase, and its result.

With `phase="uniform"` the user's matrix is E[hᵢhⱼ*]. Gains correlate less than the Gaussians
beneath them do, so the Gaussians get the matrix that leads to the user's:

1. Each antenna is given a fixed rotation that makes its strongest entry with an earlier antenna
   real. Components of unequal power carry a real correlation whole, but of an imaginary one only
   the share 2√η/(1 + η), for which the imaginary part is raised.
2. Gaussians with the correlation ρ give gains with the correlation ρ·`kept`(|ρ|). This is solved
   for ρ entry by entry, and negative eigenvalues are removed.

The phases of two antennas are aligned in the middle of a block, and drift apart towards its ends.
Beyond `SHORT_SPAN` no matrix can make up for that, and step 2 is left out.

A Kronecker product of many antennas keeps its two factors apart, and each takes these steps alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import SPECTRA
from etamu_tf.fading._antennas._groups import sharing_weight
from etamu_tf.fading._antennas._matrices import hermitian_root, kronecker, scaled, squared
from etamu_tf.fading._numerics._xla import loop
from etamu_tf.fading._scattering import Scattering

# The longest block that gets a stronger matrix: 0.4 Doppler periods of the Jakes spectrum. Spans in
# this module are angles, the rms angular Doppler frequency times the duration.
SHORT_SPAN = 0.4 * SPECTRA["jakes"].rms_angular_frequency
# Factors stay apart above this many pairs of antennas, or the second if each example has its own.
# Below that, the whole matrix costs about as little as the gains do.
_MOST_PAIRS, _MOST_OWN_PAIRS = 256, 16
# An entry that two factors share loses less than the sum of their losses. With this share of the
# loss in each, no entry is off by more than 0.02.
_FACTOR_LOSS = 0.81
# The matrix counts as met if its entries are within the first of these, and its eigenvalues above
# the floor within the second.
_ENTRY_TOLERANCE, _EIGENVALUE_TOLERANCE_DB, _EIGENVALUE_FLOOR = 0.05, 1.0, 1e-6
# The loss is trusted to within this share of itself. This and `_FACTOR_LOSS` come from
# benchmarks/constants/antenna_loss.py.
_LOSS_ERROR = 0.17


class LossFit(NamedTuple):
    """The constants of `loss`, which benchmarks/constants/antenna_loss.py fits."""

    by_dof: float
    by_balance: float
    knee: float
    few: float
    width: float
    drift_power: float
    few_power: float
    best_at_once: float
    best_gradual: float
    best_few: float
    best_power: float
    worst_at_once: float
    worst_gradual: float
    worst_few: float
    worst_power: float


LOSS_FIT = LossFit(
    by_dof=1.73,
    by_balance=0.595,
    knee=0.00806,
    few=0.809,
    width=0.0814,
    drift_power=0.439,
    few_power=0.239,
    best_at_once=0.0538,
    best_gradual=0.0381,
    best_few=0.00281,
    best_power=2.74,
    worst_at_once=0.318,
    worst_gradual=0.165,
    worst_few=0.365,
    worst_power=1.98,
)


class Stronger(NamedTuple):
    roots: tuple[tf.Tensor, ...]  # of the Gaussians' matrix or its factors, [..., A, A]
    angle: tf.Tensor  # each antenna's fixed rotation in radians, [..., A]
    half_span: tf.Tensor  # from the start of the block to where the phases are aligned


def loss(
    magnitude: Any, scattering: Scattering, half_span: Any, worst: float, fit: LossFit = LOSS_FIT
) -> tf.Tensor:
    """The share of a correlation of this `magnitude` between Gaussians that the gains lose.

    `worst` is 0 for the block's best instant and 1 for its worst. The other arguments broadcast.
    The loss has three causes, none of which arises at n = 1:

    - Above one cluster, only the phase follows the reference. The phases of two Gaussians have the
      correlation (π/4)·ρ for a small ρ, which gives the limit for many clusters.
    - Below one cluster, antennas that do not share their amplitude correlate less.
    - Each antenna's phase moves at its own rate.
    """
    n, rest = scattering.dof, tf.maximum(1 - magnitude * magnitude, 1e-30)
    above, below = tf.maximum(n, 1), 1 - tf.minimum(n, 1)
    many = (1 - math.pi / 4) * (1 - above ** (fit.by_balance * scattering.balance - fit.by_dof))
    many *= ((rest + fit.knee) ** 0.5 - fit.knee**0.5) / ((1 + fit.knee) ** 0.5 - fit.knee**0.5)
    few = fit.few * below * (1 - sharing_weight(1 - rest))

    def drift(at_once: float, gradual: float, by_few: float, power: float) -> tf.Tensor:
        rate = at_once * (1 - tf.exp((1 - above) / fit.width)) + gradual * (1 - above**-0.5)
        return (rate + by_few * below**1.3) * half_span**power

    least = drift(fit.best_at_once, fit.best_gradual, fit.best_few, fit.best_power)
    most = drift(fit.worst_at_once, fit.worst_gradual, fit.worst_few, fit.worst_power)
    drifts = (1 - worst) * least + worst * most
    return many + few + drifts * rest ** (fit.drift_power - fit.few_power * below)


def reference(scattering: Scattering) -> Scattering:
    """The complex Gaussian z, made of one cluster, with which each antenna's phase is aligned.

    It has the gain's own η up to n = 1, and components of equal power from n = 2 on.
    """
    blend = tf.clip_by_value(scattering.dof - 1, 0, 1)
    in_phase = scattering.in_phase + blend * (0.5 - scattering.in_phase)
    return Scattering(in_phase, tf.ones_like(blend))


def solve(factors: Sequence[tf.Tensor], scattering: Scattering, span: tf.Tensor) -> Stronger:
    """For the Kronecker product of `factors`, with a `scattering` [..., A or 1] and a `span`."""
    factors, short = _as_solved(factors, scattering), tf.cast(span <= SHORT_SPAN, tf.float64)
    half_span = short * tf.minimum(span, SHORT_SPAN) / 2
    share = short * (1.0 if len(factors) == 1 else _FACTOR_LOSS)
    pairs = Scattering(*map(_for_pairs, scattering))

    def kept(magnitude: tf.Tensor) -> tf.Tensor:
        return 1 - share * loss(magnitude, pairs, half_span, 0.5)

    roots, angles = [], []
    for matrix in factors:
        angles.append(_rotations(matrix))
        raised = 1 / tf.maximum(reference(pairs).balance, 0.1)
        roots.append(hermitian_root(_invert(scaled(_rotated(matrix), 1.0, raised), kept)))
    angle = angles[0]
    for second in angles[1:]:
        both = angle[..., None] + second[..., None, :]
        count = both.shape[-2] * both.shape[-1]
        angle = tf.reshape(both, tf.concat([tf.shape(both)[:-2], [count]], 0))
        angle = tf.ensure_shape(angle, [*both.shape[:-2], count])
    return Stronger(tuple(roots), angle, half_span)


def is_weak(factors: Sequence[np.ndarray]) -> bool:
    """Whether independent antennas meet the matrix, and so do phases that have drifted apart."""
    gap = max(np.abs(x - np.eye(x.shape[-1])).max() for x in factors)
    return gap <= _ENTRY_TOLERANCE and _eigenvalues_agree(1.0, _eigenvalues(factors))


def is_met(
    factors: Sequence[tf.Tensor], scattering: Scattering, span: float, stronger: Stronger
) -> bool:
    """Whether E[hhᴴ] stays near the matrix for the whole `span`. The arguments must be known."""
    drifts = span > SHORT_SPAN and not np.all(scattering.dof == 1)
    # The loss is fitted to pairs of antennas that fade alike.
    if drifts or any(np.ptp(np.atleast_1d(x), axis=-1).any() for x in scattering):
        return False
    wanted = [_rotated(x).numpy() for x in _as_solved(factors, scattering)]
    beneath = [squared(root).numpy() for root in stronger.roots]
    pairs = Scattering(*(np.atleast_1d(x)[..., :1, None] for x in scattering))
    balance = reference(pairs).balance.numpy()
    if len(wanted) == 2 and np.any(balance < 1) and all(np.abs(x.imag).max() > 0.1 for x in wanted):
        return False  # two raised imaginary parts leave a real error in their product
    carried = [x.real + 1j * balance * x.imag for x in beneath]

    below = 1 - np.minimum(pairs.dof, 1)
    if np.any(below) and max(x.shape[-1] for x in beneath) > _MOST_PAIRS:
        return False
    crowded = [LOSS_FIT.few * below * _less_sharing(x) if np.any(below) else 0.0 for x in beneath]

    def meets(worst: float, factor: float) -> bool:
        def lost(magnitude: Any) -> np.ndarray:
            return factor * loss(magnitude, pairs, stronger.half_span, worst).numpy()

        losses = [lost(np.abs(x)) + worst * more for x, more in zip(beneath, crowded, strict=True)]
        gains = [x * (1 - share) for x, share in zip(carried, losses, strict=True)]
        if len(gains) == 1:
            gap, values = np.abs(gains[0] - wanted[0]).max(), _eigenvalues(gains)
        else:
            gap, values = _of_product(wanted, carried, gains, lost(np.zeros(())))
        return gap <= _ENTRY_TOLERANCE and _eigenvalues_agree(values, _eigenvalues(wanted))

    return meets(0.0, 1 - _LOSS_ERROR) and meets(1.0, 1 + _LOSS_ERROR)


def _less_sharing(matrix: np.ndarray) -> np.ndarray:
    """How much less often two antennas share a leader than a lone pair would.

    Other antennas offer themselves to only one of the two. The two then follow the same one with a
    probability near Σₖ min(wᵢₖ, wⱼₖ) / Σₖ max(wᵢₖ, wⱼₖ); see `_groups.leaders`.
    """
    weight = sharing_weight(np.abs(matrix) ** 2)
    first, second = weight[..., :, None, :], weight[..., None, :, :]
    return weight - np.minimum(first, second).sum(-1) / np.maximum(first, second).sum(-1)


def _of_product(
    wanted: list[np.ndarray], beneath: list[np.ndarray], gains: list[np.ndarray], most: np.ndarray
) -> tuple[float, np.ndarray]:
    """The largest gap and the eigenvalues of E[hhᴴ], without forming the Kronecker product.

    With the largest loss ℓ, a factor B gives the gains (1 − ℓ)·B + ℓ·C, which defines C. The
    product B₁ ⊗ B₂ then gives about (1 − ℓ)·B₁ ⊗ B₂ + ℓ·C₁ ⊗ C₂. The gap is taken over the first
    and the middle row of each factor.
    """
    most = np.maximum(most, 1e-9)
    rest = [(g - (1 - most) * b) / most for g, b in zip(gains, beneath, strict=True)]

    def entries(pair: list[np.ndarray]) -> np.ndarray:
        rows = [np.concatenate([x[..., 0, :], x[..., x.shape[-1] // 2, :]], -1) for x in pair]
        return rows[0][..., None] * rows[1][..., None, :]

    gaps = [np.abs(g - w).max() for g, w in zip(gains, wanted, strict=True)]
    gaps.append(
        np.abs((1 - most) * entries(beneath) + most * entries(rest) - entries(wanted)).max()
    )
    return max(gaps), (1 - most) * _eigenvalues(beneath) + most * _eigenvalues(rest)


def _eigenvalues(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Of a Kronecker product, as [..., A₁, A₂], in the rising order of each factor's own."""
    first, *others = (np.linalg.eigvalsh(x) for x in factors)
    return first[..., None] * (others[0][..., None, :] if others else 1)


def _eigenvalues_agree(found: Any, wanted: np.ndarray) -> bool:
    ratio = np.maximum(found, _EIGENVALUE_FLOOR) / np.maximum(wanted, _EIGENVALUE_FLOOR)
    return bool(np.abs(10 * np.log10(ratio)).max() <= _EIGENVALUE_TOLERANCE_DB)


def _as_solved(factors: Sequence[tf.Tensor], scattering: Scattering) -> list[tf.Tensor]:
    """Two factors, if their product is large and all its antennas fade alike; or else one."""
    if len(factors) == 1:
        return list(factors)
    leading = [x.shape[:-2] for x in factors] + [x.shape[:-1] for x in scattering]
    own = any(x.num_elements() != 1 for x in leading)
    large = factors[0].shape[-1] * factors[1].shape[-1] > (_MOST_OWN_PAIRS if own else _MOST_PAIRS)
    alike = all(x.shape[-1:].num_elements() == 1 for x in scattering)
    return list(factors) if large and alike else [kronecker(*factors)]


def _invert(wanted: tf.Tensor, kept: Any) -> tf.Tensor:
    """The entries ρ that bring ρ·kept(|ρ|) nearest to `wanted`, by bisection; the diagonal is 1."""
    target = tf.abs(wanted) + 0 * kept(tf.zeros([], tf.float64))

    def halve(done: tf.Tensor, magnitude: tf.Tensor) -> tf.Tensor:
        sign = 2 * tf.cast(magnitude * kept(magnitude) < target, tf.float64) - 1
        return magnitude + sign * 0.5 ** tf.cast(done + 2, tf.float64)

    magnitude = loop(halve, 40, tf.zeros_like(target) + 0.5)
    entries = scaled(wanted, magnitude / tf.maximum(target, 1e-300))
    eye = tf.eye(wanted.shape[-1], dtype=wanted.dtype)
    return entries * (1 - eye) + eye


def _rotations(matrix: tf.Tensor) -> tf.Tensor:
    """[..., A]: the angles summed along each antenna's chain of strongest earlier partners."""
    count = matrix.shape[-1]
    earlier = tf.constant(np.tri(count, k=-1))
    partner = tf.one_hot(tf.argmax(tf.abs(matrix) * earlier, -1), count, dtype=tf.float64) * earlier
    angle = tf.reduce_sum(partner * tf.math.angle(matrix), -1, keepdims=True)
    for _ in range((count - 1).bit_length()):
        angle, partner = angle + partner @ angle, partner @ partner
    return angle[..., 0]


def _rotated(matrix: tf.Tensor) -> tf.Tensor:
    """The matrix of the antennas before their fixed rotations."""
    angle = _rotations(matrix)
    difference = angle[..., None, :] - angle[..., None]
    return matrix * tf.complex(tf.cos(difference), tf.sin(difference))


def _for_pairs(x: tf.Tensor) -> tf.Tensor:
    """From [..., A or 1], or a scalar, to the geometric mean for each pair of antennas."""
    return x if x.shape.rank == 0 else tf.sqrt(x[..., None] * x[..., None, :])
