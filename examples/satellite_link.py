"""An OFDM downlink from a satellite to a car, under Abdi's three kinds of shadowing.

The receiver estimates the channel from pilots. Its BER stands beside that of theory, which is for a
receiver that knows the channel.
"""

import numpy as np
import tensorflow as tf
from sionna.phy import channel, config, mapping, mimo, ofdm

from etamu_tf import analytic, families
from etamu_tf.sionna import EtaMuChannel

# A car at 30 m/s on a 2 GHz carrier. The satellite's own shift is compensated, and what is left of
# the line of sight's comes from the car's motion at an elevation of 60°.
MAX_DOPPLER = 200.0
LINE_OF_SIGHT_DOPPLER = MAX_DOPPLER * np.cos(np.radians(60))
EBNO_DB = 10.0


def bit_error_rate(family: families.Family, batches: int) -> float:
    grid = ofdm.ResourceGrid(
        14, 12, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
    )
    link = channel.OFDMChannel(EtaMuChannel(family=family, max_doppler=MAX_DOPPLER), grid)
    to_grid, estimate = ofdm.ResourceGridMapper(grid), ofdm.LSChannelEstimator(grid, "lin")
    equalise = ofdm.LMMSEEqualizer(grid, mimo.StreamManagement([[1]], 1))
    mapper, demapper = mapping.Mapper("qam", 2), mapping.Demapper("app", "qam", 2, hard_out=True)
    no = 10 ** (-EBNO_DB / 10) / 2

    @tf.function
    def batch() -> tf.Tensor:
        bits = mapping.BinarySource()([1000, 1, 1, 2 * grid.num_data_symbols])
        y = link(to_grid(mapper(bits)), no)
        return tf.reduce_mean(tf.abs(demapper(*equalise(y, *estimate(y, no), no)) - bits))

    return float(np.mean([batch() for _ in range(batches)]))


def main(batches: int = 20) -> dict[str, tuple[float, float]]:
    config.seed, found = 1, {}
    for name in "light", "average", "heavy":
        # The shadowing changes over some metres of road.
        family = families.shadowed_rice(
            name, correlation_time=0.1, dominant_doppler=LINE_OF_SIGHT_DOPPLER
        )
        found[name] = bit_error_rate(family, batches), float(analytic.ber(EBNO_DB, family=family))
        print(
            "{:8} BER {:.2e} with estimates, {:.2e} with a known channel".format(name, *found[name])
        )
    return found


if __name__ == "__main__":
    main()
