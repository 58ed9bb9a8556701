"""The OFDM channels on TDL-A: their accuracy, and their speed and memory beside Sionna's block."""

import argparse
import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import fading_checks  # noqa: E402
import numpy as np  # noqa: E402
import subcarrier_measures as measures  # noqa: E402
import tensorflow as tf  # noqa: E402
from allocator import KEEP_MEMORY  # noqa: E402
from generator import medians, seconds  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from memory import rise  # noqa: E402
from sionna.phy import config  # noqa: E402
from sionna.phy.channel import GenerateOFDMChannel  # noqa: E402
from sionna.phy.channel.tr38901 import TDL  # noqa: E402
from sionna.phy.ofdm import ResourceGrid  # noqa: E402

from etamu_tf import analytic, families  # noqa: E402
from etamu_tf.sionna import EtaMuGenerateOFDMChannel, EtaMuTDL  # noqa: E402

ETA = 0.5
# The keywords of the model, and `per`.
CHANNELS: dict[str, tuple[dict[str, Any], str]] = {
    **{f"μ = {mu}": ({"eta": ETA, "mu": mu}, "subcarrier") for mu in (0.3, 0.5, 0.67, 1, 3)},
    "κ-μ, μ = 1.34": ({"family": families.kappa_mu(2.0, 1.34)}, "subcarrier"),
    "α-μ, μ = 1.34": ({"family": families.alpha_mu(2.5, 1.34)}, "subcarrier"),
    "μ = 1, continuous": ({"eta": ETA, "mu": 1.0, "continuous": True}, "subcarrier"),
    **{f"Taps, μ = {mu}": ({"eta": ETA, "mu": mu}, "tap") for mu in (0.3, 0.67, 1, 3)},
}


def bit_error_rates(figure: Path | None) -> None:
    ebno_db, drawn = np.arange(0.0, 31, 2), Figure(figsize=(6, 4), layout="constrained")
    axes = drawn.subplots()
    print("QPSK at Eb/N0 = 20 dB: mu, per tap, per subcarrier ± its error, analytic.ber")
    for index, mu in enumerate((0.3, 0.5, 1.0, 3.0)):
        wanted = analytic.ber(ebno_db, ETA, mu).numpy()
        axes.semilogy(ebno_db, wanted, color=f"C{index}", label=f"μ = {mu:g}")
        for per, marker in ("tap", "x"), ("subcarrier", "o"):
            generate = measures.block(families.eta_mu(ETA, mu), 1, 64, spacing=1e7, per=per)
            ber = measures.qpsk_ber(measures.gains(generate, 20_000, 8), ebno_db + 10 * np.log10(2))
            mean, error = ber.mean(0), ber.std(0) / np.sqrt(len(ber))
            sure = error < 0.2 * mean
            axes.semilogy(ebno_db[sure], mean[sure], marker, color=f"C{index}", fillstyle="none")
            print(f"{mu} {per:10} {mean[10]:.2e} ± {error[10]:.0e} {wanted[10]:.2e}", flush=True)
    axes.semilogy([], "ko", fillstyle="none", label='per="subcarrier"')
    axes.semilogy([], "kx", label='per="tap"')
    axes.set(xlabel="Eb/N0 (dB)", ylabel="BER of QPSK", ylim=(1e-7, 0.4), xlim=(0, 30))
    axes.legend(loc="lower left")
    axes.grid(alpha=0.3)
    if figure:
        drawn.savefig(figure, dpi=110)


def fades() -> None:
    print("mu: LCR over the model's at outages of 1e-3, 1e-2, 0.1 and 0.5 ± the first's error")
    print("    | outage of a band of 5 MHz over the reference's, at 0.1, 1e-2 and 1e-3")
    outages, band = np.array([0.1, 1e-2, 1e-3]), np.arange(24) * 5e6 / 24
    for mu in 0.35, 0.49, 0.5, 0.51, 0.67, 0.85, 0.99, 1.0, 1.25, 2.25:
        family, levels = (
            families.eta_mu(ETA, mu),
            measures.levels_at([1e-3, 1e-2, 0.1, 0.5], ETA, mu),
        )
        generate = measures.block(family, 64, 64, 1 / 2000, spacing=1e7)
        drawn = (abs(measures.gains(generate, 4000)) for _ in range(12))
        lcr = np.concatenate([measures.crossing_rates(r, levels, 1 / 2000) for r in drawn])
        lcr /= fading_checks.lcr(levels, ETA, mu)
        h = measures.gains(measures.block(family, 1, 24, spacing=band[1]), 100_000, 10)
        quantiles = measures.band_quantiles(outages, ETA, mu, band)
        outage = np.mean(np.mean(abs(h) ** 2, -1) < quantiles, 0) / outages
        error = lcr[:, 0].std() / np.sqrt(len(lcr))
        print(f"{mu}: {lcr.mean(0).round(2)} ± {error:.2f} | {outage.round(2)}", flush=True)


