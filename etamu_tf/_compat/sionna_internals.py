"""Sionna's private parts. The models that extend its classes also keep their fields true."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import GenerateTimeChannel


def time_channel_overlap(model: Any, steps: Any, known: Callable[[Any], int | None]) -> Any:
    """The steps beyond its block that a `TimeChannel` is now asking of `model`, or else 0.

    Sionna passes only their sum, `steps`, so they are read from the caller. A model of the user's
    may stand between the two if it passes the steps on unchanged. `known` gives a count as an int.
    """
    frame, channel = inspect.currentframe(), None
    while frame is not None and not isinstance(channel, GenerateTimeChannel):
        channel = frame.f_code.co_name.endswith("__call__") and frame.f_locals.get("self")
        frame = frame.f_back
    if not isinstance(channel, GenerateTimeChannel):
        return 0
    overlap = channel._l_tot - 1
    if channel._cir_sampler is model:
        return overlap
    if known(steps) is not None and known(steps) == known(channel._num_time_steps + overlap):
        return overlap
    warnings.warn(
        "a TimeChannel reaches this continuous model through one that may change num_time_steps, "
        "so time may be skipped between calls. Set overlap to the number of steps at the end of a "
        "call that the next one must draw again: l_max − l_min at the TimeChannel's bandwidth",
        stacklevel=2,
    )
    return 0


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
