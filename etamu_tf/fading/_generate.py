"""The public generators, and the same for a `Channel`, which the rest of the package calls.

`draw_block` checks the channel and asks its family's module for the gains. That module builds them
from one or more draws of η-μ, which a `Sampler` makes.
"""

import reprlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, as_family, family_of
from etamu_tf._tensors import TensorLike, shape_of, without_autograph
from etamu_tf.fading import _alpha_mu, _channel, _eta_mu, _kappa_mu, _lognormal
from etamu_tf.fading._call import Rows
from etamu_tf.fading._channel import Channel, Mixing, is_identity
from etamu_tf.fading._sampler import Position, Sampler, State, StateLayout
from etamu_tf.fading._subcarriers import SubcarrierSampler


class Generator(Protocol):
    """What the module of a general family has."""

    # Whether a matrix may multiply the finished gains. That would mix a dominant component too.
    MIXES_GAINS: bool

    def build_gains(self, family: Family, sampler: Sampler) -> tf.Tensor:
        """The gains, built from η-μ draws. The values are float64, and broadcast to the rows."""

    def state_layout(self, family: Family) -> StateLayout:
        """What a stream of this family keeps from call to call."""

    def is_gaussian(self, family: Family) -> bool:
        """Whether the gain is known to be a complex Gaussian process."""


GENERATORS: dict[str, Generator] = {"eta_mu": _eta_mu, "kappa_mu": _kappa_mu, "alpha_mu": _alpha_mu}

_TEXTS = {
    "seed": """An integer, or an integer tensor [2]. Within one version, the same call with the same
        seed gives the same gains.""",
    "shape": """The sizes of the axes before time, as ints or scalar tensors. Each entry of that
        shape is a row, which is one gain over time.""",
    "correlation": """None for independent rows, or a Hermitian, positive semidefinite matrix [...,
        A, A] with a unit diagonal for the A antennas on the last axis of `shape`. They share one
        Doppler, and any dominant component and shadowing, also if the matrix is the identity.""",
    "dtype": "tf.complex64 or tf.complex128.",
}


