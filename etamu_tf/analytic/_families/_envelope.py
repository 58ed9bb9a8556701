"""What the analytic ops need to know of a family."""

from typing import NamedTuple

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.records.family import Family
from etamu_tf.analytic._numerics._powers import Power, choose, log_product, product


class Term(NamedTuple):
    """The value exp(log_smooth)·rᵖ. The power of the level is kept apart for the limit r → 0."""

    log_smooth: tf.Tensor
    power: Power


class Tail(NamedTuple):
    """The survival function where `upper` is true, and elsewhere the CDF, as in a `Term`."""

    upper: tf.Tensor
    log_smooth: tf.Tensor
    power: Power

    def side(self, upper: bool, log: bool) -> tf.Tensor:
        direct = tf.equal(self.upper, upper)
        value = product(self.log_smooth, self.power)
        if not log:
            return choose(direct, value, 1 - value)
        power = Power(choose(direct, self.power.base, 1.0), self.power.exponent)
        return choose(direct, log_product(self.log_smooth, power), tf.math.log1p(-value))


class Envelope:
    """The envelope of one branch. All tensors are float64, and broadcast together."""

    # By the name of a method, the numbers that it holds for each element. That bounds the memory.
    NODES: dict[str, int] = {}
    # The AFD is in proportion to r to this power in a deep fade.
    fade_order: tf.Tensor | float = 1.0

    def __init__(self, family: Family, tabulate: bool = False) -> None:
        self.family, self.tabulate = family, tabulate

    @staticmethod
    def ranges(format: int, combined: bool) -> dict[str, checks.Domain]:
        """The values that the ops cover, for one branch or for `combined` ones."""
        return {}

    @staticmethod
    def tables_pay(method: str, family: Family, r: tf.Tensor) -> bool | tf.Tensor:
        """Whether the `method` is quicker with `tabulate` at these levels."""
        return False

    def density(self, r: tf.Tensor) -> Term:
        raise NotImplementedError

    def tail(self, r: tf.Tensor) -> Tail:
        """A tail that keeps its relative precision at this level."""
        raise NotImplementedError

    def crossing_rate(self, r: tf.Tensor) -> Term:
        """The LCR for a Jakes spectrum with a maximum Doppler shift of 1 Hz."""
        raise NotImplementedError

    def quantile(self, p: tf.Tensor) -> tf.Tensor:
        """For 0 < p < 1."""
        raise NotImplementedError

    def log_moment(self, k: tf.Tensor) -> tf.Tensor:
        """ln E[Rᵏ], which may be infinite."""
        raise NotImplementedError

    def log_mgf(self, s: tf.Tensor) -> tf.Tensor:
        """ln E[exp(−s·R²)], which may be infinite."""
        raise NotImplementedError
