"""Independent gamma variables, which may be noncentral as in `_noncentral`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf


class Gammas(NamedTuple):
    """A variable P with E[exp(−sP)] = (1 + θs)^−μ·(1 + (λ/m)·θs/(1 + θs))^−m."""

    scale: tf.Tensor  # θ
    shape: tf.Tensor  # μ
    slope: tf.Tensor  # the variance of the slope of √P, over (π·f_m)²
    dominant: Any = None  # λ, or None for ordinary gamma variables
    inverse_m: Any = None

    @property
    def given(self) -> tuple[tf.Tensor, ...]:
        """The fields that are not None."""
        return tuple(x for x in self if x is not None)

    @property
    def mean(self) -> tf.Tensor:
        return self.scale * (self.shape if self.dominant is None else self.shape + self.dominant)

    @property
    def widest(self) -> tf.Tensor:
        """The transform exists for s above −1 over this."""
        if self.dominant is None:
            return self.scale
        return self.scale * (1 + self.dominant * self.inverse_m)

    def mapped(self, function: Callable[[tf.Tensor], tf.Tensor]) -> "Gammas":
        return Gammas(*map(function, self.given))

    def times(self, factor: tf.Tensor) -> "Gammas":
        return self._replace(scale=self.scale * factor, slope=self.slope * factor)

    def log_transform(self, s: Any) -> tf.Tensor:
        """ln E[exp(−sP)] for a real s."""
        x = self.scale * s
        log = -self.shape * tf.math.log1p(x)
        if self.dominant is None:
            return log
        return log - tf.math.log1p(self.dominant * self.inverse_m * (x / (1 + x))) / self.inverse_m

    def tilted(self, s: Any) -> "Gammas":
        """The variables whose densities are these times exp(−sP). They are of the same kind."""
        tilted = self._replace(scale=self.scale / (1 + self.scale * s))
        if self.dominant is None:
            return tilted
        return tilted._replace(dominant=self.dominant / (1 + self.widest * s))

    def log_characteristic(self, omega: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The real and the imaginary part of ln E[exp(−iωP)]."""
        x = omega * self.scale
        size, angle = -self.shape / 2 * tf.math.log(1 + x * x), -self.shape * tf.atan(x)
        if self.dominant is None:
            return size, angle
        # (λ/m)·ix/(1 + ix) = im·x + i·im
        im = self.dominant * self.inverse_m * x / (1 + x * x)
        size -= tf.math.log1p(im * x * (2 + im * x) + im * im) / (2 * self.inverse_m)
        return size, angle - tf.atan2(im, 1 + im * x) / self.inverse_m

    def mean_along(self, omega: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The real and the imaginary part of E[P·exp(−iωP)]/E[exp(−iωP)]."""
        x = omega * self.scale
        common = self.scale / (1 + x * x)
        if self.dominant is None:
            return common * self.shape, -common * self.shape * x
        wide = omega * self.widest
        dominant = self.dominant / (1 + wide * wide)
        re, im = self.shape + dominant, -dominant * wide
        return common * (re + im * x), common * (im - re * x)
