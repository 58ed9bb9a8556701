"""Complex numbers as pairs of real tensors, whose arithmetic XLA vectorises."""

import math
from dataclasses import dataclass
from typing import Any

import tensorflow as tf

from etamu_tf.fading._numerics._products import barrier, together


@dataclass(frozen=True)
class Point:
    re: Any
    im: Any

    def __add__(self, other: "Point") -> "Point":
        return Point(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Point") -> "Point":
        return Point(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Point":
        if not isinstance(other, Point):
            return Point(self.re * other, self.im * other)
        return Point(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.re, self.im

    def conj(self) -> "Point":
        return Point(self.re, -self.im)

    def square_size(self) -> tf.Tensor:
        return self.re * self.re + self.im * self.im

    def unit(self) -> "Point":
        """The point of size 1 in the same direction; 1 where there is no direction."""
        square = self.square_size()
        scale = tf.math.rsqrt(tf.maximum(square, 1e-36))
        return where(square > 1e-36, self * scale, Point(tf.ones_like(scale), tf.zeros_like(scale)))

    def behind_barrier(self) -> "Point":
        return Point(*together(*self.parts))

    def computed_once(self) -> "Point":
        """For parts that share much work. A kernel has one output, but that may be complex."""
        (both,) = barrier(tf.complex(self.re, self.im))
        return Point(tf.math.real(both), tf.math.imag(both))


def where(condition: Any, a: Point, b: Point) -> Point:
    return Point(tf.where(condition, a.re, b.re), tf.where(condition, a.im, b.im))


def orbit(place: Any, velocity: Any, turn: Point) -> tuple[Any, Any]:
    """Place and velocity on one tone, after it has turned by the unit point `turn`."""
    return place * turn.re + velocity * turn.im, velocity * turn.re - place * turn.im


def polar(angle: Any) -> Point:
    if isinstance(angle, float):
        return Point(math.cos(angle), math.sin(angle))
    return Point(tf.cos(angle), tf.sin(angle))


def small_polar(angle: tf.Tensor, extra_terms: int = 0) -> Point:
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
    return Point(cos, angle * sin)


def past_quarters(quarters: tf.Tensor, angle: tf.Tensor) -> Point:
    """`polar` of an int32 number of quarter turns and an `angle` within ±π/4, to rounding."""
    near = small_polar(angle, 1 if angle.dtype == tf.float32 else 2)
    near = where(tf.bitwise.bitwise_and(quarters, 1) > 0, Point(-near.im, near.re), near)
    return where(tf.bitwise.bitwise_and(quarters, 2) > 0, Point(-near.re, -near.im), near)


def turned(turns: tf.Tensor) -> Point:
    """`polar` of 2π·turns, at a third of the cost of XLA's sine and cosine."""
    quarters = tf.floor(4 * turns + 0.5)
    return past_quarters(tf.cast(quarters, tf.int32), 2 * math.pi * (turns - quarters / 4))


def sign(x: tf.Tensor) -> tf.Tensor:
    """±1, never 0."""
    return tf.where(x < 0, tf.constant(-1, x.dtype), tf.constant(1, x.dtype))
