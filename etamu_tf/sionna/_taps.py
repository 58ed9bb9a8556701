"""η-μ gains in Sionna's layout, seeded from Sionna's generator."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy import config

from etamu_tf._core import arguments, checks
from etamu_tf._core.tensors import as_real
from etamu_tf.fading import generate
from etamu_tf.parameters import from_rayleigh

# Axes of [batch, rx, rx antenna, tx, tx antenna, path].
RX_ANTENNA, TX_ANTENNA = 2, 4
_LINKS = (0, 1, 3, 5)


class Antennas(NamedTuple):
    """The axes that correlate, and the Kronecker factors of their matrix.

    A factor's leading axes broadcast to [batch, rx, tx, path], followed by the other antenna axis
    if only one correlates.
    """

    axes: tuple[int, ...]
    factors: tuple[Any, ...]

    @property
    def order(self) -> tuple[int, ...]:
        """All six axes, with those that correlate last."""
        return *_LINKS, *(a for a in (RX_ANTENNA, TX_ANTENNA) if a not in self.axes), *self.axes


def next_seed() -> tf.Tensor:
    """Follows `config.seed`, also after tracing, and is the same with and without XLA."""
    return config.tf_rng.make_seeds(1)[:, 0]


def check_sizes(**sizes: Any) -> list[int]:
    return [checks.check_count(name, size) or 1 for name, size in sizes.items()]


def balanced_if_none(eta: Any, format: int) -> Any:
    return from_rayleigh(format=format).eta if eta is None else eta


def checked_matrix(name: str, matrix: Any, size: int) -> Any:
    """An array if its value is known, and otherwise a tensor."""
    arguments.check_correlation(name, matrix, size)
    value = checks.known_value(matrix)
    return arguments.as_matrix(matrix) if value is None else value


def kronecker(
    names: tuple[str, str], rx: Any, tx: Any, sizes: tuple[int, int], later_axes: int = 0
) -> Antennas | None:
    """The correlation of Sionna's L_rx·H·L_txᴴ.

    Leading axes broadcast to [batch, rx, tx, path] without the last `later_axes` of those.
    """
    factors = {}
    if rx is not None:
        factors[RX_ANTENNA] = checked_matrix(names[0], rx, sizes[0])
    if tx is not None:
        tx = checked_matrix(names[1], tx, sizes[1])
        factors[TX_ANTENNA] = tf.math.conj(tx) if tf.is_tensor(tx) else np.conj(tx)
    added = (..., *[None] * (later_axes + 2 - len(factors)), slice(None), slice(None))
    matrices = tuple(x[added] if len(x.shape) > 2 else x for x in factors.values())
    return Antennas(tuple(factors), matrices) if factors else None


def pair_correlation(spatial: Any, rx: Any, tx: Any, sizes: tuple[int, int]) -> Antennas | None:
    """As in Sionna's TDL, the full matrix overrides the two separate ones."""
    if spatial is None:
        return kronecker(("rx_corr_mat", "tx_corr_mat"), rx, tx, sizes)
    matrix = checked_matrix("spatial_corr_mat", spatial, sizes[0] * sizes[1])
    return Antennas((RX_ANTENNA, TX_ANTENNA), (matrix,))


class Taps:
    """Draws [batch, *shape, time], where shape is [rx, rx antenna, tx, tx antenna, path]."""

    def __init__(
        self, shape: list[int], parameters: dict[str, Any], dtype: tf.DType, **options: Any
    ) -> None:
        arguments.check_model(parameters, [None, *shape], **options)
        self._shape = shape
        self._parameters = parameters
        self._options = {**options, "dtype": dtype}
        # Sionna makes its generator on first use, which fails inside Keras's shape inference.
        with tf.init_scope():
            _ = config.tf_rng

    def __call__(
        self,
        batch_size: Any,
        num_time_steps: Any,
        sampling_frequency: Any,
        powers: Any = 1.0,
        antennas: Antennas | None = None,
        doppler_bound: float | None = None,
        **replaced: Any,
    ) -> tf.Tensor:
        checks.check_count("batch_size", batch_size)
        values = {"max_doppler": 0.0, **self._parameters, **replaced}
        # omega is checked before the powers scale it, so that an error shows the caller's value.
        checks.check("omega", values["omega"], checks.POSITIVE)
        values["omega"] = _real("omega", values["omega"]) * powers
        given = (num_time_steps, sampling_frequency, doppler_bound)
        shape = [batch_size, *self._shape]
        if antennas is None:
            return self._draw(shape, *given, values)
        values = {name: self._reordered(name, x, antennas) for name, x in values.items()}
        ordered, count = [shape[axis] for axis in antennas.order], len(antennas.axes)
        merged = [*ordered[:-count], math.prod(ordered[-count:])]
        h = self._draw(merged, *given, values, antennas.factors)
        split = tf.reshape(h, [*ordered, num_time_steps])
        result = tf.transpose(split, [*np.argsort(antennas.order), 6])
        return tf.ensure_shape(result, [h.shape[0], *self._shape, h.shape[-1]])

    def _draw(
        self, shape: Any, steps: Any, rate: Any, bound: Any, values: Any, factors: Any = ()
    ) -> tf.Tensor:
        if bound is not None:
            values = {**values, "max_doppler": arguments.Bounded(values["max_doppler"], bound)}
        options = {"correlation": arguments.Kronecker(factors), **self._options}
        return generate(next_seed(), shape, steps, **values, sampling_frequency=rate, **options)

    def _reordered(self, name: str, value: Any, antennas: Antennas) -> Any:
        """A parameter in the order of `antennas`, with the axes that correlate as one."""
        value, count = _real(name, value), len(antennas.axes)
        if not len(value.shape):
            return value
        xp = tf if tf.is_tensor(value) else np
        value = xp.transpose(value[(None,) * (6 - len(value.shape))], antennas.order)
        if tuple(value.shape[-count:]) != (1,) * count:
            value = value + np.zeros([self._shape[axis - 1] for axis in antennas.axes])
        return xp.reshape(value, [-1, *value.shape[1:-count], math.prod(value.shape[-count:])])


def _real(name: str, value: Any) -> Any:
    """Numbers stay out of tensors, since a tensor may need a gradient and so costs more."""
    return np.asarray(value, float) if arguments.is_fixed(value) else as_real(name, value)


def tile_delays(delays: tf.Tensor, batch_size: Any, num_rx: int, num_tx: int) -> tf.Tensor:
    return tf.tile(delays[None, None, None], [tf.cast(batch_size, tf.int32), num_rx, num_tx, 1])
