"""`draw_paths`, from which every channel model of both Sionnas takes its gains. It has no state."""

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light

from etamu_tf import _checks as checks, _distributions as distributions, _family as families
from etamu_tf._family import Family
from etamu_tf._tensors import amplitude_of, as_real, is_fixed, real
from etamu_tf.fading._channel import Band, Channel, MixingLog, rate_for, seed_pair
from etamu_tf.fading._generate import State, continue_stream, draw_block, start_stream
from etamu_tf.fading._random import uniforms
from etamu_tf.sionna._settings import PATH, RX_ANTENNA, TX_ANTENNA, Settings

Seeds = Callable[[], tf.Tensor]
_SPEED, _LINE_OF_SIGHT = 1, 2  # what a stream adds to its seed for each example's random numbers
# For the families that are one draw of η-μ: the parameter that sets its n, and n over that.
_DOF = {"eta_mu": ("mu", 2), "nakagami": ("m", 1), "alpha_mu": ("mu", 1)}


@dataclass
class Realisation:
    """Where a continuous model stands. A draw moves its `position` on to the next call's start."""

    seed: tf.Tensor
    position: list[tf.Tensor]  # as from `first_position`
    overlap: Any  # the steps at the end of this call that the next one draws again


def draw_paths(
    settings: Settings,
    batch: Any,
    steps: Any,
    sampling_frequency: Any,
    log: MixingLog,
    origin: Seeds | Realisation,
) -> tf.Tensor:
    """Gains [batch, rx, rx antenna, tx, tx antenna, path, time], fresh or of a realisation.

    If the settings have subcarriers, the last two axes are [time, subcarrier].
    """
    channel = settings.channel(sampling_frequency, log)
    if settings.kind == "tdl":
        channel = _with_speeds(channel, settings, batch, origin)
    prepared = _for_subcarriers if settings.num_subcarriers else _for_generator
    doppler, channel = channel.max_doppler, prepared(channel, settings)
    if isinstance(origin, Realisation):
        h = _continued(origin, steps, channel)
    else:
        h = draw_block(origin(), [batch, *settings.rows], steps, channel)

    if channel.factors:
        order = settings.antennas.order
        split = tf.reshape(h, [batch, *(settings.shape[axis - 1] for axis in order[1:]), steps])
        in_order = tf.transpose(split, [*np.argsort(order), 6])
        h = tf.ensure_shape(in_order, [h.shape[0], *settings.shape, h.shape[-1]])
    if not settings.los_power:
        return h
    step = doppler / as_real("sampling_frequency", rate_for(doppler, sampling_frequency))
    direct = tf.cast(_line_of_sight(settings, batch, steps, step, origin), h.dtype)
    return tf.ensure_shape(tf.concat([h[..., :1, :] + direct, h[..., 1:, :]], -2), h.shape)


def draw_parameters(
    random: Mapping[str, tuple[Any, checks.Domain]], batch: Any, origin: Seeds | Realisation
) -> dict[str, tf.Tensor]:
    """A value [batch, 1, 1, 1, 1, 1] from each distribution, which a realisation keeps."""
    if not random:
        return {}
    seed, values = origin.seed if isinstance(origin, Realisation) else origin(), {}
    for name, (distribution, domain) in random.items():
        use = tf.constant([zlib.crc32(f"random {name}".encode()) * 2**30, 0], tf.int64)
        sample = _compiled_sample(domain, type(distribution).__name__)
        drawn = sample(distribution, tf.cast(batch, tf.int32), seed + use)
        values[name] = tf.reshape(tf.stop_gradient(drawn), [batch, *[1] * 5])
    return values


def limits_of(values: Mapping[str, Any]) -> dict[str, float]:
    """The `doppler_limit` and the `least_dof` that the distributions among the settings imply."""
    ends = {n: distributions.bounds(x) for n, x in values.items() if checks.is_distribution(x)}
    limits, family = {}, values["family"]
    waves = scalar(values.get("carrier_frequency", speed_of_light)) / speed_of_light
    for name in {"max_doppler", "min_speed"} & ends.keys():
        if is_fixed(waves) and 0 < ends[name][1] < math.inf:
            limits["doppler_limit"] = ends[name][1] * float(waves)
    if family in _DOF and (shape := _DOF[family][0]) in ends:
        limits["least_dof"] = max(_DOF[family][1] * ends[shape][0], 0.0)
    return limits


