"""Train a convolutional OFDM receiver on random η-μ channels, and compare its BLER with others'.

The link has 5G LDPC at rate ½, 16-QAM, two receive antennas and one pilot symbol.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from matplotlib.figure import Figure
from sionna.phy import config
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import (
    LMMSEEqualizer,
    LMMSEInterpolator,
    LSChannelEstimator,
    ResourceGrid,
    ResourceGridMapper,
)
from sionna.phy.utils import ebnodb2no
from tensorflow_probability import distributions as tfd
from tqdm import trange

from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL, covariance_matrices

GPU = bool(tf.config.list_physical_devices("GPU"))
SYMBOLS, SUBCARRIERS, PILOT, BITS, RATE = 14, 48, 2, 4, 0.5
GRID = ResourceGrid(
    SYMBOLS, SUBCARRIERS, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[PILOT]
)
Channel = Callable[[int], tf.Tensor]


SPREAD, MU = tfd.Uniform(30e-9, 300e-9), tfd.Uniform(0.5, 3.0)
MOTION = {"carrier_frequency": 3.5e9, "max_speed": 30.0, "num_rx_ant": 2}


def eta_mu_channel(mu: float | tfd.Distribution = MU) -> Channel:
    model = EtaMuTDL("A", SPREAD, **MOTION, eta=tfd.Uniform(0.1, 1.0), mu=mu)
    return EtaMuGenerateOFDMChannel(model, GRID)


def tdl_channel() -> Channel:
    """Sionna's `TDL`, with the same speeds and delay spreads."""
    model = TDL("A", 1.0, **MOTION)

    def paths(batch: int, *times: float) -> tuple[tf.Tensor, tf.Tensor]:
        a, tau = model(batch, *times)
        return a, tau * config.tf_rng.uniform([batch, 1, 1, 1], SPREAD.low, SPREAD.high)

    return GenerateOFDMChannel(paths, GRID)


CODE_BITS = int(GRID.num_data_symbols) * BITS
ENCODER = LDPC5GEncoder(int(CODE_BITS * RATE), CODE_BITS)
SOURCE, MAPPER, TO_GRID = BinarySource(), Mapper("qam", BITS), ResourceGridMapper(GRID)
APPLY, DEMAPPER = ApplyOFDMChannel(), Demapper("app", "qam", BITS)
EQUALIZER = LMMSEEqualizer(GRID, StreamManagement(np.ones([1, 1], int), 1))
LS = LSChannelEstimator(GRID, "nn")


