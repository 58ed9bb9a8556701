"""The fit of one model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Shape = dict[str, float]  # a model's parameters, apart from Ω


class Region(NamedTuple):
    """The parameters that the data allow."""

    intervals: dict[str, tuple[float, float]]
    shapes: list[Shape]  # a few, from one end of the region to the other
    alternative: dict[str, float] | None = None
    ambiguous: bool = False
    notes: tuple[str, ...] = ()


class Estimate(NamedTuple):
    shape: Shape
    log_pdf: np.ndarray  # [bins], at the highest likelihood
    # Only the model that is reported needs its region, so that is computed on demand.
    region: Callable[[], Region] = lambda: Region({}, [])
    power: float = 1.0  # Ω over the sample's mean power
