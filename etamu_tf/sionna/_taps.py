"""η-μ gains in Sionna's layout, seeded from Sionna's generator."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

from etamu_tf import _checks
from etamu_tf._tensors import as_real
from etamu_tf.fading import _arguments
from etamu_tf.fading._correlation import as_matrix
from etamu_tf.fading._generate import draw
from etamu_tf.parameters import from_rayleigh

# From [batch, rx, rx antenna, tx, tx antenna, path] to the antennas last, where they correlate.
_ANTENNAS_LAST = (0, 1, 3, 5, 2, 4)


def next_seed() -> tf.Tensor:
    """Follows `config.seed`, also after tracing, and is the same with and without XLA."""
    return config.tf_rng.make_seeds(1)[:, 0]


def check_sizes(**sizes: Any) -> list[int]:
    return [_checks.check_count(name, size) or 1 for name, size in sizes.items()]


def balanced_if_none(eta: Any, format: int) -> Any:
    return from_rayleigh(format=format).eta if eta is None else eta


def kronecker(names: tuple[str, str], rx: Any, tx: Any, sizes: tuple[int, int]) -> tf.Tensor | None:
    """The correlation of (rx antenna, tx antenna) pairs that Sionna's L_rx·H·L_txᴴ has."""
    if rx is None and tx is None:
        return None
    factors = []
    for name, matrix, size in zip(names, (rx, tx), sizes, strict=True):
        matrix = np.eye(size) if matrix is None else matrix
        _arguments.check_correlation(name, matrix, size)
        value = _checks.known_value(matrix)
        factors.append(matrix if value is None else value)
    xp = np if _arguments.is_fixed(factors) else tf.experimental.numpy
    rx, tx = factors if xp is np else map(as_matrix, factors)
    pairs = rx[..., :, None, :, None] * xp.conj(tx)[..., None, :, None, :]
    return xp.reshape(pairs, [*pairs.shape[:-4], *[sizes[0] * sizes[1]] * 2])


def pair_correlation(spatial: Any, rx: Any, tx: Any, sizes: tuple[int, int]) -> Any:
    """As in Sionna's TDL, the full matrix overrides the two separate ones."""
    if spatial is None:
        return kronecker(("rx_corr_mat", "tx_corr_mat"), rx, tx, sizes)
    _arguments.check_correlation("spatial_corr_mat", spatial, sizes[0] * sizes[1])
    return spatial


class Taps:
    """Draws [batch, *shape, time], where shape is [rx, rx antenna, tx, tx antenna, path]."""

    def __init__(
        self, shape: list[int], parameters: dict[str, Any], dtype: tf.DType, **options: Any
    ) -> None:
        _arguments.check_model(parameters, [None, *shape], **options)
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
        correlation: Any = None,
        doppler_bound: float | None = None,
        **replaced: Any,
    ) -> tf.Tensor:
        _checks.check_count("batch_size", batch_size)
        values = {"max_doppler": 0.0, **self._parameters, **replaced}
        # omega is checked before the powers scale it, so that an error shows the caller's value.
        _checks.check("omega", values["omega"], _checks.POSITIVE)
        values["omega"] = as_real("omega", values["omega"]) * powers
        shape = [batch_size, *self._shape]
        _, rx, rx_ant, tx, tx_ant, paths = shape
        if correlation is not None:
            values = {name: self._antennas_last(value) for name, value in values.items()}
            shape = [batch_size, rx, tx, paths, rx_ant * tx_ant]
        h, _ = draw(
            next_seed(),
            shape,
            num_time_steps,
            **values,
            sampling_frequency=sampling_frequency,
            correlation=correlation,
            doppler_bound=doppler_bound,
            **self._options,
        )
        if correlation is None:
            return h
        split = tf.reshape(h, [batch_size, rx, tx, paths, rx_ant, tx_ant, num_time_steps])
        result = tf.transpose(split, [*np.argsort(_ANTENNAS_LAST), 6])
        return tf.ensure_shape(result, [h.shape[0], *self._shape, h.shape[-1]])

    def _antennas_last(self, value: Any) -> Any:
        fixed = _arguments.is_fixed(value)
        xp = np if fixed else tf.experimental.numpy
        value = np.asarray(value, float) if fixed else as_real("a parameter", value)
        value = xp.transpose(value[(None,) * (6 - len(value.shape))], _ANTENNAS_LAST)
        if tuple(value.shape[-2:]) != (1, 1):
            value = value + np.zeros([self._shape[1], self._shape[3]])
        return xp.reshape(value, [-1, *value.shape[1:4], value.shape[4] * value.shape[5]])


def tile_delays(delays: tf.Tensor, batch_size: Any, num_rx: int, num_tx: int) -> tf.Tensor:
    return tf.tile(delays[None, None, None], [tf.cast(batch_size, tf.int32), num_rx, num_tx, 1])
