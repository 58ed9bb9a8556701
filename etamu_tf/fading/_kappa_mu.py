"""κ-μ, where 2μ(1 + κ)·R²/Ω is noncentral χ², with 2μ degrees of freedom and d² = 2μκ.

Adding a line of sight to an η-μ gain would not give that. All of the dominant component goes into
one Gaussian cluster g, whose components have unit variance. R² is in proportion to |z|² + |w|²:

    μ ≥ 1        z = d + g                                       |w|² is χ²(2μ − 2)
    ½ ≤ μ < 1    z = d + Re g + j·(a signed χ(2μ − 1) process)   w = 0
    μ < ½        z = √(d² − 2E) + g, or 0 if d² < 2E             |w|² is χ²(2μ)

E is exponential with the mean 1, and is drawn once for each realisation. Shadowing multiplies d by
a Nakagami-m envelope. z is taken in a frame that rotates with the dominant component.

The model's phase is arg z. That spins where z is small and w is not. So the uniform phase starts at
arg z, and adds arg(z̄ₖ·zₖ₊₁ + Re w̄ₖ·wₖ₊₁) at each sample. Where w is 0, the two are the same.

On subcarriers g and w are clusters over time and frequency, and the dominant component has the mean
delay. The phase is that of `_subcarriers`, with c² = (1 − 1/(2μ))/(1 + κ). It follows the dominant
component but for the share e^(−μκ), which is the chance that |g| > d.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._family import Family
from etamu_tf._tensors import amplitude_of, is_fixed
from etamu_tf.fading import _gradients
from etamu_tf.fading._sampler import MAIN, Sampler, StateLayout, nakagami_gain
from etamu_tf.fading._subcarriers import Phase, SubcarrierSampler, fractional_square, root
from etamu_tf.fading._tiles import differentiable
from etamu_tf.fading._xla import (
    Complex,
    atan2,
    cumulative,
    fraction_of,
    polar,
    rotation,
    stored,
    where,
)

MIXES_GAINS = False
# With this η the in-phase component has all the power.
_ONE_COMPONENT = 1e30
# The generator draws no fewer degrees of freedom than this.
_LEAST_DOF = 1e-6


class _Last(NamedTuple):
    """What a stream remembers. Each field is [..., 1]."""

    dominant_cycles: Any  # how far the dominant component has rotated
    cycles: Any  # the phase of the last sample, in the dominant component's frame
    z_re: Any
    z_im: Any
    w_re: Any
    w_im: Any
    started: Any  # 1 after the first call


class _Draws(NamedTuple):
    """The inputs of the compiled steps. Each broadcasts to [*shape, time]."""

    g: Any  # complex
    w: Any  # complex, or None if no row needs it
    dominant: Any  # d², with its shadowing
    threshold: Any  # 2E below μ = ½, and otherwise 0; None if no row needs it
    has_w: Any  # 1 where w is a part of its own, and otherwise 0
    in_z: Any  # whether w is the imaginary component of z
    row_phasor: Any  # times `time_phasor`, e^(jφ) for the phase φ of the dominant component
    time_phasor: Any


def build_gains(family: Family, sampler: Sampler) -> tf.Tensor:
    _check(family, sampler)
    if isinstance(sampler, SubcarrierSampler):
        return _on_subcarriers(family, sampler)
    last = _Last(*sampler.recalled(len(_Last._fields)))
    cycles = tf.convert_to_tensor(family.dominant_phase / (2 * math.pi), tf.float64)[..., None]
    in_time, dominant_cycles = sampler.cycles_of(family.dominant_doppler)
    draws = _draws(family, sampler, cycles + last.dominant_cycles, in_time)
    last = last._replace(dominant_cycles=(last.dominant_cycles + dominant_cycles) % 1)

    common, unrolls = None, sampler.channel.phase == "uniform" and _may_have_w(family.mu)
    if sampler.channel.phase == "uniform":
        common = sampler.for_samples(sampler.uniform("rotation", sampler.channel.antenna_axes))
    if unrolls:
        _warn_of_drift(family, sampler)
    scale = sampler.for_samples(amplitude_of(family.omega / (2 * family.mu * (1 + family.kappa))))
    mu = None if is_fixed([family.mu, family.kappa, family.m]) else sampler.for_samples(family.mu)
    h, last = differentiable(_gains)(draws, last, common, scale, mu, unrolls)
    sampler.remember(last)
    return h


def state_layout(family: Family) -> StateLayout:
    slow = ("dominant",) if "correlation_time" in family.parameters else ()
    return StateLayout(("rest",), slow, len(_Last._fields))


def is_gaussian(family: Family) -> bool:
    return is_fixed(family.mu) and bool(np.all(family.mu == 1))


def _check(family: Family, sampler: Sampler) -> None:
    mu = family.mu
    if sampler.has_correlated_clusters:
        sampler.require(mu >= 1, "kappa_mu takes correlated antennas only for mu >= 1; got less")
    sampler.require(
        _any_of(mu < 0.5, mu >= 1, family.dominant_doppler == 0),
        "kappa_mu takes a dominant_doppler other than 0 only for mu < 0.5 and mu >= 1; got one "
        "with a mu between those",
    )


def _warn_of_drift(family: Family, sampler: Sampler) -> None:
    is_steered = any(size != 1 for size in family.dominant_phase.shape)
    if sampler.antennas > 1 and sampler.may_outlast(periods=1) and is_steered:
        warnings.warn(
            "under the uniform phase, the phases of kappa_mu's antennas drift apart over some "
            "Doppler periods unless 0.5 <= mu <= 1, and so lose the steering vector of "
            "dominant_phase. phase='model' keeps it",
            stacklevel=2,
        )


def _may_have_w(mu: Any) -> bool:
    return not is_fixed(mu) or bool(np.any((mu < 0.5) | (mu > 1)))


def _any_of(*conditions: Any) -> Any:
    return sum(_where(x, 1.0, 0.0) for x in conditions) > 0


def _where(condition: Any, yes: Any, no: Any) -> Any:
    """Numbers stay numbers, which lets the generator take its quickest method."""
    if is_fixed([condition, yes, no]):
        return np.where(condition, yes, no)
    return tf.where(condition, *(tf.convert_to_tensor(x, tf.float64) for x in (yes, no)))


def _draws(
    family: Family, sampler: Sampler, row_cycles: tf.Tensor, time_cycles: tf.Tensor
) -> _Draws:
    # The gradient in μ comes from `_gradients.of_noncentral`.
    mu = family.mu if is_fixed(family.mu) else tf.stop_gradient(family.mu)
    low = mu < 0.5
    dof = _where(low, 2 * mu, _where(mu >= 1, 2 * mu - 2, 2 * mu - 1))
    in_z = _where(low, 0.0, _where(mu >= 1, 0.0, 1.0))
    w = threshold = None
    if not (is_fixed(mu) and np.all(mu == 1)):
        w = sampler.draw(_chi_process(dof, sampler.has_correlated_clusters), "rest", phase="model")
    if not is_fixed(mu) or np.any(low):
        exponential = -tf.math.log(sampler.uniform("threshold", ()))
        threshold = sampler.for_samples(_where(low, 2 * exponential, 0.0))
    dominant = _dominant(family, sampler)
    return _Draws(
        g=sampler.draw(nakagami_gain(1.0, 2.0), phase="model"),
        w=w,
        dominant=dominant,
        threshold=threshold,
        has_w=sampler.for_samples(_where(dof > 0, 1.0, 0.0)),
        in_z=sampler.for_samples(in_z) > 0,
        row_phasor=_phasor(row_cycles, sampler),
        time_phasor=_phasor(time_cycles, sampler),
    )


def _chi_process(dof: Any, correlated: bool) -> Family:
    """The η-μ gain whose power is χ²(dof).

    One component alone has the better time diversity, and keeps whole clusters whole. Two take half
    the time for an even number of clusters, and a complex correlation matrix needs both.
    """
    dof = _where(
        dof > _LEAST_DOF, dof, 2.0 if is_fixed(dof) and np.all(dof % 1 == 0) else _LEAST_DOF
    )
    if correlated or (is_fixed(dof) and np.all(dof % 2 == 0)):
        return nakagami_gain(dof / 2, dof)
    return Family("eta_mu", (("eta", np.array(_ONE_COMPONENT)), ("mu", dof / 2), ("omega", dof)))


def _dominant(family: Family, sampler: Sampler) -> tf.Tensor:
    """d². Its shadowing is a Nakagami gain of unit power, which the antennas of a path share."""
    dominant = sampler.for_samples(2 * family.mu * family.kappa)
    if family.m is None:
        return dominant
    antennas = sampler.channel.antenna_axes
    gain = nakagami_gain(sampler.shared("m", family.m, antennas), 1.0)
    time = family.correlation_time
    time = None if time is None else sampler.shared("correlation_time", time, antennas)
    return differentiable(_shadowed)(
        dominant, sampler.draw_slowly("dominant", gain, time, antennas)
    )


def _shadowed(dominant: tf.Tensor, shadowing: tf.Tensor) -> tf.Tensor:
    return dominant * _parts(shadowing).power()


def _phasor(cycles: tf.Tensor, sampler: Sampler) -> tuple[tf.Tensor, tf.Tensor]:
    phasor = polar(2 * math.pi * cycles)
    return tuple(tf.cast(x, sampler.channel.dtype.real_dtype) for x in phasor.parts)


def _parts(x: tf.Tensor) -> Complex:
    return Complex(tf.math.real(x), tf.math.imag(x))


class _Vector(NamedTuple):
    z: Complex
    w: Complex
    pointer: Complex  # z; or where z is 0, the cluster g, which then gives the phase
    frame: Complex  # e^(jφ)
    by_rank: tf.Tensor  # where z has no gradient in d²


def _vector(draws: _Draws) -> _Vector:
    frame = Complex(*draws.row_phasor) * Complex(*draws.time_phasor)
    g, left = _parts(draws.g) * frame.conj(), draws.dominant
    by_rank = left <= 0
    if draws.threshold is not None:
        left, by_rank = left - draws.threshold, by_rank | (draws.threshold > 0)
    left = tf.where(by_rank, tf.stop_gradient(left), left)
    d = tf.where(left > 0, tf.sqrt(tf.maximum(left, 1e-30)), 0)
    pointer, w = Complex(d + g.re, g.im), Complex(0 * g.re, 0 * g.re)
    if draws.w is not None:
        w = _parts(draws.w) * draws.has_w
        pointer = Complex(pointer.re, tf.where(draws.in_z, w.re, g.im))
        w *= tf.cast(~draws.in_z, g.re.dtype)
    return _Vector(pointer * tf.cast(left >= 0, g.re.dtype), w, pointer, frame, by_rank)


def _unrolled(vector: _Vector, last: _Last) -> tuple[tf.Tensor, _Last]:
    """The uniform phase in cycles, and what the next call needs to go on with it."""
    now, dtype = [*vector.z.parts, *vector.w.parts], vector.z.re.dtype
    # Along all rows as one, which is quicker. That is wrong only in each row's first sample.
    flat = [tf.reshape(x, [-1]) for x in now]
    cycles = _angle(_product([x[:-1] for x in flat], [x[1:] for x in flat]))
    cycles = tf.reshape(stored(tf.concat([tf.zeros([1], dtype), cycles], 0)), tf.shape(now[0]))

    before = [tf.cast(x, dtype) for x in (last.z_re, last.z_im, last.w_re, last.w_im)]
    pointer = Complex(vector.pointer.re[..., :1], vector.pointer.im[..., :1])
    first = where(last.started > 0, _product(before, [x[..., :1] for x in now]), pointer)
    first = stored(_angle(first) + tf.cast(last.cycles, dtype))
    cycles = cumulative(tf.where(tf.range(tf.shape(cycles)[-1]) < 1, first, cycles))
    cycles = stored(fraction_of(cycles, dtype))
    ends = (tf.cast(x[..., -1:], tf.float64) for x in (cycles, *now, tf.ones_like(cycles)))
    return cycles, _Last(last.dominant_cycles, *ends)


def _product(before: list[tf.Tensor], after: list[tf.Tensor]) -> Complex:
    """z̄ₖ·zₖ₊₁ + Re w̄ₖ·wₖ₊₁, from the components of z and of w at both samples."""
    of_w = before[2] * after[2] + before[3] * after[3]
    return Complex(before[0], -before[1]) * Complex(after[0], after[1]) + Complex(of_w, 0.0)


def _angle(x: Complex) -> tf.Tensor:
    """In cycles, and 0 where x is."""
    return atan2(x.im, tf.where(x.power() > 1e-36, x.re, 1e-18)) / (2 * math.pi)


def _gains(
    draws: _Draws, last: _Last, common: Any, scale: tf.Tensor, mu: Any, unrolls: bool
) -> tuple[tf.Tensor, _Last]:
    """`common` rotates a path's gains. With a `mu`, they have gradients in it and in d²."""
    z, w, pointer, frame, by_rank = vector = _vector(draws)
    if unrolls:
        z, w = Complex(*map(stored, z.parts)), Complex(*map(stored, w.parts))
        phase, last = _unrolled(vector._replace(z=z, w=w), last)
    envelope = tf.sqrt(tf.maximum(z.power() + w.power(), 1e-36))
    if mu is not None:
        # Beside the dominant component's axis, the power is χ²(2μ − 1). Below ½ that is |w|² alone.
        low = False if draws.threshold is None else draws.threshold > 0
        central = w.power() + tf.where(low, 0 * z.im, z.im * z.im)
        dof = tf.where(low, 2 * mu, 2 * mu - 1)
        envelope = _gradients.of_noncentral(envelope, central, dof, mu, draws.dominant, by_rank)
    if unrolls:
        h = Complex(*map(stored, (rotation(phase) * (scale * envelope)).parts))
    else:
        h = pointer.unit() * (scale * envelope)
    if common is not None:
        frame *= Complex(*map(stored, rotation(common).parts))
    h *= frame
    return tf.complex(h.re, h.im), last


