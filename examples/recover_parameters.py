"""Recover η and μ from observed gains, by gradient descent through the fading layer."""

import argparse

import keras
import tensorflow as tf

from etamu_tf.layers import EtaMuFading

TRUE_ETA, TRUE_MU = 0.3, 1.37
BATCH = 8192


def features(h: tf.Tensor) -> tf.Tensor:
    """The mean log power of I and Q. Their gap gives η, and their level gives μ."""
    parts = tf.stack([tf.math.real(h), tf.math.imag(h)], -1)
    return tf.reduce_mean(tf.math.log(parts**2 + 1e-12), [0, 1, 2])


def main(steps: int) -> tuple[float, float]:
    observed = features(EtaMuFading(TRUE_ETA, TRUE_MU, seed=1).sample(1_000_000, 1))
    layer = EtaMuFading(1.0, 0.7, seed=2, trainable_parameters=["eta", "mu"])
    schedule = keras.optimizers.schedules.CosineDecay(0.1, steps)
    optimizer = keras.optimizers.Adam(schedule, beta_2=0.9)
    optimizer.build(layer.trainable_weights)

    @tf.function(jit_compile=True)
    def train() -> None:
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum((features(layer.sample(BATCH, 1)) - observed) ** 2)
        optimizer.apply(tape.gradient(loss, layer.trainable_weights))

    for step in range(1, steps + 1):
        train()
        if step % max(steps // 10, 1) == 0:
            print(f"step {step:4}   eta {float(layer.eta):.3f}   mu {float(layer.mu):.3f}")
    print(f"true        eta {TRUE_ETA:.3f}   mu {TRUE_MU:.3f}")
    return float(layer.eta), float(layer.mu)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400)
    main(parser.parse_args().steps)
