"""Gains in Sionna's layout."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import check_generated, general, mapped, with_values
from etamu_tf._tensors import real
from etamu_tf.fading._channel import Channel
from etamu_tf.sionna._common.antennas import PATH, RX_ANTENNA, TX_ANTENNA, Antennas
from etamu_tf.sionna._common.draws import Fresh


class Taps:
    """Gains [batch, *shape, time], where shape is [rx, rx antenna, tx, tx antenna, path]."""

    def __init__(self, shape: list[int], antennas: Antennas | None) -> None:
        self.shape, self._antennas = shape, antennas

    @property
    def rows(self) -> list[int]:
        """One example's shape for the generator, with the axes that correlate last and as one."""
        if self._antennas is None:
            return self.shape
        ordered, count = self._ordered(self._antennas), len(self._antennas.axes)
        return [*ordered[:-count], math.prod(ordered[-count:])]

    def draw(
        self,
        draws: Fresh,
        steps: Any,
        channel: Channel,
        powers: Any = 1.0,
    ) -> tf.Tensor:
        """The values of the `channel` broadcast to [batch, *shape]. The `powers` multiply Ω."""
        family, antennas = channel.family, self._antennas
        if "omega" not in family.parameters:
            check_generated(family)
            family = general(mapped(real, family))
        # omega is checked before the powers scale it, so that an error shows the caller's value.
        checks.check("omega", family.omega, checks.NON_NEGATIVE)
        family = with_values(family, omega=real("omega", family.omega) * powers)
        order = range(6) if antennas is None else antennas.order[: len(self.rows) + 1]
        axes = {axis: index - len(order) for index, axis in enumerate(order)}
        shared = tuple(axes[x] for x in (RX_ANTENNA, TX_ANTENNA) if x in axes)
        channel = replace(channel, family=family, antenna_axes=shared, path_axes=(axes[PATH],))
        if antennas is not None:
            reordered = functools.partial(self._reordered, antennas=antennas)
            doppler = reordered("max_doppler", channel.max_doppler)
            channel = replace(
                channel,
                family=mapped(reordered, family),
                max_doppler=doppler,
                factors=antennas.factors,
            )
        h = draws.gains(steps, channel)
        if antennas is None:
            return h
        split = tf.reshape(h, [draws.batch, *self._ordered(antennas), steps])
        result = tf.transpose(split, [*np.argsort(antennas.order), 6])
        return tf.ensure_shape(result, [h.shape[0], *self.shape, h.shape[-1]])

    def _ordered(self, antennas: Antennas) -> list[int]:
        return [self.shape[axis - 1] for axis in antennas.order[1:]]

    def _reordered(self, name: str, value: Any, antennas: Antennas) -> Any:
        """A parameter in the order of `antennas`, with the axes that correlate as one."""
        value, count = real(name, value), len(antennas.axes)
        if not len(value.shape):
            return value
        xp = tf if tf.is_tensor(value) else np
        value = xp.transpose(value[(None,) * (6 - len(value.shape))], antennas.order)
        if tuple(value.shape[-count:]) != (1,) * count:
            value = value + np.zeros([self.shape[axis - 1] for axis in antennas.axes])
        return xp.reshape(value, [-1, *value.shape[1:-count], math.prod(value.shape[-count:])])
