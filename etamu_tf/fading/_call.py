"""Step 1 of a draw: turn a checked η-μ channel into tensors for the rows.

`prepare` gives the tensors, `Call`, and what is known of them while tracing, `StaticCall`. From
that, `_plan.choose` makes a `Plan`, which `_program.run` carries out on the `Call`.

A *row* is one gain over time. A *group* is the rows of correlated antennas, or else a single row.
A *cell* is the generator's unit of time; see `Spectrum.cells_per_period`.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._spectra import SPECTRA, Spectrum
from etamu_tf._tensors import is_fixed
from etamu_tf.fading import _antennas, _channel
from etamu_tf.fading._antennas import Antennas
from etamu_tf.fading._channel import Channel
from etamu_tf.fading._tiles import PerGroup, broadcast


class Scattering(NamedTuple):
    """How the power is shared between the components and the clusters.

    Both are float64 tensors that broadcast to the rows.
    """

    in_phase: Any  # the in-phase share of the power, η/(1 + η) in format 1
    dof: Any  # the degrees of freedom of each component, n = 2μ

    @property
    def balance(self) -> tf.Tensor:
        """2√η/(1 + η), which is 1 for components of equal power and 0 if one has all of it."""
        return 2 * tf.sqrt(tf.maximum(self.in_phase * (1 - self.in_phase), 1e-30))

    @property
    def nakagami_dof(self) -> tf.Tensor:
        """2m, where m = E[R²]²/Var[R²] is Nakagami's parameter."""
        return self.dof / (1 - self.balance**2 / 2)

    @property
    def radial_share(self) -> tf.Tensor:
        """E[Ṙ²] over the mean-square derivative of a Gaussian gain with the same spectrum.

        It equals (1 − s)/n, where s is a hypergeometric function. The power of the balance that
        stands for s is exact at n = 0, 1 and ∞ and at η = 1, and elsewhere moves E[Ṙ²] by under 3%.
        """
        n = self.dof
        return (1 - self.balance ** tf.where(n < 1, n, 2 - 1 / tf.maximum(n, 1)) / 2) / n

    def near_one_cluster(self, width: float) -> tf.Tensor:
        """A weight that is 1 up to n = 1, and then falls by a factor of e for each `width` of n."""
        return tf.exp(tf.minimum(1 - self.dof, 0) / width)

    def powers(self, dtype: tf.DType) -> tf.Tensor:
        """The power of one cluster in each component, [2, ...], for a gain of unit power."""
        return tf.cast(tf.stack([self.in_phase / self.dof, (1 - self.in_phase) / self.dof]), dtype)


# In Doppler periods. A few tones cover a short block, and its gradients may move samples in time.
SHORT = 1.0


class Stream(NamedTuple):
    """Where each row of a stream stands."""

    cell: Any  # int64
    stored: Any  # the time within that cell and the memory of the method; see `_windows`
    reserve: Any = None  # see `Reserve`


class Call(NamedTuple):
    """The tensors of a call. In the compiled program each parameter is [row], or [1] if shared."""

    seed: tf.Tensor  # int64 [2]
    steps: tf.Tensor  # samples per row
    span: tf.Tensor  # the most Doppler periods that any row covers
    random_start: tf.Tensor  # see `_has_random_start`
    scattering: Scattering
    step: Any  # the time between samples, in cells
    scales: tuple[Any, Any]  # what multiplies the two components; NaN for an invalid row
    amplitude: Any  # √Ω, if it applies after the gains are mixed; else it is in the scales
    antennas: Antennas
    stream: Stream | None
    # None, or an int64 number. Each gives independent gains, in cells that start at the same time.
    repeat: Any = None
    keys: Any = None  # each row's random key, which the compiled program derives from the seed


@dataclass(frozen=True)
class Options:
    """The arguments that are compiled into the program."""

    spectrum: Spectrum
    dtype: tf.DType
    format: int
    uniform: bool  # whether the phase is uniform
    mixing: str | None  # None for independent antennas
    antennas: int  # the rows of a group
    gradients: frozenset[str]  # the parameters that may need one
    on_gpu: bool

    @property
    def correlated(self) -> bool:
        """Whether the clusters of different antennas are correlated."""
        return self.mixing == "clusters"

    @property
    def needs_slope(self) -> bool:
        """Whether a gradient may move samples in time, as those in μ and the Doppler do."""
        return bool(self.gradients & {"mu", "max_doppler"})


