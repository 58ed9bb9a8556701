"""The BLER of a 5G LDPC code down to 1e-6 for three values of μ, by `measure.error_rates`.

Two branches fade block by block, and MRC combines them. The reference is the code's BLER without
fading, averaged over the exact distribution of the combined power. That is η-μ with twice the μ.
"""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.utils import ebnodb2no

from etamu_tf import analytic, combining, measure, plot
from etamu_tf.sionna import EtaMuChannel

ETA, BITS, BATCH = 0.5, 128, 256
EBNO_DB = {0.5: [7, 13, 19, 25, 31], 0.8: [5, 9, 13, 17, 20], 2.0: [2, 4, 6, 8, 9.6]}

ENCODER = LDPC5GEncoder(BITS, 2 * BITS)
DECODER = LDPC5GDecoder(ENCODER, num_iter=12, cn_update="offset-minsum")
SOURCE, MAPPER, DEMAPPER = BinarySource(), Mapper("qam", 2), Demapper("app", "qam", 2)
NOISE = AWGN()


@tf.function(jit_compile=True)
def link(h: tf.Tensor, ebno_db: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """One codeword on each of the channels h [batch, branch, 1]."""
    bits, no = SOURCE([BATCH, BITS]), ebnodb2no(ebno_db, 2, 0.5)
    y = NOISE(h * MAPPER(ENCODER(bits))[:, None], no)
    z, gain = combining.combine(y, h, "mrc")
    return bits, DECODER(DEMAPPER(z / tf.complex(gain, 0.0), no / gain**2))


def without_fading(batches: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Steps of Eb/N0 in dB, and the BLER in the middle of each. Below the first all blocks fail."""
    edges, h = np.arange(-2, 6.01, 0.25), tf.fill([BATCH, 2, 1], tf.complex(0.5**0.5, 0.0))

    def bler(ebno_db: float) -> float:
        pairs = (link(h, tf.constant(ebno_db, tf.float32)) for _ in range(batches))
        return float(np.mean([np.any(b != b_hat, -1) for b, b_hat in pairs]))

    return edges, np.array([bler(x) for x in (edges[1:] + edges[:-1]) / 2])


def reference(ebno_db: Any, mu: float, edges: np.ndarray, bler: np.ndarray) -> np.ndarray:
    level = 10 ** ((edges - np.reshape(ebno_db, [-1, 1])) / 20)
    cdf = analytic.cdf(level, ETA, 2 * mu, omega=2.0).numpy()
    return cdf[:, 0] + np.diff(cdf) @ bler


def main(points: dict[float, Any] = EBNO_DB, out: str = "low_error_rates.png", **more: Any) -> Any:
    config.seed = 1
    curve, found = without_fading(), {}
    figure, (panel,) = plot.new_figure(title="Rate-½ LDPC on QPSK, η = 0.5, two branches with MRC")
    for color, (mu, ebno_db) in zip(plot.COLORS, points.items(), strict=False):
        model = EtaMuChannel(ETA, mu, num_rx_ant=2)

        def draw(size: int, model: EtaMuChannel = model) -> tf.Tensor:
            return tf.reshape(model(size, 1)[0], [size, 2, 1])

        result = measure.error_rates(link, draw, ebno_db, batch_size=BATCH, **more)
        found[mu] = result, reference(ebno_db, mu, *curve)
        print(f"μ = {mu}\n{result}\nReference:", *(f"{x:.3e}" for x in found[mu][1]))
        x = np.linspace(0, ebno_db[-1] + 1)
        plot.theory(panel, x, reference(x, mu, *curve), color=color, label=f"μ = {mu}")
        plot.measured(panel, ebno_db, result.bler, *result.bler_interval.T, color=color)
    panel.set(xlabel="Eb/N0 per branch (dB)", ylabel="Block error rate", yscale="log")
    panel.legend(frameon=False)
    plot.save(figure, out)
    return found


if __name__ == "__main__":
    main()
