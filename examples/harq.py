"""HARQ with Chase combining on a channel that goes on, and on one that starts afresh at each slot.

A slot carries one LDPC codeword on QPSK over a flat channel. A failed codeword is sent again in the
next slot, up to four times in all, and its LLRs add up. A slot that fails on its own marks a fade
below the code's threshold, so bursts of such slots last nearly the analytic AFD. They are somewhat
shorter, since near the threshold a codeword fails or not by chance, which splits a burst.
"""

import numpy as np
import tensorflow as tf
from sionna.phy import config, ofdm
from sionna.phy.channel import AWGN, OFDMChannel
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from etamu_tf import analytic, measure
from etamu_tf.sionna import EtaMuChannel

ETA, MU, DOPPLER, SNR_DB = 0.5, 0.67, 50.0, 5.0
GRID = ofdm.ResourceGrid(num_ofdm_symbols=14, fft_size=12, subcarrier_spacing=30e3)
SLOT = 14 * GRID.ofdm_symbol_duration
BITS, TRIES = 14 * 12, 4

ENCODER = LDPC5GEncoder(BITS, 2 * BITS)
DECODER = LDPC5GDecoder(ENCODER, num_iter=12, cn_update="offset-minsum")
SOURCE, MAPPER, DEMAPPER = BinarySource(), Mapper("qam", 2), Demapper("app", "qam", 2)


def fails(llr: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
    return tf.reduce_any(DECODER(llr) != bits, -1)


def threshold_db(blocks: int = 400) -> float:
    """The SNR at which half the codewords fail without fading."""

    @tf.function(jit_compile=True)
    def bler(no: tf.Tensor) -> tf.Tensor:
        bits = SOURCE([blocks, BITS])
        llr = DEMAPPER(AWGN()(MAPPER(ENCODER(bits)), no), no)
        return tf.reduce_mean(tf.cast(fails(llr, bits), tf.float32))

    snr_db = np.arange(2.5, -0.1, -0.5)
    return np.interp(0.5, [bler(tf.constant(10 ** (-x / 10), tf.float32)) for x in snr_db], snr_db)


def simulate(continuous: bool, level: float, users: int, slots: int) -> tuple[float, ...]:
    """The share of codewords lost, and the mean length of an error burst and of a fade."""
    model = EtaMuChannel(ETA, MU, max_doppler=DOPPLER, continuous=continuous)
    channel, no = OFDMChannel(model, GRID, return_channel=True), 10 ** (-SNR_DB / 10)

    @tf.function(jit_compile=True)
    def slot(bits: tf.Tensor, llr: tf.Tensor, tries: tf.Tensor) -> tuple[tf.Tensor, ...]:
        new = (tries == 0)[:, None]
        bits = tf.where(new, SOURCE([users, BITS]), bits)
        x = tf.reshape(MAPPER(ENCODER(bits)), [users, 1, 1, 14, 12])
        y, h = (tf.reshape(part, [users, BITS]) for part in channel(x, no))
        own = DEMAPPER(y / h, no / abs(h) ** 2)
        llr = tf.where(new, own, llr + own)
        alone, combined = tf.split(fails(tf.concat([own, llr], 0), tf.tile(bits, [2, 1])), 2)
        lost = combined & (tries == TRIES - 1)
        tries = tf.where(combined & ~lost, tries + 1, 0)
        return bits, llr, tries, alone, abs(h[:, BITS // 2]) < level, lost, ~combined

    state = tf.zeros([users, BITS]), tf.zeros([users, 2 * BITS]), tf.zeros([users], tf.int32)
    events = []
    for _ in range(slots):
        results = slot(*state)
        state = results[:3]
        events.append(results[3:])
    alone, faded, lost, delivered = np.moveaxis(np.array(events), 1, 0)
    burst, fade = (SLOT * measure.error_bursts(x.T).bursts.mean for x in (alone, faded))
    return lost.sum() / (lost | delivered).sum(), burst, fade


def main(users: int = 256, slots: int = 400) -> tuple[dict[str, tuple[float, ...]], float]:
    config.seed = 1
    level_db = threshold_db() - SNR_DB
    level = 10 ** (level_db / 20)
    afd = float(analytic.afd(level, ETA, MU, max_doppler=DOPPLER))
    rows = {
        name: simulate(name != "fresh", level, users, slots) for name in ("continuous", "fresh")
    }
    print(f"{'channel':12}{'lost after HARQ':>16}{'error burst (ms)':>18}{'fade (ms)':>11}")
    for name, (lost, burst, fade) in rows.items():
        print(f"{name:12}{lost:16.2e}{1e3 * burst:18.2f}{1e3 * fade:11.2f}")
    print(f"The AFD at the code's threshold, {level_db:.1f} dB, is {1e3 * afd:.2f} ms.")
    return rows, afd


if __name__ == "__main__":
    main()
