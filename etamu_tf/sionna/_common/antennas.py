"""Sionna's correlation matrices, as the Kronecker factors that the generator takes."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._checks import check_correlation

# Axes of [batch, rx, rx antenna, tx, tx antenna, path].
RX_ANTENNA, TX_ANTENNA, PATH = 2, 4, 5
_LINKS = (0, 1, 3, PATH)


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


def of_matrices(spatial: Any, rx: Any, tx: Any, shape: list[int]) -> Antennas | None:
    """For `shape` [rx, rx antenna, tx, tx antenna, path]. As in TDL, the full matrix overrides."""
    sizes, one_link = (shape[1], shape[3]), shape[0] == shape[2] == 1
    spatial, rx, tx = (_without_time(x, one_link) for x in (spatial, rx, tx))
    if spatial is None:
        return _kronecker(("rx_corr_mat", "tx_corr_mat"), rx, tx, sizes)
    matrix = _checked("spatial_corr_mat", spatial, sizes[0] * sizes[1])
    return Antennas((RX_ANTENNA, TX_ANTENNA), (matrix,))


def of_flat(
    rx_ant: int, tx_ant: int, r_rx: Any = None, r_tx: Any = None, per_column: bool = False
) -> Antennas | None:
    """From the matrices of a `KroneckerModel` or a `PerColumnModel`."""
    if not per_column or r_rx is None:
        return _kronecker(("r_rx", "r_tx"), r_rx, r_tx, (rx_ant, tx_ant), 3)
    columns = _checked("r_rx", r_rx, rx_ant)
    tensors.check_fits("r_rx's leading axes", list(columns.shape[:-2]), [None, tx_ant])
    if len(columns.shape) == 4:
        columns = columns[:, None, None, None]
    return Antennas((RX_ANTENNA,), (columns,))


def _without_time(matrix: Any, one_link: bool) -> Any:
    """The leading axes of TDL's matrices are [batch, rx, tx, path, time], and ours end at the path.

    A last axis of size 1 is taken for time wherever ours would not fit or would mean the same.
    """
    leading = list(getattr(matrix, "shape", ()))[:-2]
    ours = not one_link or (len(leading) == 4 and leading[0] != 1)
    return (
        matrix[..., 0, :, :] if leading[-1:] == [1] and (len(leading) == 5 or not ours) else matrix
    )


def _checked(name: str, matrix: Any, size: int) -> Any:
    """An array if its value is known, and otherwise a tensor."""
    check_correlation(name, matrix, size)
    value = checks.known_value(matrix)
    return tensors.as_matrix(matrix) if value is None else value


def _kronecker(
    names: tuple[str, str], rx: Any, tx: Any, sizes: tuple[int, int], later_axes: int = 0
) -> Antennas | None:
    """The correlation of Sionna's L_rx·H·L_txᴴ.

    Leading axes broadcast to [batch, rx, tx, path] without the last `later_axes` of those.
    """
    factors = {}
    if rx is not None:
        factors[RX_ANTENNA] = _checked(names[0], rx, sizes[0])
    if tx is not None:
        tx = _checked(names[1], tx, sizes[1])
        factors[TX_ANTENNA] = tf.math.conj(tx) if tf.is_tensor(tx) else np.conj(tx)
    added = (..., *[None] * (later_axes + 2 - len(factors)), slice(None), slice(None))
    matrices = tuple(x[added] if len(x.shape) > 2 else x for x in factors.values())
    return Antennas(tuple(factors), matrices) if factors else None