@functools.cache
def _compiled_sample(domain: checks.Domain, kind: str) -> Callable[..., tf.Tensor]:
    """TensorFlow gives other random numbers under XLA than outside it, so this is always compiled.

    Each `kind` of distribution has its own function, since TensorFlow warns of many traces of one.
    """
    return tf.function(functools.partial(_sample, domain), jit_compile=True, autograph=False)


def _sample(domain: checks.Domain, distribution: Any, count: Any, seed: tf.Tensor) -> tf.Tensor:
    pair = tf.cast(uniforms(seed, 2) * 2**31, tf.int32)
    values = tf.cast(distributions.sample_tfp(distribution, count, pair), tf.float64)
    return distributions.inside(values, domain, tf.where)


def _with_speeds(
    channel: Channel, settings: Settings, batch: Any, origin: Seeds | Realisation
) -> Channel:
    """With a Doppler for each example, if the speeds span a range."""
    settings.check_speeds()
    one_speed, waves = (
        settings.max_speed is None,
        scalar(settings.carrier_frequency) / speed_of_light,
    )
    doppler = scalar(settings.min_speed) * waves
    high = doppler if one_speed else scalar(settings.max_speed) * waves
    fixed = is_fixed([doppler, high])
    if not (doppler == high if fixed else one_speed):
        doppler = doppler + (high - doppler) * _uniform(batch, origin, _SPEED)
    limit = high if fixed else settings.doppler_limit
    return replace(channel, max_doppler=doppler, doppler_limit=limit)


def _for_generator(channel: Channel, settings: Settings) -> Channel:
    """With each path's power in its Ω, and with the axes that correlate last and as one."""
    family, antennas = channel.family, settings.antennas
    if settings.kind == "flat":
        family = families.mapped(_with_all_axes, family)
    if "omega" not in family.parameters:
        families.check_generated(family)
        family = families.general(families.mapped(real, family))
    # Ω is checked before the powers scale it, so that an error shows the caller's value.
    checks.check("omega", family.omega, checks.NON_NEGATIVE)
    family = families.with_values(family, omega=real("omega", family.omega) * _powers(settings))
    order = antennas.order[: len(settings.rows) + 1]
    axes = {axis: index - len(order) for index, axis in enumerate(order)}
    return replace(
        channel,
        family=families.mapped(lambda name, x: _reordered(name, x, settings), family),
        max_doppler=_reordered("max_doppler", channel.max_doppler, settings),
        factors=antennas.factors,
        antenna_axes=tuple(axes[x] for x in (RX_ANTENNA, TX_ANTENNA) if x in axes),
        path_axes=(axes[PATH],),
    )