@dataclass(frozen=True)
class StaticCall:
    """What is known of a call before its graph runs. None stands for a traced value."""

    options: Options
    dof: np.ndarray | None  # n = 2μ
    least_dof: float  # a bound on it, if it is traced
    step: float | None  # the most Doppler periods per sample
    span: float | None  # the most Doppler periods from the first sample to the last
    shared_step: bool  # whether all rows have one Doppler
    steps: int | None
    groups: int | None
    stream: bool  # if so, the span reaches to the first sample of the next call
    has_reserve: bool
    random_start: bool  # whether it may have one
    eager: bool
    shared: bool  # whether the program will serve other batch sizes and Dopplers, as eager ones do
    matrix_numbers: int  # that a group needs for correlation matrices of its own

    @property
    def at_rest(self) -> bool:
        """Whether this is a block whose samples all lie at time 0."""
        return not self.stream and self.span == 0

    @property
    def cells(self) -> int | None:
        """The cells that the call reaches into. A random start may lie anywhere in the first."""
        if self.span is None:
            return None
        whole = int(self.span * self.options.spectrum.cells_per_period)
        return whole + (2 if self.random_start else 1)


class Rows(NamedTuple):
    """The result has the shape [*sizes, steps]. Each of those is an int or a traced scalar."""

    sizes: list[Any]
    steps: Any

    @property
    def known_shape(self) -> list[int | None]:
        return [None if tf.is_tensor(size) else size for size in (*self.sizes, self.steps)]


class Layout:
    """The conversion between the caller's shape and the groups of rows.

    With `correlated`, the last of the sizes counts the antennas of a group. With `independent`,
    each sample is drawn as a row of its own.
    """

    def __init__(self, rows: Rows, antennas: int, correlated: bool, independent: bool) -> None:
        self._result, self._antennas, self._independent = rows, antennas, independent
        sizes = [rows.steps, *rows.sizes] if independent else rows.sizes
        self._group_axes = sizes[:-1] if correlated else sizes
        self._row_axes = [*self._group_axes, antennas] if correlated else sizes
        self.groups = math.prod(self._group_axes)
        self.known_groups = None if tf.is_tensor(self.groups) else self.groups

    def parameter(self, x: tf.Tensor, spread: bool = False) -> Any:
        """[group, antenna], or [1, 1] if all rows share it and it need not be `spread`."""
        if x.shape.num_elements() == 1 and not spread:
            return tf.reshape(x, [1, 1])
        return PerGroup(tf.reshape(broadcast(x, self._row_axes), [self.groups, self._antennas]))

    def matrix(self, x: tf.Tensor) -> Any:
        """From [..., A, A] or [..., 1, A], with no copy for each group."""
        values = tf.reshape(x, [-1, *x.shape[-2:]])
        if values.shape[0] == 1:
            return values
        entry = tf.reshape(tf.range(tf.shape(values)[0]), tf.shape(x)[:-2])
        return PerGroup(values, tf.reshape(broadcast(entry, self._group_axes), [self.groups]))

    def stream(self, stream: Stream) -> Stream:
        """From tensors [*sizes, ...]."""

        def grouped(x: tf.Tensor) -> PerGroup:
            others = x.shape[len(self._row_axes) :]
            return PerGroup(tf.reshape(x, [self.groups, self._antennas, *others]))

        return Stream(*(None if x is None else grouped(x) for x in stream))

    def ungrouped(self, x: tf.Tensor) -> tf.Tensor:
        """From [group, antenna, ...] to [*sizes, ...]."""
        x, others = tf.reshape(x, [*self._result.sizes, *x.shape[2:]]), x.shape[2:]
        return tf.ensure_shape(x, [*self._result.known_shape[:-1], *others])

    def as_result(self, x: tf.Tensor) -> tf.Tensor:
        sizes, steps = self._result
        x = tf.transpose(tf.reshape(x, [steps, -1])) if self._independent else x
        return tf.ensure_shape(tf.reshape(x, [*sizes, steps]), self._result.known_shape)


