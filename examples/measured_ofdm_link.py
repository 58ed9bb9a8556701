"""From a trace of channel state information (CSI) to an OFDM link that fades as the trace does.

    python examples/measured_ofdm_link.py [TRACE]

The trace has a column for each subcarrier. With no file, a synthetic one is made. The fit gives the
distribution and the Doppler shift. The delay profile is a choice, since levels do not determine it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import constants, special
from sionna.phy import config, mapping, ofdm

from etamu_tf import analytic, fit, read_trace
from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuOFDMChannel, EtaMuTDL

PROFILE, CARRIER, EBNO_DB = ("A", 100e-9), 5.2e9, 5.0
SHARES = [0.001, 0.01, 0.1, 0.5, 0.9]


def write_synthetic_trace(path: Path) -> None:
    """Ten seconds of 30 subcarriers at 1 kHz, with η = 0.1 and μ = 1."""
    # A grid's spacing is also its symbol rate. With this spread, 1 kHz stands for 1 MHz at 100 ns.
    model = EtaMuTDL("A", 100e-6, CARRIER, min_speed=2.0, eta=0.1, mu=1.0)
    grid = ofdm.ResourceGrid(10_000, 30, 1e3)
    levels = 20 * np.log10(abs(np.squeeze(EtaMuGenerateOFDMChannel(model, grid)(1)))) - 70
    names = ",".join(["time_s", *(f"sc{k}_db" for k in range(30))])
    rows = np.column_stack([np.arange(len(levels)) / 1e3, levels])
    np.savetxt(path, rows, fmt="%.3f", delimiter=",", header=names, comments="")


def main(path: Path | None = None, slots: int = 20_000) -> dict[str, np.ndarray]:
    config.seed = 1
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            write_synthetic_trace(path := Path(folder, "csi.csv"))
        trace = read_trace(path, pool=True)
    result = fit(trace.envelope_with_gaps, trace.sampling_frequency, family="best", pool=True)
    family = result.family.replace(omega=1.0)
    speed = (result.max_doppler or 0.0) * constants.c / CARRIER
    print(f"Fitted {family}, at {speed:.2f} m/s")

    model = EtaMuTDL(*PROFILE, CARRIER, min_speed=speed, family=family)
    channel = EtaMuOFDMChannel(model, ofdm.ResourceGrid(2, 64, 312.5e3), return_channel=True)
    bits, no = mapping.BinarySource()([slots, 1, 1, 2, 2 * 64]), 10 ** (-EBNO_DB / 10) / 2
    y, h = channel(mapping.Mapper("qam", 2)(bits), no)
    h = h[:, :, :, 0, 0]
    received = mapping.Demapper("app", "qam", 2, hard_out=True)(y / h, no / abs(h) ** 2)

    # The pooled fit scales each subcarrier to unit power, and so does this.
    measured = trace.envelope / np.sqrt(np.mean(trace.envelope**2, -1, keepdims=True))
    found = {
        "trace": [*np.quantile(measured, SHARES), special.ndtr(-measured / no**0.5).mean()],
        "link": [*np.quantile(abs(h), SHARES), np.mean(received != bits)],
        "theory": [*analytic.quantile(SHARES, family=family), analytic.ber(EBNO_DB, family=family)],
    }
    print(f"Levels in dB with the outages {SHARES}, and the BER of QPSK at {EBNO_DB:g} dB:")
    for name, (*levels, ber) in found.items():
        print(f"{name:7}", *(f"{20 * np.log10(x):6.1f}" for x in levels), f"  {ber:.2e}")
    return {name: np.array(values) for name, values in found.items()}


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
