"""A layer's seeds."""

import random

import keras
import tensorflow as tf

# TensorFlow advances the counter of a Philox state by this for each number that it skips.
_STRIDE = 256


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
