"""Seeds for Sionna 1's blocks, through its private `config._tf_rng`."""

import contextlib
from collections.abc import Iterator
from typing import Any

import tensorflow as tf
from sionna.phy import config


class _StatelessGenerator:
    """The part of `tf.random.Generator` that Sionna's source and noise use, with no state."""

    def __init__(self, seeds: tf.Tensor) -> None:
        self._seeds = tf.unstack(seeds)

    def uniform(self, shape: Any, *args: Any, **kwargs: Any) -> tf.Tensor:
        return tf.random.stateless_uniform(shape, self._seeds.pop(), *args, alg="philox", **kwargs)

    def normal(self, shape: Any, *args: Any, **kwargs: Any) -> tf.Tensor:
        return tf.random.stateless_normal(shape, self._seeds.pop(), *args, alg="philox", **kwargs)


@contextlib.contextmanager
def drawing_from(seeds: tf.Tensor) -> Iterator[None]:
    """Make the Sionna blocks traced inside draw from `seeds` [draws, 2].

    Sionna's own generator is one variable on one device, which replicas cannot share, and it
    belongs to the caller. Sionna has no public way to replace it.
    """
    original, config._tf_rng = config._tf_rng, _StatelessGenerator(seeds)
    try:
        if not isinstance(config.tf_rng, _StatelessGenerator):
            raise ImportError(
                "this release of Sionna cannot be seeded per batch; use 1.2.1 or 1.2.2"
            )
        yield
    finally:
        config._tf_rng = original
