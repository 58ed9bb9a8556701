"""Batches spread over the replicas of a `tf.distribute` strategy."""

import reprlib
from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from etamu_tf._core.settings.link import Settings
from etamu_tf.measure import CrossingCounter
from etamu_tf.sionna._link import _engine


class Replicas:
    """Every process of a cluster must make the same calls, and each gets the same answers."""

    def __init__(self, strategy: tf.distribute.Strategy | None) -> None:
        if strategy is None:
            strategy = tf.distribute.get_strategy()
        if not isinstance(strategy, tf.distribute.Strategy):
            raise TypeError(
                f"strategy must be a tf.distribute.Strategy; got {reprlib.repr(strategy)}"
            )
        self._strategy = strategy
        self.is_chief = bool(strategy.extended.should_checkpoint)

    def exchange(self, values: np.ndarray) -> np.ndarray:
        """Every replica's copy of `values` [n], as [replicas, n]. The chief's comes first."""
        strategy = self._strategy
        if strategy.num_replicas_in_sync == 1:
            return values[None].astype(float)

        @tf.function(autograph=False)
        def gather(row: tf.Tensor) -> tf.Tensor:
            return strategy.gather(strategy.run(lambda: tf.identity(row)), 0)

        return gather(tf.constant(values[None], tf.float64)).numpy()

    def prepare(self, settings: Settings, counter: CrossingCounter) -> None:
        """Build the link for `batches`."""
        strategy, batch = self._strategy, _engine.make_batch(settings, counter)

        def own_batch(seeds: tf.Tensor, no: tf.Tensor) -> list[tf.Tensor]:
            replica = tf.distribute.get_replica_context().replica_id_in_sync_group
            return [tf.cast(part, tf.float64)[None] for part in batch(seeds[replica], no)]

        @tf.function(autograph=False)
        def one_each(seeds: tf.Tensor, no: tf.Tensor) -> list[tf.Tensor]:
            return [strategy.gather(part, 0) for part in strategy.run(own_batch, (seeds, no))]

        self._settings, self._one_each = settings, one_each

    def batches(self, ebno_db: float) -> Iterator[tuple[np.ndarray, ...]]:
        """The results of `make_batch` for each batch of a point, in order."""
        settings, size = self._settings, self._strategy.num_replicas_in_sync
        no = tf.constant(_engine.noise_variance(settings, ebno_db), tf.float32)
        for first in range(0, settings.num_batches, size):
            seeds = [_engine.batch_seeds(settings.seed, ebno_db, first + i) for i in range(size)]
            results = self._one_each(tf.constant(np.stack(seeds), tf.int64), no)
            # The last round may have more replicas than batches.
            wanted = settings.num_batches - first
            yield from zip(*(x.numpy()[:wanted] for x in results), strict=True)
