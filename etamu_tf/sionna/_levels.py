"""3GPP's correlation matrices, in the antenna order of Sionna's `TDL`."""

import numpy as np

from etamu_tf import _checks as checks
from etamu_tf._core.settings.levels import LOADING, OUTER, check_level

_MOST_PAIRS = 4096


def spatial_corr_3gpp(
    level: str, *, num_rx_ant: int, num_tx_ant: int, direction: str = "downlink"
) -> np.ndarray:
    """3GPP's spatial correlation matrix for uniform linear arrays, for `spatial_corr_mat`.

    The matrix is R_rx ⊗ R_tx. An array of N antennas has the entries x^((|i − j|/(N − 1))²), where
    x is α at the base station and β at the terminal. Where the standard replaces R by
    (R + aI)/(1 + a), so does this function. It does the same for larger arrays whose matrix is
    singular in single precision, with a = 1.2·10⁻⁷ for each pair of antennas. Sionna's `TDL` would
    otherwise silently give them wrong powers.

    Args:
        level: "low", "medium", "medium_a" (downlink only) or "high".
        num_rx_ant: The number of receive antennas.
        num_tx_ant: The number of transmit antennas.
        direction: "downlink" if the base station transmits, or "uplink".

    Returns:
        A complex128 array [num_rx_ant·num_tx_ant, num_rx_ant·num_tx_ant], in the order of Sionna's
        `TDL`: the transmit antenna varies fastest.

    Raises:
        ValueError: If the level or the direction is unknown, if a count is not a positive integer,
            or if there are more than 4,096 pairs of antennas.

    >>> spatial_corr_3gpp("medium", num_rx_ant=2, num_tx_ant=2)[0].real
    array([1.  , 0.3 , 0.9 , 0.27])
    """
    level = check_level("level", level, direction)
    rx, tx = (
        checks.check_count(name, count) or 1
        for name, count in (("num_rx_ant", num_rx_ant), ("num_tx_ant", num_tx_ant))
    )
    checks.check_count("num_rx_ant × num_tx_ant", rx * tx, 1, _MOST_PAIRS)
    at_tx, at_rx = OUTER[direction][level]
    factors = _array(at_rx, rx), _array(at_tx, tx)
    matrix, least = np.kron(*factors), np.prod([abs(np.linalg.eigvalsh(x)[0]) for x in factors])
    # A Cholesky factorisation in single precision needs about this much in every eigenvalue.
    needed = rx * tx * float(np.finfo(np.float32).eps)
    loading = LOADING.get((direction, level, tx, rx), needed if least < needed else 0.0)
    return (matrix + loading * np.eye(rx * tx)).astype(complex) / (1 + loading)


def _array(outer: float, count: int) -> np.ndarray:
    position = np.linspace(0, 1, count)
    return outer ** np.subtract.outer(position, position) ** 2
