"""How the power of the clusters is shared out, in the few numbers that the phase depends on."""

from typing import NamedTuple

import tensorflow as tf


class Shape(NamedTuple):
    """η and μ of each row, as float64 tensors that broadcast."""

    share: tf.Tensor  # the in-phase share of the power
    freedom: tf.Tensor  # n = 2μ

    @property
    def balance(self) -> tf.Tensor:
        """2√η/(1 + η): 1 for equal parts, and 0 if one has all the power."""
        return 2 * tf.sqrt(tf.maximum(self.share * (1 - self.share), 1e-30))

    @property
    def dimension(self) -> tf.Tensor:
        """The number of equal Gaussians whose power varies as much: twice Nakagami's m."""
        return self.freedom / (1 - self.balance**2 / 2)

    @property
    def radial_power(self) -> tf.Tensor:
        """E[Ṙ²] over the slope power of a Gaussian gain.

        It is (1 − s)/n, where s is a hypergeometric function. The power of the balance that stands
        for s is exact at n = 0, 1 and ∞ and at η = 1, and elsewhere moves E[Ṙ²] by under 3%.
        """
        n = self.freedom
        return (1 - self.balance ** tf.where(n < 1, n, 2 - 1 / tf.maximum(n, 1)) / 2) / n

    def near_one_cluster(self, width: float) -> tf.Tensor:
        """1 up to n = 1, and from there down by a factor of e for each `width` of n."""
        return tf.exp(tf.minimum(1 - self.freedom, 0) / width)

    def scales(self, dtype: tf.DType) -> tf.Tensor:
        """What multiplies the two parts, [2, ...], for a gain of unit power."""
        return tf.cast(tf.sqrt(tf.stack([self.share, 1 - self.share]) / self.freedom), dtype)
