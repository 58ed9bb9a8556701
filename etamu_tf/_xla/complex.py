"""Complex numbers as pairs of real tensors, whose arithmetic XLA vectorises."""

import math
from dataclasses import dataclass
from typing import Any

import tensorflow as tf

from etamu_tf._xla.barriers import once


@dataclass(frozen=True)
class Complex:
    re: Any
    im: Any

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.re, self.im

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def power(self) -> tf.Tensor:
        return self.re * self.re + self.im * self.im

    def magnitude(self) -> tf.Tensor:
        """Also where the power underflows, and with a finite gradient."""
        tiny, power = 1e-36 if self.re.dtype == tf.float32 else 1e-300, self.power()
        crude = tf.abs(self.re) + tf.abs(self.im)
        return tf.where(power < tiny, crude, tf.sqrt(tf.maximum(power, tiny)))

    def unit(self) -> "Complex":
        """The number of magnitude 1 in the same direction; 1 where there is no direction."""
        square = self.power()
        scale = tf.math.rsqrt(tf.maximum(square, 1e-36))
        return where(
            square > 1e-36, self * scale, Complex(tf.ones_like(scale), tf.zeros_like(scale))
        )

    def once(self) -> "Complex":
        """For components that share much work. A kernel has one output, which may be complex."""
        both = once(tf.complex(self.re, self.im))
        return Complex(tf.math.real(both), tf.math.imag(both))


def where(condition: Any, a: Complex, b: Complex) -> Complex:
    return Complex(tf.where(condition, a.re, b.re), tf.where(condition, a.im, b.im))


def orbit(position: Any, velocity: Any, phasor: Complex) -> tuple[Any, Any]:
    """Position and velocity on one tone, after its phase has grown by the angle of `phasor`."""
    return position * phasor.re + velocity * phasor.im, velocity * phasor.re - position * phasor.im


def polar(angle: Any) -> Complex:
    if isinstance(angle, float):
        return Complex(math.cos(angle), math.sin(angle))
    return Complex(tf.cos(angle), tf.sin(angle))


def small_polar(angle: tf.Tensor, extra_terms: int = 0) -> Complex:
    """`polar` by Taylor polynomials, which vectorise: to rounding up to 0.3, and 1e-3 up to π/2."""
    terms = (4 if angle.dtype == tf.float32 else 7) + extra_terms
    square = -angle * angle
    cos, sin = (
        tf.math.polyval(
            [
                tf.constant(1 / math.factorial(2 * k + odd), angle.dtype)
                for k in reversed(range(terms))
            ],
            square,
        )
        for odd in (0, 1)
    )
    return Complex(cos, angle * sin)


def past_quarters(quarters: tf.Tensor, angle: tf.Tensor) -> Complex:
    """`polar` of an int32 number of quarter cycles and an `angle` within ±π/4, to rounding."""
    near = small_polar(angle, 1 if angle.dtype == tf.float32 else 2)
    near = where(tf.bitwise.bitwise_and(quarters, 1) > 0, Complex(-near.im, near.re), near)
    return where(tf.bitwise.bitwise_and(quarters, 2) > 0, Complex(-near.re, -near.im), near)


def rotation(cycles: tf.Tensor) -> Complex:
    """`polar` of 2π·cycles, at a third of the cost of XLA's sine and cosine."""
    quarters = tf.floor(4 * cycles + 0.5)
    return past_quarters(tf.cast(quarters, tf.int32), 2 * math.pi * (cycles - quarters / 4))


def sign(x: tf.Tensor) -> tf.Tensor:
    """±1, never 0."""
    return tf.where(x < 0, tf.constant(-1, x.dtype), tf.constant(1, x.dtype))
