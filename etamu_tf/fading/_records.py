"""What passes between the three steps of a draw.

`_call.prepare` gives the tensors, `Call`, and what is known of them while tracing, `Known`. From
that, `_choice.choose` makes a `Plan`, which `_run.run` carries out on the `Call`.

A *row* is one gain over time. A *group* is the rows of correlated antennas, or else a single row.
A *cell* is the generator's unit of time; see `Spectrum.cells_per_period`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf._core.spectra import Spectrum
from etamu_tf.fading._scattering import Scattering

# In Doppler periods. A few tones cover a short block, and its gradients may move samples in time.
SHORT = 1.0


class Tree(NamedTuple):
    """How each antenna depends on the earlier ones. Each field is [..., 1, A]."""

    parent: Any  # the earlier antenna with which it correlates most, int64
    strength: Any  # the magnitude of that correlation; −1 for the first antenna
    # Whether that correlation is nearer to imaginary than to real, so that the antenna's in-phase
    # component follows its parent's quadrature component.
    crossed: Any
    # The standard deviation of its Gaussian, given all earlier ones. This is the diagonal of the
    # matrix's Cholesky factor.
    deviation: Any


class Antennas(NamedTuple):
    """The matrices of one call, with an entry for each Kronecker factor."""

    roots: tuple[Any, ...] = ()  # [..., A, A]
    trees: tuple[Tree, ...] = ()  # for correlated clusters


class Stream(NamedTuple):
    """Where each row of a stream stands."""

    cell: Any  # int64
    stored: Any  # the time within that cell and the memory of the method; see `_program._windows`
    reserve: Any = None  # see `_program._reserve`


class Call(NamedTuple):
    """The tensors of a call. In the compiled program each parameter is [row], or [1] if shared."""

    seed: tf.Tensor  # int64 [2]
    steps: tf.Tensor  # samples per row
    span: tf.Tensor  # the most Doppler periods that any row covers
    scattering: Scattering
    step: Any  # the time between samples, in cells
    scales: tuple[Any, Any]  # what multiplies the two components; NaN for an invalid row
    amplitude: Any  # √Ω, if it applies after the gains are mixed; else it is in the scales
    antennas: Antennas
    stream: Stream | None
    keys: Any = None  # each row's random key, which the compiled program derives from the seed


@dataclass(frozen=True)
class Options:
    """The arguments that are compiled into the program."""

    spectrum: Spectrum
    dtype: tf.DType
    format: int
    uniform: bool  # whether the phase is uniform
    mixing: str | None  # None for independent antennas
    antennas: int  # the rows of a group
    gradients: frozenset[str]  # the parameters that may need one
    on_gpu: bool

    @property
    def correlated(self) -> bool:
        """Whether the clusters of different antennas are correlated."""
        return self.mixing == "clusters"

    @property
    def needs_slope(self) -> bool:
        """Whether a gradient may move samples in time, as those in μ and the Doppler do."""
        return bool(self.gradients & {"mu", "max_doppler"})


@dataclass(frozen=True)
class Known:
    """What is known of a call before its graph runs. None stands for a traced value."""

    options: Options
    dof: np.ndarray | None  # n = 2μ
    step: float | None  # the most Doppler periods per sample
    span: float | None  # the most Doppler periods from the first sample to the last
    shared_step: bool  # whether all rows have one Doppler
    steps: int | None
    groups: int | None
    stream: bool  # if so, the span reaches to the first sample of the next call
    has_reserve: bool
    eager: bool
    shared: bool  # whether the program will serve other batch sizes and Dopplers, as eager ones do
    matrix_numbers: int  # that a group needs for correlation matrices of its own

    @property
    def at_rest(self) -> bool:
        """Whether this is a block whose samples all lie at time 0."""
        return not self.stream and self.span == 0

    @property
    def cells(self) -> int | None:
        """The cells that the call reaches into. A stream may start anywhere in the first."""
        if self.span is None:
            return None
        whole = int(self.span * self.options.spectrum.cells_per_period)
        return whole + (2 if self.stream else 1)


@dataclass(frozen=True)
class Sizes:
    """How a call is cut into windows of time and tiles of groups; see `_program._sizes`."""

    samples: int  # of a window
    cells: int  # of a window
    covered: bool  # whether those cells are sure to hold those samples
    at_rest: bool = False  # whether all samples lie at time 0
    steps: int | None = None  # of the call, if the program serves no other number
    length: int | None = None  # the most steps that the program serves
    fixed: bool = False  # whether the program serves only the Doppler that it was cut to
    direct: bool = False  # whether the gains are computed straight into their final layout
    tile: int | None = None  # its groups; None for all of them


@dataclass(frozen=True)
class Plan:
    """All that is fixed in a compiled program. Equal plans share one."""

    options: Options
    method: Any  # a `_methods.Method`
    unrolls: bool  # whether the uniform phase needs more than a fixed rotation of the gain
    sizes: Sizes
    reserve: Any = None  # the `Reserve` that the method reads, if any
