"""Sionna's private parts. The models that extend its classes also keep their fields true."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from sionna.phy.channel import GenerateTimeChannel


def time_channel_overlap(model: Any, steps: Any, known: Callable[[Any], int | None]) -> Any:
    """The steps beyond its block that a `TimeChannel` is now asking of `model`, or else 0.

    Sionna passes only their sum, `steps`, so they are read from the caller. A model of the user's
    may stand between the two if it passes the steps on unchanged. `known` gives a count as an int.
    """
    frame, channel = inspect.currentframe(), None
    while frame is not None and not isinstance(channel, GenerateTimeChannel):
        channel = frame.f_code.co_name.endswith("__call__") and frame.f_locals.get("self")
        frame = frame.f_back
    if not isinstance(channel, GenerateTimeChannel):
        return 0
    overlap = channel._l_tot - 1
    if channel._cir_sampler is model:
        return overlap
    if known(steps) is not None and known(steps) == known(channel._num_time_steps + overlap):
        return overlap
    warnings.warn(
        "a TimeChannel reaches this continuous model through one that may change num_time_steps, "
        "so time may be skipped between calls. Set overlap to the number of steps at the end of a "
        "call that the next one must draw again: l_max − l_min at the TimeChannel's bandwidth",
        stacklevel=2,
    )
    return 0
