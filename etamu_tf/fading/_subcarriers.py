"""Gains over time and frequency, of which every one is η-μ.

Each cluster is a whole Rayleigh channel, with the powers pₗ and the delays τₗ of a profile:

    Xₖ + jYₖ = Σₗ √pₗ·aₖₗ(t)·exp(−j2πf(τₗ − τ̄)),    R² = (Ω/n)·Σₖ (η·Xₖ² + Yₖ²)/(1 + η).

The taps aₖₗ are independent draws of the generator, and τ̄ is the mean delay. If n = 2μ is not
whole, the squares of the first cluster are mapped by their quantiles from χ²(1) to χ²(n − ⌊n⌋).

The model has no phase across frequency. A cluster's own would spin around that cluster's zeros,
where R is not zero, and no receiver could interpolate the gain. So the phase is that of one plane
wave, the *ray*, with a ripple:

    φ = θ − 2πfτ̄ + c·(w·2π(νt − τf) + √(1 − w²)·Y₁),    c² = 1 − 1/(2m).

θ is uniform, ν is drawn from the Doppler spectrum and τ from the centred profile, once for each
realisation. With m = Ω²/Var[R²], R holds the share 1/(2m) of a Rayleigh gain's mean-square
derivative, and c gives the rest to the phase.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._family import Family
from etamu_tf._spectra import SPECTRA, Functions, Spectrum
from etamu_tf.fading import _gradients, _random
from etamu_tf.fading._call import Call, Layout, Rows, Scattering, StaticCall, Stream, prepare
from etamu_tf.fading._channel import Band, Channel
from etamu_tf.fading._program import run
from etamu_tf.fading._ranks import chi_square
from etamu_tf.fading._response import summed, waves_of
from etamu_tf.fading._sampler import MAIN, Position, Sampler, nakagami_gain
from etamu_tf.fading._tiles import broadcast, compiled, differentiable
from etamu_tf.fading._windows import STORED
from etamu_tf.fading._xla import fraction_of, loop, rotation

# The time that a call takes grows in proportion to the clusters.
MOST_CLUSTERS = 1000
# w. A larger one gives a smoother gain. The ripple keeps the phase from being exactly linear.
RAY_WEIGHT = 0.95


class Clusters(NamedTuple):
    """The clusters of one draw. Their components have unit variance."""

    first: tuple[tf.Tensor, tf.Tensor]  # X₁ and Y₁, each [*rows, time, subcarrier]
    share: Any  # the first cluster's degrees of freedom; None if it is known to be whole
    others: Any  # the sums of Xₖ² and of Yₖ² over the other clusters; None if there are none

    def squares(self) -> list[tf.Tensor]:
        """Of both components. Each is χ²(n)."""
        squares = [fractional_square(x, self.share) for x in self.first]
        return squares if self.others is None else list(map(tf.add, squares, self.others))


class Phase(NamedTuple):
    """φ/2π = in_time + in_frequency + ripple·Y₁."""

    in_time: tf.Tensor  # [*rows, time, 1]
    in_frequency: tf.Tensor  # [*rows, 1, subcarrier]
    ripple: tf.Tensor  # [*rows, 1, 1]

    def gains(self, envelope: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        h = rotation(self.in_time + self.in_frequency + self.ripple * y) * envelope
        return tf.complex(h.re, h.im)


class SubcarrierSampler(Sampler):
    """Its gains have the axes [*rows, time, subcarrier], for the `band` of the channel."""

    def __init__(
        self, seed: tf.Tensor, rows: Rows, channel: Channel, valid: Any, position: Position | None
    ) -> None:
        assert channel.band is not None
        fixed = channel.max_doppler, channel.band.delays, channel.band.powers
        doppler, *profile = map(_gradients.with_nan_gradient, fixed)
        super().__init__(seed, rows, replace(channel, max_doppler=doppler), valid, position)
        parts = (tf.convert_to_tensor(x, tf.float64) for x in (channel.band.frequencies, *profile))
        self._band = Band(*parts)
        self._waves = compiled(_waves, channel.dtype.real_dtype)(_gradients.stopped(self._band))

    def draw(self, family: Family, name: str = MAIN, **changes: Any) -> tf.Tensor:
        clusters = self.clusters(name, 2 * family.mu)
        eta, mu, omega = (tf.convert_to_tensor(x, tf.float64) for x in family.parameters.values())
        shares = tensors.power_shares(eta, family.format)
        phase = self.phase(name, 1 - 1 / Scattering(shares[0], 2 * mu).nakagami_dof)
        dof = None if tensors.is_fixed(family.mu) else self.for_samples(2 * mu)
        weights = [self.for_samples(x) for x in shares]
        amplitude = self.amplitude(omega / (2 * mu))
        return differentiable(_eta_mu)(clusters, weights, dof, amplitude, phase)

    def draw_slowly(self, name: str, family: Family, time: Any, shared: Sequence[int]) -> tf.Tensor:
        return super().draw_slowly(name, family, time, shared)[..., None]

    def for_samples(self, value: Any) -> tf.Tensor:
        return super().for_samples(value)[..., None]

    def amplitude(self, power: Any) -> tf.Tensor:
        """Its root, `for_samples`. It is NaN in an invalid row, and 0 in one with no paths."""
        power = power * tf.stop_gradient(tf.round(tf.reduce_sum(self._band.powers, -1)))
        return self.for_samples(tensors.nan_unless(self._valid, tensors.amplitude_of(power)))

    def clusters(self, name: str, dof: Any) -> Clusters:
        """For n = `dof` degrees of freedom in each component. They have no gradient."""
        self._require_few(dof)
        if tensors.is_fixed(dof):
            counts = np.maximum(np.ceil(dof), 1)
            most, is_whole = int(np.max(counts)), bool(np.all(dof == counts))
        else:
            dof = tf.stop_gradient(tf.where(dof <= MOST_CLUSTERS, dof, 0))
            counts = tf.maximum(tf.math.ceil(dof), 1)
            most, is_whole = tf.cast(tf.reduce_max(counts), tf.int32), False
        call, static, layout = self._prepared_taps(name)
        counts = tf.constant(counts, tf.float64) if tensors.is_fixed(counts) else counts

        def add(number: Any, sums: Any) -> Any:
            number = tf.cast(number, tf.int64)
            taps, _ = run(call._replace(repeat=number), static, layout)
            return compiled(_added)(sums, taps, self._waves, number, counts)

        taps, end = run(call._replace(repeat=tf.constant(0, tf.int64)), static, layout)
        first, others = compiled(_components)(taps, self._waves), None
        if tf.is_tensor(most) or most > 1:
            others = add(1, None)
        if tf.is_tensor(most) or most > 2:
            others = loop(lambda done, sums: add(done + 2, sums), most - 2, others)
        if end is not None:
            self._store(name, end.cell[..., 0], time=end.stored[..., 0, :-1])
        share = None if is_whole else 1 - (counts - dof)
        return Clusters(*_gradients.stopped((first, share, others)))

    def phase(
        self, name: str, variance: Any, scattered: Any = 1.0, cycles: Any = 0.0, doppler: Any = 0.0
    ) -> Phase:
        """For c² = `variance`. Call it once for each draw of `clusters` with this name.

        A dominant component holds the phase at its own `cycles` and moves it at its own `doppler`.
        θ and the ray then keep only the share `scattered` of their size.
        """
        channel, rate = self.channel, self._rate("a resource grid")
        if self.position is None:
            passed = tf.zeros(self._rows.sizes, tf.float64)
        else:
            passed = self.position.streams[name].stored[..., -1]
        values = variance, scattered, cycles, doppler / rate, channel.max_doppler / rate
        program = differentiable(_phase, SPECTRA[channel.spectrum], channel.dtype.real_dtype)
        phase, passed = program(
            self._seed_for(f"{name} ray"),
            self._band,
            tf.cast(tf.range(self._rows.steps), tf.float64),
            passed,
            *(tf.convert_to_tensor(x, tf.float64) for x in values),
        )
        if self.position is not None:
            self._store(name, self.position.streams[name].cell, passed=passed[..., None])
        return phase

    def _require_few(self, dof: Any) -> None:
        known = checks.known_value(dof)
        got = "" if known is None else f"; got {np.max(known):g}"
        self.require(
            dof <= MOST_CLUSTERS,
            f"per='subcarrier' draws at most {MOST_CLUSTERS} clusters, which are 2·mu in η-μ and "
            f"about mu in the other families{got}. Use per='tap', or rice for such mild fading",
        )

    def _prepared_taps(self, name: str) -> tuple[Call, StaticCall, Layout]:
        """The draw of the first cluster's taps, [*rows, path, time]."""
        doppler, stream = self.channel.max_doppler, None
        doppler = doppler if tensors.is_fixed(doppler) else tf.stop_gradient(doppler)
        channel = replace(
            self.channel,
            family=nakagami_gain(1.0, 2.0),
            max_doppler=doppler[..., None] if len(doppler.shape) else doppler,
            phase="model",
        )
        rows = Rows([*self._rows.sizes, self._band.delays.shape[-1]], self._rows.steps)
        if self.position is not None:
            # A Rayleigh tap has no memory, so all paths and clusters go on from one time.
            cell, stored, _ = self.position.streams[name]
            stored = broadcast(stored[..., None, :], [*rows.sizes, STORED])
            stream = Stream(broadcast(cell[..., None], rows.sizes), stored)
        with tensors.assuming(gradients=False):
            return prepare(self._seed_for(f"{name} taps"), rows, channel, stream=stream)

    def _store(self, name: str, cell: tf.Tensor, time: Any = None, passed: Any = None) -> None:
        """The last of a row's stored numbers, which no method uses, holds the phase's cycles."""
        assert self.position is not None
        old = self.position.streams[name]
        time = old.stored[..., :-1] if time is None else time
        passed = old.stored[..., -1:] if passed is None else tf.stop_gradient(passed)
        self.position.streams[name] = Stream(cell, tf.concat([time, passed], -1), old.reserve)


