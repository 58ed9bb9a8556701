"""Small-scale fading on static paths, such as those of a ray tracer.

A ray tracer gives each path one complex gain for each antenna, which holds the path's power and its
steering vector. The scatterers that it does not resolve make the path fade. So each path gets one
fading factor of unit power, which all its antennas share.
"""

import numpy as np
import tensorflow as tf
from sionna.phy import config

from etamu_tf import families
from etamu_tf.sionna import EtaMuChannel

ANTENNAS, MAX_DOPPLER, SYMBOL_RATE = 4, 350.0, 28e3


def static_paths(batch_size: int) -> tf.Tensor:
    """Gains [batch, rx, rx antenna, tx, tx antenna, path, 1] of a half-wavelength array.

    They stand for a ray tracer's: a line of sight, a reflection, and a path of padding.
    """
    angles = np.random.default_rng(1).uniform(-1, 1, [batch_size, 1, 1, 1, 1, 3, 1])
    antenna = np.arange(ANTENNAS).reshape(-1, 1, 1, 1, 1)
    amplitudes = np.sqrt([[0.8], [0.2], [0.0]])
    return tf.constant(amplitudes * np.exp(1j * np.pi * antenna * np.sin(angles)), tf.complex64)


def main(batch_size: int = 8) -> tuple[tf.Tensor, tf.Tensor]:
    config.seed = 1
    static = static_paths(batch_size)
    paths = static.shape[-2]
    # Ω is summed over the paths, so this gives each unit power. The model's phase leaves the line
    # of sight with the phase that the ray tracer gave it.
    family = families.rice(k=[10.0, 0.0, 0.0], omega=paths)
    fading = EtaMuChannel(
        family=family, max_doppler=MAX_DOPPLER, delays=np.zeros(paths), phase="model"
    )
    factor, _ = fading(batch_size, 14, SYMBOL_RATE)
    a = static * factor  # use it with the ray tracer's delays
    print("Gains", a.shape, "with the mean power", float(tf.reduce_mean(abs(a) ** 2)) * paths)
    return static, a


if __name__ == "__main__":
    main()
