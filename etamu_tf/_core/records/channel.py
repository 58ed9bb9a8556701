"""What the generator is asked to draw."""

from dataclasses import dataclass
from typing import Any

from etamu_tf._core.mixing import Mixing
from etamu_tf._core.records.family import Family


@dataclass(frozen=True)
class Channel:
    """The arguments of `generate` that describe the channel, and what the models add to them."""

    family: Family
    max_doppler: Any = 0.0
    sampling_frequency: Any = None
    phase: str = "model"
    spectrum: str = "jakes"
    # The correlation matrix of the last axis is the Kronecker product of these matrices.
    factors: tuple[Any, ...] = ()
    mixing: Mixing = Mixing()
    dtype: Any = "complex64"
    # A bound in Hz on a Doppler that is a tensor. It picks the method, and rules out a gradient.
    doppler_limit: float | None = None
    # Counted from the end of the shape: the axes of a path's antennas, which share its dominant
    # component, and those of a link's paths, which with the antennas share its shadowing.
    antenna_axes: tuple[int, ...] = ()
    path_axes: tuple[int, ...] = ()


def factors_of(correlation: Any) -> tuple[Any, ...]:
    return () if correlation is None else (correlation,)
