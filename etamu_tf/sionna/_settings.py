"""`Settings`, the record of all that a channel model's gains depend on, and its checks.

Gains and parameters have Sionna's axes [batch, rx, rx antenna, tx, tx antenna, path]. The generator
correlates the last axis of its shape, so the axes of correlated antennas are moved there.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light

from etamu_tf import (
    _checks as checks,
    _distributions as distributions,
    _family as families,
    _tensors as tensors,
)
from etamu_tf._checks import check_correlation
from etamu_tf._family import Family
from etamu_tf._tensors import TensorLike, real
from etamu_tf.fading._channel import Channel, Mixing, MixingLog, check_channel, is_identity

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
        if not self.axes:
            return tuple(range(6))
        return *_LINKS, *(a for a in (RX_ANTENNA, TX_ANTENNA) if a not in self.axes), *self.axes


@dataclass(frozen=True)
class Settings:
    """The fields have the names and the units of the models' arguments."""

    # One snapshot of a MIMO channel, paths with a delay profile, or a profile of Sionna's `TDL`.
    kind: Literal["flat", "profile", "tdl"]
    family: Family
    precision: str
    phase: str
    mixing: str | None
    num_rx_ant: int
    num_tx_ant: int
    num_rx: int = 1
    num_tx: int = 1
    spectrum: str = "jakes"
    powers: TensorLike = (1.0,)
    max_doppler: TensorLike = 0.0
    # A bound in Hz on a Doppler or a speed that is a tensor, which then has no gradient.
    doppler_limit: float | None = None
    least_dof: float = 0.0  # as in `Channel`
    spatial_corr_mat: TensorLike | None = None
    rx_corr_mat: TensorLike | None = None
    tx_corr_mat: TensorLike | None = None
    continuous: bool = False
    overlap: int | None = None

    # A flat channel has the matrices of a `KroneckerModel` or a `PerColumnModel` instead.
    r_rx: TensorLike | None = None
    r_tx: TensorLike | None = None
    per_column: bool = False

    # A TDL has speeds in place of the Doppler. `los_power` is a part of the first tap's power.
    # A `min_speed` that was drawn from a distribution has a value for each example.
    min_speed: TensorLike = 0.0
    max_speed: TensorLike | None = None
    carrier_frequency: TensorLike = speed_of_light
    los_angle_of_arrival: TensorLike = 0.0
    los_power: float = 0.0

    # With these, the family is that of each subcarrier of a grid, and not that of each path.
    num_subcarriers: int | None = None
    subcarrier_spacing: TensorLike = None
    delays: TensorLike = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Settings":
        """From values by name, among which are the family's name and each of its parameters."""
        own: dict[str, Any] = {x.name: values[x.name] for x in fields(cls) if x.name in values}
        own["family"] = families.from_settings(values)
        return cls(**own)

    @functools.cached_property
    def shape(self) -> list[int]:
        """[rx, rx antenna, tx, tx antenna, path]."""
        names = "num_rx", "num_rx_ant", "num_tx", "num_tx_ant"
        counts = [checks.check_count(name, getattr(self, name)) or 1 for name in names]
        return [*counts, real("powers", self.powers).shape[-1]]

    @functools.cached_property
    def antennas(self) -> Antennas:
        """As in `TDL`, the full matrix overrides the others."""
        rx, rx_ant, tx, tx_ant, _ = self.shape
        if self.per_column and self.r_rx is not None:
            columns = _checked("r_rx", self.r_rx, rx_ant)
            tensors.check_fits("r_rx's leading axes", list(columns.shape[:-2]), [None, tx_ant])
            columns = columns[:, None, None, None] if len(columns.shape) == 4 else columns
            return Antennas((RX_ANTENNA,), (columns,))
        if self.kind == "flat":
            return _kronecker(("r_rx", "r_tx"), self.r_rx, self.r_tx, (rx_ant, tx_ant), 3)
        matrices = self.spatial_corr_mat, self.rx_corr_mat, self.tx_corr_mat
        spatial, at_rx, at_tx = (_without_time(x, one_link=rx == tx == 1) for x in matrices)
        if spatial is None:
            return _kronecker(("rx_corr_mat", "tx_corr_mat"), at_rx, at_tx, (rx_ant, tx_ant))
        matrix = _checked("spatial_corr_mat", spatial, rx_ant * tx_ant)
        return Antennas((RX_ANTENNA, TX_ANTENNA), (matrix,))

    @property
    def links(self) -> list[int]:
        """[rx, rx antenna, tx, tx antenna]."""
        return self.shape[:-1]

    @property
    def rows(self) -> list[int]:
        """One example's shape for the generator, with the axes that correlate last and as one."""
        if self.num_subcarriers:
            return self.links
        ordered, count = (
            [self.shape[x - 1] for x in self.antennas.order[1:]],
            len(self.antennas.axes),
        )
        return [*ordered[:-count], math.prod(ordered[-count:])] if count else ordered

    def channel(self, sampling_frequency: Any = None, log: MixingLog | None = None) -> Channel:
        return Channel(
            self.family,
            self.max_doppler,
            sampling_frequency,
            self.phase,
            self.spectrum,
            mixing=Mixing(self.mixing, log, sources=math.prod(self.shape[2:])),
            dtype=tf.complex128 if self.precision == "double" else tf.complex64,
            doppler_limit=self.doppler_limit,
            least_dof=self.least_dof,
        )

    def check(self) -> None:
        self.check_speeds()
        for name in ("carrier_frequency", "los_angle_of_arrival", "min_speed", "max_speed"):
            if (value := getattr(self, name)) is not None and len(real(name, value).shape):
                got = list(real(name, value).shape)
                raise ValueError(f"{name} must be one number; got shape {got}")
        if self.los_power and families.is_shadowed(self.family):
            raise checks.NotCovered(
                "lognormal shadowing does not reach the line of sight of profiles D and E. Give "
                "EtaMuChannel the profile's delays and powers, and shadowed(rice(k, "
                "dominant_doppler=max_doppler·cos(los_angle_of_arrival))) with a k for each path"
            )
        shape = [self.num_rx_ant, self.num_tx_ant] if self.kind == "flat" else self.shape
        _ = self.antennas  # which checks the counts and the matrices
        check_channel(self.channel(), [None, *shape])
        check_profile("powers", self.powers, self.shape)
        if self.overlap is not None:
            checks.check_count("overlap", self.overlap, 0)

    def check_subcarriers(self) -> None:
        """Refuse what has no meaning on a subcarrier, or cannot be made right there."""
        values = self.family.parameters | {"max_doppler": self.max_doppler}
        shapes = {name: list(real(name, x).shape) for name, x in values.items()}
        per_path = [name for name, shape in shapes.items() if shape[-1:] not in ([], [1])]
        if self.los_power:
            refused = (
                "the line of sight of profiles D and E. Take a profile from A to C with "
                "family=rice(k), or use per='tap'"
            )
        elif not is_identity(self.antennas.factors):
            refused = "correlated antennas. Remove the matrices, or use per='tap'"
        elif self.phase != "uniform":
            refused = f"phase={self.phase!r}, since the model has none in frequency. Use per='tap'"
        elif per_path:
            refused = (
                f"a value of {per_path[0]} for each path; got shape {shapes[per_path[0]]}. Give "
                "its last axis the size 1, or use per='tap'"
            )
        else:
            return
        raise checks.NotCovered(f"per='subcarrier' does not take {refused}")

    def check_ranges(self) -> None:
        """A part of `check` that takes little time."""
        self.check_speeds()
        families.check_generated(self.family)
        checks.check("max_doppler", self.max_doppler, checks.NON_NEGATIVE)
        checks.check("powers", self.powers, checks.NON_NEGATIVE)
        if self.delays is not None:
            checks.check("delays", self.delays, checks.NON_NEGATIVE)

    def check_speeds(self) -> None:
        domains = {
            "carrier_frequency": checks.POSITIVE,
            "los_angle_of_arrival": checks.FINITE,
            "min_speed": checks.NON_NEGATIVE,
        }
        if self.max_speed is not None:
            domains["max_speed"] = checks.NON_NEGATIVE
        for name, domain in domains.items():
            checks.check(name, getattr(self, name), domain)
        low = None if self.max_speed is None else checks.known_value(self.min_speed)
        if low is not None and not low.ndim:
            at_least = checks.Domain(f"finite and >= min_speed, {low}", float(low), with_low=True)
            checks.check("max_speed", self.max_speed, at_least)