@without_autograph
@documented(_TEXTS)
def generate(
    seed: TensorLike,
    shape: Sequence[TensorLike] | tf.Tensor,
    num_time_steps: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tf.Tensor:
    """Draw complex fading gains, stationary from the first sample.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to `shape`. The gains are differentiable in all of them.

    Returns:
        The complex gains [*shape, num_time_steps].

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, `family` comes with a
            parameter that it replaces, or the call asks for more than 2³⁰ gains. In a graph, a
            parameter that is only known while running gives NaN in its rows instead.
        TypeError: If a parameter is not real or is missing, or `state` is not a state.

    >>> h = generate(1, [2000, 4], 14, eta=0.5, mu=0.6, max_doppler=100, sampling_frequency=28e3)
    >>> h.shape, round(float(tf.reduce_mean(abs(h) ** 2)), 1)
    (TensorShape([2000, 4, 14]), 1.0)
    """
    family = family_of(family, eta, mu, omega, format)
    channel = Channel(family, max_doppler, sampling_frequency, phase, spectrum, dtype=dtype)
    channel = _with_antennas(channel, correlation, mixing)
    return draw_block(seed, shape, num_time_steps, channel)


@without_autograph
@documented(_TEXTS)
def initial_state(
    seed: TensorLike, shape: Sequence[TensorLike] | tf.Tensor, *, family: Family | None = None
) -> State:
    """Start a stream, which `advance` continues from call to call.

    Args:
        family: The stream's `Family`, or None. κ-μ and shadowing keep more tensors in the state.
            Without this, the first `advance` adds them, which a `tf.while_loop` does not allow.

    Returns:
        The `State` at time 0.

    Raises:
        ValueError: If the seed or a size is not an integer in its range.

    >>> state = initial_state(1, [8, 2])
    """
    return start_stream(seed, shape, None if family is None else as_family(family))


@without_autograph
@documented(_TEXTS)
def advance(
    state: State,
    num_time_steps: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 0.0,
    sampling_frequency: TensorLike | None = None,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    phase: str = "model",
    spectrum: str = "jakes",
    correlation: TensorLike | None = None,
    mixing: str | None = None,
    dtype: Any = tf.complex64,
) -> tuple[tf.Tensor, State]:
    """Draw the next gains of a stream.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to the stream's shape. The Doppler, the sampling frequency and the fading parameters
    other than μ and m may change between calls, and the other arguments must not. How a stream is
    cut into calls changes it only by rounding.

    Args:
        state: The `State` from `initial_state` or from the last call.

    Returns:
        The complex gains [*shape, num_time_steps], and the `State` after them.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, `family` comes with a
            parameter that it replaces, or the call asks for more than 2³⁰ gains. In a graph, a
            parameter that is only known while running gives NaN in its rows instead.
        TypeError: If a parameter is not real or is missing, or `state` is not a state.

    >>> start = initial_state(1, [8])
    >>> first, state = advance(start, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second, state = advance(state, 14, 0.5, 1.0, max_doppler=100, sampling_frequency=28e3)
    >>> second.shape
    TensorShape([8, 14])
    """
    family = family_of(family, eta, mu, omega, format)
    channel = Channel(family, max_doppler, sampling_frequency, phase, spectrum, dtype=dtype)
    channel = _with_antennas(channel, correlation, mixing)
    return continue_stream(state, num_time_steps, channel)


def _with_antennas(channel: Channel, correlation: Any, mixing: str | None) -> Channel:
    axes = () if correlation is None else (-1,)
    factors = _channel.factors_of(correlation)
    return replace(channel, factors=factors, mixing=Mixing(mixing), antenna_axes=axes)


def start_stream(seed: Any, shape: Any, family: Family | None) -> State:
    layout = StateLayout() if family is None else _state_layout(family)
    return Position.start(layout, *_channel.sizes_of(shape, 1)).as_state(_channel.seed_pair(seed))


@unchecked
def continue_stream(state: Any, num_time_steps: Any, channel: Channel) -> tuple[tf.Tensor, State]:
    if not (isinstance(state, tuple | list) and len(state) in (3, 4)):
        raise TypeError(f"state must come from initial_state or advance; got {reprlib.repr(state)}")
    state = tf.nest.map_structure(
        lambda x: x if x is None else tf.convert_to_tensor(x), State(*state)
    )
    position = Position.of(state, _state_layout(channel.family))
    h = draw_block(state.seed, shape_of(state.cursor), num_time_steps, channel, position)
    return h, position.as_state(state.seed)


@unchecked
def draw_block(
    seed: Any, shape: Any, num_time_steps: Any, channel: Channel, position: Position | None = None
) -> tf.Tensor:
    """The gains [*shape, time], or with a band [*shape, time, subcarrier].

    With the `position` of a stream, they move that on.
    """
    steps = _channel.known_steps(num_time_steps)
    subcarriers = [] if channel.band is None else [len(channel.band.frequencies)]
    sizes, known_sizes = _channel.sizes_of(shape, steps or 1, *subcarriers)
    rows = Rows(sizes, steps or tf.cast(num_time_steps, tf.int32))
    if steps == 1 and position is None and channel.sampling_frequency is None:
        channel = replace(channel, sampling_frequency=1.0)  # no time passes, so any value will do
    channel, valid = _channel.check_channel(channel, known_sizes)
    channel = replace(channel, dtype=_channel.complex_dtype(channel.dtype), mixing=_mixing(channel))
    kind = SubcarrierSampler if subcarriers else Sampler
    sampler = kind(_channel.seed_pair(seed), rows, channel, valid, position)
    family = channel.family
    h = _generator_of(family).build_gains(families.unshadowed(family), sampler)
    if families.is_shadowed(family):
        h = _lognormal.shadowed(h, family, sampler)
    return tf.ensure_shape(h, [*rows.known_shape, *subcarriers])


def _generator_of(family: Family) -> Generator:
    return GENERATORS[families.general_name(family)]


def _state_layout(family: Family) -> StateLayout:
    """It depends on which parameters the family has, and not on their values."""
    layout = _generator_of(family).state_layout(family)
    slow = (_lognormal.DRAW,) if "shadowing_time" in family.parameters else ()
    return layout._replace(slow_draws=(*layout.slow_draws, *slow))


def _mixing(channel: Channel) -> _channel.Mixing:
    """With the model that correlates the antennas, or None if they are known to be independent."""
    asked, family = channel.mixing, channel.family
    if not channel.factors:
        return asked._replace(given=None)
    gaussian, independent = _generator_of(family).is_gaussian(family), is_identity(channel.factors)
    if not _generator_of(family).MIXES_GAINS:
        # Mixing the finished gains would mix the dominant component too, or undo α-μ's map.
        if asked.given == "gains" and not (gaussian or independent):
            raise checks.NotCovered(
                f"mixing must be 'clusters' or None for {family.name}, unless its gains are "
                "Gaussian as Rice's are; got 'gains'"
            )
        if asked.given is None and not (gaussian or independent):
            _channel.warn_once("family", asked.log)
        asked = asked._replace(given="clusters")
    used = _channel.choose_mixing(asked, channel.phase == "uniform", gaussian, independent)
    return asked._replace(given=None if independent else used)
