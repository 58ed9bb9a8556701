"""How a layer holds, trains and saves the channel's parameters, and how it counts its seeds."""

import random
import types
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Parameter
from etamu_tf._layer_settings import constrained, starting_weight

# TensorFlow advances the counter of a Philox state by this for each number that it skips.
_STRIDE = 256
_OPS = types.SimpleNamespace(clip=tf.clip_by_value, exp=tf.exp, tanh=tf.tanh)


class Held:
    """A caller's value, kept from Keras's tracking, which would rewrite lists in place."""

    def __init__(self, value: Any) -> None:
        plain = isinstance(value, list | tuple | np.ndarray) and not any(
            map(tf.is_tensor, tf.nest.flatten(value))
        )
        self.value = np.array(value) if plain else value

    def to_config(self) -> Any:
        """The current value as JSON data."""
        if self.value is None:
            return None
        with tf.init_scope():
            array = np.asarray(checks.known_value(self.value))
        if isinstance(self.value, keras.Variable):
            data = {"variable": array.tolist(), "dtype": array.dtype.name}
            data["trainable"] = self.value.trainable
            return {**data, "id": id(self.value)} if _Variables.saving() else data
        if np.iscomplexobj(array):
            return {"real": array.real.tolist(), "imag": array.imag.tolist()}
        return array.tolist()


class _Variables:
    """The variables of the model that Keras is loading, by their ids in its file.

    While Keras saves or loads a model it keeps shared objects one, but not shared variables.
    """

    def __init__(self) -> None:
        self.by_id: dict[int, keras.Variable] = {}

    def get_config(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "_Variables":
        return cls()

    @classmethod
    def saving(cls) -> bool:
        """Whether Keras is saving a model, when it marks an object that it meets again."""
        return "shared_object_id" in keras.saving.serialize_keras_object([cls()] * 2)[1]

    @classmethod
    def loading(cls) -> "_Variables":
        config = {"class_name": cls.__name__, "config": {}, "shared_object_id": id(cls)}
        return keras.saving.deserialize_keras_object(config, {cls.__name__: cls})


def from_config(stored: dict[str, Any]) -> dict[str, Any]:
    """The values from the results of `Held.to_config`."""
    variables = _Variables.loading().by_id
    return {name: _value(data, variables) for name, data in stored.items()}


def _value(data: Any, variables: dict[int, keras.Variable]) -> Any:
    if not isinstance(data, dict):
        return data
    if "variable" not in data:
        return np.array(data["real"]) + 1j * np.array(data["imag"])
    value = np.array(data["variable"], data["dtype"])
    made = keras.Variable(value, dtype=data["dtype"], trainable=data["trainable"], autocast=False)
    return variables.setdefault(data["id"], made) if "id" in data else made


class _Clip(keras.constraints.Constraint):
    def __init__(self, low: float, high: float) -> None:
        self._range = low, high

    def __call__(self, weight: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(weight, *self._range)


def add_free(layer: keras.layers.Layer, parameter: Parameter, value: Any) -> keras.Variable:
    """An unconstrained weight whose `constrain` is `value`."""
    start = starting_weight(parameter, value)
    return layer.add_weight(
        name=f"free_{parameter.name}",
        shape=start.shape,
        initializer=lambda _, dtype: tf.constant(start, dtype),
        constraint=None if parameter.log_range is None else _Clip(*parameter.log_range),
        autocast=False,
    )


def constrain(parameter: Parameter, weight: Any) -> tf.Tensor:
    return constrained(parameter, tf.cast(tf.convert_to_tensor(weight), tf.float64), _OPS)


class Seeds(keras.random.SeedGenerator):
    """The seeds [seed, 0], [seed, 1], …, none of them twice.

    Keras's own generator reads its counter and then writes it, so calls that run side by side, as
    in a parallel `tf.data` map, can read the same one. `skip` does both in one op.
    """

    def __init__(self, seed: int | None) -> None:
        first = random.randint(1, 10**9) if seed is None else seed
        super().__init__(first)
        self.state = keras.Variable(
            lambda _, dtype: tf.constant([0, 0, first], dtype),
            shape=(3,),
            dtype="int64",
            trainable=False,
            aggregation="none",
            name="seed_generator_state",
        )

    def next(self, ordered: bool = True) -> tf.Tensor:
        state = self.state.value
        if isinstance(state, tf.Variable):
            state = tf.random.Generator(state=state, alg="philox").skip(1)
        else:
            # In Keras's `stateless_call` the state is a tensor.
            self.state.assign(state + tf.constant([_STRIDE, 0, 0], tf.int64))
        return tf.stack([state[2], state[0] // _STRIDE])
