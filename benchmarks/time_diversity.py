"""How often a whole block is weak, beside the multivariate gamma distribution, and a coded link.

A block of independent clusters with the Jakes spectrum has the mean power of MRC over its samples,
with J₀ as their correlation. That reference is exact for whole 2μ, and is valid for every μ.
"""

import argparse
import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from scipy import special  # noqa: E402
from sionna.phy import config, mapping  # noqa: E402
from sionna.phy.channel import AWGN  # noqa: E402
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402

from etamu_tf import analytic  # noqa: E402
from etamu_tf.fading import generate  # noqa: E402
from etamu_tf.sionna import EtaMuChannel  # noqa: E402

PER_PERIOD, ROWS, OUTAGES = 32, 2**17, np.array([1e-2, 1e-3, 5e-4, 1e-4, 1e-5])
LENGTHS = {"¼": 8, "1": 32}


def reference_powers(eta: float, mu: float, length: int) -> np.ndarray:
    """The mean powers of a block below which the reference has the `OUTAGES`."""
    time, levels = np.arange(length) / PER_PERIOD, np.geomspace(1e-6, 1, 300)
    powers = np.linalg.eigvalsh(special.j0(2 * np.pi * (time[:, None] - time))) / length
    cdf = analytic.combined_cdf(levels, eta, mu, powers[powers > 1e-11], method="mrc").numpy()
    return np.exp(2 * np.interp(np.log(OUTAGES), np.log(cdf + 1e-300), np.log(levels)))


def block_outage(draws: int) -> None:
    print("| η | μ | Periods |", " | ".join(f"{x:g}" for x in OUTAGES), "|")
    for mu in 0.1, 0.25, 0.3, 0.4, 0.55, 0.67, 1.0, 1.3:

        @tf.function
        def mean_powers(seed: tf.Tensor, mu: float = mu) -> tf.Tensor:
            """[length, component, row]. η only scales the components, so one draw serves all η."""
            h = generate(seed, [ROWS], PER_PERIOD, 1.0, mu, 1.0, 1.0, PER_PERIOD)
            squares = tf.stack([tf.math.real(h), tf.math.imag(h)]) ** 2
            return tf.stack([tf.reduce_mean(squares[..., :n], -1) for n in LENGTHS.values()])

        found = np.concatenate([mean_powers(tf.constant(seed)) for seed in range(draws)], -1)
        for eta in 1.0, 0.1:
            for (name, length), (x, y) in zip(LENGTHS.items(), found, strict=True):
                power = 2 * (eta * x + y) / (1 + eta)
                shares = np.array([np.mean(power < p) for p in reference_powers(eta, mu, length)])
                ratios = " | ".join(f"{ratio:.3g}" for ratio in shares / OUTAGES)
                print(f"| {eta} | {mu} | {name} | {ratios} |", flush=True)


def long_blocks() -> None:
    """The deviation of the mean power over 100 periods, for μ as a number and as a tensor."""
    for mu in 0.5, 1.0, 2.0:
        gains = (generate(1, [4000], 1024, 0.5, x, 1.0, 0.1, 1.0) for x in (mu, tf.constant(mu)))
        print(f"μ = {mu:g}:", *(f"{np.mean(np.abs(h) ** 2, 1).std():.3f}" for h in gains))


def coded_link(batches: int) -> None:
    """Each codeword of the 5G LDPC code spans one period, in QPSK with a known channel."""
    bits, symbols, batch, snrs_db = 128, 128, 2000, (10, 15, 20, 25)
    encoder = LDPC5GEncoder(bits, 2 * symbols)
    decoder, source = LDPC5GDecoder(encoder, num_iter=10), mapping.BinarySource()
    mapper, demapper, noise = mapping.Mapper("qam", 2), mapping.Demapper("app", "qam", 2), AWGN()

    @tf.function(jit_compile=True)
    def failures(h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        sent = source([batch, bits])
        y = noise(h * mapper(encoder(sent)), no)
        magnitude = tf.abs(h)
        derotated = y * tf.math.conj(tf.sign(h))
        # For QPSK the log-likelihood ratio is linear in the gain.
        found = decoder(demapper(derotated * tf.cast(magnitude, y.dtype), no))
        return tf.reduce_sum(tf.cast(tf.reduce_any(found != sent, 1), tf.int32))

    print("| Block errors in", batch * batches, "|", " | ".join(f"{x} dB" for x in snrs_db), "|")
    for eta, mu in (1e-9, 0.5), (1.0, 0.25):
        model, counts = EtaMuChannel(eta, mu, max_doppler=1.0), np.zeros(len(snrs_db), int)
        for _ in range(batches):
            h = tf.reshape(model(batch, symbols, symbols)[0], [batch, symbols])
            counts += [int(failures(h, tf.constant(10 ** (-x / 10)))) for x in snrs_db]
        print(f"| η = {eta:g}, μ = {mu} |", " | ".join(map(str, counts)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["outage", "link"])
    parser.add_argument("--draws", type=int, default=64, help=f"of {ROWS} blocks")
    parser.add_argument("--batches", type=int, default=25, help="of 2,000 codewords")
    args = parser.parse_args()
    config.seed = 1
    if args.only != "link":
        block_outage(args.draws)
        long_blocks()
    if args.only != "outage":
        coded_link(args.batches)
