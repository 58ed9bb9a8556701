"""The link of `etamu link`, built from the Keras layers: BER and crossings beside theory."""

import argparse

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.utils import ebnodb2no

from etamu_tf import analytic
from etamu_tf.layers import Combiner, CrossingStatistics, EtaMuFading

ETA, MU, BRANCHES = 0.5, 1.0, 2
DOPPLER, RATE = 100.0, 1e4
SYMBOLS = 500


def main(batches: int) -> list[tuple[float, float]]:
    """Prints and returns (simulated, theory) pairs."""
    config.seed = 1
    x, no = keras.Input([SYMBOLS], dtype="complex64"), keras.Input([])
    y, h = EtaMuFading(ETA, MU, 1.0, DOPPLER, RATE, BRANCHES, seed=1)(x, no=no)
    model = keras.Model([x, no], Combiner("mrc")(y, h))

    source, mapper = BinarySource(), Mapper("qam", 2)
    demapper = Demapper("app", "qam", 2, hard_out=True)
    levels_db = np.array([-5.0, 0.0, 3.0])
    levels = np.sqrt(BRANCHES) * 10 ** (levels_db / 20)
    crossings = CrossingStatistics(levels, RATE)

    @tf.function(jit_compile=True)
    def error_rate(no: tf.Tensor) -> tf.Tensor:
        bits = source([1000, 2 * SYMBOLS])
        z, gain = model([mapper(bits), tf.fill([1000], no)])
        crossings.update_state(gain)
        decided = demapper(z / tf.cast(gain, z.dtype), no / gain**2)
        return tf.reduce_mean(tf.abs(bits - decided))

    pairs = []
    for ebno_db in (0.0, 3.0, 6.0):
        ber = np.mean([error_rate(ebnodb2no(ebno_db, 2, 1.0)) for _ in range(batches)])
        theory = float(analytic.ber(ebno_db, ETA, MU, num_branches=BRANCHES))
        print(f"Eb/N0 {ebno_db:3.0f} dB   BER {ber:.3e}   theory {theory:.3e}")
        pairs.append((float(ber), theory))

    # MRC of identical branches is again η-μ, with μ and Ω times the number of branches.
    theories = analytic.lcr(levels, ETA, BRANCHES * MU, BRANCHES, DOPPLER).numpy()
    for level, lcr, theory in zip(
        levels_db, crossings.result()["lcr"].numpy(), theories, strict=True
    ):
        print(f"level {level:3.0f} dB   LCR {lcr:7.2f} /s   theory {theory:7.2f} /s")
        pairs.append((lcr, theory))
    return pairs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=20, help="batches per Eb/N0")
    main(parser.parse_args().batches)
