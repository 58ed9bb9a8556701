"""The covariance matrices of an OFDM channel, estimated from its draws."""

import reprlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sionna.phy.channel import ChannelModel, OFDMChannel

from etamu_tf import _checks as checks

# Of [batch, rx, rx antenna, tx, tx antenna, symbol, subcarrier], in the order of the result.
_AXES = (5, 6, 2)


class CovarianceMatrices(NamedTuple):
    """In the order in which Sionna's `LMMSEInterpolator` takes them."""

    time: Any
    frequency: Any
    space: Any


def covariance_matrices(
    generate: Callable[[int], Any],
    resource_grid: Any = None,
    *,
    batch_size: int = 64,
    num_batches: int = 64,
) -> CovarianceMatrices:
    """Estimate the covariance matrices that Sionna's `LMMSEInterpolator` takes.

    Each entry is the mean of hᵢ·hⱼ* along one axis, over all other axes and all draws. So the
    matrices hold the channel's power, and are averaged over any random parameters. The standard
    error of an entry is about the power over √(batch_size·num_batches), or less.

    Args:
        generate: An `EtaMuGenerateOFDMChannel`, Sionna's `GenerateOFDMChannel`, or any function
            from a batch size to complex gains [batch, rx, rx antenna, tx, tx antenna, symbol,
            subcarrier]. It is called eagerly. A continuous model moves on, and its draws are
            correlated.
        resource_grid: Sionna's `ResourceGrid`, or None for all subcarriers. Give it if it has guard
            carriers or a DC null, which the interpolator and then the matrices leave out.
        batch_size: The examples of each call.
        num_batches: The number of calls.

    Returns:
        The named tuple of `time` [symbol, symbol], `frequency` [subcarrier, subcarrier] and `space`
        [rx antenna, rx antenna], as tensors of the gains' library and dtype.

    Raises:
        TypeError: If `generate` is not callable, or is a `ChannelModel` or an `OFDMChannel`.
        ValueError: If a count is not a positive integer, or `generate` gives anything else than
            finite, complex gains with those seven axes, on the `resource_grid` if there is one.

    >>> from sionna.phy.ofdm import ResourceGrid
    >>> from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL
    >>> model = EtaMuTDL("A", 100e-9, 3.5e9, min_speed=20.0, eta=0.5, mu=1.5, num_rx_ant=2)
    >>> generate = EtaMuGenerateOFDMChannel(model, ResourceGrid(14, 64, 30e3))
    >>> [tuple(matrix.shape) for matrix in covariance_matrices(generate, num_batches=2)]
    [(14, 14), (64, 64), (2, 2)]
    """
    checks.check_count("batch_size", batch_size)
    checks.check_count("num_batches", num_batches)
    if not callable(generate) or isinstance(generate, OFDMChannel | ChannelModel):
        raise TypeError(
            "generate must give OFDM channels for a batch size, as GenerateOFDMChannel does; got "
            f"{type(generate).__name__}"
        )
    sums: list[Any] = [0.0] * len(_AXES)
    for _ in range(num_batches):
        drawn = generate(batch_size)
        h = checks.known_value(drawn) if hasattr(drawn, "shape") else None
        if h is None or h.ndim != 7 or h.dtype.kind != "c" or not np.all(np.isfinite(h)):
            got = reprlib.repr(drawn) if h is None else f"{h.dtype} of shape {list(h.shape)}"
            raise ValueError(
                "generate must give finite, complex gains [batch, rx, rx antenna, tx, tx antenna, "
                f"symbol, subcarrier] in an eager call; got {got}"
            )
        if resource_grid is not None:
            h = _without_nulls(h, resource_grid)
        for index, axis in enumerate(_AXES):
            vectors = np.moveaxis(h, axis, 0).reshape(h.shape[axis], -1).astype(complex)
            sums[index] += vectors @ vectors.conj().T / vectors.shape[1]
    return CovarianceMatrices(*(_like(drawn, x / num_batches) for x in sums))


def _without_nulls(h: np.ndarray, grid: Any) -> np.ndarray:
    sizes = tuple(getattr(grid, name, None) for name in ("num_ofdm_symbols", "fft_size"))
    if sizes != h.shape[-2:]:
        raise ValueError(
            f"resource_grid must be a ResourceGrid of the gains' {h.shape[-2]} symbols and "
            f"{h.shape[-1]} subcarriers; got {type(grid).__name__} of {sizes[0]} and {sizes[1]}"
        )
    return h[..., checks.known_value(grid.effective_subcarrier_ind)]


def _like(gains: Any, matrix: np.ndarray) -> Any:
    if hasattr(gains, "new_tensor"):
        return gains.new_tensor(matrix)
    if isinstance(gains, np.ndarray):
        return matrix.astype(gains.dtype)
    return sys.modules["tensorflow"].constant(matrix, gains.dtype)