def estimators() -> None:
    print("Error plus noise at 30 m/s in dB over TDL's, at 10, 20, 30 and 40 dB: LS | LMMSE")
    errors = measures.estimation_errors(30.0, [10, 20, 30, 40])

    def mean_error(family: Any) -> np.ndarray:
        return errors(measures.gains(measures.slots(family, 30.0), 1000, 12)).mean(0, float)

    peer = mean_error(None)
    others = [families.rayleigh(), families.rice(3.0), families.alpha_mu(2.5, 1.3)]
    for family in *(families.eta_mu(ETA, x) for x in (0.3, 0.5, 0.67, 1.0, 3.0)), *others:
        ls, lmmse = (10 * np.log10(mean_error(family) / peer)).T.round(1)
        print(f"{ls} | {lmmse} {family}", flush=True)


def block_for(name: str, subcarriers: int) -> GenerateOFDMChannel:
    grid, common = ResourceGrid(14, subcarriers, 30e3), {"min_speed": 30.0, "num_rx_ant": 4}
    if name == "Sionna":
        return GenerateOFDMChannel(TDL(*measures.PROFILE, **common), grid)
    options, per = CHANNELS.get(name) or ({"eta": ETA, "mu": float(name)}, "subcarrier")
    return EtaMuGenerateOFDMChannel(EtaMuTDL(*measures.PROFILE, **common, **options), grid, per=per)


def speed() -> None:
    print("grid, channel: ns per gain, times the speed of Sionna's block; eagerly; first call in s")
    for subcarriers, batch in (128, 128), (612, 32):
        peer = block_for("Sionna", subcarriers)
        peers = [functools.partial(f, tf.constant(batch)) for f in (tf.function(peer), peer)]
        for name in CHANNELS:
            ours = block_for(name, subcarriers)
            calls = [functools.partial(f, tf.constant(batch)) for f in (tf.function(ours), ours)]
            first = seconds(calls[0])
            times = medians([*peers, *calls]) * 1e9 / (batch * 4 * 14 * subcarriers)
            ratios = times[:2] / times[2:]
            print(
                f"14 × {subcarriers} {name:18} {times[0]:5.1f} {times[2]:5.1f} {ratios[0]:5.1f}; "
                f"{ratios[1]:5.1f}; {first:4.1f}",
                flush=True,
            )


def memory(name: str) -> None:
    """The peak of an eager call on 3,276 subcarriers, over the size of its output."""
    generate, batch = block_for(name, 3276), 32 if name == "Sionna" else 128
    generate(batch)
    print(f"{name}: {rise(lambda: generate(batch))[0] / (batch * 4 * 14 * 3276 * 8e-6):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["ber", "fades", "estimators", "speed", "memory"])
    parser.add_argument("--figure", type=Path, help="where to save the figure of the BER")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given, config.seed = parser.parse_args(), 1
    tf.get_logger().setLevel("ERROR")
    if given.child:
        return speed() if given.child == "speed" else memory(given.child)
    parts = {"ber": lambda: bit_error_rates(given.figure), "fades": fades, "estimators": estimators}
    for name, part in parts.items():
        if given.only in (None, name):
            part()
    child = [sys.executable, __file__, "--child"]
    if given.only in (None, "speed"):
        subprocess.run([*child, "speed"], env=os.environ | KEEP_MEMORY, check=True)
    if given.only in (None, "memory"):
        print("Peak memory over the output's size", flush=True)
        for name in "Sionna", "0.3", "0.67", "3", "20", "κ-μ, μ = 1.34", "Taps, μ = 1":
            subprocess.run([*child, name], check=True)


if __name__ == "__main__":
    main()
