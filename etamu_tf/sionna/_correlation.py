"""3GPP's levels of correlation for uniform linear arrays, and their matrices.

They are defined in TS 38.101-4, B.2.3.1 for the downlink, and TS 38.104, G.2.3.1 for the uplink.
This module does not import TensorFlow.
"""

import re
from typing import Any

import numpy as np

from etamu_tf import _checks as checks

DIRECTIONS = ("downlink", "uplink")
LEVELS = ("low", "medium", "medium_a", "high")
# The correlation of an array's two outer antennas, at the transmitter and at the receiver. The
# standard calls them α at the base station and β at the terminal.
_OUTER = {
    "downlink": {
        "low": (0.0, 0.0),
        "medium": (0.3, 0.9),
        "medium_a": (0.3, 0.3874),
        "high": (0.9, 0.9),
    },
    "uplink": {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)},
}
# The a of (R + aI)/(1 + a), which keeps the standard's rounded tables positive semidefinite, by
# direction, level, transmit antennas and receive antennas.
_LOADING = {
    ("downlink", "high", 4, 2): 1e-4,
    ("downlink", "medium", 2, 4): 1e-4,
    ("uplink", "high", 2, 4): 1e-4,
    **{(way, level, 4, 4): 1.2e-4 for way in DIRECTIONS for level in ("medium", "high")},
}
_MOST_PAIRS = 4096


def check_level(name: str, level: Any, direction: str = "downlink") -> str:
    """The level as `LEVELS` spells it. "Medium A", "medium-a" and "MediumA" are "medium_a"."""
    checks.check_choice("direction", direction, DIRECTIONS)
    if isinstance(level, str):
        level = re.sub(r"^medium[ _-]?a$", "medium_a", level.lower())
    label = name if direction == "downlink" else f"{name} in the uplink"
    checks.check_choice(label, level, tuple(_OUTER[direction]))
    return level


def spatial_corr_3gpp(
    level: str, *, num_rx_ant: int, num_tx_ant: int, direction: str = "downlink"
) -> np.ndarray:
    """3GPP's spatial correlation matrix for uniform linear arrays, for `spatial_corr_mat`.

    The matrix is R_rx ⊗ R_tx. An array of N antennas has the entries x^((|i − j|/(N − 1))²), where
    x is α at the base station and β at the terminal. Where the standard replaces R by
    (R + aI)/(1 + a), so does this function. It does the same for larger arrays whose matrix is
    singular in single precision, with a = 1.2·10⁻⁷ for each pair of antennas. Sionna's `TDL` would
    otherwise silently give them wrong powers.

    In the downlink, (α, β) is (0, 0) for "low", (0.3, 0.9) for "medium", (0.3, 0.3874) for
    "medium_a" and (0.9, 0.9) for "high". In the uplink, "medium" is (0.9, 0.3).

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
    at_tx, at_rx = _OUTER[direction][level]
    factors = _linear_array(at_rx, rx), _linear_array(at_tx, tx)
    matrix, least = np.kron(*factors), np.prod([abs(np.linalg.eigvalsh(x)[0]) for x in factors])
    # A Cholesky factorisation in single precision needs about this much in every eigenvalue.
    needed = rx * tx * float(np.finfo(np.float32).eps)
    loading = _LOADING.get((direction, level, tx, rx), needed if least < needed else 0.0)
    return (matrix + loading * np.eye(rx * tx)).astype(complex) / (1 + loading)


def _linear_array(outer: float, count: int) -> np.ndarray:
    position = np.linspace(0, 1, count)
    return outer ** np.subtract.outer(position, position) ** 2
