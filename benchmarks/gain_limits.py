"""What the gain cannot do: prediction at a high SNR, and gradients of a loss across time."""

import os
from collections.abc import Callable
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402
from scipy import signal, special  # noqa: E402
from sionna.phy import SPEED_OF_LIGHT, config  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402

from etamu_tf.fading import generate  # noqa: E402

# Time is in Doppler periods, with eight samples in each.
RATE, PILOTS = 8.0, 2 * np.arange(12)


def error_db(h: np.ndarray, target: int, snr_db: float) -> float:
    """Of the LMMSE estimate for the Jakes spectrum, from the `PILOTS`."""
    noise = 10 ** (-snr_db / 10)
    covariance = special.j0(2 * np.pi * (PILOTS[:, None] - PILOTS) / RATE) + noise * np.eye(12)
    weights = np.linalg.solve(covariance, special.j0(2 * np.pi * (PILOTS - target) / RATE))
    pieces = h.reshape(-1, 32)
    miss = np.mean(abs(pieces[:, PILOTS] @ weights - pieces[:, target]) ** 2)
    return 10 * np.log10(miss + noise * weights @ weights)


def band_limit() -> None:
    def ours(eta: float, mu: Any) -> np.ndarray:
        return generate(1, [1000], 1024, eta, mu, 1.0, 1.0, RATE, phase="uniform").numpy()

    taps = TDL("A", 1e-7, SPEED_OF_LIGHT, min_speed=1.0)(1000, 1024, RATE)[0][:, 0, 0, 0, 0, 1]
    gains = {"`TDL`": taps.numpy() / np.std(taps), "Rayleigh": ours(1.0, 0.5)}
    gains["Rayleigh, with μ as a variable"] = ours(1.0, tf.Variable(0.5))
    gains |= {f"η = 0.5, μ = {mu}": ours(0.5, mu) for mu in (0.3, 0.67, 1.0, 2.3)}
    print("| Gain | Power beyond the Doppler | Interpolation (dB) | Prediction (dB) |")
    for name, h in gains.items():
        f, density = signal.welch(h, RATE, nperseg=1024, detrend=False, return_onesided=False)
        # The margin is the width of the spectral window.
        beyond = density[:, abs(f) > 1.02].sum() / density.sum()
        print(f"| {name} | {beyond:.1%} | {error_db(h, 11, 40):.1f} | {error_db(h, 24, 30):.1f} |")


LOSSES: dict[str, Callable[[tf.Tensor], tf.Tensor]] = {
    "ln(1 + 10 R²) of each sample": lambda h: tf.math.log1p(10 * tf.abs(h) ** 2),
    "ln of the block's mean power": lambda h: tf.math.log(tf.reduce_mean(tf.abs(h) ** 2, -1)),
    "R²(t)·R²(t + ¼)": lambda h: tf.abs(h[:, 0] * h[:, 2]) ** 2,
    "Linear interpolation over ¼": lambda h: tf.abs((h[:, 0] + h[:, 2]) / 2 - h[:, 1]) ** 2,
}


def gradients(eta: float = 0.5, mu: float = 0.8, change: float = 0.15) -> None:
    """In blocks of one period, beside a central difference of the losses' means."""

    @tf.function
    def losses(seed: tf.Tensor, parameters: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(parameters)
            h = generate(seed, [2**17], 8, *tf.unstack(parameters), 1.0, 1.0, RATE, phase="uniform")
            means = [tf.reduce_mean(loss(h)) for loss in LOSSES.values()]
        return tf.stack(means), tf.stack([tape.gradient(x, parameters) for x in means])

    def mean(which: int, at: np.ndarray) -> np.ndarray:
        return np.mean([losses(tf.constant(seed), tf.constant(at))[which] for seed in range(16)], 0)

    centre = np.array([eta, mu])
    steps = change * np.diag(centre)
    true = np.transpose([(mean(0, centre + x) - mean(0, centre - x)) / x.sum() / 2 for x in steps])
    print("| Loss | In η: gradient | Difference | In μ: gradient | Difference |")
    for name, found, wanted in zip(LOSSES, mean(1, centre), true, strict=True):
        print(f"| {name} |", " | ".join(f"{x:.4f}" for x in np.c_[found, wanted].ravel()), "|")


if __name__ == "__main__":
    config.seed = 1
    band_limit()
    gradients()
