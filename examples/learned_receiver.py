"""Train a small neural receiver on random η, μ and Doppler, and compare it on fresh draws.

A block is 57 QPSK symbols on two antennas, and every eighth is a pilot. The receiver estimates the
channel from the pilots, decides softly, and estimates again from all symbols. The Wiener baselines
know the noise and the range of Dopplers, which is all that the learned receiver can know.
"""

import argparse
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from matplotlib.figure import Figure
from scipy import special
from sionna.phy import config
from sionna.phy.mapping import BinarySource, Mapper
from sionna.phy.utils import ebnodb2no

from etamu_tf.layers import Combiner, EtaMuFading

SYMBOLS, BRANCHES, RATE = 57, 2, 1e5
ETA, MU, DOPPLER = (0.05, 1.0), (0.55, 2.0), (0.0, 270.0)
EBNO_DB = np.arange(-4.0, 13.0, 2.0)
IS_PILOT = np.arange(SYMBOLS) % 8 == 0
PILOTS, DATA = np.flatnonzero(IS_PILOT), np.flatnonzero(~IS_PILOT)
INTERPOLATE = np.array([np.interp(range(SYMBOLS), PILOTS, unit) for unit in np.eye(len(PILOTS))])
MRC = Combiner("mrc")
NAMES = ["linear", "Wiener", "Wiener, two passes", "learned", "perfect knowledge"]