# Samples this many Doppler periods apart count as independent. It is a zero of the Jakes
# autocorrelation, which stays within ±0.057 from there on.
FAR = 31.875


class Timing(NamedTuple):
    """When the samples of a call lie, in Doppler periods.

    A field whose name starts with `known` is None unless it is known before the graph runs.
    """

    steps: Any  # the samples of a row
    step: tf.Tensor  # the time between samples, a scalar or one value for each row
    span: Any  # the longest time that a row covers
    known_steps: int | None
    known_step: float | None  # the largest
    known_span: float | None
    independent: bool  # whether the samples are so far apart that each is drawn as its own row
    valid: tf.Tensor


def timing_of(channel: Channel, steps: Any, stream: bool) -> Timing:
    """For `steps` samples, an int or a tensor. A stream reaches on to its next call's first."""
    frequency = _channel.rate_for(channel.max_doppler, channel.sampling_frequency)
    rate, valid = _channel.check_rate(frequency)
    doppler = tf.convert_to_tensor(channel.max_doppler, tf.float64)
    is_fixed = tensors.is_fixed(channel.max_doppler)
    if is_fixed and channel.max_doppler.size == 1:
        doppler = tf.reshape(doppler, [])
    known_steps = steps if isinstance(steps, int) else None

    # No time passes within a block of one sample, so it has no limit on the Doppler.
    if known_steps == 1 and not stream:
        return _at_rest(doppler, valid, independent=False)
    known_step = _largest_step(channel, frequency)
    is_known = is_fixed and tensors.is_fixed(frequency)
    if is_known and not stream and np.min(channel.max_doppler) >= FAR * frequency:
        return _at_rest(doppler, valid, independent=True)

    step = doppler / rate
    allowed = checks.STEP.contains(step)
    step = tf.where(allowed, tf.minimum(step, FAR), tf.zeros([], tf.float64))
    intervals = steps if stream else steps - 1
    if known_step == 0:
        span = known_span = 0.0
    elif known_step is not None and known_steps is not None:
        span = known_span = intervals * known_step
    else:
        span, known_span = tf.reduce_max(step) * tf.cast(intervals, tf.float64), None
    return Timing(steps, step, span, known_steps, known_step, known_span, False, valid & allowed)


def _at_rest(doppler: tf.Tensor, valid: tf.Tensor, independent: bool) -> Timing:
    step = tf.where(checks.NON_NEGATIVE.contains(doppler), 0 * doppler, tf.zeros([], tf.float64))
    return Timing(1, step, 0.0, 1, 0.0, 0.0, independent, valid)


def _largest_step(channel: Channel, frequency: Any) -> float | None:
    limit, rate = channel.doppler_limit, checks.known_value(frequency)
    if tensors.is_fixed(channel.max_doppler):
        limit = float(np.max(channel.max_doppler))
    if rate is None:
        return 0.0 if limit == 0 else None
    doppler = checks.known_value(channel.max_doppler) if limit is None else limit
    if doppler is not None:
        checks.check("max_doppler / sampling_frequency", doppler / rate, checks.STEP)
    return None if limit is None else min(limit / float(rate), FAR)


