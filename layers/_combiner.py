"""Diversity combining as a Keras layer."""

from typing import Any

import keras
import tensorflow as tf

from etamu_tf import _checks as checks, combining
from etamu_tf._tensors import TensorLike, combined_shape, require_complex


@keras.saving.register_keras_serializable(package="etamu_tf")
class Combiner(keras.layers.Layer):
    """Maximal-ratio, equal-gain or selection combining.

    `z, gain = layer(y, h)` turns complex y = h·x + noise [batch, branch, time] into
    z = gain·x + noise [batch, time], with a real `gain` and the noise variance of one branch.
    `h` may be an estimate, and its axes of size 1 broadcast. The outputs keep the precision of the
    inputs under every dtype policy. See `etamu_tf.combining.combine`.

    Args:
        method: "mrc", "egc" or "selection".
        axis: The branch axis. It is 2 in Sionna's [batch, rx, antenna, symbol, subcarrier].
        **kwargs: Keywords of Keras's `Layer`, such as `name`.

    Raises:
        ValueError: If the method is unknown, or `axis` is not an integer.

    >>> h = tf.ones([8, 4, 14], tf.complex64)
    >>> z, gain = Combiner("mrc")(h, h)
    >>> z.shape, float(gain[0, 0])
    (TensorShape([8, 14]), 2.0)
    """

    def __init__(self, method: str = "mrc", *, axis: int = 1, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "autocast": False})
        checks.check_choice("method", method, checks.COMBINERS)
        checks.check_count("axis", axis, -32, 31)
        self._method = method
        self._axis = int(axis)
        self.built = True

    def call(self, y: TensorLike, h: TensorLike) -> tuple[tf.Tensor, tf.Tensor]:
        """Combine the branches.

        Args:
            y: Complex received samples [batch, branch, time].
            h: Complex gains or their estimates, which broadcast to `y`.

        Returns:
            Complex z and the real gain, each [batch, time].

        Raises:
            TypeError: If `y` or `h` is not complex.
            ValueError: If their shapes do not broadcast.
        """
        return combining.combine(y, h, self._method, axis=self._axis)

    def compute_output_spec(self, y: Any, h: Any) -> tuple[keras.KerasTensor, keras.KerasTensor]:
        require_complex("y", y)
        require_complex("h", h)
        shape = combined_shape(tuple(y.shape), tuple(h.shape), self._axis)
        dtype = max(tf.as_dtype(y.dtype), tf.as_dtype(h.dtype), key=lambda d: d.size)
        return keras.KerasTensor(shape, dtype.name), keras.KerasTensor(shape, dtype.real_dtype.name)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "method": self._method, "axis": self._axis}