class Link:
    """Bits, received symbols and true gains, with new parameters for every example."""

    def __init__(self, seed: int) -> None:
        self.source, self.mapper = BinarySource(), Mapper("qam", 2)
        self.fading = EtaMuFading(
            1.0, 1.0, sampling_frequency=RATE, num_branches=BRANCHES, phase="uniform", seed=seed
        )

    def __call__(self, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        batch = no.shape[0]
        eta, mu, doppler = (config.tf_rng.uniform([batch, 1], *span) for span in (ETA, MU, DOPPLER))
        bits = self.source([batch, SYMBOLS, 2])
        x = tf.where(IS_PILOT, tf.ones([], tf.complex64), self.mapper(bits)[..., 0])
        y, h = self.fading(x, no=no, eta=eta, mu=mu, max_doppler=doppler)
        return tf.gather(bits, DATA, axis=1), y, h


def parts(x: tf.Tensor) -> tf.Tensor:
    return tf.stack([tf.math.real(x), tf.math.imag(x)], -1)


def logits(y: tf.Tensor, h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """ln P(1)/P(0) of each QPSK bit [batch, symbol, 2] after MRC, taking `h` as true."""
    z, gain = MRC(y, h)
    return -(8**0.5) * parts(z) * (gain / no[:, None])[..., None]


def pilot_estimate(y: tf.Tensor) -> tf.Tensor:
    """Least squares at the pilots, with straight lines in between."""
    return tf.gather(y, PILOTS, axis=-1) @ tf.constant(INTERPOLATE, y.dtype)


def gain_basis(rank: int = 4) -> np.ndarray:
    """B [symbol, rank], with B·Bᵀ the gain's covariance in time, averaged over the Dopplers."""
    lags = np.subtract.outer(range(SYMBOLS), range(SYMBOLS)) / RATE
    covariance = special.j0(2 * np.pi * lags[..., None] * np.linspace(*DOPPLER, 101)).mean(-1)
    values, vectors = np.linalg.eigh(covariance)
    return (vectors[:, -rank:] * np.sqrt(values[-rank:])).astype("float32")


def wiener_estimate(y: tf.Tensor, symbols: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """The LMMSE gains, given each symbol's mean [batch, symbol]. It is 0 for an unknown one."""
    basis, known = gain_basis(), tf.abs(symbols) ** 2
    weight = 1 / (no[:, None] + tf.maximum(1 - known, 0))
    gram = tf.einsum("sa,ns,sb->nab", basis, weight * known, basis) + tf.eye(basis.shape[1])
    seen = tf.einsum("sa,ns,nrsp->narp", basis, weight, parts(y * tf.math.conj(symbols)[:, None]))
    solved = tf.linalg.cholesky_solve(
        tf.linalg.cholesky(gram), tf.reshape(seen, [*seen.shape[:2], -1])
    )
    return tf.complex(
        *tf.unstack(tf.einsum("sa,narp->pnrs", basis, tf.reshape(solved, seen.shape)))
    )


def soft_symbols(logit: tf.Tensor) -> tf.Tensor:
    soft = -tf.tanh(logit / 2) / 2**0.5
    return tf.where(IS_PILOT, tf.ones([], tf.complex64), tf.complex(soft[..., 0], soft[..., 1]))


class Estimator(keras.layers.Layer):
    """Noisy gains [batch, branch, symbol] to cleaner ones, the same way on every branch."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = keras.layers.Dense(96, "gelu")
        self.linear = keras.layers.Dense(6, use_bias=False)
        self.correction = keras.layers.Dense(6, kernel_initializer="zeros")
        self.curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, SYMBOLS), 2).T.astype(
            "float32"
        )

    def call(self, rough: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        flat = tf.reshape(parts(rough), [-1, BRANCHES, 2 * SYMBOLS])
        noise = tf.math.log(no)[:, None, None] * tf.ones([BRANCHES, 1])
        weights = self.linear(flat / 8) + self.correction(
            self.hidden(tf.concat([flat / 4, noise], -1))
        )
        return tf.complex(weights[..., :3] @ self.curves, weights[..., 3:] @ self.curves)


class Receiver(keras.layers.Layer):
    """Gives the logits of the data bits after each of its two passes."""

    def __init__(self) -> None:
        super().__init__()
        self.from_pilots, self.from_all = Estimator(), Estimator()

    def call(self, y: tf.Tensor, no: tf.Tensor) -> list[tf.Tensor]:
        first = logits(y, self.from_pilots(pilot_estimate(y), no), no)
        undo = tf.math.conj(soft_symbols(first))
        second = logits(y, self.from_all(y * undo[:, None], no), no)
        return [tf.gather(x, DATA, axis=1) for x in (first, second)]


def train(steps: int, batch: int = 256) -> Receiver:
    keras.utils.set_random_seed(1)
    config.seed = 1
    link, receiver = Link(seed=1), Receiver()
    receiver(tf.ones([1, BRANCHES, SYMBOLS], tf.complex64), tf.ones([1]))
    schedule = keras.optimizers.schedules.CosineDecay(3e-3, steps)
    optimizer = keras.optimizers.Adam(schedule, global_clipnorm=1.0)
    optimizer.build(receiver.trainable_weights)

    @tf.function(jit_compile=True)
    def step() -> tf.Tensor:
        no = ebnodb2no(config.tf_rng.uniform([batch], EBNO_DB[0], EBNO_DB[-1]), 2, 1.0)
        bits, y, _ = link(no)
        with tf.GradientTape() as tape:
            losses = [tf.nn.sigmoid_cross_entropy_with_logits(bits, x) for x in receiver(y, no)]
            # Errors are rare at high Eb/N0, so those examples weigh more.
            loss = tf.reduce_mean(tf.add_n(losses) / no[:, None, None])
        optimizer.apply(tape.gradient(loss, receiver.trainable_weights))
        return loss

    for done in range(1, steps + 1):
        loss = step()
        if done % max(steps // 5, 1) == 0:
            print(f"step {done:6}   loss {float(loss):.3f}")
    return receiver


def evaluate(receiver: Receiver, batches: int, batch: int = 4096) -> dict[str, np.ndarray]:
    """The BER of each receiver at `EBNO_DB`, all on the same fresh draws."""
    link = Link(seed=2)

    @tf.function(jit_compile=True)
    def error_rates(no: tf.Tensor) -> tf.Tensor:
        bits, y, h = link(no)
        linear = logits(y, pilot_estimate(y), no)
        wiener = logits(y, wiener_estimate(y, soft_symbols(0 * linear), no), no)
        twice = logits(y, wiener_estimate(y, soft_symbols(wiener), no), no)
        *classical, perfect = (
            tf.gather(x, DATA, axis=1) for x in (linear, wiener, twice, logits(y, h, no))
        )
        decided = tf.stack([*classical, receiver(y, no)[-1], perfect]) > 0
        return tf.reduce_mean(tf.cast(decided != (bits > 0), tf.float32), [1, 2, 3])

    noises = [tf.fill([batch], ebnodb2no(ebno_db, 2, 1.0)) for ebno_db in EBNO_DB]
    rates = np.mean([[error_rates(no) for no in noises] for _ in range(batches)], 0)
    return dict(zip(NAMES, rates.T, strict=True))


def plot(rates: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for (name, ber), style in zip(rates.items(), ["s-", "^-", "v-", "o-", "k--"], strict=True):
        axes.semilogy(EBNO_DB, ber, style, label=name)
    axes.set(xlabel="Eb/N0 per branch (dB)", ylabel="BER", title="Random η, μ and Doppler")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20_000, help="training steps")
    parser.add_argument("--batches", type=int, default=25, help="test batches per Eb/N0")
    parser.add_argument("--out", type=Path, default=Path("results/learned_receiver.png"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    rates = evaluate(train(args.steps), args.batches)
    print("Eb/N0 dB", *(f"{name:>18}" for name in rates))
    for ebno_db, *row in zip(EBNO_DB, *rates.values(), strict=True):
        print(f"{ebno_db:8.0f}", *(f"{ber:18.2e}" for ber in row))
    plot(rates).savefig(args.out, dpi=110)