def prepare(
    seed: tf.Tensor, rows: Rows, channel: Channel, valid: Any = True, stream: Stream | None = None
) -> tuple[Call, StaticCall, Layout]:
    """The `channel` has its mixing chosen. Rows that are not `valid` will be NaN."""
    timing = timing_of(channel, rows.steps, stream is not None)
    options = _options(channel)
    layout = Layout(rows, options.antennas, bool(channel.factors), timing.independent)
    antennas = Antennas()
    if options.mixing is not None:
        antennas = _antennas.prepare(channel.factors, options.mixing)
    valid = timing.valid & valid
    for root in antennas.roots:
        valid &= tf.math.is_finite(tf.math.real(root[..., :1, 0]))

    scattering, scales, amplitude = _powers(channel, options, valid)
    step = options.spectrum.cells_per_period * timing.step
    mu, eager = channel.family.mu, tf.executing_eagerly()
    least_mu = mu if is_fixed(mu) or channel.least_dof < 1 else channel.least_dof / 2
    random_start = stream is not None or _has_random_start(timing.span, least_mu, options.spectrum)
    call = Call(
        seed=tensors.unfoldable(seed),
        steps=tf.convert_to_tensor(timing.steps, tf.int32),
        span=tf.convert_to_tensor(timing.span, tf.float64),
        random_start=tf.convert_to_tensor(random_start),
        scattering=tf.nest.map_structure(layout.parameter, scattering),
        step=layout.parameter(step, spread=step.shape.rank > 0),
        scales=tf.nest.map_structure(layout.parameter, scales),
        amplitude=None if amplitude is None else layout.parameter(amplitude),
        antennas=Antennas(
            tuple(layout.matrix(tf.cast(root, options.dtype)) for root in antennas.roots),
            tf.nest.map_structure(layout.matrix, antennas.trees),
        ),
        stream=None if stream is None else layout.stream(stream),
    )
    own_roots = [root for root in antennas.roots if root.shape[:-2].num_elements() != 1]
    static = StaticCall(
        options,
        dof=np.asarray(2 * mu) if is_fixed(mu) else None,
        least_dof=channel.least_dof,
        step=timing.known_step,
        span=timing.known_span,
        shared_step=step.shape.rank == 0,
        steps=timing.known_steps,
        groups=layout.known_groups,
        stream=stream is not None,
        has_reserve=stream is not None
        and stream.reserve is not None
        and bool(stream.reserve.shape[-1]),
        random_start=tf.is_tensor(random_start) or random_start,
        eager=eager,
        shared=eager or tensors.is_shared(),
        matrix_numbers=sum(8 * root.shape[-1] ** 2 for root in own_roots),
    )
    return call, static, layout


def _has_random_start(span: Any, mu: Any, spectrum: Spectrum) -> Any:
    """Whether a block starts at a uniformly random time in cell 0, as every stream does.

    The gain bends where two cells meet, and below μ = ½ within a cell too. A random start makes all
    instants alike. A block with no such bend starts at 0, and so stays within one cell.
    """
    is_long = span * spectrum.cells_per_period >= 1
    if not tf.is_tensor(span) and (is_long or span == 0):
        return bool(is_long)
    if is_fixed([span, mu]):
        return bool(np.any(mu < 0.5))
    return tf.logical_or(is_long, tf.logical_and(span > 0, tf.reduce_any(mu < 0.5)))


def _options(channel: Channel) -> Options:
    may_vary = {name for name, x in channel.family.parameters.items() if not is_fixed(x)}
    has_limit = channel.doppler_limit is not None
    if not is_fixed([channel.sampling_frequency, 0 if has_limit else channel.max_doppler]):
        may_vary.add("max_doppler")
    return Options(
        spectrum=SPECTRA[channel.spectrum],
        dtype=channel.dtype,
        format=channel.family.format,
        uniform=channel.phase == "uniform",
        mixing=channel.mixing.given,
        antennas=math.prod(np.shape(matrix)[-1] for matrix in channel.factors),
        gradients=frozenset(may_vary if tensors.may_record() else ()),
        on_gpu=tensors.on_gpu(),
    )


def _powers(channel: Channel, options: Options, valid: tf.Tensor) -> tuple[Scattering, Any, Any]:
    """The `scattering`, the `scales` and the `amplitude` of a `Call`."""
    family, real = channel.family, options.dtype.real_dtype
    eta, mu, omega = (tf.convert_to_tensor(x, tf.float64) for x in family.parameters.values())
    shares = tensors.power_shares(eta, family.format)
    # Gains are mixed at unit power, so that the matrix holds whatever each antenna's Ω is.
    amplitude, rms = None, tensors.amplitude_of(omega)
    if options.mixing == "gains":
        amplitude, rms = tf.cast(rms, real), 1
    scales = (tensors.nan_unless(valid, rms * tf.sqrt(share / (2 * mu))) for share in shares)
    # An invalid traced μ must not keep a loop from ending.
    dof = 2 * tf.where(checks.GENERATED_MU.contains(mu), mu, tf.ones([], tf.float64))
    return Scattering(shares[0], dof), tuple(tf.cast(x, real) for x in scales), amplitude