def check_profile(name: str, values: Any, taps: list[int] | None = None) -> int:
    """The number of paths. `taps` is the `Settings.shape` that the values must fit, if any."""
    checks.check(name, values, checks.NON_NEGATIVE)
    known = checks.known_value(values)
    shape = list((real(name, values) if known is None else known).shape)
    links = [None] * 3 if taps is None else [taps[0], taps[2], taps[4]]
    fits = len(shape) in (1, 2, 4) and shape[-1] and links[2] in (None, shape[-1])
    if not fits or (
        len(shape) == 4
        and any(n not in (1, k) for n, k in zip(shape[1:3], links, strict=False) if k)
    ):
        raise ValueError(
            f"{name} must have one value per path, with shape [path], [batch, path] or [batch, rx, "
            f"tx, path]; got shape {shape}" + (f" for [rx, tx, path] = {links}" if taps else "")
        )
    return shape[-1]


def check_delay_spread(spread: Any) -> None:
    distributions.check("delay_spread", spread, checks.NON_NEGATIVE)
    if checks.is_distribution(spread):
        return
    known = checks.known_value(spread)
    shape = list((spread if known is None else known).shape)
    if any(size != 1 for size in shape[1:]):
        raise ValueError(
            f"delay_spread must be one number, or one for each example; got shape {shape}"
        )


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
) -> Antennas:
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
    return Antennas(tuple(factors), matrices)