def _on_subcarriers(family: Family, sampler: SubcarrierSampler) -> tf.Tensor:
    # Below ½, E would hold a whole band weak or strong, and a code would gain nothing from it.
    sampler.require(
        family.mu >= 0.5,
        "kappa_mu takes per='subcarrier' only for mu >= 0.5; got less. Use per='tap', or eta_mu",
    )
    mu = family.mu if is_fixed(family.mu) else tf.stop_gradient(family.mu)
    g, w, share = sampler.clusters(MAIN, np.ones(())).first, None, None
    if _may_have_w(mu):
        w = sampler.clusters("rest", _where(mu > 1, mu - 1, 0.0))
    if not is_fixed(mu) or np.any(mu < 1):
        share = tf.convert_to_tensor(2 * mu - 1, tf.float64)

    last = _Last(*sampler.recalled(len(_Last._fields)))
    in_time, passed = sampler.cycles_of(family.dominant_doppler)
    frame = _phasor((last.dominant_cycles + in_time)[..., None], sampler)
    sampler.remember(last._replace(dominant_cycles=(last.dominant_cycles + passed) % 1))
    phase = sampler.phase(
        MAIN,
        variance=(1 - 1 / (2 * family.mu)) / (1 + family.kappa),
        scattered=tf.exp(tf.convert_to_tensor(-family.mu * family.kappa, tf.float64)),
        cycles=sampler.uniform("rotation", sampler.channel.antenna_axes)
        + family.dominant_phase / (2 * math.pi),
        doppler=family.dominant_doppler,
    )
    scale = sampler.amplitude(family.omega / (2 * family.mu * (1 + family.kappa)))
    mu = None if is_fixed([family.mu, family.kappa, family.m]) else sampler.for_samples(family.mu)
    parts = g, frame, share, w, _dominant(family, sampler)
    return differentiable(_subcarrier_gains)(*parts, scale, mu, phase)


def _subcarrier_gains(
    g: Any, frame: Any, share: Any, w: Any, dominant: Any, scale: Any, mu: Any, phase: Phase
) -> tf.Tensor:
    """`share` is the degrees of freedom of Im z. `mu` is as in `_gains`."""
    x, y = (Complex(*g) * Complex(*frame).conj()).parts
    central = fractional_square(y, share) + (0.0 if w is None else tf.add_n(w.squares()))
    d = tf.where(dominant > 0, root(dominant), 0)
    envelope = root(tf.square(d + x) + central)
    if mu is not None:
        by_rank = dominant <= 0
        envelope = _gradients.of_noncentral(envelope, central, 2 * mu - 1, mu, dominant, by_rank)
    return phase.gains(scale * envelope, y)