def transmit(code_bits: tf.Tensor, h: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    return APPLY(TO_GRID(MAPPER(code_bits)), h, no)


def detect(y: tf.Tensor, h: tf.Tensor, error_variance: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
    """The logits of the code bits, from Sionna's equaliser and demapper."""
    return DEMAPPER(*EQUALIZER(y, h, error_variance, no))


IS_DATA = np.arange(SYMBOLS) != PILOT
LEVELS = np.array([1, 3, -1, -3], "float32") / 10**0.5  # of one axis, for the bits 00, 01, 10, 11
BLOCK = (2, 4)  # the symbols and subcarriers that the network pools


def times(a: tf.Tensor, b: tf.Tensor, conjugate: bool = False) -> tf.Tensor:
    """a·b or a·b*, for complex numbers whose real and imaginary parts are on the first axis."""
    imaginary = -b[1] if conjugate else b[1]
    return tf.stack([a[0] * b[0] - a[1] * imaginary, a[1] * b[0] + a[0] * imaginary])


def level_logits(y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """[level, 2, batch, symbol, subcarrier] after MRC of y and h [2, batch, antenna, ...]."""
    matched = tf.reduce_sum(times(y, h, conjugate=True) / variance, 2)
    gain, level = tf.reduce_sum(h * h / variance, [0, 2]), LEVELS[:, None, None, None, None]
    return level * (2 * matched - level * gain)


def either(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """ln(eᵃ + eᵇ)."""
    return a + tf.nn.softplus(b - a)


def pooled(x: tf.Tensor) -> tf.Tensor:
    shape = [*x.shape[:-2], SYMBOLS // BLOCK[0], BLOCK[0], SUBCARRIERS // BLOCK[1], BLOCK[1]]
    return tf.reduce_mean(tf.reshape(x, shape), [-3, -1])


def interpolated(x: tf.Tensor) -> tf.Tensor:
    """The inverse of `pooled`, by straight lines."""
    weights = [
        [np.interp(range(n), np.arange(0, n, k) + (k - 1) / 2, unit) for unit in np.eye(n // k)]
        for n, k in zip((SYMBOLS, SUBCARRIERS), BLOCK, strict=True)
    ]
    return tf.einsum("...tf,ts,fc->...sc", x, *(np.array(w, "float32") for w in weights))


class Refinement(keras.layers.Layer):
    """Corrects a channel estimate, with soft decisions on the data as further pilots.

    Linear filters propose corrections, and a network weighs them. That network sees no absolute
    phase, so a rotated channel gives a rotated estimate.
    """

    def __init__(self, width: int, filters: int = 6) -> None:
        super().__init__()
        self.filters = keras.layers.Conv2D(filters, (7, 5), padding="same", use_bias=False)
        self.network = keras.Sequential(
            [
                keras.layers.Conv2D(width, 3, padding="same", activation="relu"),
                keras.layers.Conv2D(width, 3, padding="same", activation="relu"),
                keras.layers.Conv2D(
                    2 * filters + 1, 1, activation="tanh", kernel_initializer="zeros"
                ),
            ]
        )

    def call(
        self, y: tf.Tensor, h: tf.Tensor, error: tf.Tensor, no: tf.Tensor, pilots: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """A new estimate `h`, and the logarithm of its `error` variance over the noise's."""
        variance = no * (1 + tf.exp(error))
        chances = tf.nn.softmax(level_logits(y, h, variance), 0)
        mean, square = (tf.tensordot(LEVELS**k, chances, 1)[:, :, None] for k in (1, 2))
        x = tf.where(IS_DATA[:, None], mean, pilots)
        energy = tf.where(IS_DATA[:, None], square[0] + square[1], 1.0)
        doubt = energy - tf.reduce_sum(x * x, 0)
        residual = y - times(h, x)
        # The gradient of the likelihood in h, as in expectation maximisation.
        step = pooled(times(residual, x, conjugate=True) - doubt * h)
        mean_h, zeros = pooled(h), tf.zeros_like(step[0])

        def images(channels: tf.Tensor) -> tf.Tensor:
            return tf.reshape(channels, [-1, *channels.shape[-3:]])

        proposed = self.filters(images(tf.stack([step, mean_h / 8], -1)))
        proposed = tf.reshape(proposed, [*step.shape, -1])
        power = tf.reduce_sum(mean_h * mean_h, 0)
        unit = mean_h * tf.math.rsqrt((power + no) * no)
        features = [
            *tf.unstack(tf.asinh(times(step, unit, conjugate=True))),
            tf.math.log1p(pooled(tf.reduce_sum(residual * residual, 0)) / no),
            tf.math.log1p(power / no) / 2,
            tf.math.log(no) / 2 + zeros,
            10 * pooled(doubt) + zeros,
            pooled(error) / 2 + zeros,
            np.linspace(-1, 1, zeros.shape[-2], dtype="float32")[:, None] + zeros,
        ]
        seen = tf.tanh(times(proposed, unit[..., None], conjugate=True))
        features = tf.concat([tf.stack(features, -1), seen[0], seen[1]], -1)
        output = tf.reshape(self.network(images(features)), [*zeros.shape, -1])
        weights = tf.stack(tf.split(output[..., 1:], 2, -1))
        correction = tf.reduce_sum(times(weights, proposed), -1)
        return h + interpolated(correction), error + 2 * interpolated(output[..., 0])


class Receiver(keras.layers.Layer):
    """Starts from the LMMSE estimate at the pilots, and refines it several times."""

    def __init__(self, frequency_covariance: tf.Tensor, width: int = 16, passes: int = 4) -> None:
        super().__init__()
        self.values, self.vectors = np.linalg.eigh(frequency_covariance)
        self.passes = [Refinement(width) for _ in range(passes)]

    def call(self, y: tf.Tensor, no: tf.Tensor) -> list[tf.Tensor]:
        """The logits of the code bits after each pass, for Sionna's y and a `no` [batch]."""
        no, pilots = no[:, None, None, None], GRID.pilot_pattern.pilots[0, 0]
        # C·(C + no·I)⁻¹ times the LS estimate, by the eigenvectors of the covariance C.
        shrink = tf.cast(self.values / (self.values + no), y.dtype)
        h = (y[:, 0, :, PILOT, None] / pilots) @ self.vectors.conj() * shrink @ self.vectors.T
        y, h, pilots = (
            tf.stack([tf.math.real(x), tf.math.imag(x)])
            for x in (y[:, 0], h + tf.zeros_like(y[:, 0]), pilots[None, None, None])
        )
        # A rough first guess, which the passes correct.
        ageing = 3e-4 * np.square(np.arange(SYMBOLS, dtype="float32") - PILOT)[:, None]
        error, logits = tf.math.log(0.1 + ageing / no) + tf.zeros_like(y[0]), []
        for refine in self.passes:
            h, error = refine(y, h, error, no, pilots)
            a, b, c, d = tf.unstack(level_logits(y, h, no * (1 + tf.exp(error))))
            bits = tf.concat([either(c, d) - either(a, b), either(b, d) - either(a, c)], 0)
            bits = tf.gather(tf.transpose(bits, [1, 2, 3, 0]), np.flatnonzero(IS_DATA), axis=1)
            logits.append(tf.reshape(bits, [-1, 1, 1, ENCODER.n]))
        return logits


def train(channel: Channel, steps: int, name: str) -> Callable:
    """A function from y, the true h and `no` to logits. It does not look at h."""
    keras.utils.set_random_seed(1)
    config.seed = 1
    batch, width = (256, 64) if GPU else (32, 16)
    receiver = Receiver(covariance_matrices(channel).frequency, width)

    @tf.function
    def examples() -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        no = ebnodb2no(config.tf_rng.uniform([batch], -1.0, 10.0), BITS, RATE, GRID)
        bits = SOURCE([batch, 1, 1, CODE_BITS])
        return bits, transmit(bits, channel(batch), no), no

    receiver(*examples()[1:])
    schedule = keras.optimizers.schedules.CosineDecay(3e-3, steps)
    optimizer = keras.optimizers.Adam(schedule, global_clipnorm=0.5)
    optimizer.build(receiver.trainable_weights)

    @tf.function(jit_compile=True)
    def learn(bits: tf.Tensor, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape() as tape:
            passes = [tf.nn.sigmoid_cross_entropy_with_logits(bits, x) for x in receiver(y, no)]
            loss = tf.reduce_mean(passes[-1] + tf.add_n(passes[:-1]) / 10)
        optimizer.apply(tape.gradient(loss, receiver.trainable_weights))
        return loss

    for _ in (bar := trange(steps, desc=f"Training on {name}", mininterval=2)):
        bar.set_postfix(loss=float(learn(*examples())), refresh=False)
    print(
        f"Trained {receiver.count_params()} weights on {name} in {bar.format_dict['elapsed']:.0f} s"
    )
    return tf.function(lambda y, h, no: receiver(y, no)[-1], jit_compile=True)


DECODER = tf.function(LDPC5GDecoder(ENCODER, num_iter=12), jit_compile=True)


def evaluate(
    channel: Channel, learned: dict[str, Callable], ebno_db: np.ndarray, batches: int
) -> dict[str, np.ndarray]:
    """The BLER of each receiver on the same blocks. It is NaN once it has fallen below 0.03."""
    config.seed = 2
    matched = LMMSEInterpolator(GRID.pilot_pattern, *covariance_matrices(channel), order="f-t")
    lmmse = LSChannelEstimator(GRID, interpolator=matched)
    receivers = {
        "LS": tf.function(lambda y, h, no: detect(y, *LS(y, no), no)),
        "LMMSE": tf.function(lambda y, h, no: detect(y, *lmmse(y, no), no)),
        **learned,
        "known channel": tf.function(lambda y, h, no: detect(y, h, 0.0, no)),
    }
    rates = {name: np.full(len(ebno_db), np.nan) for name in receivers}
    bits = SOURCE([batches, 128, 1, 1, ENCODER.k])
    blocks = [(x, ENCODER(x), channel(len(x))) for x in bits]
    for index, value in enumerate(ebno_db):
        no = tf.fill([128], ebnodb2no(value, BITS, RATE, GRID))
        received = [(x, transmit(code_bits, h, no), h) for x, code_bits, h in blocks]
        for name, receiver in list(receivers.items()):
            wrong = [np.any(DECODER(receiver(y, h, no)) != x, -1) for x, y, h in received]
            rates[name][index] = np.mean(wrong)
            if rates[name][index] < 0.03:
                del receivers[name]
    return rates


def needed_ebno_db(ebno_db: np.ndarray, bler: np.ndarray, target: float = 0.1) -> float:
    """Where the curve falls through the `target`; NaN if it does not."""
    after = np.argmax(bler <= target)
    logs = np.log(np.maximum(bler[[after, after - 1]], 1e-4))
    return np.interp(np.log(target), logs, ebno_db[[after, after - 1]]) if after else np.nan


def report(ebno_db: np.ndarray, rates: dict[str, dict[str, np.ndarray]]) -> Figure:
    """Print the Eb/N0 that each receiver needs on each channel, and plot the BLERs."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    print(f"{'Eb/N0 (dB) at a BLER of 0.1':28}", *(f"{name:>9}" for name in rates))
    for receiver, style in zip(
        next(iter(rates.values())), ["s-", "^-", "o-", "x:", "k--"], strict=False
    ):
        curves = [found[receiver] for found in rates.values()]
        print(f"{receiver:28}", *(f"{needed_ebno_db(ebno_db, x):9.2f}" for x in curves))
        for axes, name, bler in zip(panels, rates, curves, strict=False):
            axes.semilogy(ebno_db, bler, style, label=receiver)
            axes.set(title=name, ylim=(0.01, 1))
            axes.grid(True, alpha=0.3)
    figure.supxlabel("Eb/N0 per antenna (dB)")
    figure.supylabel("BLER")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def compare(steps: int, batches: int, quick: bool = False) -> tuple[np.ndarray, dict]:
    """Eb/N0 in dB, and the BLERs by channel and receiver. A `quick` run has one channel."""
    learned = {"learned on η-μ": train(eta_mu_channel(), steps, "η-μ")}
    channels = {f"μ = {mu}": eta_mu_channel(mu) for mu in ([3] if quick else [0.67, 1.5, 3])}
    if not quick:
        learned["learned on TDL"] = train(tdl_channel(), steps, "TDL")
        channels["TDL"] = tdl_channel()
    ebno_db = np.arange(3.0, 5.0) if quick else np.arange(1.0, 15.0)
    return ebno_db, {name: evaluate(x, learned, ebno_db, batches) for name, x in channels.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=8000, help="training steps of each receiver")
    parser.add_argument("--batches", type=int, default=12, help="test batches of 128 blocks")
    parser.add_argument("--quick", action="store_true", help="only η-μ, at one μ and two Eb/N0")
    parser.add_argument("--out", type=Path, default=Path("results/learned_receiver.png"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    ebno_db, rates = compare(args.steps, args.batches, args.quick)
    report(ebno_db, rates).savefig(args.out, dpi=110)
