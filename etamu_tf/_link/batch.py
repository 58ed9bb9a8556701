"""One batch of the link as a compiled function of its seeds, and the replicas that run it."""

import reprlib
from collections.abc import Callable, Iterator

import numpy as np
import tensorflow as tf
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Constellation, Demapper, Mapper

from etamu_tf._compat.sionna_internals import drawing_from
from etamu_tf._link.settings import Settings
from etamu_tf._link.theory import channel_of
from etamu_tf.combining import combine
from etamu_tf.fading import _generate
from etamu_tf.fading._channel import MixingLog
from etamu_tf.measure import CrossingCounter

Batch = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, ...]]

_DECODER_ITERATIONS = 20
# A symbol received this far below the noise, in amplitude, says nothing about its bits.
_LOST = 1e-6


def batch_seeds(seed: int, ebno_db: float, batch: int) -> np.ndarray:
    """Seeds [4, 2] for the gains, the bits and the two components of the noise.

    They depend on nothing else, so neither replicas nor interruptions change a batch.
    """
    words = np.array([seed, np.float64(ebno_db).view(np.uint64), batch], np.uint64).view(np.uint32)
    return (np.random.SeedSequence(words.tolist()).generate_state(8) >> 1).astype(int).reshape(4, 2)


def make_batch(settings: Settings, counter: CrossingCounter) -> Batch:
    """A function from (seeds, noise variance) to the results of a batch.

    They are the bit errors [row, block], the crossing counts, and the combined envelope [row,
    time].
    """
    bits = settings.num_bits_per_symbol
    constellation = _constellation(settings)
    coded = settings.coderate is not None
    mapper = Mapper(constellation=constellation, precision="single")
    # Max-log decisions pick the nearest symbol, which is what the theory describes.
    demapper = Demapper(
        "app" if coded else "maxlog",
        constellation=constellation,
        hard_out=not coded,
        precision="single",
    )
    encode = decode = tf.identity
    if coded:
        encode = LDPC5GEncoder(settings.data_bits, settings.sent_bits, bits, precision="single")
        decode = LDPC5GDecoder(encode, num_iter=_DECODER_ITERATIONS, precision="single")

    channel, (rows, steps) = channel_of(settings, MixingLog()), settings.rows

    @tf.function(jit_compile=True, autograph=coded)
    def batch(seeds: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, ...]:
        h = _generate.draw_block(seeds[0], [rows, settings.num_branches], steps, channel)
        with drawing_from(seeds[1:]):
            sent = BinarySource(precision="single")([settings.batch_size, settings.data_bits])
            y = AWGN(precision="single")(h * tf.reshape(mapper(encode(sent)), [rows, 1, steps]), no)
        z, gain = combine(y, h, settings.combiner)
        inverse = 1 / tf.maximum(gain, _LOST * tf.sqrt(no))
        equalised = tf.complex(tf.math.real(z) * inverse, tf.math.imag(z) * inverse)
        by_block = [settings.batch_size, settings.num_time_steps]
        noise = tf.reshape(tf.square(tf.sqrt(no) * inverse), by_block)
        received = decode(demapper(tf.reshape(equalised, by_block), noise))
        errors = tf.reduce_sum(tf.cast(tf.not_equal(sent, received), tf.int32), -1)
        return tf.reshape(errors, [rows, -1]), counter.count(gain), gain

    return batch


def _constellation(settings: Settings) -> Constellation:
    bits = settings.num_bits_per_symbol
    if bits <= 2 or settings.modulation == "qam":
        return Constellation("pam" if bits == 1 else "qam", bits, precision="single")
    # A point's index is its label, and neighbours on the circle differ in one bit.
    position = np.arange(2**bits)
    points = np.exp(2j * np.pi * np.argsort(position ^ (position >> 1)) / 2**bits)
    return Constellation("custom", bits, points.astype(np.complex64), precision="single")


class Replicas:
    """Spreads the batches over the replicas of a `tf.distribute` strategy.

    Every process of a cluster must make the same calls, and each gets the same answers.
    """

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
        strategy, batch = self._strategy, make_batch(settings, counter)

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
        # The symbols have unit energy.
        energy_per_bit = settings.num_time_steps / settings.data_bits
        no = tf.constant(energy_per_bit * 10 ** (-ebno_db / 10), tf.float32)
        for first in range(0, settings.num_batches, size):
            seeds = [batch_seeds(settings.seed, ebno_db, first + i) for i in range(size)]
            results = self._one_each(tf.constant(np.stack(seeds), tf.int64), no)
            # The last round may have more replicas than batches.
            wanted = settings.num_batches - first
            yield from zip(*(x.numpy()[:wanted] for x in results), strict=True)
