"""3GPP's levels of correlation for uniform linear arrays.

They are defined in TS 38.101-4, B.2.3.1 for the downlink, and TS 38.104, G.2.3.1 for the uplink.
This module does not import TensorFlow.
"""

import re
from typing import Any

from etamu_tf import _checks as checks

DIRECTIONS = ("downlink", "uplink")
LEVELS = ("low", "medium", "medium_a", "high")
# The correlation of an array's two outer antennas, at the transmitter and at the receiver. The
# standard calls them α at the base station and β at the terminal.
OUTER = {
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
LOADING = {
    ("downlink", "high", 4, 2): 1e-4,
    ("downlink", "medium", 2, 4): 1e-4,
    ("uplink", "high", 2, 4): 1e-4,
    **{(way, level, 4, 4): 1.2e-4 for way in DIRECTIONS for level in ("medium", "high")},
}


def check_level(name: str, level: Any, direction: str = "downlink") -> str:
    """The level as `LEVELS` spells it. "Medium A", "medium-a" and "MediumA" are "medium_a"."""
    checks.check_choice("direction", direction, DIRECTIONS)
    if isinstance(level, str):
        level = re.sub(r"^medium[ _-]?a$", "medium_a", level.lower())
    label = name if direction == "downlink" else f"{name} in the uplink"
    checks.check_choice(label, level, tuple(OUTER[direction]))
    return level
