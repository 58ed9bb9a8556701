"""One batch of the link, as a compiled function of its seeds."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Constellation, Demapper, Mapper

from etamu_tf._core.settings.link import Settings
from etamu_tf.combining import combine
from etamu_tf.fading import _generate
from etamu_tf.fading._channel import Channel, Mixing, MixingLog, factors_of
from etamu_tf.measure import CrossingCounter

Batch = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, ...]]

_DECODER_ITERATIONS = 20
# A symbol received this far below the noise, in amplitude, says nothing about its bits.
_LOST = 1e-6


def batch_seeds(seed: int, ebno_db: float, batch: int) -> np.ndarray:
    """Seeds [4, 2] for the gains, the bits and the two parts of the noise.

    They depend on nothing else, so neither replicas nor interruptions change a batch.
    """
    words = np.array([seed, np.float64(ebno_db).view(np.uint64), batch], np.uint64).view(np.uint32)
    return (np.random.SeedSequence(words.tolist()).generate_state(8) >> 1).astype(int).reshape(4, 2)


def noise_variance(settings: Settings, ebno_db: float) -> float:
    """N0 for symbols of unit energy."""
    return settings.num_time_steps / settings.data_bits * 10 ** (-ebno_db / 10)


def channel_of(settings: Settings, log: MixingLog) -> Channel:
    family, max_doppler = settings.channel
    return Channel(
        family,
        max_doppler,
        settings.sampling_frequency,
        spectrum=settings.spectrum,
        factors=factors_of(settings.matrix),
        mixing=Mixing("clusters", log),
        antenna_axes=(-1,),
    )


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
        with _drawing_from(seeds[1:]):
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


class _Draws:
    """The part of `tf.random.Generator` that Sionna's source and noise use, with no state."""

    def __init__(self, seeds: tf.Tensor) -> None:
        self._seeds = tf.unstack(seeds)

    def uniform(self, shape: Any, *args: Any, **kwargs: Any) -> tf.Tensor:
        return tf.random.stateless_uniform(shape, self._seeds.pop(), *args, alg="philox", **kwargs)

    def normal(self, shape: Any, *args: Any, **kwargs: Any) -> tf.Tensor:
        return tf.random.stateless_normal(shape, self._seeds.pop(), *args, alg="philox", **kwargs)


@contextlib.contextmanager
def _drawing_from(seeds: tf.Tensor) -> Iterator[None]:
    """Make the Sionna blocks traced inside draw from `seeds`.

    Sionna's own generator is one variable on one device, which replicas cannot share, and it
    belongs to the caller. Sionna has no public way to replace it.
    """
    original, config._tf_rng = config._tf_rng, _Draws(seeds)
    try:
        if not isinstance(config.tf_rng, _Draws):
            raise ImportError(
                "this release of Sionna cannot be seeded per batch; use 1.2.1 or 1.2.2"
            )
        yield
    finally:
        config._tf_rng = original
