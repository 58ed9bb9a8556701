"""η and μ in the form that the generator uses, and the quantities that follow from them."""

from typing import Any, NamedTuple

import tensorflow as tf


class Scattering(NamedTuple):
    """How the power is shared between the components and the clusters.

    Both are float64 tensors that broadcast to the rows.
    """

    in_phase: Any  # the in-phase share of the power, η/(1 + η) in format 1
    dof: Any  # the degrees of freedom of each component, n = 2μ

    @property
    def balance(self) -> tf.Tensor:
        """2√η/(1 + η), which is 1 for components of equal power and 0 if one has all of it."""
        return 2 * tf.sqrt(tf.maximum(self.in_phase * (1 - self.in_phase), 1e-30))

    @property
    def nakagami_dof(self) -> tf.Tensor:
        """2m, where m = E[R²]²/Var[R²] is Nakagami's parameter."""
        return self.dof / (1 - self.balance**2 / 2)

    @property
    def radial_share(self) -> tf.Tensor:
        """E[Ṙ²] over the mean-square derivative of a Gaussian gain with the same spectrum.

        It equals (1 − s)/n, where s is a hypergeometric function. The power of the balance that
        stands for s is exact at n = 0, 1 and ∞ and at η = 1, and elsewhere moves E[Ṙ²] by under 3%.
        """
        n = self.dof
        return (1 - self.balance ** tf.where(n < 1, n, 2 - 1 / tf.maximum(n, 1)) / 2) / n

    def near_one_cluster(self, width: float) -> tf.Tensor:
        """A weight that is 1 up to n = 1, and then falls by a factor of e for each `width` of n."""
        return tf.exp(tf.minimum(1 - self.dof, 0) / width)

    def powers(self, dtype: tf.DType) -> tf.Tensor:
        """The power of one cluster in each component, [2, ...], for a gain of unit power."""
        return tf.cast(tf.stack([self.in_phase / self.dof, (1 - self.in_phase) / self.dof]), dtype)