def _for_subcarriers(channel: Channel, settings: Settings) -> Channel:
    """With a band in place of the axis of paths."""
    settings.check_subcarriers()

    def of_link(name: str, value: Any) -> Any:
        value = real(name, value)
        return value[..., 0] if len(value.shape) else value

    count, powers = settings.num_subcarriers or 0, _powers(settings)
    frequencies = (np.arange(count) - count // 2) * float(settings.subcarrier_spacing)
    delays = for_antennas(real("delays", settings.delays))
    band = Band(frequencies, delays, powers[(None,) * (6 - len(powers.shape))])
    return replace(
        channel,
        family=families.mapped(of_link, channel.family),
        max_doppler=of_link("max_doppler", channel.max_doppler),
        antenna_axes=(RX_ANTENNA - PATH, TX_ANTENNA - PATH),
        band=band,
    )


def _powers(settings: Settings) -> Any:
    """Of the scattered waves on each path. Those of a profile sum to 1 or 0 over each link."""
    if settings.kind == "flat":
        return 1.0
    if settings.kind == "tdl":
        powers = np.array(settings.powers, float)
        powers[0] -= float(settings.los_power)
        return powers
    powers = real("powers", settings.powers)
    xp = tf if tf.is_tensor(powers) else np
    total = (tf.reduce_sum if xp is tf else np.sum)(abs(powers), -1)[..., None]
    shares = powers / xp.where(total > 0, total, xp.ones_like(total))
    return shares if len(shares.shape) == 1 else for_antennas(shares)


def _with_all_axes(name: str, value: Any) -> Any:
    """From a flat channel's axes, [batch, rx antenna, tx antenna]."""
    value = real(name, value)
    return value[(None,) * (3 - len(value.shape))][:, None, :, None, :, None]


def _reordered(name: str, value: Any, settings: Settings) -> Any:
    antennas, count = settings.antennas, len(settings.antennas.axes)
    if not count or not len((value := real(name, value)).shape):
        return value
    xp = tf if tf.is_tensor(value) else np
    value = xp.transpose(value[(None,) * (6 - len(value.shape))], antennas.order)
    if tuple(value.shape[-count:]) != (1,) * count:
        value = value + np.zeros([settings.shape[axis - 1] for axis in antennas.axes])
    return xp.reshape(value, [-1, *value.shape[1:-count], math.prod(value.shape[-count:])])


def _continued(realisation: Realisation, steps: Any, channel: Channel) -> tf.Tensor:
    overlap, (_, cursor, *offset, reserve) = realisation.overlap, realisation.position
    checks.check_count("num_time_steps", steps, overlap + 1 if isinstance(overlap, int) else 1)
    state = State(realisation.seed, cursor, tuple(offset), reserve)
    h, state = continue_stream(state, steps - overlap, channel)
    if not isinstance(overlap, int) or overlap:
        h = tf.concat([h, continue_stream(state, overlap, channel)[0]], cursor.shape.rank)
    realisation.position[1:] = tf.nest.flatten(state[1:])
    return h


def _line_of_sight(
    settings: Settings, batch: Any, steps: Any, step: tf.Tensor, origin: Seeds | Realisation
) -> tf.Tensor:
    """Its phase is kept in cycles and in double precision, where a long block does not blur it."""
    step = step * tf.cos(as_real("los_angle_of_arrival", settings.los_angle_of_arrival))
    first = _uniform(batch, origin, _LINE_OF_SIGHT)
    if isinstance(origin, Realisation):
        first += origin.position[0]
        passed = step * tf.cast(steps - origin.overlap, tf.float64)
        origin.position[0] = (origin.position[0] + passed) % 1
    cycles = step[..., None] * tf.cast(tf.range(steps), tf.float64) + first[..., None]
    omega = as_real("omega", settings.family.omega) + tf.zeros([1] * 6, tf.float64)
    magnitude = amplitude_of(float(settings.los_power) * omega[..., :1])[..., None]
    angle = 2 * math.pi * cycles
    return tf.complex(magnitude * tf.cos(angle), magnitude * tf.sin(angle))


def _uniform(batch: Any, origin: Seeds | Realisation, use: int) -> tf.Tensor:
    """A number in [0, 1) for each example, [batch, 1, 1, 1, 1, 1]."""
    seed = origin.seed + [use, 0] if isinstance(origin, Realisation) else origin()
    return tf.reshape(uniforms(seed, batch), [batch, *[1] * 5])


def seeds_from(seed: Any) -> Seeds:
    """Independent seeds from an integer or a pair of them."""
    first, uses = seed_pair(seed), itertools.count()
    return lambda: first + [next(uses), 0]


def first_position(batch: Any, rows: list[int], family: Family) -> list[tf.Tensor]:
    """The line of sight's phase in cycles, and a `State` after its seed, at the start."""
    state = start_stream(0, [1, *rows], family)
    one = [tf.zeros([1] * 6, tf.float64), *tf.nest.flatten(state[1:])]
    return [tf.broadcast_to(x, [batch, *x.shape[1:]]) for x in one]


def changed_batch(held: int, given: int) -> ValueError:
    return ValueError(
        f"batch_size must stay {held} while a continuous model goes on; got {given}. "
        "Call reset() to start again with another"
    )


def for_links(values: Any) -> Any:
    """Delays or powers [path] or [batch, path] in Sionna's layout [batch, rx, tx, path]."""
    rank = len(values.shape)
    return values[None, None, None] if rank == 1 else values[:, None, None] if rank == 2 else values


def for_antennas(values: Any) -> Any:
    """Likewise, with axes of size 1 for the antennas: [batch, rx, 1, tx, 1, path]."""
    return for_links(values)[:, :, None, :, None]


def scalar(value: Any) -> Any:
    """A speed or a frequency as a number, unless it is a variable or is traced."""
    eager = isinstance(value, tf.Tensor) and hasattr(value, "numpy") and not value.shape.rank
    return float(value) if eager else real("speed", value)