def fractional_square(x: tf.Tensor, share: Any) -> tf.Tensor:
    """The χ²(`share`) variate with the quantile of x², for a standard normal x."""
    if share is None:
        return x * x
    mapped, share = chi_square(x, share), share[..., None, None]
    return tf.stop_gradient(tf.where(share < 1, tf.where(share > 0, mapped, 0), x * x))


def root(power: tf.Tensor) -> tf.Tensor:
    """With a finite gradient at 0."""
    return tf.sqrt(tf.maximum(power, 1e-36 if power.dtype == tf.float32 else 1e-300))


def _mean_delay(band: Band) -> tf.Tensor:
    return tf.reduce_sum(band.powers * band.delays, -1, keepdims=True)


def _waves(dtype: tf.DType, band: Band) -> tf.Tensor:
    gains = tf.cast(tf.sqrt(band.powers), dtype)[..., None]
    return waves_of(band.delays - _mean_delay(band), band.frequencies, dtype, gains)


def _components(taps: tf.Tensor, waves: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return summed(taps, waves).parts


def _added(
    sums: Any, taps: tf.Tensor, waves: tf.Tensor, number: tf.Tensor, counts: tf.Tensor
) -> list[tf.Tensor]:
    """With the squares of the cluster of this `number`, in the rows that have it."""
    used = tf.cast(tf.cast(number, tf.float64) < counts, waves.dtype)[..., None, None]
    squares = [used * x * x for x in _components(taps, waves)]
    return squares if sums is None else list(map(tf.add, sums, squares))


def _phase(
    spectrum: Spectrum,
    dtype: tf.DType,
    seed: tf.Tensor,
    band: Band,
    symbols: tf.Tensor,
    passed: tf.Tensor,
    variance: tf.Tensor,
    scattered: tf.Tensor,
    cycles: tf.Tensor,
    dominant_step: tf.Tensor,
    step: tf.Tensor,
) -> tuple[Phase, tf.Tensor]:
    """The `Phase`, and the cycles [*rows] that it has `passed` through by the next call.

    The steps are Doppler shifts in cycles per symbol.
    """
    drawn = tf.reshape(_random.uniforms(seed, 3 * tf.size(passed)), [3, -1]) + 2.0**-32
    start, angle, path = (tf.reshape(drawn[k], tf.shape(passed)) for k in range(3))
    magnitude = spectrum.magnitude_quantile(
        tf.abs(2 * angle - 1), Functions(tf.sin, tf.math.erfinv)
    )
    doppler = tf.sign(2 * angle - 1) * magnitude * math.sqrt(spectrum.second_moment)
    paths = band.powers.shape[-1]
    below = tf.reduce_sum(band.powers[..., None, :] * np.tri(paths, k=-1), -1)
    is_drawn = (below <= path[..., None]) & (path[..., None] < below + band.powers)
    delay = tf.reduce_sum(tf.where(is_drawn, band.delays - _mean_delay(band), 0), -1)

    size, weight = tensors.amplitude_of(tf.maximum(variance, 0)), RAY_WEIGHT * scattered
    rate = size * weight * doppler * step + (1 - scattered) * dominant_step
    first = passed + cycles + scattered * (start - 0.5)
    in_time = first[..., None] + rate[..., None] * symbols
    in_frequency = -(_mean_delay(band) + (size * weight * delay)[..., None]) * band.frequencies
    phase = Phase(
        fraction_of(in_time, dtype)[..., None],
        fraction_of(in_frequency, dtype)[..., None, :],
        tf.cast(size * tf.sqrt(1 - weight**2) / (2 * math.pi), dtype)[..., None, None],
    )
    return phase, fraction_of(passed + rate * (symbols[-1] + 1), tf.float64)


def _eta_mu(
    clusters: Clusters, weights: list[tf.Tensor], dof: Any, amplitude: tf.Tensor, phase: Phase
) -> tf.Tensor:
    """With a `dof`, the gains have a gradient in it."""
    squares = clusters.squares()
    if dof is not None:
        squares = [_gradients.of_chi_square(x, dof) for x in squares]
    envelope = amplitude * root(weights[0] * squares[0] + weights[1] * squares[1])
    return phase.gains(envelope, clusters.first[1])
